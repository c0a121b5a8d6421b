package webapp_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode/webapp"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

func TestAVisitorSignsInAndReturnsToThePage(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode func(*fixture)) {
		f := newFixture(t, mode)
		b := f.fake.Browser()
		assert.Equal(t, "home false ", f.open(b, "/").Body)

		page := f.open(b, "/orders/a%2Fb?sort=new&q=caf%C3%A9")
		assert.Equal(t, origin+"/orders/a%2Fb?sort=new&q=caf%C3%A9", page.URL)
		assert.Equal(t, "hello "+f.fake.User().Username(), page.Body)
		assert.Equal(t, "no-store", page.Header.Get("Cache-Control"))
		assert.Equal(t, f.fake.User().ID(), f.user.Identity.ObjectID)
		assert.Equal(t, f.fake.Tenant().ID(), f.user.Identity.TenantID)
		assert.Equal(t, "home true "+f.fake.User().Username(), f.open(b, "/").Body)

		assert.NotEmpty(t, f.open(b, "/token").Body)
		assert.Equal(t, 1, f.fake.TokenRequestCount(), "the sign-in's token is cached")
		assert.Equal(t, 1, f.authorizations())
	})
}

func TestOnlyARequestForAPageIsRedirected(t *testing.T) {
	f := newFixture(t)
	for name, row := range map[string]struct {
		method string
		header []string
		want   int
	}{
		"a plain Go client is redirected":       {"GET", nil, 302},
		"curl is redirected":                    {"GET", []string{"Accept", "*/*"}, 302},
		"an old browser is redirected":          {"GET", []string{"Accept", "text/html,*/*;q=0.8"}, 302},
		"a navigation is redirected":            {"GET", []string{"Sec-Fetch-Mode", "navigate", "Sec-Fetch-Dest", "document"}, 302},
		"so is one through a service worker":    {"GET", []string{"Sec-Fetch-Mode", "navigate", "Sec-Fetch-Dest", "empty"}, 302},
		"fetch gets 401, even for HTML":         {"GET", []string{"Sec-Fetch-Mode", "cors", "Accept", "text/html"}, 401},
		"an image gets 401":                     {"GET", []string{"Sec-Fetch-Mode", "no-cors", "Sec-Fetch-Dest", "image"}, 401},
		"a frame gets 401":                      {"GET", []string{"Sec-Fetch-Mode", "navigate", "Sec-Fetch-Dest", "iframe"}, 401},
		"XMLHttpRequest gets 401":               {"GET", []string{"X-Requested-With", "XMLHttpRequest"}, 401},
		"a client that wants JSON gets 401":     {"GET", []string{"Accept", "application/json, text/plain, */*"}, 401},
		"a caller with a bearer token gets 401": {"GET", []string{"Authorization", "Bearer x"}, 401},
		"a WebSocket gets 401":                  {"GET", []string{"Upgrade", "websocket"}, 401},
		"a posted form gets 401":                {"POST", []string{"Sec-Fetch-Mode", "navigate"}, 401},
		"DELETE gets 401":                       {"DELETE", nil, 401},
	} {
		t.Run(name, func(t *testing.T) {
			got := f.serve(nil, row.method, "/page", nil, row.header...)
			assert.Equal(t, row.want, got.status)
			assert.Equal(t, row.want == 302, len(got.cookies) > 0, "only a redirect starts an attempt")
			assert.Equal(t, "no-store", got.header.Get("Cache-Control"))
			assert.Equal(t, "no-referrer", got.header.Get("Referrer-Policy"))
		})
	}
}

