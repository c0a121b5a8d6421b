package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/examples/internal/exampletest"
)

// fixture is the site, with a fake service and an API that can be made to challenge.
type fixture struct {
	t                     *testing.T
	fake                  *entratest.Server
	site                  http.Handler
	home                  string
	challenge, insatiable atomic.Bool
}

func newFixture(t *testing.T) *fixture {
	fake := exampletest.StartWith(t, entratest.Config{Loopback: "localhost"})
	app, err := fake.Tenant().AddApp(entratest.AppConfig{
		Public: true, ImplicitIDToken: true, ImplicitAccessToken: true, RedirectURIs: []string{"http://127.0.0.1/callback"},
	})
	require.NoError(t, err)

	f := &fixture{t: t, fake: fake}
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if f.challenge.Swap(false) || f.insatiable.Load() || !strings.HasPrefix(r.Header.Get("Authorization"), "Bearer ey") {
			w.Header().Set("WWW-Authenticate", `Bearer error="insufficient_claims", claims="eyJhY2Nlc3NfdG9rZW4iOnsiYWNycyI6eyJlc3NlbnRpYWwiOnRydWUsInZhbHVlIjoiYzEifX19"`)
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		_, _ = io.WriteString(w, "the profile")
	}))
	t.Cleanup(api.Close)
	server, home := exampletest.NewSite(t)
	f.home = home
	t.Setenv("ENTRA_AUTHORITY", fake.Tenant().URL())
	t.Setenv("AZURE_CLIENT_ID", app.ClientID())
	t.Setenv("API_URL", api.URL)
	t.Setenv("API_SCOPES", "User.Read Mail.Read")
	f.site, err = newSite()
	require.NoError(t, err)
	server.Config.Handler = f.site
	server.Start()
	return f
}

// open opens a page, and posts each reply as the relay's script would.
func (f *fixture) open(browser *entratest.Browser, path string) entratest.Page {
	page, err := browser.Visit(f.t.Context(), f.home+path)
	require.NoError(f.t, err)
	for round := 0; strings.HasPrefix(page.URL, f.home+"/callback#"); round++ {
		require.Less(f.t, round, 3, "the site loops")
		reply, err := entra.RedirectValues(page.URL)
		require.NoError(f.t, err)
		page = f.post(browser, reply)
	}
	return page
}

func (f *fixture) post(browser *entratest.Browser, reply url.Values) entratest.Page {
	page, err := browser.Submit(f.t.Context(), f.home+"/callback", reply)
	require.NoError(f.t, err)
	return page
}

// begin signs in at the service, and returns the reply without delivering it.
func (f *fixture) begin(browser *entratest.Browser) url.Values {
	reply, err := browser.SignIn(f.t.Context(), f.home+"/signin")
	require.NoError(f.t, err)
	return reply
}

func TestSite(t *testing.T) {
	f := newFixture(t)
	fake, browser := f.fake, f.fake.Browser()
	open := func(path string) entratest.Page { return f.open(browser, path) }

	require.Contains(t, open("/").Body, "Sign in")
	page := open("/signin")
	require.Contains(t, page.Body, "Hello, "+fake.User().Username())
	require.Contains(t, page.Body, "the profile")

	require.Contains(t, fake.Requests(entratest.AuthorizeEndpoint)[0].Form.Get("scope"), "Mail.Read")

	shown := browser.Shown()
	f.challenge.Store(true)
	require.Contains(t, open("/").Body, "the profile")
	require.Equal(t, "none", fake.Requests(entratest.AuthorizeEndpoint)[1].Form.Get("prompt"))
	require.Equal(t, shown, browser.Shown(), "a renewal shows nothing")

	fake.User().Revoke()
	f.challenge.Store(true)
	require.Contains(t, open("/").Body, "the profile")
	require.Equal(t, append(shown, "signin"), browser.Shown(), "a renewal that fails leads to the sign-in page")

	f.insatiable.Store(true)
	require.Equal(t, http.StatusBadGateway, open("/").StatusCode, "an API that no renewal satisfies is an error")
	f.insatiable.Store(false)

	require.Equal(t, http.StatusBadRequest, open("/callback#state=forged&id_token=forged").StatusCode)
	require.Contains(t, open("/").Body, "Hello", "a forged reply signs nobody out")

	_, err := browser.Submit(t.Context(), f.home+"/signout", nil)
	require.NoError(t, err)
	require.Equal(t, 1, fake.Count(entratest.LogoutEndpoint))
	require.NotContains(t, open("/").Body, "Hello")
}

