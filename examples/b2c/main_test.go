package main

import (
	"bufio"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra/entratest"
)

// person is at the terminal: when asked for input, they open the last line printed.
type person struct {
	t       *testing.T
	browser *entratest.Browser
	choices []entratest.Choice // one for each address; after the last, they walk away
	screen  strings.Builder
}

func (p *person) Read(b []byte) (int, error) {
	if len(p.choices) == 0 {
		return 0, io.EOF
	}
	p.browser.Choice, p.choices = p.choices[0], p.choices[1:]
	words := strings.Fields(p.screen.String())
	reply, err := p.browser.SignIn(p.t.Context(), words[len(words)-1])
	require.NoError(p.t, err)
	return copy(b, entratest.RedirectURI+"?"+reply.Encode()+"\n"), nil
}

func TestRun(t *testing.T) {
	fake, err := entratest.New(entratest.Config{Loopback: "127.0.0.1"})
	require.NoError(t, err)
	defer fake.Close()
	shop, err := fake.AddTenant(entratest.TenantConfig{Kind: entratest.B2C})
	require.NoError(t, err)
	for name, value := range map[string]string{
		"ENTRA_AUTHORITY": shop.URL(), "AZURE_CLIENT_ID": shop.App().ClientID, "AZURE_CLIENT_SECRET": shop.Registration().Secret(),
		"REDIRECT_URI": entratest.RedirectURI, "RESET_POLICY": entratest.ResetPolicy,
	} {
		t.Setenv(name, value)
	}
	signedIn := "(user " + shop.ID() + "/" + shop.User().ID() + ") signed in through B2C_1_signin"
	for _, tt := range []struct {
		name    string
		choices []entratest.Choice
		says    string
	}{
		{"the user signs in", []entratest.Choice{entratest.Accept}, signedIn},
		{"the user cancels", []entratest.Choice{entratest.Cancel}, "Canceled"},
		{"a password reset is followed by the sign-in policy", []entratest.Choice{entratest.ForgotPassword, entratest.Accept, entratest.Accept}, signedIn},
		{"a canceled reset signs nobody in", []entratest.Choice{entratest.ForgotPassword, entratest.Cancel}, "Canceled"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			p := &person{t: t, browser: fake.Browser(), choices: tt.choices}
			require.NoError(t, run(t.Context(), bufio.NewReader(p), &p.screen))
			assert.Empty(t, p.choices, "each address was asked for")
			assert.Contains(t, p.screen.String(), tt.says)
			assert.NotRegexp(t, `eyJ[\w-]+\.eyJ`, p.screen.String())
		})
	}

	t.Run("a reset alone signs nobody in", func(t *testing.T) {
		p := &person{t: t, browser: fake.Browser(), choices: []entratest.Choice{entratest.ForgotPassword, entratest.Accept}}
		require.ErrorIs(t, run(t.Context(), bufio.NewReader(p), &p.screen), io.EOF)
		assert.Contains(t, p.screen.String(), "The password is reset")
		assert.NotContains(t, p.screen.String(), "signed in through")
	})
}
