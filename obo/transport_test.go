package obo_test

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/obo"
	"github.com/entra/entra/verify"
)

// send returns the Authorization header that a Transport sends for src.
func (w *world) send(src entra.Source, scopes ...string) (header string, err error) {
	api := flowtest.RoundTripFunc(func(r *http.Request) (*http.Response, error) {
		header = r.Header.Get("Authorization")
		return &http.Response{StatusCode: http.StatusOK, Body: http.NoBody}, nil
	})
	req := flowtest.Must(http.NewRequestWithContext(w.t.Context(), http.MethodGet, "https://api.example", nil))
	resp, err := (&entra.Transport{Source: src, Scopes: scopes, Base: api}).RoundTrip(req)
	if err != nil {
		return header, err
	}
	return header, resp.Body.Close()
}

func TestTransportSendsEachCallersOwnToken(t *testing.T) {
	w := setUp(t)
	verifier := flowtest.Must(verify.New(w.app, verify.Config{}))
	assertions := []string{w.assertion(minted{}), w.assertion(minted{User: w.bob()})}
	for range 3 { // a miss, and then hits
		for _, assertion := range assertions {
			caller := flowtest.Must(verifier.AccessToken(t.Context(), assertion))
			for _, scopes := range [][]string{nil, {w.api.Scope(".default")}} {
				header := flowtest.Must(w.send(w.client.For(caller.Raw()), scopes...))
				token := w.token(strings.Clone(assertion), entra.Request{Scopes: scopes})
				assert.Equal(t, "Bearer "+token.AccessToken, header)
				assert.Equal(t, caller.ObjectID, flowtest.Claims(token.AccessToken)["oid"])
			}
		}
	}
	assert.Equal(t, 4, w.fake.TokenRequestCount())

	raw := flowtest.Must(verifier.AccessToken(t.Context(), assertions[0])).Raw()
	header, err := w.send(w.client.For(raw[:len(raw)-4]))
	require.Error(t, err, "a part of a verified token gets nothing")
	assert.Empty(t, header)
}

func TestTransportAsksAllowTenantOnAHit(t *testing.T) {
	w, allowed := setUp(t), true
	w.app.AllowTenant = func(context.Context, string) (bool, error) { return allowed, nil }
	src := w.rebuild().client.For(w.assertion(minted{}))
	flowtest.Must(w.send(src))
	allowed = false
	header, err := w.send(src)
	require.ErrorIs(t, err, entra.ErrInvalidToken)
	assert.Empty(t, header)
}

func TestTransportSendsNoTokenAfterItsAssertionExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := setUp(t)
		src := w.client.For(w.assertion(minted{}))
		flowtest.Must(w.send(src))
		time.Sleep(48 * time.Hour)
		header, err := w.send(src)
		require.ErrorIs(t, err, entra.ErrExpired)
		assert.Empty(t, header)
	})
}

// withheld is a user's Source that wraps one of ours.
type withheld struct{ entra.Source }

func (withheld) Token(context.Context, entra.Request) (entra.Token, error) {
	return entra.Token{}, entra.ErrDenied
}

func TestTransportDoesNotPassOverAWrapper(t *testing.T) {
	w := setUp(t)
	src := w.client.For(w.assertion(minted{}))
	flowtest.Must(w.send(src))
	_, err := w.send(withheld{src})
	assert.ErrorIs(t, err, entra.ErrDenied)
}

func TestTransportRefusesAZeroClient(t *testing.T) {
	_, err := setUp(t).send(new(obo.Client).For("assertion"))
	assert.ErrorIs(t, err, entra.ErrConfig)
}
