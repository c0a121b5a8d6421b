package webapp_test

import (
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra/authcode/webapp"
)

// The client here is net/http with a jar: it sends no Accept, Origin or Sec-Fetch header.
func TestAPlainClientSignsInAndOutHoweverTheSiteIsMounted(t *testing.T) {
	hello := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _ := webapp.FromContext(r.Context())
		_, _ = io.WriteString(w, user.Account.Username)
	})
	for name, mount := range map[string]func(*webapp.Site) http.Handler{
		"Handler goes around Require": func(s *webapp.Site) http.Handler { return s.Handler(s.Require(hello)) },
		"Require goes around Handler": func(s *webapp.Site) http.Handler { return s.Require(s.Handler(hello)) },
		"Require is alone":            func(s *webapp.Site) http.Handler { return s.Require(hello) },
		"Handler is alone":            func(s *webapp.Site) http.Handler { return s.Handler(hello) },
		"Handler has only its own routes": func(s *webapp.Site) http.Handler {
			mux := http.NewServeMux()
			mux.Handle("/", s.Handler(nil))
			mux.Handle("/page", s.Require(hello))
			return mux
		},
	} {
		t.Run(name, func(t *testing.T) {
			server := httptest.NewUnstartedServer(nil)
			f := newFixture(t, func(f *fixture) {
				f.url = "http://" + server.Listener.Addr().String()
				f.cfg.RedirectURI = f.url + "/callback"
			})
			f.handler, server.Config.Handler = mount(f.site), f
			server.Start()
			defer server.Close()

			jar, err := cookiejar.New(nil)
			require.NoError(t, err)
			client := server.Client()
			client.Jar, client.CheckRedirect = jar, func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
			do := func(method, path string) reply {
				req, err := http.NewRequestWithContext(t.Context(), method, f.url+path, nil)
				require.NoError(t, err)
				resp, err := client.Do(req)
				require.NoError(t, err)
				defer resp.Body.Close()
				body, err := io.ReadAll(resp.Body)
				require.NoError(t, err)
				return reply{resp.StatusCode, resp.Header, resp.Cookies(), string(body)}
			}

			values, err := f.fake.Browser().SignIn(t.Context(), do("GET", "/signin?return_to=/page").location())
			require.NoError(t, err)
			require.Equal(t, "/page", do("GET", "/callback?"+values.Encode()).location())
			assert.Equal(t, f.fake.User().Username(), do("GET", "/page").body)

			copied := jar.Cookies(f.address())
			assert.Equal(t, http.StatusSeeOther, do("POST", "/signout").status)
			assert.Empty(t, jar.Cookies(f.address()))
			assert.Empty(t, f.serve(copied, http.MethodGet, "/page", nil).body)
		})
	}
}

func TestARouteBelowAStrippedPrefixIsTheApps(t *testing.T) {
	f := newFixture(t)
	shop := http.StripPrefix("/shop", f.site.Require(nil))
	b := f.signedIn()
	for _, f.handler = range []http.Handler{shop, f.site.Handler(shop)} {
		assert.Equal(t, http.StatusNotFound, f.get(b, "/shop/signin").status)
	}
}

func TestASignInBegunOnOneInstanceEndsOnAnother(t *testing.T) {
	f := newFixture(t)
	b := f.fake.Browser()
	values := f.answer(b, "/token")
	f.start()
	assert.Equal(t, "/token", f.deliver(b, values).location())
	f.open(b, "/token")
	assert.Equal(t, 1, f.fake.TokenRequestCount())
}
