package webapp_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
)

func TestSignOutEndsTheSessionHereAndAtTheService(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode func(*fixture)) {
		f := newFixture(t, mode)
		elsewhere, b := f.signedIn(), f.signedIn()
		user, copied := f.user, f.cookies(b)
		page, err := b.Submit(t.Context(), origin+"/signout", nil)
		require.NoError(t, err)
		assert.Equal(t, origin+"/", page.URL)
		assert.Equal(t, "home false ", page.Body)
		assert.Empty(t, f.cookies(b))
		assert.False(t, f.works(copied))
		_, err = user.Token(t.Context(), entra.Request{})
		assert.ErrorIs(t, err, entra.ErrInteractionRequired)
		assert.True(t, f.works(f.cookies(elsewhere)), "the user's other browser stays signed in")

		f.open(b, "/page")
		assert.Equal(t, []string{"signin", "signin"}, b.Shown())
	})
}

// Chromium's back button shows the page on which a sign-in landed until then.
func TestSignOutChangesMoreCookiesThanASignInSets(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode func(*fixture)) {
		const longestSignIn = 8 // with a B2C policy before it
		f := newFixture(t, mode)
		b := f.signedIn()
		assert.Greater(t, len(f.send(b, http.MethodPost, "/signout", nil).cookies), longestSignIn)
		assert.Empty(t, f.cookies(b))
	})
}

func TestOnlyThisSiteCanSignOut(t *testing.T) {
	for name, row := range map[string]struct {
		method string
		header []string
		want   int
	}{
		"a form of this site does":                {"POST", []string{"Sec-Fetch-Site", "same-origin", "Origin", "null"}, 303},
		"an old browser behind a proxy does":      {"POST", []string{"Origin", origin}, 303},
		"a script of this site does":              {"POST", []string{"Sec-Fetch-Site", "same-origin", "Sec-Fetch-Mode", "cors"}, 204},
		"a link does not":                         {"GET", []string{"Sec-Fetch-Site", "same-origin"}, 405},
		"another site does not":                   {"POST", []string{"Sec-Fetch-Site", "cross-site", "Origin", "https://other.example"}, 403},
		"a sibling subdomain does not":            {"POST", []string{"Sec-Fetch-Site", "same-site", "Origin", "https://a.app.example"}, 403},
		"another site in an old browser does not": {"POST", []string{"Origin", "https://other.example", "X-Forwarded-Host", "other.example"}, 403},
		"a sandboxed page does not":               {"POST", []string{"Origin", "null"}, 403},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, formPost)
			cookies := f.cookies(f.signedIn())
			got := f.serve(cookies, row.method, "/signout", nil, row.header...)
			refused := row.want >= 400
			assert.Equal(t, row.want, got.status)
			assert.Equal(t, refused, f.works(cookies))
			assert.Equal(t, refused, len(got.cookies) == 0)
			assert.Equal(t, !refused, strings.HasPrefix(got.location(), f.fake.URL()))
		})
	}
}

func TestASignOutReachesOtherInstancesEvenAfterAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		shared := &store{}
		f := newFixture(t, func(f *fixture) { f.useStore(shared) })
		b := f.signedIn()
		first, copied := f.handler, f.cookies(b)
		f.useStore(shared)
		f.start()
		require.True(t, f.works(copied))

		shared.down.Store(true)
		assert.Equal(t, http.StatusSeeOther, f.send(b, http.MethodPost, "/signout", nil).status)
		assert.Empty(t, f.cookies(b))
		assert.False(t, f.works(copied))

		shared.down.Store(false)
		time.Sleep(time.Minute)
		f.handler = first
		assert.False(t, f.works(copied))
	})
}

func TestSigningOutAtTheServiceEndsTheSession(t *testing.T) {
	f := newFixture(t)
	require.NoError(t, f.fake.Registration().Update(func(c *entratest.AppConfig) { c.LogoutURL = origin + "/frontchannel-logout" }))
	b, elsewhere := f.signedIn(), f.signedIn()
	for range 40 {
		f.open(b, "/signin")
	}
	require.True(t, f.works(f.cookies(b)))
	f.browse(b, f.fake.Tenant().URL()+"/oauth2/v2.0/logout")
	assert.False(t, f.works(f.cookies(b)))
	assert.True(t, f.works(f.cookies(elsewhere)))
}

