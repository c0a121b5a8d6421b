package authcode_test

import (
	"context"
	"errors"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

func TestARefusedCodeIsReadAsTheAnswerToACode(t *testing.T) {
	for name, row := range map[string]struct {
		number      int
		kind, other error
		cure        string
	}{
		"an unknown user is no wrong password":      {50034, entra.ErrDenied, entra.ErrBadPassword, "invite"},
		"a bad assertion is the app's own":          {50013, entra.ErrInvalidClient, entra.ErrInvalidToken, "App.Credential"},
		"an app with no role needs no sign-in":      {501051, entra.ErrDenied, entra.ErrInteractionRequired, "app roles"},
		"a failure that will pass needs no sign-in": {50087, entra.ErrUnavailable, entra.ErrInteractionRequired, "later"},
	} {
		t.Run(name, func(t *testing.T) {
			w := workforce(t)
			w.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Status: 400, Error: "invalid_grant", Number: row.number})
			_, err := w.complete(w.browse(nil, options{}))
			assert.ErrorIs(t, err, row.kind)
			assert.NotErrorIs(t, err, row.other)
			assert.ErrorContains(t, err, row.cure)
		})
	}
}

func TestAChallengeToARefreshAddsToTheRequestsClaims(t *testing.T) {
	w := workforce(t)
	account := w.signIn(nil, options{}).Account
	w.fake.Break(entratest.Fault{
		Endpoint: entratest.TokenEndpoint, Status: 400,
		Body: `{"error":"interaction_required","claims":"{\"access_token\":{\"polids\":{\"essential\":true}}}"}`,
	})
	_, err := w.try(account, entra.Request{Claims: c1InAccessToken})
	assert.JSONEq(t, `{"access_token":{"acrs":{"essential":true,"value":"c1"},"polids":{"essential":true}}}`,
		flowtest.Failure(t, err, entra.ErrInteractionRequired).Claims)
}

func TestAContextThatEndsWithACauseGivesItsOwnError(t *testing.T) {
	ctx, cancel := context.WithCancelCause(t.Context())
	defer cancel(nil)
	w := workforce(t).intercept(func(r *http.Request, fake http.RoundTripper) (*http.Response, error) {
		if r.Method != http.MethodPost {
			return fake.RoundTrip(r)
		}
		cancel(entra.ErrDenied)                // as an errgroup does when another call fails
		return nil, context.Cause(r.Context()) // as net/http does
	})
	attempt, reply := w.browse(nil, options{})
	_, err := w.client.Complete(ctx, attempt, reply)
	assert.ErrorIs(t, err, entra.ErrUnavailable)
	assert.ErrorIs(t, err, context.Canceled)
	assert.NotErrorIs(t, err, entra.ErrDenied)
}

func TestACauseOfSeveralLinesIsToldOnOne(t *testing.T) {
	w := workforce(t)
	cause := errors.Join(errors.New("the primary is down"), errors.New("so is the replica"))
	w.app.AllowTenant = func(context.Context, string) (bool, error) { return false, cause }
	_, err := w.rebuild().complete(w.browse(nil, options{}))
	require.ErrorIs(t, err, cause)
	assert.ErrorContains(t, err, "the primary is down so is the replica")
}
