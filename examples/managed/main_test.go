package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
)

func TestRun(t *testing.T) {
	// This host has a system-assigned identity, and no other.
	host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Query().Has("client_id") {
			http.Error(w, `{"statusCode":400,"message":"No such identity."}`, http.StatusBadRequest)
			return
		}
		fmt.Fprintf(w, `{"access_token":"token","expires_on":"%d"}`, time.Now().Add(time.Hour).Unix())
	}))
	t.Cleanup(host.Close)
	t.Setenv("IDENTITY_ENDPOINT", host.URL)
	t.Setenv("IDENTITY_HEADER", "header")
	for _, name := range []string{"IDENTITY_SERVER_THUMBPRINT", "MANAGED_IDENTITY_CLIENT_ID", "API_SCOPES"} {
		t.Setenv(name, "")
	}

	var out strings.Builder
	require.NoError(t, run(t.Context(), &out))
	assert.Equal(t, "The managed identity has a token for https://graph.microsoft.com/.default\n", out.String())

	t.Setenv("MANAGED_IDENTITY_CLIENT_ID", "11111111-1111-1111-1111-111111111111")
	assert.ErrorIs(t, run(t.Context(), &out), entra.ErrInvalidClient)
}
