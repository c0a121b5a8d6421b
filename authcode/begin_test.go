package authcode_test

import (
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/tokencache"
)

func TestNewRefusesBadSettings(t *testing.T) {
	const uri = entratest.RedirectURI
	w := workforce(t)
	for name, tc := range map[string]struct {
		cfg  authcode.Config
		says string
	}{
		"the redirect URI is missing":     {authcode.Config{}, "is empty"},
		"it is relative":                  {authcode.Config{RedirectURI: "/callback"}, "absolute"},
		"localhost lacks a scheme":        {authcode.Config{RedirectURI: "localhost:8080/callback"}, "absolute"},
		"a host and port lack a scheme":   {authcode.Config{RedirectURI: "app.example:8443/callback"}, "absolute"},
		"it has a fragment":               {authcode.Config{RedirectURI: uri + "#x"}, "fragment"},
		"it has a user name":              {authcode.Config{RedirectURI: "https://me@app.example/"}, "user name"},
		"it is http beyond loopback":      {authcode.Config{RedirectURI: "http://app.example/"}, "not secure"},
		"it is a script":                  {authcode.Config{RedirectURI: "javascript:alert(1)"}, "not secure"},
		"the response mode is unknown":    {authcode.Config{RedirectURI: uri, ResponseMode: "post"}, "unknown"},
		"an ID token would be in a query": {authcode.Config{RedirectURI: uri, Hybrid: true, ResponseMode: entra.ResponseQuery}, "logs"},
		"a single-page app has a secret":  {authcode.Config{RedirectURI: uri, SPA: true}, "no credential"},
		"a scope has a quote":             {authcode.Config{RedirectURI: uri, Scopes: []string{`"User.Read"`}}, "quote"},
		"the scopes are huge":             {authcode.Config{RedirectURI: uri, Scopes: []string{strings.Repeat("a", 17<<10)}}, "16 KiB"},
		"the cache is a zero value":       {authcode.Config{RedirectURI: uri, Cache: new(tokencache.Cache)}, "tokencache.New"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := authcode.New(w.app, tc.cfg)
			assert.ErrorIs(t, err, entra.ErrConfig)
			assert.ErrorContains(t, err, tc.says)
		})
	}
	_, err := authcode.New(entra.App{}, w.cfg)
	assert.ErrorIs(t, err, entra.ErrConfig)
	assert.Zero(t, w.fake.Count(entratest.AnyEndpoint))
}

func TestRedirectURIIsSentByteForByte(t *testing.T) {
	w := workforce(t)
	for _, uri := range []string{"https://App.example/Callback/?a=%2f", "http://localhost:8080", "com.example.app:/auth", "msal123://auth", "urn:ietf:wg:oauth:2.0:oob"} {
		w.cfg.RedirectURI = uri
		assert.Equal(t, uri, flowtest.Query(flowtest.Must(w.rebuild().client.Begin(t.Context(), options{})).URL).Get("redirect_uri"))
	}
}

func TestBeginSendsEveryParameter(t *testing.T) {
	w := workforce(t)
	attempt := flowtest.Must(w.client.Begin(t.Context(), options{
		Scopes: []string{"Mail.Read"}, ConsentScopes: []string{"api://orders/Read"}, Prompt: entra.PromptLogin,
		LoginHint: "a&b@example.com", DomainHint: "example.com", Claims: `{"id_token":{}}`, Extra: url.Values{"campaignId": {"spring"}},
	}))
	assert.True(t, strings.HasPrefix(attempt.URL, w.tenant.URL()+"/oauth2/v2.0/authorize?"), attempt.URL)
	got := flowtest.Query(attempt.URL)
	assert.Equal(t, url.Values{
		"client_id": {w.app.ClientID}, "response_type": {"code"}, "redirect_uri": {entratest.RedirectURI}, "response_mode": {"query"},
		"scope": {"Mail.Read api://orders/Read openid profile offline_access"}, "state": {attempt.State}, "nonce": got["nonce"],
		"code_challenge": got["code_challenge"], "code_challenge_method": {"S256"}, "prompt": {"login"},
		"login_hint": {"a&b@example.com"}, "domain_hint": {"example.com"}, "claims": {`{"id_token":{}}`}, "campaignId": {"spring"},
	}, got)

	next := flowtest.Query(flowtest.Must(w.client.Begin(t.Context(), options{})).URL)
	for _, name := range []string{"state", "nonce", "code_challenge"} {
		assert.GreaterOrEqual(t, len(got.Get(name)), 26, name)
		assert.NotEqual(t, got.Get(name), next.Get(name), name)
	}
	assert.Zero(t, w.fake.Count(entratest.AnyEndpoint), "Entra's endpoints need no discovery")
}

