package authcode_test

import (
	"encoding/base64"
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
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
	fake   *flowtest.Fake
	tenant *entratest.Tenant
	app    entra.App
	cfg    authcode.Config
	client *authcode.Client
}

func workforce(t testing.TB) *world {
	fake := flowtest.NewFake()
	return newWorld(t, fake, fake.Tenant(), "User.Read")
}

func b2c(t testing.TB, cfg entratest.TenantConfig) *world {
	fake := flowtest.NewFake()
	cfg.Kind, cfg.Name = entratest.B2C, "shop"
	tenant := flowtest.Must(fake.AddTenant(cfg))
	return newWorld(t, fake, tenant, tenant.App().ClientID)
}

// standard treats the fake as any provider that is found by discovery.
func standard(t testing.TB) *world {
	w := workforce(t)
	w.app.Authority = entra.OIDC(w.tenant.URL() + "/v2.0")
	return w.rebuild()
}

func newWorld(t testing.TB, fake *flowtest.Fake, tenant *entratest.Tenant, scopes ...string) *world {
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
	return flowtest.Must(w.tenant.AddUser(entratest.UserConfig{Username: name}))
}

// api registers an API and returns it with its one scope.
func (w *world) api() (*entratest.Registration, []string) {
	api := flowtest.Must(w.tenant.AddApp(entratest.AppConfig{Scopes: []string{"Read"}}))
	return api, []string{api.Scope("Read")}
}

func (w *world) otherTenant() *entratest.Tenant {
	return flowtest.Must(w.fake.AddTenant(entratest.TenantConfig{Name: "fabrikam"}))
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
	return flowtest.Must(browser.SignIn(w.t.Context(), address))
}

// intercept puts a function between the client and the fake.
func (w *world) intercept(f func(r *http.Request, fake http.RoundTripper) (*http.Response, error)) *world {
	fake := w.app.HTTPClient.Transport
	w.app.HTTPClient = &http.Client{Transport: flowtest.RoundTripFunc(func(r *http.Request) (*http.Response, error) { return f(r, fake) })}
	return w.rebuild()
}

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

func (w *world) idToken(opts minted) string {
	if opts.User == nil {
		opts.Tenant = w.tenant
	}
	return flowtest.Must(w.fake.IDToken(opts))
}

func nonce(attempt entra.Attempt) string { return flowtest.Query(attempt.URL).Get("nonce") }

func encode(s string) string { return base64.RawURLEncoding.EncodeToString([]byte(s)) }

var forced = entra.Request{ForceRefresh: true}