func TestTheWayBackStaysOnThisSite(t *testing.T) {
	f := newFixture(t)
	b := f.signedIn()
	long := strings.Repeat("a", 1100)
	for name, row := range map[string]struct{ asked, want string }{
		"a path with a query and a fragment is kept": {"/a/b?c=//d&e=f#g", "/a/b?c=//d&e=f#g"},
		"a query's odd bytes are escaped":            {`/a?q=\é "`, "/a?q=%5C%C3%A9%20%22"},
		"a long address is kept":                     {"/a?q=" + long, "/a?q=" + long},
		"a longer one loses its query":               {"/a?q=" + long + long[:600], "/a"},
		"a huge one loses its query":                 {"/a?q=" + strings.Repeat(long, 50), "/a"},
		"too long a path is dropped":                 {"/" + long + long[:600], "/"},
		"nothing means home":                         {"", "/"},
		"an absolute URL is dropped":                 {"https://other.example/a", "/"},
		"a look-alike of this origin is dropped":     {origin + ".other.example/", "/"},
		"two slashes are dropped":                    {"//other.example/a", "/"},
		"three slashes are dropped":                  {"///other.example", "/"},
		"a backslash is dropped":                     {`/\other.example`, "/"},
		"an escaped backslash is dropped":            {"/%5Cother.example", "/"},
		"an escaped slash is dropped":                {"/%2Fother.example", "/"},
		"a tab is dropped":                           {"/\t/other.example", "/"},
		"an escaped tab is dropped":                  {"/%09/other.example", "/"},
		"a single dot is dropped":                    {"/.//other.example", "/"},
		"a line break is dropped":                    {"/a\r\nSet-Cookie: a=b", "/"},
		"a line break in the fragment is escaped":    {"/a#\r\nb", "/a#%0D%0Ab"},
		"dot segments are dropped":                   {"/a/..//other.example", "/"},
		"a leading space is dropped":                 {" //other.example", "/"},
		"a script is dropped":                        {"javascript:alert(1)", "/"},
		"a relative path is dropped":                 {"other.example", "/"},
		"the sign-in route is dropped":               {"/%73ignin?return_to=/a", "/"},
		"the callback is dropped":                    {"/callback", "/"},
	} {
		t.Run(name, func(t *testing.T) {
			got := f.get(b, "/callback?"+f.answer(b, "/signin?return_to="+url.QueryEscape(row.asked)).Encode())
			assert.Equal(t, row.want, got.location())
			f.open(b, "/")
		})
	}
}

func TestRequireRemembersTheAddressThatTheBrowserUsed(t *testing.T) {
	f := newFixture(t)
	f.mux.Handle("/shop/", http.StripPrefix("/shop", f.site.Require(nil)))
	assert.Equal(t, origin+"/shop/cart", f.browse(f.fake.Browser(), "/shop/cart").URL)

	f.handler = f.site.Handler(f.site.Require(nil))
	assert.Equal(t, origin+"/", f.browse(f.fake.Browser(), "//other.example/").URL)
}

func TestBehindAProxyOnlyTheConfiguredAddressCounts(t *testing.T) {
	f := newFixture(t)
	b := f.fake.Browser()
	forwarded := []string{"X-Forwarded-Host", "other.example", "X-Forwarded-Proto", "http", "Forwarded", "host=other.example;proto=http", "X-Forwarded-Prefix", "/x"}
	first := f.get(b, "/page", forwarded...)
	values, err := b.SignIn(t.Context(), first.location())
	require.NoError(t, err)
	second := f.get(b, "/callback?"+values.Encode(), forwarded...)

	assert.Equal(t, "/page", second.location())
	assert.Equal(t, entratest.RedirectURI, flowtest.Query(first.location()).Get("redirect_uri"))
	assert.Equal(t, entratest.RedirectURI, f.fake.TokenRequests()[0].Form.Get("redirect_uri"))
	for _, c := range append(first.cookies, second.cookies...) {
		assert.True(t, c.Secure && c.HttpOnly && strings.HasPrefix(c.Name, "__Host-"), c.Name)
		assert.Equal(t, http.SameSiteLaxMode, c.SameSite)
	}
}

func TestPlainLoopbackNeedsNoSecureCookie(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode func(*fixture)) {
		server := httptest.NewUnstartedServer(nil)
		f := newFixture(t, mode, func(f *fixture) {
			f.url = "http://" + server.Listener.Addr().String()
			f.cfg.RedirectURI = f.url + "/callback"
		})
		server.Config.Handler = f
		server.Start()
		defer server.Close()

		assert.False(t, f.serve(nil, http.MethodGet, "/page", nil).cookies[0].Secure)
		b := f.signedIn()
		old := f.cookies(b)
		f.open(b, "/signin")
		assert.False(t, f.works(old))
		assert.True(t, f.works(f.cookies(b)))

		page, err := f.fake.Browser().Submit(t.Context(), f.cfg.RedirectURI, url.Values{"code": {"a"}, "state": {"b"}})
		require.NoError(t, err)
		assert.Equal(t, http.StatusBadRequest, page.StatusCode)
		assert.ErrorIs(t, f.lastError(), webapp.ErrNoAttempt)
		assert.Equal(t, f.cfg.ResponseMode == entra.ResponseFormPost, strings.Contains(page.URL, "code="), "only form_post is sent on as a GET")
	})
}

