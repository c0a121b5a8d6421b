package observe_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/verify"
)

func (w *world) verifier() *verify.Verifier { return flowtest.Must(verify.New(w.app, verify.Config{})) }

func TestARefusedTokenHasOneReasonInItsEventAndItsLogLine(t *testing.T) {
	w := newWorld(t)
	withClaim := func(name string, value any) string {
		return w.accessToken(entratest.TokenOptions{Claims: flowtest.Object{name: value}})
	}
	api := w.verifier().Middleware(nil)
	for reason, token := range map[string]string{
		"no_token":      "",
		"malformed":     "rubbish",
		"audience":      withClaim("aud", "another"),
		"issuer":        withClaim("iss", "https://other.example"),
		"tenant":        withClaim("tid", "11111111-1111-4111-8111-111111111111"),
		"not_yet_valid": withClaim("nbf", time.Now().Add(time.Hour).Unix()),
		"token_kind":    flowtest.Must(w.fake.IDToken(entratest.TokenOptions{})),
		"no_permission": w.accessToken(entratest.TokenOptions{AppOnly: true, Permissions: []string{}}),
		"unknown_key":   w.accessToken(entratest.TokenOptions{Header: flowtest.Object{"kid": "another"}}),
		"signature":     w.accessToken(entratest.TokenOptions{Forged: true}),
		"expired":       w.accessToken(entratest.TokenOptions{Expired: true}),
	} {
		w.call(api, token)
		assert.Equal(t, []string{"verify verify refused " + reason}, w.take(entra.EventVerify))
		assert.Contains(t, w.log.String(), `was refused" reason=`+reason+" ")
	}

	w.app.AllowTenant = entra.OnlyTenants()
	w.call(w.verifier().Middleware(nil), w.accessToken(entratest.TokenOptions{}))
	assert.Equal(t, []string{"verify verify refused tenant"}, w.take(entra.EventVerify))
}

func TestATokenThatPasses(t *testing.T) {
	w := newWorld(t)
	verifier, token := w.verifier(), w.accessToken(entratest.TokenOptions{})
	w.call(verifier.Middleware(nil), token)
	assert.Equal(t, []string{"verify request discovery ok", "verify request keys ok", "verify keys ok", "verify verify ok"}, w.take())
	assert.Contains(t, w.log.String(), `DEBUG msg="entra: fetched the signing keys"`)

	w.call(verifier.Middleware(verify.RequireScope("Missing")(nil)), token)
	assert.Equal(t, []string{"verify verify ok memory", "verify rule refused scope"}, w.take())
	assert.Contains(t, w.log.String(), "status=403 reason=scope")
	w.call(verifier.Middleware(verify.RequireRole("Missing")(nil)), token)
	assert.Equal(t, []string{"verify rule refused denied"}, w.take(entra.EventRule))

	_, _ = verifier.IDToken(t.Context(), flowtest.Must(w.fake.IDToken(entratest.TokenOptions{Nonce: "one"})), "another")
	assert.Equal(t, []string{"verify verify refused mismatch"}, w.take())
}

func TestAnOutageOfKeysIsAFailureAndNoRulesRefusal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.fake.Break(entratest.Fault{})
		verifier := w.verifier()
		_, err := verifier.AccessToken(t.Context(), w.accessToken(entratest.TokenOptions{}))
		verifier.Refusal(t.Context(), err)
		assert.Equal(t, []string{"verify keys failed unavailable", "verify verify failed unavailable"},
			w.take(entra.EventKeys, entra.EventVerify, entra.EventRule))
	})
}
