package browser

import (
	"bytes"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra/authcode/webapp"
	"github.com/entra/entra/entratest"
)

// otherName is the site under a second host name, whose cookies never reach the callback.
func (s *site) otherName() string { return strings.Replace(s.url, "127.0.0.1", "localhost", 1) }

func TestASignInBegunAtAnotherHostNameEndsOnItsPage(t *testing.T) {
	inEverySetup(t, func(t *testing.T, s *site, b *tab) {
		b.open(s.otherName()+"/private/report?year=2026", "#page-signin")
		b.click("#user-0", "#user")
		assert.Equal(t, s.url+"/private/report?year=2026", b.address())
		assert.Equal(t, 2, s.fake.Count(entratest.AuthorizeEndpoint))

		b.open(s.otherName()+"/private/again", "#user")
		assert.Equal(t, s.url+"/private/again", b.address())
		assert.Equal(t, 1, s.fake.Count(entratest.TokenEndpoint), "a code was redeemed without its cookie")
	})
}

func TestASiteThatGetsNoCookiesSaysSoAfterOneRestart(t *testing.T) {
	inEverySetup(t, func(t *testing.T, s *site, b *tab) {
		s.blockCookies.Store(true)
		b.open(s.url+"/private/report", "#page-signin")
		b.click("#user-0", "#failure")
		assert.Contains(t, b.text("main"), "Allow cookies")
		assert.Equal(t, http.StatusBadRequest, b.status())
		assert.Equal(t, 2, s.fake.Count(entratest.AuthorizeEndpoint))
		assert.Zero(t, s.fake.Count(entratest.TokenEndpoint))

		s.blockCookies.Store(false)
		b.click("#retry", "#user")
		assert.Equal(t, s.url+"/private/report", b.address())
	})
}

// newShop returns a site whose callback is /shop/callback, and its handler, which is not yet mounted.
func newShop(t *testing.T, how setup) (*server, http.Handler) {
	s := newServer(t, how.https)
	cfg := webapp.Config{RedirectURI: s.url + "/shop/callback", ResponseMode: how.mode, Keys: [][]byte{bytes.Repeat([]byte{7}, 32)}}
	app, err := newFake(t).Tenant().AddApp(entratest.AppConfig{RedirectURIs: []string{cfg.RedirectURI}, Consented: true})
	require.NoError(t, err)
	web, err := webapp.New(app.App(), cfg)
	require.NoError(t, err)
	return s, web.Handler(web.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { show(w, "Shopper", r.URL.Path) })))
}

func TestAStrippedPrefixSignsInOrIsNamed(t *testing.T) {
	for _, how := range []setup{plainQuery, plainFormPost, httpsFormPost} {
		t.Run(how.name+" below StripPrefix", func(t *testing.T) {
			s, shop := newShop(t, how)
			s.Handle("/shop/", http.StripPrefix("/shop", shop))
			b := newBrowser(t)
			b.open(s.url+"/shop/cart", "#page-signin")
			b.click("#user-0", "#user")
			assert.Equal(t, s.url+"/shop/cart", b.address())
		})
		t.Run(how.name+" behind a proxy", func(t *testing.T) {
			s, shop := newShop(t, how)
			backend := newServer(t, false)
			backend.Handle("/", shop)
			target, err := url.Parse(backend.url)
			require.NoError(t, err)
			s.Handle("/shop/", http.StripPrefix("/shop", httputil.NewSingleHostReverseProxy(target)))
			b := newBrowser(t)
			b.open(s.url+"/shop/cart", "#page-signin")
			b.click("#user-0", "#failure")
			assert.Contains(t, b.text("main"), "removes the prefix /shop")
			assert.Len(t, backend.received("/callback"), 1)
		})
	}
}

func TestALinkToTheCallbackChangesNothing(t *testing.T) {
	s, b := newSite(t, httpsQuery, entratest.Workforce), newBrowser(t)
	for _, home := range []string{"#nobody", "#user"} {
		b.open(s.url+"/callback?error=Your_account_is_locked&correlation_id=Call_us", "#failure")
		assert.Equal(t, http.StatusBadRequest, b.status())
		assert.NotRegexp(t, "locked|Call_us", b.text("body"))

		b.open(s.url+"/callback?admin_consent=True&tenant="+s.tenant.ID(), home)
		assert.Equal(t, s.url+"/", b.address())
		if home == "#nobody" {
			s.signIn(b)
		}
	}
}

func TestReloadingTheCallbackAfterALostReplySignsIn(t *testing.T) {
	inEverySetup(t, func(t *testing.T, s *site, b *tab) {
		s.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Drop: true, Served: true, Times: 1})
		b.open(s.url+"/private/report", "#page-signin")
		b.click("#user-0", "#failure")
		require.Equal(t, http.StatusServiceUnavailable, b.status())

		b.reload("#user")
		assert.Equal(t, s.url+"/private/report", b.address())
		sent := s.fake.Requests(entratest.TokenEndpoint)
		require.Len(t, sent, 2)
		assert.NotEqual(t, sent[0].Form.Get("code"), sent[1].Form.Get("code"))
	})
}
