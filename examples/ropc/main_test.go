package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/examples/internal/exampletest"
)

func TestRun(t *testing.T) {
	fake := exampletest.Start(t)
	exampletest.SetClient(t, fake, fake.PublicApp().ClientID)
	var out strings.Builder
	t.Setenv("AZURE_USERNAME", fake.User().Username())
	t.Setenv("AZURE_PASSWORD", "wrong")
	require.ErrorIs(t, run(t.Context(), &out), entra.ErrBadPassword)

	t.Setenv("AZURE_PASSWORD", fake.User().Password())
	require.NoError(t, run(t.Context(), &out))
	assert.Regexp(t, `^alice@contoso.onmicrosoft.com has a token for [\w ]*User.Read[\w ]*\n$`, out.String())

	require.NoError(t, fake.User().Update(func(u *entratest.UserConfig) { u.RequireMFA = true }))
	assert.ErrorContains(t, run(t.Context(), &out), "sign in with a browser")
}
