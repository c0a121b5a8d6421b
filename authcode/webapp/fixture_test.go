package webapp_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode/webapp"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/tokencache"
	"github.com/entra/entra/tokencache/storetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("os/signal.loop")) } // fuzzing starts that one

const origin = "https://app.example"

var (
	key      = bytes.Repeat([]byte{1}, 32)
	otherKey = bytes.Repeat([]byte{2}, 32)
)

// fixture is a site on the fake's network. Call start again to restart it with
// changed settings.
type fixture struct {
	t    testing.TB
	fake *flowtest.Fake
	app  entra.App
	cfg  webapp.Config
	url  string

	site    *webapp.Site
	mux     *http.ServeMux
	handler http.Handler

	mu       sync.Mutex
	failures []webapp.Failure
	user     webapp.User // of the last page behind Require
}

func newFixture(t testing.TB, changes ...func(*fixture)) *fixture {
	fake := flowtest.NewFake()
	f := &fixture{t: t, fake: fake, app: fake.App(), url: origin}
	f.cfg = webapp.Config{RedirectURI: entratest.RedirectURI, Scopes: []string{"User.Read"}, Keys: [][]byte{key}}
	f.cfg.OnError = func(w http.ResponseWriter, r *http.Request, failure webapp.Failure) {
		f.mu.Lock()
		f.failures = append(f.failures, failure)
		f.mu.Unlock()
		failure.ServeHTTP(w, r)
	}
	for _, change := range changes {
		change(f)
	}
	f.start()
	require.NoError(t, fake.Mount("app.example", f))
	return f
}

func (f *fixture) ServeHTTP(w http.ResponseWriter, r *http.Request) { f.handler.ServeHTTP(w, r) }

// start serves / to anyone, /token to users whose token can be had, and all else to users.
func (f *fixture) start() {
	site, err := webapp.New(f.app, f.cfg)
	require.NoError(f.t, err)
	f.site, f.mux = site, http.NewServeMux()
	f.handler = site.Handler(f.mux)
	f.mux.HandleFunc("/{$}", func(w http.ResponseWriter, r *http.Request) {
		user, ok := webapp.FromContext(r.Context())
		fmt.Fprintf(w, "home %t %s", ok, user.Account.Username)
	})
	f.require("/", func(w http.ResponseWriter, _ *http.Request, user webapp.User) {
		fmt.Fprint(w, "hello ", user.Account.Username)
	})
	f.require("/token", func(w http.ResponseWriter, r *http.Request, user webapp.User) {
		q := r.URL.Query()
		token, err := user.Token(r.Context(), entra.Request{Scopes: q["scope"], Tenant: q.Get("tenant"), ForceRefresh: q.Has("force")})
		if err != nil {
			site.Challenge(w, r, err)
			return
		}
		fmt.Fprint(w, token.AccessToken)
	})
}

func (f *fixture) require(pattern string, page func(http.ResponseWriter, *http.Request, webapp.User)) {
	f.mux.Handle(pattern, f.site.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _ := webapp.FromContext(r.Context())
		f.mu.Lock()
		f.user = user
		f.mu.Unlock()
		page(w, r, user)
	})))
}

func formPost(f *fixture) { f.cfg.ResponseMode = entra.ResponseFormPost }

func inBothModes(t *testing.T, test func(t *testing.T, mode func(*fixture))) {
	t.Run("query", func(t *testing.T) { test(t, func(*fixture) {}) })
	t.Run("form_post", func(t *testing.T) { test(t, formPost) })
}

func (f *fixture) browse(b *entratest.Browser, path string) entratest.Page {
	f.t.Helper()
	if strings.HasPrefix(path, "/") {
		path = f.url + path
	}
	page, err := b.Visit(f.t.Context(), path)
	require.NoError(f.t, err)
	return page
}

// open is browse for a page that must be shown.
func (f *fixture) open(b *entratest.Browser, path string) entratest.Page {
	f.t.Helper()
	page := f.browse(b, path)
	require.Equal(f.t, http.StatusOK, page.StatusCode, "failures: %v", f.failures)
	return page
}

func (f *fixture) signedIn() *entratest.Browser {
	f.t.Helper()
	b := f.fake.Browser()
	f.open(b, "/page")
	return b
}

