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
	exampletest.SetClient(t, fake, fake.App().ClientID)
	var out strings.Builder
	require.ErrorIs(t, run(t.Context(), &out), entra.ErrConfig)

	t.Setenv("AZURE_CLIENT_SECRET", fake.Registration().Secret())
	require.NoError(t, run(t.Context(), &out))
	assert.Equal(t, "The app has a token for https://graph.microsoft.com/.default\n", out.String())
	assert.Equal(t, 1, fake.Count(entratest.TokenEndpoint))
}
