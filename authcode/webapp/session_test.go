package webapp_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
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

func TestEachBrowserGetsItsOwnUsersToken(t *testing.T) {
	f := newFixture(t)
	api := flowtest.AddAPI(f.fake.Tenant())
	var wg sync.WaitGroup
	for i := range 8 {
		b := f.fake.Browser()
		b.User = f.addUser(entratest.UserConfig{Username: fmt.Sprint("user", i)})
		wg.Go(func() {
			page, err := b.Visit(t.Context(), origin+"/token?scope="+api.Scope("Read"))
			assert.NoError(t, err)
			assert.Contains(t, flowtest.Payload(page.Body), b.User.ID())
		})
	}
	wg.Wait()
}

func TestEditingAUserDoesNotChangeWhoseTokensItGets(t *testing.T) {
	f := newFixture(t)
	f.signedIn()
	alice := f.user
	b := f.fake.Browser()
	b.User = f.addUser(entratest.UserConfig{Username: "bob"})
	f.open(b, "/page")

	alice.Account = f.user.Account
	token, err := alice.Token(t.Context(), entra.Request{})
	require.NoError(t, err)
	assert.Contains(t, flowtest.Payload(token.AccessToken), f.fake.User().ID())
}

func TestASessionEndsWithItsLifetime(t *testing.T) {
	for name, row := range map[string]struct{ configured, want time.Duration }{
		"eight hours by default": {0, 8 * time.Hour},
		"as configured":          {10 * time.Minute, 10 * time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := newFixture(t, func(f *fixture) { f.cfg.SessionLifetime = row.configured })
				b := f.signedIn()
				time.Sleep(row.want - time.Second)
				f.open(b, "/token")
				require.Equal(t, 1, f.authorizations())

				time.Sleep(time.Second)
				assert.False(t, f.works(f.cookies(b)))
				_, err := f.user.Token(t.Context(), entra.Request{})
				assert.ErrorIs(t, err, entra.ErrInteractionRequired)
			})
		})
	}
}

func TestAShorterLifetimeAppliesToOldSessions(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, func(f *fixture) { f.useStore(&store{}) })
		cookies := f.cookies(f.signedIn())
		time.Sleep(2 * time.Hour)
		require.True(t, f.works(cookies))
		f.cfg.SessionLifetime = time.Hour
		f.start()
		assert.False(t, f.works(cookies))
	})
}

func TestALostCacheCostsOneRedirectEachTime(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode func(*fixture)) {
		f := newFixture(t, mode)
		b := f.signedIn()
		for lost := 1; lost <= 10; lost++ {
			f.start()
			assert.Equal(t, http.StatusUnauthorized, f.get(b, "/token", "Sec-Fetch-Mode", "cors").status)
			f.open(b, "/token")
			assert.Equal(t, 1+lost, f.authorizations())
		}
		assert.Equal(t, []string{"signin"}, b.Shown())
	})
}