type reply struct {
	status  int
	header  http.Header
	cookies []*http.Cookie
	body    string
}

func (r reply) location() string { return r.header.Get("Location") }

// serve answers one request. Header is names and values in turn.
func (f *fixture) serve(cookies []*http.Cookie, method, path string, form url.Values, header ...string) reply {
	var body io.Reader
	if form != nil {
		body, header = strings.NewReader(form.Encode()), append(header, "Content-Type", "application/x-www-form-urlencoded")
	}
	r := httptest.NewRequest(method, path, body)
	r.Host = "backend.internal:8080"
	for i := 0; i < len(header); i += 2 {
		r.Header.Set(header[i], header[i+1])
	}
	for _, c := range cookies {
		r.AddCookie(c)
	}
	w := httptest.NewRecorder()
	f.ServeHTTP(w, r)
	resp := w.Result()
	defer resp.Body.Close()
	return reply{resp.StatusCode, resp.Header, resp.Cookies(), w.Body.String()}
}

// send is serve with a browser's cookies.
func (f *fixture) send(b *entratest.Browser, method, path string, form url.Values, header ...string) reply {
	got := f.serve(f.cookies(b), method, path, form, header...)
	f.keep(b, got.cookies)
	return got
}

func (f *fixture) get(b *entratest.Browser, path string, header ...string) reply {
	return f.send(b, http.MethodGet, path, nil, header...)
}

func (f *fixture) address() *url.URL {
	u, err := url.Parse(f.url + "/")
	require.NoError(f.t, err)
	return u
}

func (f *fixture) cookies(b *entratest.Browser) []*http.Cookie { return b.Cookies(f.address()) }

func (f *fixture) keep(b *entratest.Browser, cookies []*http.Cookie) {
	b.SetCookies(f.address(), cookies)
}

// begin asks for a page, and returns the authorize URL that it leads to.
func (f *fixture) begin(b *entratest.Browser, path string) string {
	f.t.Helper()
	got := f.get(b, path)
	require.Equal(f.t, http.StatusFound, got.status, "failures: %v", f.failures)
	return got.location()
}

// answer returns the service's reply to a sign-in for path, undelivered.
func (f *fixture) answer(b *entratest.Browser, path string) url.Values {
	f.t.Helper()
	values, err := b.SignIn(f.t.Context(), f.begin(b, path))
	require.NoError(f.t, err)
	return values
}

func (f *fixture) works(cookies []*http.Cookie) bool {
	return f.serve(cookies, http.MethodGet, "/page", nil).status == http.StatusOK
}

func (f *fixture) lastError() error {
	f.t.Helper()
	require.NotEmpty(f.t, f.failures)
	return f.failures[len(f.failures)-1].Err
}

func (f *fixture) authorizations() int { return f.fake.Count(entratest.AuthorizeEndpoint) }

func (f *fixture) addUser(cfg entratest.UserConfig) *entratest.User {
	user, err := f.fake.Tenant().AddUser(cfg)
	require.NoError(f.t, err)
	return user
}

// useStore gives the site a new cache on store, as another instance would have.
func (f *fixture) useStore(store tokencache.Store) {
	cache, err := tokencache.New(tokencache.Config{Store: store, Keys: [][]byte{key}})
	require.NoError(f.t, err)
	f.cfg.Cache = cache
}

// store counts its writes, and can fail.
type store struct {
	storetest.Memory
	down   atomic.Bool
	full   atomic.Bool // it can only be read
	writes atomic.Int64
}

var errDown = errors.New("the store is down")

func (s *store) Get(ctx context.Context, key string) ([]byte, error) {
	if s.down.Load() {
		return nil, errDown
	}
	return s.Memory.Get(ctx, key)
}

func (s *store) Swap(ctx context.Context, key string, old, next []byte, ttl time.Duration) (bool, error) {
	if s.down.Load() || s.full.Load() {
		return false, errDown
	}
	s.writes.Add(1)
	return s.Memory.Swap(ctx, key, old, next, ttl)
}

func headerSize(cookies []*http.Cookie) int {
	r := httptest.NewRequest(http.MethodGet, "/", nil)
	for _, c := range cookies {
		r.AddCookie(c)
	}
	return len(r.Header.Get("Cookie"))
}
