package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/labstack/echo/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra/authz"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/examples/internal/exampletest"
)

func start(t *testing.T) (*entratest.Server, *echo.Echo) {
	fake := exampletest.Start(t)
	exampletest.SetClient(t, fake, fake.App().ClientID)
	router, err := newHandler()
	require.NoError(t, err)
	return fake, router
}

// call sends no token if opts is nil.
func call(t *testing.T, fake *entratest.Server, router http.Handler, method, path string, opts *entratest.TokenOptions) *httptest.ResponseRecorder {
	reply, req := httptest.NewRecorder(), httptest.NewRequest(method, path, nil)
	if opts != nil {
		token, err := fake.AccessToken(*opts)
		require.NoError(t, err)
		req.Header.Set("Authorization", "Bearer "+token)
	}
	router.ServeHTTP(reply, req)
	return reply
}

func TestRefusalsAreJSONAndGiveNoReason(t *testing.T) {
	admin := map[string]any{"roles": []string{"Orders.Admin"}}
	for _, row := range []struct {
		name, method string
		token        *entratest.TokenOptions
		outage       bool
		status       int
		challenge    string
	}{
		{name: "no token is refused", method: "GET", status: 401, challenge: "authorization_uri"},
		{name: "a forged token is refused", method: "GET", token: &entratest.TokenOptions{Forged: true}, status: 401, challenge: "invalid_token"},
		{name: "another scope is denied", method: "GET", token: &entratest.TokenOptions{}, status: 403},
		{name: "a user without the role is denied", method: "DELETE", token: &entratest.TokenOptions{}, status: 403},
		{name: "an administrator must step up", method: "DELETE", token: &entratest.TokenOptions{Claims: admin}, status: 401, challenge: "insufficient_claims"},
		{name: "an outage is not the caller's fault", method: "GET", token: &entratest.TokenOptions{}, outage: true, status: 503},
	} {
		t.Run(row.name, func(t *testing.T) {
			fake, router := start(t)
			if row.outage {
				fake.Break(entratest.Fault{})
			}
			reply := call(t, fake, router, row.method, "/orders/7", row.token)
			assert.Equal(t, row.status, reply.Code)
			assert.Equal(t, "application/json", reply.Header().Get("Content-Type"))
			assert.JSONEq(t, fmt.Sprintf(`{"message":%q}`, http.StatusText(row.status)), reply.Body.String())
			assert.Contains(t, reply.Header().Get("WWW-Authenticate"), row.challenge)
			assert.NotContains(t, fmt.Sprint(reply.Header()), "Orders.Admin")
		})
	}
}

func TestHandlersSeeTheCaller(t *testing.T) {
	fake, router := start(t)
	reader := &entratest.TokenOptions{Permissions: []string{"Orders.Read"}}
	reply := call(t, fake, router, http.MethodGet, "/orders/7", reader)
	assert.JSONEq(t, fmt.Sprintf(`{"id":"7","readBy":%q}`, fake.User().ID()), reply.Body.String())

	steppedUp := &entratest.TokenOptions{Claims: map[string]any{"roles": []string{"Orders.Admin"}, "acrs": []string{"c1"}}}
	reply = call(t, fake, router, http.MethodDelete, "/orders/7", steppedUp)
	assert.JSONEq(t, fmt.Sprintf(`{"id":"7","deletedBy":%q}`, fake.User().ID()), reply.Body.String())
}

func TestRefusalStopsTheChain(t *testing.T) {
	fake, router := start(t)
	runs := 0
	count := func(*echo.Context) error {
		runs++
		return nil
	}
	router.GET("/count", count, authorize(authz.Scope("Count")))

	call(t, fake, router, http.MethodGet, "/count", &entratest.TokenOptions{Forged: true, Permissions: []string{"Count"}})
	call(t, fake, router, http.MethodGet, "/count", &entratest.TokenOptions{})
	assert.Zero(t, runs)
	call(t, fake, router, http.MethodGet, "/count", &entratest.TokenOptions{Permissions: []string{"Count"}})
	assert.Equal(t, 1, runs)
}