func TestFrontChannelLogoutGoesBySIDAndIssuer(t *testing.T) {
	shared := &store{}
	f := newFixture(t, func(f *fixture) { f.useStore(shared) })
	cookies := f.cookies(f.signedIn())
	var claims struct{ SID, Iss string }
	require.NoError(t, f.user.Identity.Decode(&claims))
	f.useStore(shared)
	f.start()
	logout := func(query url.Values) reply {
		return f.serve(cookies, http.MethodGet, "/frontchannel-logout?"+query.Encode(), nil, "Sec-Fetch-Mode", "navigate", "Sec-Fetch-Dest", "iframe")
	}

	writes := shared.writes.Load()
	assert.Equal(t, http.StatusBadRequest, logout(nil).status)
	assert.Equal(t, http.StatusOK, logout(url.Values{"sid": {"unknown"}}).status)
	assert.Zero(t, f.cfg.Cache.Stats().Owners)
	assert.Equal(t, http.StatusOK, logout(url.Values{"sid": {claims.SID}, "iss": {"https://other.example"}}).status)
	assert.Equal(t, writes, shared.writes.Load())
	require.True(t, f.works(cookies))

	shared.down.Store(true)
	assert.Equal(t, http.StatusServiceUnavailable, logout(url.Values{"sid": {"unknown"}}).status)
	shared.down.Store(false)

	got := logout(url.Values{"sid": {claims.SID}, "iss": {claims.Iss}})
	assert.Equal(t, http.StatusOK, got.status)
	assert.Equal(t, "no-store", got.header.Get("Cache-Control"))
	assert.Empty(t, got.header.Get("Content-Security-Policy"), "it must load in a frame")
	assert.False(t, f.works(cookies))
}

func TestFrontChannelLogoutEndsWhatOtherInstancesBeganOrSaysThatItFailed(t *testing.T) {
	for name, row := range map[string]struct {
		full bool
		want int
	}{
		"the Store takes the writes": {false, http.StatusOK},
		"the Store refuses them":     {true, http.StatusServiceUnavailable},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				shared := &store{}
				f := newFixture(t, func(f *fixture) { f.useStore(shared) })
				b, first := f.signedIn(), f.handler
				var claims struct{ SID string }
				require.NoError(t, f.user.Identity.Decode(&claims))
				f.useStore(shared)
				f.start()
				later := f.another(b)

				f.handler = first
				shared.full.Store(row.full)
				assert.Equal(t, row.want, f.serve(nil, http.MethodGet, "/frontchannel-logout?sid="+claims.SID, nil).status)
				assert.False(t, f.works(later))
				shared.full.Store(false)
				time.Sleep(time.Minute)
			})
		})
	}
}

func TestASignOutHoldsThoughTheVisitorHasLeft(t *testing.T) {
	shared := &store{}
	f := newFixture(t, func(f *fixture) { f.useStore(shared) })
	cookies := f.cookies(f.signedIn())
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	r := httptest.NewRequestWithContext(ctx, http.MethodPost, "/signout", nil)
	r.AddCookie(cookies[0])
	w := httptest.NewRecorder()
	f.ServeHTTP(w, r)
	assert.Contains(t, w.Header().Get("Location"), "logout_hint=", "it waited for the record")
	f.useStore(shared)
	f.start()
	assert.False(t, f.works(cookies))
}

// failsOneRead fails one read.
type failsOneRead struct {
	store
	blink atomic.Bool
}

func (s *failsOneRead) Get(ctx context.Context, key string) ([]byte, error) {
	if s.blink.Swap(false) {
		return nil, errDown
	}
	return s.store.Get(ctx, key)
}

func TestFrontChannelLogoutWithAnOldListOfSessionsEndsThoseAndSaysThatItFailed(t *testing.T) {
	shared := &failsOneRead{}
	f := newFixture(t, func(f *fixture) { f.useStore(shared) })
	cookies := f.cookies(f.signedIn())
	var claims struct{ SID string }
	require.NoError(t, f.user.Identity.Decode(&claims))
	shared.blink.Store(true)
	assert.Equal(t, http.StatusServiceUnavailable, f.serve(nil, http.MethodGet, "/frontchannel-logout?sid="+claims.SID, nil).status)
	assert.False(t, f.works(cookies))
}
