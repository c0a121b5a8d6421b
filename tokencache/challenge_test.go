package tokencache_test

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/entra/entra"
)

const (
	revocationClaims = `{"access_token":{"nbf":{"essential":true,"value":"946684800"}}}`
	stepUpClaims     = `{"access_token":{"acrs":{"essential":true,"value":"c1"}}}`
)

// revokingAPI challenges one token after a delay, and takes any other.
type revokingAPI struct {
	revoked string
	delay   time.Duration
}

func (api revokingAPI) RoundTrip(req *http.Request) (*http.Response, error) {
	if req.Header.Get("Authorization") != "Bearer "+api.revoked {
		return &http.Response{StatusCode: http.StatusOK, Body: http.NoBody}, nil
	}
	time.Sleep(api.delay)
	challenge := fmt.Sprintf(`Bearer error="insufficient_claims", claims=%q`, base64.StdEncoding.EncodeToString([]byte(revocationClaims)))
	return &http.Response{StatusCode: http.StatusUnauthorized, Header: http.Header{"Www-Authenticate": {challenge}}, Body: http.NoBody}, nil
}

func TestCallsThatAreChallengedForOneTokenShareItsSuccessor(t *testing.T) {
	for _, kind := range allKinds {
		for name, start := range map[string]func(*world) *instance{"no Store": (*world).inMemory, "a Store": (*world).onStore} {
			inScriptedWorld(t, kind.name+" with "+name+" sends one request for 50 challenges in a second", func(t *testing.T, w *world) {
				in := start(w)
				source := kind.start(in).source(in)
				revoked := mustToken(t, source, w.orders)
				w.service.follow(script{delay: 50 * time.Millisecond})
				w.service.takeRequests()
				assert.NoError(t, atOnce(50, func(i int) error {
					api := revokingAPI{revoked, time.Duration(i+1) * 20 * time.Millisecond}
					client := http.Client{Transport: &entra.Transport{Source: source, Scopes: w.orders.Scopes, Base: api}}
					resp, err := client.Get("https://api.example/orders")
					if err != nil {
						return err
					}
					return resp.Body.Close()
				}))
				assert.Equal(t, 1, w.service.takeRequests())
			})
		}
	}
}

func TestOnlyANewerTokenWithTheSameClaimsAnswersAChallenge(t *testing.T) {
	hash := func(token string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(token))) }
	olderHash := func(older, _ string) string { return hash(older) }
	for name, test := range map[string]struct {
		cachedClaims string
		refusedHash  func(older, cached string) string
		served       bool
	}{
		"a newer token with the same claims serves":   {revocationClaims, olderHash, true},
		"a newer token with other claims does not":    {stepUpClaims, olderHash, false},
		"a newer token with no claims does not":       {"", olderHash, false},
		"the refused token itself does not":           {revocationClaims, func(_, cached string) string { return hash(cached) }, false},
		"no token serves if none is named as refused": {revocationClaims, func(_, _ string) string { return "" }, false},
	} {
		inScriptedWorld(t, name, func(t *testing.T, w *world) {
			in := w.onStore()
			o := longSessions.start(in)
			older := o.token(in, w.orders)
			cached := o.token(in, entra.Request{Scopes: w.orders.Scopes, Claims: test.cachedClaims, ForceRefresh: true})
			got := o.token(in, entra.Request{Scopes: w.orders.Scopes, Claims: revocationClaims, RefusedTokenHash: test.refusedHash(older, cached)})
			assert.Equal(t, test.served, got == cached)
			assert.NotEqual(t, older, got)
		})
	}
}