// deliver takes a reply to the callback as the response mode would, with the
// cookies that SameSite lets through.
func (f *fixture) deliver(b *entratest.Browser, values url.Values) reply {
	if f.cfg.ResponseMode != entra.ResponseFormPost {
		return f.get(b, "/callback?"+values.Encode())
	}
	var crossSite []*http.Cookie
	for _, c := range f.cookies(b) {
		if kindOf(c) != "" && kindOf(c) != "trail" {
			crossSite = append(crossSite, c)
		}
	}
	got := f.serve(crossSite, http.MethodPost, "/callback", values)
	f.keep(b, got.cookies)
	return got
}

// kindOf returns what follows __Host-entra-TAG in a cookie's name.
func kindOf(c *http.Cookie) string { return strings.Join(strings.Split(c.Name, "-")[3:], "") }

func TestAReplyWorksOnlyInTheBrowserThatAskedForIt(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode func(*fixture)) {
		f := newFixture(t, mode)
		bob := f.fake.Browser()
		bob.User = f.addUser(entratest.UserConfig{Username: "bob"})
		values := f.answer(bob, "/page")

		fresh, waiting, alice := f.fake.Browser(), f.fake.Browser(), f.signedIn()
		f.begin(waiting, "/page")
		f.fake.ClearRequests()
		for _, b := range []*entratest.Browser{fresh, waiting} {
			assert.Contains(t, f.deliver(b, values).location(), "/authorize?")
			assert.False(t, f.works(f.cookies(b)))
		}
		assert.Equal(t, "/page", f.deliver(alice, values).location())
		assert.Contains(t, f.open(alice, "/page").Body, "alice")
		assert.Zero(t, f.fake.TokenRequestCount())
		assert.Equal(t, "/page", f.deliver(bob, values).location())
	})
}

func TestALateOrReplayedCallbackSendsASignedInVisitorToTheSite(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode func(*fixture)) {
		synctest.Test(t, func(t *testing.T) {
			f := newFixture(t, mode)
			b := f.fake.Browser()
			used, slow := f.answer(b, "/used"), f.answer(b, "/slow")
			attempts := f.cookies(b)
			require.Equal(t, "/used", f.deliver(b, used).location())
			assert.Equal(t, "/used", f.deliver(b, used).location(), "from history")

			f.keep(b, secured(attempts))
			assert.Equal(t, "/used", f.deliver(b, used).location(), "sent twice at once")

			time.Sleep(61 * time.Minute)
			assert.Equal(t, "/slow", f.deliver(b, slow).location(), "left open for an hour")
			assert.Empty(t, f.failures)

			late := f.fake.Browser()
			f.keep(late, secured(attempts))
			assert.Equal(t, http.StatusBadRequest, f.deliver(late, slow).status)
			assert.ErrorIs(t, f.lastError(), entra.ErrExpired)
		})
	})
}

func TestASpentOrExpiredCodeSendsASignedInVisitorToTheSite(t *testing.T) {
	for name, service := range map[string]func(*fixture){"in Entra": func(*fixture) {}, "in B2C": b2c} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := newFixture(t, service)
				b := f.fake.Browser()
				used, late := f.answer(b, "/used"), f.answer(b, "/late")
				attempts := f.cookies(b)
				f.deliver(b, used)
				f.keep(b, secured(attempts))
				assert.Equal(t, "/used", f.deliver(b, used).location())
				time.Sleep(20 * time.Minute)
				assert.Equal(t, "/late", f.deliver(b, late).location())
			})
		})
	}
}

func TestALateStepUpIsBegunAgainOnce(t *testing.T) {
	for name, row := range map[string]struct{ refusals, want int }{
		"the second code works": {1, http.StatusOK},
		"no code ever works":    {100, http.StatusUnauthorized},
	} {
		t.Run(name, func(t *testing.T) {
			inBothModes(t, func(t *testing.T, mode func(*fixture)) {
				f := newFixture(t, mode)
				path, b := f.guardedPath(), f.signedIn()
				f.fake.Break(entratest.Fault{
					Endpoint: entratest.TokenEndpoint, Error: "invalid_grant", Number: 54005, Times: row.refusals,
					Match: func(r entratest.Request) bool { return r.Form.Has("code") },
				})
				assert.Equal(t, row.want, f.browse(b, path).StatusCode)
				assert.Equal(t, 3, f.authorizations())
			})
		})
	}
}

// secured gives cookies from a request the attributes that a jar wants of them.
func secured(cookies []*http.Cookie) []*http.Cookie {
	for _, c := range cookies {
		c.Secure, c.Path = true, "/"
	}
	return cookies
}