func TestAnonymousSignInsKeepNobodyOut(t *testing.T) {
	f := newFixture(t)
	early := f.fake.Browser()
	reply := f.begin(early)
	for range 10_001 {
		w := httptest.NewRecorder()
		f.site.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/signin", nil))
		require.Equal(t, http.StatusSeeOther, w.Code)
	}
	assert.Contains(t, f.post(early, reply).Body, "Hello", "a sign-in that was under way ends well")
	assert.Contains(t, f.open(f.fake.Browser(), "/signin").Body, "Hello", "so does a new one")
}

func TestAUserWithTooManySessionsLosesOnlyTheirOwn(t *testing.T) {
	f := newFixture(t)
	signIn := func(user *entratest.User) *entratest.Browser {
		browser := f.fake.Browser()
		browser.User = user
		require.Contains(t, f.open(browser, "/signin").Body, "Hello, "+user.Username())
		return browser
	}
	bob, err := f.fake.Tenant().AddUser(entratest.UserConfig{Username: "bob"})
	require.NoError(t, err)
	other, oldest, second := signIn(bob), signIn(f.fake.User()), signIn(f.fake.User())
	for range sessionsPerUser - 1 {
		signIn(f.fake.User())
	}
	assert.NotContains(t, f.open(oldest, "/").Body, "Hello")
	assert.Contains(t, f.open(second, "/").Body, "Hello")
	assert.Contains(t, f.open(other, "/").Body, "Hello")
}

func TestAReplyCountsOnlyWithItsOwnAttempt(t *testing.T) {
	f := newFixture(t)
	home, err := url.Parse(f.home)
	require.NoError(t, err)

	t.Run("a stranger's reply leaves the attempt alone", func(t *testing.T) {
		browser := f.fake.Browser()
		reply := f.begin(browser)
		assert.Equal(t, http.StatusBadRequest, f.post(browser, f.begin(f.fake.Browser())).StatusCode)
		assert.Equal(t, http.StatusBadRequest, f.post(browser, url.Values{"error": {"access_denied"}}).StatusCode)
		assert.Contains(t, f.post(browser, reply).Body, "Hello")
	})
	t.Run("a canceled sign-in leaves the session alone", func(t *testing.T) {
		browser := f.fake.Browser()
		require.Contains(t, f.open(browser, "/signin").Body, "Hello")
		canceled := url.Values{"error": {"access_denied"}, "state": f.begin(browser)["state"]}
		assert.Equal(t, http.StatusBadRequest, f.post(browser, canceled).StatusCode)
		assert.Contains(t, f.open(browser, "/").Body, "Hello")
	})
	t.Run("an edited cookie is no attempt", func(t *testing.T) {
		browser := f.fake.Browser()
		reply := f.begin(browser)
		cookies := browser.Cookies(home)
		require.Len(t, cookies, 1)
		browser.SetCookies(home, []*http.Cookie{{Name: cookies[0].Name, Path: "/", Value: "AAAA" + cookies[0].Value[4:]}})
		assert.Equal(t, http.StatusBadRequest, f.post(browser, reply).StatusCode)
	})
	t.Run("a copy of the cookie and the reply signs nobody in again", func(t *testing.T) {
		browser, copied := f.fake.Browser(), f.fake.Browser()
		reply := f.begin(browser)
		copied.SetCookies(home, browser.Cookies(home))
		require.Contains(t, f.post(browser, reply).Body, "Hello")
		assert.Equal(t, http.StatusBadRequest, f.post(copied, reply).StatusCode)
	})
}
