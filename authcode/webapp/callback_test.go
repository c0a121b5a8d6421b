package webapp_test

import (
	"fmt"
	"io"
	"net/http"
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

const www = "https://www.app.example"

// serveWWW gives the site a second host name, whose cookies never reach the callback.
func (f *fixture) serveWWW() { require.NoError(f.t, f.fake.Mount("www.app.example", f)) }

// serveSignInWith makes /ask begin a sign-in with opts, which returns to /page.
func (f *fixture) serveSignInWith(opts entra.SignInOptions) {
	f.mux.HandleFunc("/ask", func(w http.ResponseWriter, r *http.Request) { f.site.SignIn(w, r, "/page", opts) })
}

func (f *fixture) codesSent() (codes []string) {
	for _, r := range f.fake.TokenRequests() {
		if r.Form.Has("code") {
			codes = append(codes, r.Form.Get("code"))
		}
	}
	return codes
}

func TestASignInBegunElsewhereEndsOnItsPage(t *testing.T) {
	const page = "/orders?id=7"
	for name, row := range map[string]struct {
		link           func(*fixture, *entratest.Browser) string
		authorizations int
	}{
		"it began at another host name": {func(*fixture, *entratest.Browser) string { return www + page }, 2},
		"a mail program followed the link first": {func(f *fixture, _ *entratest.Browser) string {
			return f.begin(f.fake.Browser(), page)
		}, 2},
		"the browser is signed in at the callback's host name": {func(f *fixture, b *entratest.Browser) string {
			f.open(b, "/page")
			return www + page
		}, 2},
		"the keys were rotated on the way": {func(f *fixture, _ *entratest.Browser) string {
			link := f.begin(f.fake.Browser(), page)
			f.cfg.Keys = [][]byte{otherKey, key}
			f.start()
			return link
		}, 2},
	} {
		t.Run(name, func(t *testing.T) {
			inBothModes(t, func(t *testing.T, mode func(*fixture)) {
				f := newFixture(t, mode)
				f.serveWWW()
				b := f.fake.Browser()
				assert.Equal(t, origin+page, f.open(b, row.link(f, b)).URL)
				assert.Equal(t, row.authorizations, f.authorizations())
				assert.Equal(t, []string{"signin"}, b.Shown())
				assert.Len(t, f.codesSent(), 1)
			})
		})
	}
}

func TestARestartTakesNothingFromAStrangerButThePage(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode func(*fixture)) {
		f := newFixture(t, mode)
		stranger, victim := f.fake.Browser(), f.fake.Browser()
		stranger.User = f.addUser(entratest.UserConfig{Username: "bob"})
		f.serveSignInWith(entra.SignInOptions{LoginHint: stranger.User.Username(), DomainHint: "bob.example", Scopes: []string{"Mail.Read"}})
		foreign := f.answer(stranger, "/ask")
		foreign.Set("login_hint", stranger.User.Username())

		restarted := f.deliver(victim, foreign).location()
		assert.NotRegexp(t, `_hint|Mail\.Read`, restarted)
		assert.Equal(t, "hello "+f.fake.User().Username(), f.open(victim, restarted).Body)
		assert.NotContains(t, f.codesSent(), foreign.Get("code"))
	})
}

func TestAStrangersSignInLinkGivesTheStrangerNothing(t *testing.T) {
	f := newFixture(t)
	stranger, victim := f.fake.Browser(), f.fake.Browser()
	assert.Contains(t, f.open(victim, f.begin(stranger, "/page")).Body, "alice")
	assert.False(t, f.works(f.cookies(stranger)))
}

func TestASignInWithDemandsIsNotRestarted(t *testing.T) {
	for name, row := range map[string]func(*fixture) entra.SignInOptions{
		"it names an account": func(f *fixture) entra.SignInOptions {
			f.signedIn()
			return entra.SignInOptions{Account: f.user.Account}
		},
		"it has claims":     func(*fixture) entra.SignInOptions { return entra.SignInOptions{Claims: demand("c1").Claims} },
		"it has MaxAge":     func(*fixture) entra.SignInOptions { return entra.SignInOptions{MaxAge: time.Minute} },
		"it has Extra":      func(*fixture) entra.SignInOptions { return entra.SignInOptions{Extra: url.Values{"max_age": {"60"}}} },
		"it has a prompt":   func(*fixture) entra.SignInOptions { return entra.SignInOptions{Prompt: entra.PromptLogin} },
		"it names a tenant": func(f *fixture) entra.SignInOptions { return entra.SignInOptions{Tenant: f.fake.Tenant().ID()} },
		"it names a policy": func(f *fixture) entra.SignInOptions {
			b2c(f)
			f.start()
			return entra.SignInOptions{Policy: strongPolicy}
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.serveWWW()
			f.serveSignInWith(row(f))
			f.fake.ClearRequests()
			b := f.fake.Browser()
			assert.Equal(t, http.StatusBadRequest, f.browse(b, www+"/ask").StatusCode)
			assert.ErrorIs(t, f.lastError(), webapp.ErrNoAttempt)
			assert.Equal(t, 1, f.authorizations())
			assert.Empty(t, f.codesSent())

			require.Equal(t, "/ask", f.failures[0].RetryURL, "the page that makes the demands")
			assert.Equal(t, origin+"/page", f.open(b, "/ask").URL)
		})
	}
}

