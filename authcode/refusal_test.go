package authcode_test

import (
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

func TestAB2CUserWhoDoesNotExistIsToldToSignUp(t *testing.T) {
	reply := flowtest.Must(url.ParseQuery(flowtest.Capture(t, "error/b2c-user-does-not-exist.txt")))
	w := b2c(t, entratest.TenantConfig{})
	attempt := flowtest.Must(w.client.Begin(t.Context(), options{}))
	reply.Set("state", attempt.State)
	_, err := w.complete(attempt, reply)
	assert.Equal(t, "cebb9766-0d94-46f7-a82f-a1f5fc0d3875", flowtest.Failure(t, err, entra.ErrDenied).CorrelationID)
	assert.NotErrorIs(t, err, entra.ErrUnavailable)
	assert.ErrorContains(t, err, "sign up")
}

func TestOneRefusedRefreshLeavesTheSignIn(t *testing.T) {
	for _, row := range []struct {
		name, file string
		elsewhere  bool
		kind       error
	}{
		{"one API limits sign-in frequency", "sign-in-frequency.json", false, entra.ErrInteractionRequired},
		{"another tenant does not know the user", "obo-user-not-in-tenant.json", true, entra.ErrDenied},
	} {
		t.Run(row.name, func(t *testing.T) {
			body := flowtest.Capture(t, "error/"+row.file)
			w := workforce(t)
			account := w.signIn(nil, options{}).Account
			_, scopes := w.api()
			req := entra.Request{Scopes: scopes}
			if row.elsewhere {
				req.Tenant = w.otherTenant().ID()
			}
			w.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Times: 1, Status: 400, Body: body})
			_, err := w.try(account, req)
			assert.Equal(t, scopes, flowtest.Failure(t, err, row.kind).Scopes)
			assert.NotErrorIs(t, err, entra.ErrBadPassword)

			sent := w.fake.TokenRequestCount()
			w.token(account, forced)
			assert.Equal(t, sent+1, w.fake.TokenRequestCount(), "the refresh token still works")
		})
	}
}

func TestACodeIsNotSentAgainForAMissedFederatedCredential(t *testing.T) {
	w := workforce(t)
	w.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Times: 1, Status: 401, Error: "invalid_client", Number: 700213})
	_, err := w.complete(w.browse(nil, options{}))
	require.ErrorIs(t, err, entra.ErrInvalidClient)
	assert.Equal(t, 1, w.fake.TokenRequestCount())
}
