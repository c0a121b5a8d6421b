package verify_test

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/verify"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type (
	object  = map[string]any
	options = entratest.TokenOptions
)

const (
	clientID       = "11111111-aaaa-4aaa-8aaa-111111111111"
	tenantA        = "aaaaaaaa-1111-4111-8111-aaaaaaaaaaaa"
	tenantB        = "bbbbbbbb-2222-4222-8222-bbbbbbbbbbbb"
	personalTenant = "9188040d-6c67-4c5b-b112-36a304b66dad"
	login          = "https://login.microsoftonline.com/"
	wellKnown      = "/.well-known/openid-configuration"
)

var encode = base64.RawURLEncoding.EncodeToString

func newVerifier(app entra.App) *verify.Verifier {
	return flowtest.Must(verify.New(app, verify.Config{}))
}

func check(t *testing.T, v *verify.Verifier, token string) error {
	t.Helper()
	id, err := v.AccessToken(t.Context(), token)
	if err != nil {
		assert.Zero(t, id, "a refused token must give no identity")
	}
	return err
}

// expect demands a pass if reason is empty, and else a refusal for that reason.
func expect(t *testing.T, err error, reason string) {
	t.Helper()
	if reason == "" {
		require.NoError(t, err)
		return
	}
	require.ErrorIs(t, err, entra.ErrInvalidToken)
	require.NotErrorIs(t, err, entra.ErrUnavailable)
	require.ErrorAs(t, err, new(*entra.Error))
	require.ErrorContains(t, err, reason)
}

// pages is a network on which each URL has a fixed body, and others are not found.
type pages map[string]string

func (p pages) RoundTrip(r *http.Request) (*http.Response, error) {
	w := httptest.NewRecorder()
	body, ok := p[r.URL.String()]
	if !ok {
		w.WriteHeader(http.StatusNotFound)
	}
	_, _ = w.WriteString(body)
	return w.Result(), nil
}

func (p pages) app(spec entra.Authority) entra.App {
	return entra.App{Authority: spec, ClientID: clientID, AllowTenant: entra.AnyTenant, HTTPClient: &http.Client{Transport: p}}
}

const keysURL = "https://keys.example/jwks"

// publishing is an authority whose discovery document is below base.
func publishing(base, issuer string, keys ...object) pages {
	return pages{
		base + wellKnown: text(object{"issuer": issuer, "jwks_uri": keysURL}),
		keysURL:          text(object{"keys": keys}),
	}
}

func text(o object) string { return string(flowtest.Must(json.Marshal(o))) }

// with lays changes over o, where nil removes a member.
func with(o, changes object) object {
	o = maps.Clone(o)
	maps.Copy(o, changes)
	maps.DeleteFunc(o, func(_ string, value any) bool { return value == nil })
	return o
}

var ownKey = sync.OnceValue(func() *rsa.PrivateKey { return flowtest.Must(rsa.GenerateKey(rand.Reader, 2048)) })

func ownJWK(changes object) object {
	return with(object{"kty": "RSA", "kid": "own", "e": "AQAB", "n": encode(ownKey().N.Bytes())}, changes)
}

func signWith(header, claims object, signer func(input []byte) []byte) string {
	input := encode([]byte(text(with(object{"alg": "RS256", "kid": "own"}, header)))) + "." + encode([]byte(text(claims)))
	return input + "." + encode(signer([]byte(input)))
}

func sign(header, claims object) string {
	return signWith(header, claims, func(input []byte) []byte {
		sum := sha256.Sum256(input)
		return flowtest.Must(rsa.SignPKCS1v15(nil, ownKey(), crypto.SHA256, sum[:]))
	})
}

func signPSS(header, claims object) string {
	return signWith(with(object{"alg": "PS256"}, header), claims, func(input []byte) []byte {
		sum := sha256.Sum256(input)
		return flowtest.Must(rsa.SignPSS(rand.Reader, ownKey(), crypto.SHA256, sum[:], &rsa.PSSOptions{SaltLength: rsa.PSSSaltLengthEqualsHash}))
	})
}

// access is the claims of a good access token.
func access(issuer string, changes object) object {
	return with(object{"iss": issuer, "aud": clientID, "sub": "user", "azp": "caller", "scp": "read", "exp": time.Now().Add(time.Hour).Unix()}, changes)
}