func TestOnlyAFreshStateOfThisSiteRestarts(t *testing.T) {
	for name, row := range map[string]struct {
		change   func(*fixture, url.Values)
		header   []string
		restarts bool
	}{
		"it is an hour old":        {change: func(*fixture, url.Values) { time.Sleep(time.Hour) }, restarts: true},
		"it is a second older":     {change: func(*fixture, url.Values) { time.Sleep(time.Hour + time.Second) }},
		"it is cut short":          {change: func(_ *fixture, v url.Values) { v.Set("state", v.Get("state")[:70]) }},
		"it comes with no code":    {change: func(_ *fixture, v url.Values) { v.Del("code") }},
		"it comes with an error":   {change: func(_ *fixture, v url.Values) { v.Set("error", "access_denied") }},
		"it is asked for by a tag": {change: func(*fixture, url.Values) {}, header: []string{"Sec-Fetch-Mode", "no-cors"}},
		"it is a cookie's value": {change: func(f *fixture, v url.Values) {
			v.Set("state", f.cookies(f.signedIn())[0].Value)
		}},
		"it is that of a restart": {change: func(f *fixture, v url.Values) {
			v.Set("state", flowtest.Query(f.deliver(f.fake.Browser(), v).location()).Get("state"))
		}},
		"another site sealed it with the same keys": {change: func(f *fixture, _ url.Values) {
			f.app.ClientID = flowtest.AddAPI(f.fake.Tenant()).ClientID()
			f.start()
		}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := newFixture(t)
				values := f.answer(f.fake.Browser(), "/page")
				row.change(f, values)
				got := f.serve(nil, http.MethodGet, "/callback?"+values.Encode(), nil, row.header...)
				assert.Equal(t, map[bool]int{true: http.StatusFound, false: http.StatusBadRequest}[row.restarts], got.status)
				assert.Equal(t, row.restarts, len(got.cookies) > 0)
			})
		})
	}
}

func TestTheStateIsShortAndHidesThePage(t *testing.T) {
	f := newFixture(t)
	for name, row := range map[string]struct{ asked, want string }{
		"300 bytes are kept":                {"/secret?" + strings.Repeat("a", 292), "/secret?" + strings.Repeat("a", 292)},
		"a longer one loses its query":      {"/secret?" + strings.Repeat("a", 1000), "/secret"},
		"a longer path gives the home page": {"/secret" + strings.Repeat("a", 1000), "/"},
	} {
		t.Run(name, func(t *testing.T) {
			link := f.begin(f.fake.Browser(), row.asked)
			assert.LessOrEqual(t, len(flowtest.Query(link).Get("state")), 512)
			assert.NotContains(t, link, "secret")
			assert.Equal(t, origin+row.want, f.open(f.fake.Browser(), link).URL)
		})
	}
}

func TestAStepUpThatAlwaysLosesItsCookieEnds(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode func(*fixture)) {
		f := newFixture(t, mode)
		path, b, site := f.guardedPath(), f.signedIn(), f.handler
		f.handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			cookies := r.Cookies()
			r.Header.Del("Cookie")
			for _, c := range cookies {
				if !strings.ContainsAny(kindOf(c), "0123456789") {
					r.AddCookie(c)
				}
			}
			site.ServeHTTP(w, r)
		})
		assert.Equal(t, http.StatusBadRequest, f.browse(b, path).StatusCode)
		assert.ErrorIs(t, f.lastError(), webapp.ErrNoAttempt)
		assert.Equal(t, 1+2, f.authorizations())
		assert.True(t, f.works(f.cookies(b)))
	})
}