func TestBeginHintsAtTheAccount(t *testing.T) {
	w := workforce(t)
	account := w.signIn(nil, options{}).Account
	assert.Equal(t, account.Username, flowtest.Query(flowtest.Must(w.client.Begin(t.Context(), options{Account: account})).URL).Get("login_hint"))
	picker := flowtest.Must(w.client.Begin(t.Context(), options{Account: account, Prompt: entra.PromptSelectAccount}))
	assert.NotContains(t, flowtest.Query(picker.URL), "login_hint")
}

func TestBeginRefusesBadOptions(t *testing.T) {
	w, shop := workforce(t), b2c(t, entratest.TenantConfig{})
	for name, tc := range map[string]struct {
		w    *world
		opts options
	}{
		"the prompt is unknown":          {w, options{Prompt: "always"}},
		"the account has no ID":          {w, options{Account: entra.Account{Username: "alice"}}},
		"the claims are in base64":       {w, options{Claims: "e30="}},
		"the tenant is a path":           {w, options{Tenant: "a/../b"}},
		"a consent scope has a quote":    {w, options{ConsentScopes: []string{`a"b`}}},
		"Entra is given a policy":        {w, options{Policy: entratest.SignInPolicy}},
		"the policy is a path":           {shop, options{Policy: "B2C_1_a/../b"}},
		"B2C is asked for other tenants": {shop, options{Tenant: w.tenant.ID()}},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := tc.w.client.Begin(t.Context(), tc.opts)
			assert.ErrorIs(t, err, entra.ErrConfig)
		})
	}
}

func TestExtraMayNotReplaceAProtocolParameter(t *testing.T) {
	w := workforce(t)
	full := flowtest.Must(w.client.Begin(t.Context(), options{Prompt: entra.PromptLogin, LoginHint: "a", DomainHint: "b", Claims: "{}"}))
	names := flowtest.Query(full.URL)
	for _, name := range []string{"p", "request", "request_uri", "client_secret", " State "} {
		names.Set(name, "")
	}
	for name := range names {
		_, err := w.client.Begin(t.Context(), options{Extra: url.Values{name: {"x"}}})
		assert.ErrorIs(t, err, entra.ErrConfig, name)
	}
}

func TestPastedSettingsWorkLikeCleanOnes(t *testing.T) {
	w := workforce(t)
	w.app.Authority = flowtest.Must(entra.ParseAuthority(" https://login.microsoftonline.com/" + strings.ToUpper(w.tenant.ID()) + "/v2.0/\n"))
	w.app.ClientID = " " + strings.ToUpper(w.app.ClientID) + "\n"
	w.cfg = authcode.Config{RedirectURI: " " + entratest.RedirectURI + "\n", Scopes: []string{" User.Read, Mail.Read\nopenid "}}
	in := w.rebuild().signIn(nil, options{})

	require.Equal(t, "User.Read Mail.Read openid profile offline_access", w.fake.LastTokenRequest().Form.Get("scope"))
	assert.Equal(t, in.Token, w.token(in.Account, entra.Request{Scopes: []string{"mail.read", "USER.READ user.read"}, Tenant: " " + strings.ToUpper(w.tenant.ID())}))
	assert.Equal(t, 1, w.fake.TokenRequestCount())
}
