package main

import (
	"bufio"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra/entratest"
	"github.com/entra/entra/examples/internal/exampletest"
)

func TestRun(t *testing.T) {
	fake := exampletest.Start(t)
	exampletest.SetConfidentialClient(t, fake.Tenant())
	t.Setenv("REDIRECT_URI", entratest.RedirectURI)
	t.Setenv("API_SCOPES", "User.Read Mail.Read")

	p := exampletest.NewPerson(t, fake, entratest.Accept)
	require.NoError(t, run(t.Context(), bufio.NewReader(p), &p.Screen))
	assert.Contains(t, p.Screen.String(), "alice@contoso.onmicrosoft.com has a token for User.Read Mail.Read")
	assert.Contains(t, p.Screen.String(), "user "+fake.Tenant().ID()+"/"+fake.User().ID())
	assert.Contains(t, p.Screen.String(), "/oauth2/v2.0/logout?")
	assert.NotRegexp(t, `eyJ[\w-]+\.eyJ`, p.Screen.String())

	assert.ErrorContains(t, run(t.Context(), bufio.NewReader(strings.NewReader("oops\n")), &p.Screen), "copy the whole address")
}