func TestACallbackThatAnswersNoSignIn(t *testing.T) {
	const forged = "error=Your_account_is_locked&correlation_id=Call_us&error_description=AADSTS50053:+Call_us"
	f := newFixture(t)
	state := flowtest.Query(f.begin(f.fake.Browser(), "/page")).Get("state")
	for name, row := range map[string]struct {
		query               string
		signedOut, signedIn string // the page's title, or where the redirect leads
	}{
		"an administrator has consented":       {"admin_consent=True&tenant=" + f.fake.Tenant().ID(), "/", "/"},
		"the same, with a state of their own":  {"admin_consent=True&state=12345", "/", "/"},
		"an administrator has declined":        {"admin_consent=True&error=access_denied&error_description=AADSTS65004:+Call_us", "was canceled", "was canceled"},
		"there is no reply at all":             {"", "no sign-in to complete", "/"},
		"an error has no state":                {forged, "did not finish", "did not finish"},
		"an error claims an outage":            {"error=temporarily_unavailable&trace_id=Call_us", "did not finish", "did not finish"},
		"an error has a made-up state":         {forged + "&state=x", "cannot be completed", "/"},
		"an error has another browser's state": {forged + "&state=" + state, "cannot be completed", "/page"},
	} {
		t.Run(name, func(t *testing.T) {
			waiting := f.fake.Browser()
			pending := f.answer(waiting, "/page")
			for b, want := range map[*entratest.Browser]string{waiting: row.signedOut, f.signedIn(): row.signedIn} {
				got := f.get(b, "/callback?"+row.query)
				if strings.HasPrefix(want, "/") {
					assert.Equal(t, want, got.location())
					continue
				}
				assert.Equal(t, http.StatusBadRequest, got.status)
				assert.Contains(t, got.body, want)
				assert.NotRegexp(t, `Your_account|Call_us|AADSTS|Code:`, got.body)
			}
			assert.Equal(t, "/page", f.deliver(waiting, pending).location(), "the browser's own sign-in goes on")
		})
	}
}

func TestAnErrorWithNoStateBringsNoClaims(t *testing.T) {
	f := newFixture(t)
	f.deliver(f.fake.Browser(), url.Values{"error": {"interaction_required"}, "claims": {demand("c9").Claims}})
	e := flowtest.Details(t, f.lastError())
	assert.Empty(t, e.Claims)
}

func TestOneAttemptCostsAtMostThreeCodes(t *testing.T) {
	for name, throttled := range map[string]bool{"the service refuses them": false, "the service answers 429": true} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := newFixture(t)
				if throttled {
					f.fake.Throttle(time.Second, 1000)
				}
				begun := f.serve(nil, http.MethodGet, "/page", nil)
				state := flowtest.Query(begun.location()).Get("state")
				for i := range 500 {
					got := f.serve(begun.cookies, http.MethodGet, fmt.Sprint("/callback?state=", state, "&code=junk", i), nil)
					require.GreaterOrEqual(t, got.status, http.StatusBadRequest)
					time.Sleep(2 * time.Second)
				}
				assert.NotEmpty(t, f.codesSent())
				assert.LessOrEqual(t, len(f.codesSent()), 3)
			})
		})
	}
}

func TestAReloadAfterALostReplySendsANewCode(t *testing.T) {
	for name, beforeReload := range map[string]func(*fixture){
		"on the same instance": func(*fixture) {},
		"on another instance":  (*fixture).start,
	} {
		t.Run(name, func(t *testing.T) {
			inBothModes(t, func(t *testing.T, mode func(*fixture)) {
				f := newFixture(t, mode)
				b := f.fake.Browser()
				values := f.answer(b, "/orders")
				f.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Drop: true, Served: true, Times: 1})
				require.Equal(t, http.StatusServiceUnavailable, f.deliver(b, values).status)

				beforeReload(f)
				assert.Equal(t, origin+"/orders", f.open(b, f.deliver(b, values).location()).URL)
				codes := f.codesSent()
				require.Len(t, codes, 2)
				assert.NotEqual(t, codes[0], codes[1])
			})
		})
	}
}

func TestAReloadBeforeAnyAnswerDoesNotSendTheCodeAgain(t *testing.T) {
	f := newFixture(t)
	b := f.fake.Browser()
	callback := "/callback?" + f.answer(b, "/orders").Encode()
	f.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Drop: true, Served: true, Times: 1})
	f.serve(f.cookies(b), http.MethodGet, callback, nil) // The browser never sees this answer.

	assert.Contains(t, f.get(b, callback).body, "Sign in to continue")
	assert.Len(t, f.codesSent(), 1)
	assert.Equal(t, origin+"/orders", f.open(b, f.failures[1].RetryURL).URL)
}

