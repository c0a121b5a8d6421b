package authcode_test

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/entratest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type (
	object  = map[string]any
	options = entra.SignInOptions
	minted  = entratest.TokenOptions
)

// world is a fake, one of its tenants, and a client there.
type world struct {
	t      testing.TB
	fake   *entratest.Server
	tenant *entratest.Tenant
	app    entra.App
	cfg    authcode.Config
	client *authcode.Client
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func workforce(t testing.TB) *world {
	fake := must(entratest.New(entratest.Config{}))
	return at(t, fake, fake.Tenant(), "User.Read")
}

func b2c(t testing.TB, cfg entratest.TenantConfig) *world {
	fake := must(entratest.New(entratest.Config{}))
	cfg.Kind, cfg.Name = entratest.B2C, "shop"
	tenant := must(fake.AddTenant(cfg))
	return at(t, fake, tenant, tenant.App().ClientID)
}

// standard treats the fake as any provider that is found by discovery.
func standard(t testing.TB) *world {
	w := workforce(t)
	w.app.Authority = entra.OIDC(w.tenant.URL() + "/v2.0")
	return w.rebuild()
}

func at(t testing.TB, fake *entratest.Server, tenant *entratest.Tenant, scopes ...string) *world {
	w := &world{t: t, fake: fake, tenant: tenant, app: tenant.App(), cfg: authcode.Config{RedirectURI: entratest.RedirectURI, Scopes: scopes}}
	return w.rebuild()
}

// rebuild makes a new client after a change to app or cfg.
func (w *world) rebuild() *world {
	w.t.Helper()
	var err error
	w.client, err = authcode.New(w.app, w.cfg)
	require.NoError(w.t, err)
	return w
}

func (w *world) through(authority string) *world {
	w.app.Authority = w.fake.Authority(authority)
	return w.rebuild()
}

func (w *world) hybrid() *world {
	require.NoError(w.t, w.tenant.Registration().Update(func(c *entratest.AppConfig) { c.ImplicitIDToken = true }))
	w.cfg.Hybrid = true
	return w.rebuild()
}

func (w *world) user(name string) *entratest.User {
	return must(w.tenant.AddUser(entratest.UserConfig{Username: name}))
}

// api registers an API and returns it with its one scope.
func (w *world) api() (*entratest.Registration, []string) {
	api := must(w.tenant.AddApp(entratest.AppConfig{Scopes: []string{"Read"}}))
	return api, []string{api.Scope("Read")}
}

func (w *world) otherTenant() *entratest.Tenant {
	return must(w.fake.AddTenant(entratest.TenantConfig{Name: "fabrikam"}))
}

// browse begins a sign-in, and has user, or the ready one if nil, go through it.
func (w *world) browse(user *entratest.User, opts options) (entra.Attempt, url.Values) {
	w.t.Helper()
	browser := w.fake.Browser()
	browser.User = user
	return w.browseWith(browser, opts)
}

func (w *world) browseWith(browser *entratest.Browser, opts options) (entra.Attempt, url.Values) {
	w.t.Helper()
	attempt, err := w.client.Begin(w.t.Context(), opts)
	require.NoError(w.t, err)
	reply, err := browser.SignIn(w.t.Context(), attempt.URL)
	require.NoError(w.t, err)
	return attempt, reply
}

// answer has user, or the ready one if nil, go through the sign-in at address.
func (w *world) answer(user *entratest.User, address string) url.Values {
	browser := w.fake.Browser()
	browser.User = user
	return must(browser.SignIn(w.t.Context(), address))
}

// intercept puts a function between the client and the fake.
func (w *world) intercept(f func(r *http.Request, fake http.RoundTripper) (*http.Response, error)) *world {
	fake := w.app.HTTPClient.Transport
	w.app.HTTPClient = &http.Client{Transport: transport(func(r *http.Request) (*http.Response, error) { return f(r, fake) })}
	return w.rebuild()
}

type transport func(*http.Request) (*http.Response, error)

func (f transport) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

// setClaims lays claims over those of the user's later tokens. A nil removes one.
func setClaims(t testing.TB, user *entratest.User, claims object) {
	require.NoError(t, user.Update(func(c *entratest.UserConfig) { c.Claims = claims }))
}

func (w *world) complete(attempt entra.Attempt, reply url.Values) (entra.SignIn, error) {
	return w.client.Complete(w.t.Context(), attempt, reply)
}

func (w *world) signIn(user *entratest.User, opts options) entra.SignIn {
	w.t.Helper()
	in, err := w.complete(w.browse(user, opts))
	require.NoError(w.t, err)
	return in
}

func (w *world) try(account entra.Account, req entra.Request) (entra.Token, error) {
	return w.client.For(account).Token(w.t.Context(), req)
}

func (w *world) token(account entra.Account, req entra.Request) entra.Token {
	w.t.Helper()
	token, err := w.try(account, req)
	require.NoError(w.t, err)
	return token
}

func (w *world) sent() int { return w.fake.Count(entratest.TokenEndpoint) }

func (w *world) last() entratest.Request {
	all := w.fake.Requests(entratest.TokenEndpoint)
	return all[len(all)-1]
}

// edit lays members over the token endpoint's next reply. A nil removes one.
func (w *world) edit(members object) {
	w.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Times: 1, Edit: func(reply object) {
		for name, value := range members {
			if reply[name] = value; value == nil {
				delete(reply, name)
			}
		}
	}})
}

func (w *world) idToken(opts minted) string {
	if opts.User == nil {
		opts.Tenant = w.tenant
	}
	return must(w.fake.IDToken(opts))
}

func query(address string) url.Values { return must(url.Parse(address)).Query() }

func nonce(attempt entra.Attempt) string { return query(attempt.URL).Get("nonce") }

func encode(s string) string { return base64.RawURLEncoding.EncodeToString([]byte(s)) }

func claimsOf(token entra.Token) (claims object) {
	payload := must(base64.RawURLEncoding.DecodeString(strings.Split(token.AccessToken, ".")[1]))
	must(0, json.Unmarshal(payload, &claims))
	return claims
}

// failure requires that err is of a kind, and returns its details.
func failure(t testing.TB, err, kind error) *entra.Error {
	t.Helper()
	require.ErrorIs(t, err, kind)
	var e *entra.Error
	require.ErrorAs(t, err, &e)
	return e
}

var forced = entra.Request{ForceRefresh: true}
