package obo_test

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/obo"
)

func TestNewSaysWhyAnAppCannotExchange(t *testing.T) {
	w := setUp(t)
	shop := flowtest.Must(w.fake.AddTenant(entratest.TenantConfig{Kind: entratest.B2C}))
	for says, app := range map[string]entra.App{"public client": w.fake.PublicApp(), "B2C": shop.App(), "App.Authority": {}} {
		_, err := obo.New(app, obo.Config{})
		assert.Contains(t, flowtest.Failure(t, err, entra.ErrConfig).Error(), says)
	}
}

func TestExchange(t *testing.T) {
	for _, credential := range []string{"a secret", "Basic authentication", "a certificate"} {
		t.Run("with "+credential, func(t *testing.T) {
			w := setUp(t)
			assertion, secret := w.assertion(minted{}), w.fake.Registration().Secret()
			want := url.Values{
				"grant_type": {"urn:ietf:params:oauth:grant-type:jwt-bearer"}, "client_id": {w.app.ClientID},
				"assertion": {assertion}, "scope": w.cfg.Scopes, "requested_token_use": {"on_behalf_of"},
			}
			switch credential {
			case "a secret":
				want.Set("client_secret", secret)
			case "Basic authentication":
				w.app.Credential = entra.BasicSecret(secret)
			default:
				w.app.Credential = flowtest.Must(w.fake.Registration().AddCertificate())
				want.Set("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer")
			}
			token := w.rebuild().token(assertion, plain)
			assert.Equal(t, w.api.ClientID(), flowtest.Claims(token.AccessToken)["aud"])
			assert.Equal(t, w.fake.User().ID(), flowtest.Claims(token.AccessToken)["oid"])

			got := w.fake.LastTokenRequest()
			assert.Equal(t, credential == "a certificate", got.Form.Has("client_assertion"))
			if got.Form.Del("client_assertion"); !got.Form.Has("client_id") { // it is in the header
				want.Del("client_id")
			}
			assert.Equal(t, want, got.Form)
			assert.Equal(t, w.fake.Tenant().URL()+"/oauth2/v2.0/token", got.URL)
			assert.Equal(t, 1, w.fake.Count(entratest.AnyEndpoint), "no discovery")
		})
	}
	t.Run("of a v1 token", func(t *testing.T) {
		w := setUp(t)
		assert.Equal(t, w.fake.User().ID(), flowtest.Claims(w.token(w.assertion(minted{V1: true}), plain).AccessToken)["oid"])
	})
	t.Run("in External ID", func(t *testing.T) {
		w := setUp(t)
		club := flowtest.Must(w.fake.AddTenant(entratest.TenantConfig{Kind: entratest.ExternalID}))
		w.app, w.cfg.Scopes = club.App(), []string{"User.Read"}
		assert.Equal(t, club.User().ID(), flowtest.Claims(w.rebuild().token(w.assertion(minted{Tenant: club}), plain).AccessToken)["oid"])
	})
}

func TestTheDocumentedReplyIsReadAndItsTokenIsNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := setUp(t)
		w.fake.ReplaceNextTokenReply(200, object{"token_type": "Bearer", "scope": "user.read", "expires_in": 3269, "ext_expires_in": 0, "access_token": "opaque", "refresh_token": "unused"})
		assertion := w.assertion(minted{})
		token := w.token(assertion, entra.Request{Scopes: []string{"user.read offline_access"}})
		assert.Equal(t, "opaque", token.AccessToken)
		assert.Equal(t, "user.read", token.Scope)
		assert.Equal(t, 3269*time.Second, time.Until(token.Expiry))
		w.token(assertion, forced)
		assert.Equal(t, assertion, w.fake.LastTokenRequest().Form.Get("assertion"), "the refresh token is dropped")
	})
}

func TestOBOCacheKey(t *testing.T) {
	w := setUp(t)
	bob := w.bob()
	a, b := w.assertion(minted{}), w.assertion(minted{User: bob})
	first := w.token(a, plain)
	assert.Equal(t, bob.ID(), flowtest.Claims(w.token(b, plain).AccessToken)["oid"])
	assert.Equal(t, first, w.token(a, plain))
	assert.Equal(t, 2, w.fake.TokenRequestCount())

	assert.NotEqual(t, first, w.token(w.assertion(minted{}), plain), "a new assertion of the same user")
	_, err := w.try(a[:strings.LastIndex(a, ".")]+b[strings.LastIndex(b, "."):], plain)
	assert.ErrorIs(t, err, entra.ErrInvalidToken, "the same claims under another signature")
	assert.Equal(t, 4, w.fake.TokenRequestCount())
}

func TestAHitAllocatesNothing(t *testing.T) {
	w := setUp(t)
	w.app.AllowTenant = entra.OnlyTenants(w.fake.Tenant().ID())
	assertion, ctx := w.assertion(minted{}), t.Context()
	w.through("organizations").token(assertion, plain)
	assert.Zero(t, testing.AllocsPerRun(100, func() { flowtest.Must(w.client.For(assertion).Token(ctx, plain)) }))
}

func TestDefaultNotEchoed(t *testing.T) {
	for _, reply := range []object{nil, {"scope": nil}} {
		w := setUp(t)
		other := flowtest.Must(w.fake.Tenant().AddApp(entratest.AppConfig{Scopes: []string{"Read"}}))
		assertion, req := w.assertion(minted{}), entra.Request{Scopes: []string{w.api.Scope(".default")}}
		w.fake.EditNextTokenReply(reply)
		assert.Equal(t, w.token(assertion, req), w.token(assertion, req))
		assert.Equal(t, 1, w.fake.TokenRequestCount())
		assert.Equal(t, other.ClientID(), flowtest.Claims(w.token(assertion, entra.Request{Scopes: []string{other.Scope(".default")}}).AccessToken)["aud"])
	}
}

