package main

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra/entratest"
	"github.com/entra/entra/examples/internal/exampletest"
)

const origin = "https://app.example"

func start(t *testing.T) (*entratest.Server, http.Handler) {
	fake := exampletest.Start(t)
	exampletest.SetClient(t, fake, fake.App().ClientID)
	t.Setenv("ALLOWED_ORIGINS", origin)
	handler, err := newHandler()
	require.NoError(t, err)
	return fake, handler
}

func TestPreflightNeedsNoToken(t *testing.T) {
	_, handler := start(t)
	for from, allowed := range map[string]string{origin: origin, "https://other.example": ""} {
		reply, req := httptest.NewRecorder(), httptest.NewRequest(http.MethodOptions, "/orders/7", nil)
		req.Header.Set("Origin", from)
		req.Header.Set("Access-Control-Request-Method", http.MethodGet)
		req.Header.Set("Access-Control-Request-Headers", "authorization")
		handler.ServeHTTP(reply, req)
		assert.Equal(t, http.StatusOK, reply.Code)
		assert.Equal(t, allowed, reply.Header().Get("Access-Control-Allow-Origin"))
		assert.Empty(t, reply.Body.String())
	}
}

func TestPageCanReadEveryReply(t *testing.T) {
	fake, handler := start(t)
	for _, row := range []struct {
		name   string
		token  *entratest.TokenOptions
		status int
	}{
		{"a user with the scope passes", &entratest.TokenOptions{Permissions: []string{"Orders.Read"}}, 200},
		{"an app with the role passes", &entratest.TokenOptions{AppOnly: true, Permissions: []string{"Orders.ReadAll"}}, 200},
		{"a scope with the role's name is denied", &entratest.TokenOptions{Permissions: []string{"Orders.ReadAll"}}, 403},
		{"a role with the scope's name is denied", &entratest.TokenOptions{AppOnly: true, Permissions: []string{"Orders.Read"}}, 403},
		{"a forged token is refused", &entratest.TokenOptions{Forged: true, Permissions: []string{"Orders.Read"}}, 401},
		{"a caller with no token is refused", nil, 401},
	} {
		t.Run(row.name, func(t *testing.T) {
			reply, req := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/orders/7", nil)
			req.Header.Set("Origin", origin)
			if row.token != nil {
				token, err := fake.AccessToken(*row.token)
				require.NoError(t, err)
				req.Header.Set("Authorization", "Bearer "+token)
			}
			handler.ServeHTTP(reply, req)

			assert.Equal(t, row.status, reply.Code)
			assert.Equal(t, origin, reply.Header().Get("Access-Control-Allow-Origin"))
			assert.Contains(t, strings.ToLower(reply.Header().Get("Access-Control-Expose-Headers")), "www-authenticate")
			if row.status == http.StatusOK {
				assert.Contains(t, reply.Body.String(), `"id":"7"`)
				return
			}
			assert.Contains(t, reply.Header().Get("WWW-Authenticate"), "Bearer")
			assert.NotContains(t, reply.Body.String(), `"id"`)
		})
	}
}

func TestOriginsMustBeNamed(t *testing.T) {
	t.Setenv("ALLOWED_ORIGINS", " ")
	_, err := newHandler()
	assert.ErrorContains(t, err, "ALLOWED_ORIGINS")
}