// shop puts the callback at /shop/callback.
func shop(f *fixture) {
	f.cfg.RedirectURI = origin + "/shop/callback"
	require.NoError(f.t, f.fake.Registration().Update(func(c *entratest.AppConfig) { c.RedirectURIs = append(c.RedirectURIs, f.cfg.RedirectURI, origin+"/") }))
}

// proxy replaces a path's prefix and, unlike http.StripPrefix, leaves no trace of it.
func proxy(prefix, replacement string, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r = r.Clone(r.Context())
		r.URL.Path = replacement + strings.TrimPrefix(r.URL.Path, prefix)
		r.RequestURI = r.URL.RequestURI()
		next.ServeHTTP(w, r)
	})
}

var mounts = map[string]func(*fixture) http.Handler{
	"with Handler":       func(f *fixture) http.Handler { return f.handler },
	"with Require alone": func(f *fixture) http.Handler { return f.site.Require(f.mux) },
}

func TestASiteBelowStripPrefixSignsInAndOut(t *testing.T) {
	for name, mount := range mounts {
		t.Run(name, func(t *testing.T) {
			inBothModes(t, func(t *testing.T, mode func(*fixture)) {
				f := newFixture(t, shop, mode)
				f.handler = http.StripPrefix("/shop", mount(f))
				b := f.fake.Browser()
				assert.Equal(t, origin+"/shop/cart", f.open(b, "/shop/cart").URL)
				assert.Equal(t, http.StatusSeeOther, f.send(b, http.MethodPost, "/shop/signout", nil).status)
				assert.Equal(t, http.StatusFound, f.get(b, "/shop/cart").status)
			})
		})
	}
}

func TestAPrefixThatAProxyRemovesIsNamed(t *testing.T) {
	for name, mount := range mounts {
		t.Run(name, func(t *testing.T) {
			inBothModes(t, func(t *testing.T, mode func(*fixture)) {
				f := newFixture(t, shop, mode)
				f.handler = proxy("/shop", "", mount(f))
				page := f.browse(f.fake.Browser(), "/shop/cart")
				assert.Equal(t, http.StatusInternalServerError, page.StatusCode)
				assert.Contains(t, page.Body, "removes the prefix /shop.")
				assert.ErrorIs(t, f.lastError(), entra.ErrConfig)
				assert.ErrorContains(t, f.lastError(), "prefix /shop")
				assert.Equal(t, 1, f.authorizations())
			})
		})
	}
}

func TestAPathThatAProxyRewritesDoesNotLoop(t *testing.T) {
	f := newFixture(t, shop)
	f.handler = proxy("/shop", "/v2", f.handler)
	assert.Equal(t, http.StatusInternalServerError, f.browse(f.fake.Browser(), "/shop/cart").StatusCode)
	assert.ErrorContains(t, f.lastError(), `"/v2/callback"`)
}

func TestAnAppsOwnCallbackGetsItsWholeRequest(t *testing.T) {
	f := newFixture(t, shop, formPost)
	f.mux.HandleFunc("/callback", func(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body) })
	form := url.Values{"state": {"1.theirs"}, "text": {strings.Repeat("a", 100<<10)}}
	assert.Equal(t, form.Encode(), f.serve(nil, http.MethodPost, "/callback", form).body)
	assert.Equal(t, http.StatusOK, f.serve(nil, http.MethodGet, "/callback?code=a&state=1.theirs", nil).status)
}

func TestAPrivatePageIsNotCacheable(t *testing.T) {
	f := newFixture(t)
	f.require("/own", func(w http.ResponseWriter, _ *http.Request, _ webapp.User) {
		w.Header().Set("Cache-Control", "private, max-age=60")
	})
	b, site := f.signedIn(), f.handler
	f.handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for _, name := range []string{"Cache-Control", "CDN-Cache-Control", "Surrogate-Control"} {
			w.Header().Set(name, "public")
		}
		site.ServeHTTP(w, r)
	})
	for name, row := range map[string]struct{ path, want, wantOfCDN string }{
		"a private page overrules outer middleware": {"/page", "no-store", ""},
		"so does a route of the site":               {"/signin", "no-store", ""},
		"the page itself may choose":                {"/own", "private, max-age=60", ""},
		"a public page is left alone":               {"/", "public", "public"},
	} {
		t.Run(name, func(t *testing.T) {
			header := f.get(b, row.path).header
			assert.Equal(t, row.want, header.Get("Cache-Control"))
			assert.Equal(t, row.wantOfCDN, header.Get("CDN-Cache-Control"))
			assert.Equal(t, row.wantOfCDN, header.Get("Surrogate-Control"))
		})
	}
}
