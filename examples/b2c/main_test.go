package main

import (
	"bufio"
	"io"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra/entratest"
	"github.com/entra/entra/examples/internal/exampletest"
)

func TestRun(t *testing.T) {
	fake := exampletest.Start(t)
	shop, err := fake.AddTenant(entratest.TenantConfig{Kind: entratest.B2C})
	require.NoError(t, err)
	exampletest.SetConfidentialClient(t, shop)
	t.Setenv("REDIRECT_URI", entratest.RedirectURI)
	t.Setenv("RESET_POLICY", entratest.ResetPolicy)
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
			p := exampletest.NewPerson(t, fake, tt.choices...)
			require.NoError(t, run(t.Context(), bufio.NewReader(p), &p.Screen))
			assert.Empty(t, p.Choices, "each address was asked for")
			assert.Contains(t, p.Screen.String(), tt.says)
			assert.NotRegexp(t, `eyJ[\w-]+\.eyJ`, p.Screen.String())
		})
	}

	t.Run("a reset alone signs nobody in", func(t *testing.T) {
		p := exampletest.NewPerson(t, fake, entratest.ForgotPassword, entratest.Accept)
		require.ErrorIs(t, run(t.Context(), bufio.NewReader(p), &p.Screen), io.EOF)
		assert.Contains(t, p.Screen.String(), "The password is reset")
		assert.NotContains(t, p.Screen.String(), "signed in through")
	})
}