func TestTwoTabsLandOnTheirOwnPages(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode func(*fixture)) {
		f := newFixture(t, mode)
		b := f.fake.Browser()
		first, second := f.begin(b, "/a"), f.begin(b, "/b")
		assert.Equal(t, origin+"/b", f.open(b, second).URL)
		replaced := f.cookies(b)
		assert.Equal(t, origin+"/a", f.open(b, first).URL)
		assert.False(t, f.works(replaced), "no session is left that a sign-out would miss")
	})
}

func TestEightTabsRestoredAtOnceLandOnTheirOwnPages(t *testing.T) {
	for name, service := range map[string]func(*fixture){"in Entra": func(*fixture) {}, "in B2C": b2c} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, service)
			b := f.fake.Browser()
			page := "/" + strings.Repeat("a", 98)
			var tabs []string
			for i := range 8 {
				got := f.serve(nil, http.MethodGet, fmt.Sprint(page, i), nil)
				f.keep(b, got.cookies)
				tabs = append(tabs, got.location())
			}
			for i, tab := range tabs {
				assert.Equal(t, fmt.Sprint(origin, page, i), f.open(b, tab).URL)
			}
		})
	}
}

func TestAbandonedAttemptsStayBounded(t *testing.T) {
	for name, row := range map[string]struct {
		parallel bool
		step     int
	}{
		"one after another":                {false, 0},
		"all at once":                      {true, 0},
		"with long addresses":              {false, 15},
		"with long addresses, all at once": {true, 15},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, formPost)
			b := f.signedIn()
			seen, largest := f.cookies(b), 0
			for i := range 100 {
				if !row.parallel {
					seen = f.cookies(b)
				}
				f.keep(b, f.serve(seen, http.MethodGet, "/signin?return_to=/"+strings.Repeat("a", i*row.step), nil).cookies)
				largest = max(largest, headerSize(f.cookies(b)))
			}
			t.Log("largest Cookie header:", largest)
			assert.Less(t, largest, 7500)
			first, second := f.begin(b, "/signin?return_to=/a"), f.begin(b, "/signin?return_to=/b")
			assert.Equal(t, origin+"/b", f.open(b, second).URL)
			assert.Equal(t, origin+"/a", f.open(b, first).URL)
		})
	}
}

func TestAReloadCompletesASignInAfterAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		b := f.fake.Browser()
		values := f.answer(b, "/page")
		f.fake.Throttle(3*time.Second, 1)
		got := f.deliver(b, values)
		assert.Equal(t, http.StatusServiceUnavailable, got.status)
		assert.Equal(t, "3", got.header.Get("Retry-After"))

		time.Sleep(4 * time.Second)
		assert.Equal(t, origin+"/page", f.open(b, f.deliver(b, values).location()).URL)
	})
}

func TestAReloadRedeemsACodeThatAnOutageKeptFromBeingSent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		b := f.fake.Browser()
		values := f.answer(b, "/page")
		f.fake.Break(entratest.Fault{Endpoint: entratest.KeysEndpoint})
		require.Equal(t, http.StatusServiceUnavailable, f.deliver(b, values).status)

		f.fake.Restore()
		time.Sleep(time.Minute)
		assert.Equal(t, "/page", f.deliver(b, values).location())
		assert.Equal(t, []string{values.Get("code")}, f.codesSent())
	})
}

func TestSignInPassesItsOptionsButTheRouteTakesNone(t *testing.T) {
	f := newFixture(t)
	f.mux.HandleFunc("/switch", func(w http.ResponseWriter, r *http.Request) {
		f.site.SignIn(w, r, "/page", entra.SignInOptions{Prompt: entra.PromptSelectAccount, Tenant: r.FormValue("tenant")})
	})
	b := f.signedIn()
	b.User = f.addUser(entratest.UserConfig{Username: "bob"})
	page, err := b.Submit(t.Context(), origin+"/switch", nil)
	require.NoError(t, err)
	assert.Equal(t, "hello "+b.User.Username(), page.Body)

	assert.NotContains(t, f.begin(b, "/signin?prompt=zzz&scope=zzz&policy=zzz&p=zzz&tenant=zzz"), "zzz")
	assert.Equal(t, http.StatusUnauthorized, f.get(b, "/signin", "Sec-Fetch-Mode", "cors").status)

	assert.Equal(t, http.StatusInternalServerError, f.get(b, "/switch?tenant=fabrikam.example").status)
	assert.ErrorIs(t, f.lastError(), entra.ErrConfig)
	assert.ErrorContains(t, f.lastError(), "App.AllowTenant")
}