func TestNothingLoops(t *testing.T) {
	dropping := func(drop func(*http.Cookie) bool) func(*fixture) {
		return func(f *fixture) {
			site := f.handler
			f.handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				cookies := r.Cookies()
				r.Header.Del("Cookie")
				for _, c := range cookies {
					if !drop(c) {
						r.AddCookie(c)
					}
				}
				site.ServeHTTP(w, r)
			})
		}
	}
	onPage := func(page func(*fixture, http.ResponseWriter, *http.Request)) func(*fixture) {
		return func(f *fixture) {
			f.mux.HandleFunc("/page", func(w http.ResponseWriter, r *http.Request) { page(f, w, r) })
		}
	}
	for name, row := range map[string]struct {
		arrange func(*fixture)
		want    error
		signIns int
	}{
		"cookies are blocked":        {dropping(func(*http.Cookie) bool { return true }), webapp.ErrNoAttempt, 2},
		"the session cookie is lost": {dropping(func(c *http.Cookie) bool { return kindOf(c) == "" }), webapp.ErrLoop, 2},
		"instances share no store": {func(f *fixture) {
			callbacks := f.handler
			f.start()
			mux := http.NewServeMux()
			mux.Handle("/callback", callbacks)
			mux.Handle("/", f.handler)
			f.handler = mux
		}, webapp.ErrLoop, 2},
		"a page always redirects to sign in": {onPage(func(_ *fixture, w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, "/signin?return_to=/page", http.StatusFound)
		}), webapp.ErrLoop, 2},
		"a step-up does not satisfy the page": {onPage(func(f *fixture, w http.ResponseWriter, r *http.Request) {
			f.site.Challenge(w, r, demand("c1"))
		}), webapp.ErrLoop, 2},
		"a page demands something new each time": {onPage(func(f *fixture, w http.ResponseWriter, r *http.Request) {
			f.site.Challenge(w, r, demand(fmt.Sprint("c", f.authorizations()+1)))
		}), webapp.ErrLoop, 8},
	} {
		t.Run(name, func(t *testing.T) {
			inBothModes(t, func(t *testing.T, mode func(*fixture)) {
				f := newFixture(t, mode)
				row.arrange(f)
				b := f.fake.Browser()
				assert.GreaterOrEqual(t, f.browse(b, "/page").StatusCode, 400)
				assert.ErrorIs(t, f.lastError(), row.want)
				assert.Equal(t, row.signIns, f.authorizations())
				f.begin(b, "/page") // the visitor may try again
			})
		})
	}
}

func TestAStoreThatIsDownGives503AndKeepsTheCookie(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		shared := &store{}
		f := newFixture(t, func(f *fixture) { f.useStore(shared) })
		b := f.signedIn()
		f.useStore(shared)
		f.start()

		shared.down.Store(true)
		f.mux.HandleFunc("/public", func(w http.ResponseWriter, r *http.Request) { f.site.Challenge(w, r, demand("c1")) })
		for _, path := range []string{"/page", "/signin", "/public"} {
			got := f.get(b, path)
			assert.Equal(t, http.StatusServiceUnavailable, got.status)
			assert.Empty(t, got.cookies)
			assert.ErrorIs(t, f.lastError(), errDown)
		}
		assert.Equal(t, http.StatusServiceUnavailable, f.get(b, "/page", "Sec-Fetch-Mode", "cors").status)
		assert.Equal(t, "home false ", f.open(b, "/").Body)

		shared.down.Store(false)
		f.open(b, "/token")
		assert.Equal(t, f.fake.User().ID(), f.user.Identity.ObjectID)
		assert.Equal(t, 1, f.authorizations())
	})
}

func TestTheTenantFilterIsAskedOnEveryRequest(t *testing.T) {
	allowed, broken := true, error(nil)
	f := newFixture(t, func(f *fixture) {
		f.app.Authority = f.fake.Authority("organizations")
		f.app.AllowTenant = func(_ context.Context, id string) (bool, error) { return allowed && id == f.fake.Tenant().ID(), broken }
	})
	b := f.signedIn()

	allowed = false
	assert.Equal(t, http.StatusForbidden, f.get(b, "/page").status)
	assert.Equal(t, "home false ", f.open(b, "/").Body)
	assert.Equal(t, http.StatusForbidden, f.browse(f.fake.Browser(), "/page").StatusCode)
	assert.ErrorIs(t, f.lastError(), entra.ErrDenied)

	allowed, broken = true, errDown
	assert.Equal(t, http.StatusServiceUnavailable, f.get(b, "/page").status)
	broken = nil
	assert.True(t, f.works(f.cookies(b)))
}

