package main

import (
	"bufio"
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
	screen  strings.Builder
}

func (p *person) Read(b []byte) (int, error) {
	words := strings.Fields(p.screen.String())
	reply, err := p.browser.SignIn(p.t.Context(), words[len(words)-1])
	require.NoError(p.t, err)
	return copy(b, entratest.RedirectURI+"?"+reply.Encode()+"\n"), nil
}

func TestRun(t *testing.T) {
	fake, err := entratest.New(entratest.Config{Loopback: "127.0.0.1"})
	require.NoError(t, err)
	defer fake.Close()
	for name, value := range map[string]string{
		"ENTRA_AUTHORITY": fake.Tenant().URL(), "AZURE_CLIENT_ID": fake.App().ClientID, "AZURE_CLIENT_SECRET": fake.Registration().Secret(),
		"REDIRECT_URI": entratest.RedirectURI, "API_SCOPES": "User.Read Mail.Read",
	} {
		t.Setenv(name, value)
	}

	p := &person{t: t, browser: fake.Browser()}
	require.NoError(t, run(t.Context(), bufio.NewReader(p), &p.screen))
	assert.Contains(t, p.screen.String(), "alice@contoso.onmicrosoft.com has a token for User.Read Mail.Read")
	assert.Contains(t, p.screen.String(), "user "+fake.Tenant().ID()+"/"+fake.User().ID())
	assert.Contains(t, p.screen.String(), "/oauth2/v2.0/logout?")
	assert.NotRegexp(t, `eyJ[\w-]+\.eyJ`, p.screen.String())

	assert.ErrorContains(t, run(t.Context(), bufio.NewReader(strings.NewReader("oops\n")), &p.screen), "copy the whole address")
}