func TestATokenEndsWithItsAssertion(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := setUp(t)
		assertion := w.assertion(minted{Lifetime: 10 * time.Minute})
		token := w.token(assertion, plain)
		time.Sleep(9 * time.Minute)
		assert.Equal(t, token, w.token(assertion, plain))
		time.Sleep(time.Minute)
		_, err := w.try(assertion, plain)
		assert.ErrorIs(t, err, entra.ErrExpired)
		assert.ErrorIs(t, err, entra.ErrInvalidToken)
	})
}

func TestAHopelessExchangeIsNotSent(t *testing.T) {
	w := setUp(t)
	good := w.assertion(minted{})
	for name, tc := range map[string]struct {
		assertion string
		req       entra.Request
		want      error
		says      string
	}{
		"the assertion is empty":      {"", plain, entra.ErrConfig, "empty"},
		"it is the whole header":      {"Bearer " + good, plain, entra.ErrInvalidToken, `without "Bearer"`},
		"it is over 256 KiB":          {strings.Repeat("a", 257<<10), plain, entra.ErrInvalidToken, "256 KiB"},
		"it is marked app-only":       {w.assertion(minted{AppOnly: true}), plain, entra.ErrInvalidToken, "clientcred"},
		"it is app-only and unmarked": {w.assertion(minted{AppOnly: true, Claims: object{"idtyp": nil}}), plain, entra.ErrInvalidToken, "clientcred"},
		"it has expired":              {w.assertion(minted{Expired: true}), plain, entra.ErrExpired, "new token"},
		"its tid is a path":           {w.assertion(minted{Claims: object{"tid": "../x"}}), plain, entra.ErrInvalidToken, "GUID"},
		"its tid is a number":         {w.assertion(minted{Claims: object{"tid": 7}}), plain, entra.ErrInvalidToken, "malformed"},
		"no scope names an API":       {good, entra.Request{Scopes: []string{"openid"}}, entra.ErrConfig, "scope"},
		"the claims are not JSON":     {good, entra.Request{Claims: "e30="}, entra.ErrConfig, "JSON"},
		"the tenant is a path":        {good, entra.Request{Tenant: "a/b"}, entra.ErrConfig, "tenant"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := w.try(tc.assertion, tc.req)
			assert.Contains(t, flowtest.Failure(t, err, tc.want).Error(), tc.says)
			_, err = w.client.StartSession(t.Context(), "job", tc.assertion, tc.req)
			assert.ErrorIs(t, err, tc.want)
			assert.Zero(t, w.fake.TokenRequestCount())
		})
	}
}

func TestTheServiceRefusesABadAssertion(t *testing.T) {
	w := setUp(t)
	for name, assertion := range map[string]string{
		"a forged one":      w.assertion(minted{Forged: true}),
		"another API's":     w.assertion(minted{API: w.api}),
		"one that's no JWT": "opaque",
	} {
		_, err := w.try(assertion, plain)
		var e *entra.Error
		require.ErrorAs(t, err, &e, name)
		assert.NotEmpty(t, e.ServiceCode, name)
		assert.Equal(t, 401, written(err).Code, "%s: %v", name, err)
	}
}

func TestABadReplyLeavesTheCacheAsItWas(t *testing.T) {
	for name, fault := range map[string]entratest.Fault{
		"a web page":               {Body: "<html></html>"},
		"one over 1 MiB":           {Edit: func(r object) { r["pad"] = strings.Repeat("a", 1<<20) }},
		"a token over 256 KiB":     {Edit: func(r object) { r["access_token"] = strings.Repeat("a", 257<<10) }},
		"one with no access token": {Body: `{"refresh_token":"r"}`},
	} {
		t.Run(name, func(t *testing.T) {
			w := setUp(t)
			assertion := w.assertion(minted{})
			token := w.token(assertion, plain)
			w.fake.Break(fault)
			_, err := w.try(assertion, forced)
			assert.ErrorIs(t, err, entra.ErrInvalidResponse)
			assert.Equal(t, token, w.token(assertion, plain))
		})
	}
}

func TestNothingSecretIsPrinted(t *testing.T) {
	const key = "a-jobs-secret-key"
	w := setUp(t)
	assertion, secret := w.assertion(minted{}), w.fake.Registration().Secret()
	token := w.token(assertion, plain)
	flowtest.Must(w.client.StartSession(t.Context(), key, assertion, plain))
	saml := flowtest.Must(w.client.SAML(t.Context(), assertion, w.samlApp("urn:crm"), obo.SAML2))
	w.fake.ReplaceNextTokenReply(400, object{"error": "invalid_request", "error_description": "cannot read " + assertion + " " + secret})
	_, quoted := w.try(assertion, forced)
	_, header := w.try("Bearer "+assertion, plain)

	source := w.client.For(assertion)
	for _, v := range []any{w.client, *w.client, source, entra.Transport{Source: source}, w.client.Session(key), saml, &saml, quoted, header} {
		require.NotNil(t, v)
		for _, verb := range []string{"%v", "%+v", "%#v", "%s"} {
			for _, hidden := range []string{assertion, secret, key, token.AccessToken, saml.Encoded, "<Issuer>"} {
				assert.NotContains(t, fmt.Sprintf(verb, v), hidden, "%s of %T", verb, v)
			}
		}
	}
	assert.Equal(t, "obo.Session[redacted]", fmt.Sprint(w.client.Session(key)), "not even the key's hash")
	assert.NotContains(t, saml.LogValue().String(), "<Issuer>")
}