func TestALargeIdentityLeavesTheCookieSmall(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode func(*fixture)) {
		f := newFixture(t, mode)
		var groups []string
		for i := range 200 {
			groups = append(groups, fmt.Sprintf("00000000-0000-0000-0000-%012d", i))
		}
		b := f.fake.Browser()
		b.User = f.addUser(entratest.UserConfig{Username: "bob", Groups: groups, Roles: []string{"Admin"}})
		require.Greater(t, len(f.open(b, "/token").Body), 3000)
		got, _ := f.user.Identity.Groups()
		assert.Equal(t, groups, got)
		assert.True(t, f.user.Identity.HasRole("Admin"))
		assert.Less(t, headerSize(f.cookies(b)), 400)

		f.begin(b, "/signin")
		assert.Less(t, len(f.send(b, http.MethodPost, "/signout", nil).location()), 1000)
		assert.Empty(t, f.cookies(b))
	})
}

func TestTwoSitesOnOneHostKeepApart(t *testing.T) {
	f := newFixture(t, func(f *fixture) { f.useStore(&store{}) })
	cfg := f.cfg
	cfg.RedirectURI, cfg.HomePath = origin+"/admin/callback", "/admin/"
	require.NoError(t, f.fake.Registration().Update(func(c *entratest.AppConfig) { c.RedirectURIs = append(c.RedirectURIs, cfg.RedirectURI) }))
	admin, err := webapp.New(f.app, cfg)
	require.NoError(t, err)
	f.mux.Handle("/admin/", admin.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _ := webapp.FromContext(r.Context())
		fmt.Fprint(w, "admin ", user.Account.Username)
	})))
	f.handler = f.site.Handler(admin.Handler(f.mux))

	b := f.signedIn()
	session := f.cookies(b)[0]
	renamed := &http.Cookie{Name: f.send(f.fake.Browser(), http.MethodPost, "/admin/signout", nil).cookies[0].Name, Value: session.Value}
	require.NotEqual(t, session.Name, renamed.Name)
	assert.Equal(t, http.StatusFound, f.serve([]*http.Cookie{session, renamed}, http.MethodGet, "/admin/", nil).status)

	other := f.fake.Browser()
	other.User = f.addUser(entratest.UserConfig{Username: "bob"})
	f.open(other, "/admin/")
	f.keep(b, secured(f.cookies(other)))
	assert.Contains(t, f.open(b, "/admin/").Body, "admin bob")
	assert.Contains(t, f.open(b, "/page").Body, "hello alice")

	f.send(b, http.MethodPost, "/admin/signout", nil)
	assert.True(t, f.works(f.cookies(b)))
}

func TestThePageAfterASignInCanStream(t *testing.T) {
	f := newFixture(t)
	f.require("/stream", func(w http.ResponseWriter, _ *http.Request, _ webapp.User) { w.(http.Flusher).Flush() })
	b := f.fake.Browser()
	f.deliver(b, f.answer(b, "/stream"))
	r, w := httptest.NewRequest(http.MethodGet, "/stream", nil), httptest.NewRecorder()
	for _, c := range f.cookies(b) {
		r.AddCookie(c)
	}
	f.ServeHTTP(w, r)
	assert.True(t, w.Flushed)
	assert.Contains(t, w.Header().Get("Set-Cookie"), "-trail=;")
}

func BenchmarkSignedInRequest(b *testing.B) {
	for _, groups := range []int{0, 200} {
		b.Run(fmt.Sprint(groups, " groups"), func(b *testing.B) {
			f := newFixture(b)
			require.NoError(b, f.fake.User().Update(func(u *entratest.UserConfig) {
				u.Groups = strings.Fields(strings.Repeat("00000000-0000-0000-0000-000000000000 ", groups))
			}))
			r, w := httptest.NewRequest(http.MethodGet, "/page", nil), httptest.NewRecorder()
			r.AddCookie(f.cookies(f.signedIn())[0])
			served := 0
			h := f.site.Handler(f.site.Require(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { served++ })))
			b.ReportAllocs()
			for b.Loop() {
				h.ServeHTTP(w, r)
			}
			require.Equal(b, b.N, served)
		})
	}
}
