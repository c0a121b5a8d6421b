package groups_test

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode/webapp"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/groups"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/verify"
)

const staffPage = "https://app.example/staff"

var welcome = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "welcome") })

// use makes the world's verifier and client those of another app.
func (w *world) use(app entra.App) {
	w.app = app
	w.verifier = flowtest.Must(verify.New(app, verify.Config{}))
	w.client = flowtest.Must(groups.New(app, groups.Config{}))
}

// callAPI calls an API that is open to group 1.
func (w *world) callAPI(opts options) *httptest.ResponseRecorder {
	request := httptest.NewRequest(http.MethodGet, "https://api.example/", nil)
	request.Header.Set("Authorization", "Bearer "+flowtest.Must(w.AccessToken(opts)))
	reply := httptest.NewRecorder()
	w.verifier.Middleware(verify.Authorize(w.client.Rule(group(1)))(welcome)).ServeHTTP(reply, request)
	return reply
}

// mountSite serves a site that is open to group 1.
func (w *world) mountSite() {
	site := flowtest.Must(webapp.New(w.app, webapp.Config{RedirectURI: entratest.RedirectURI, Keys: [][]byte{[]byte("0123456789abcdefghijklmnopqrstuv")}}))
	mux := http.NewServeMux()
	mux.Handle("/staff", site.Authorize(w.client.Rule(group(1)))(welcome))
	mux.Handle("/open", site.Require(welcome))
	flowtest.Must(0, w.Mount("app.example", site.Handler(mux)))
}

// withoutConsent returns an app to which nobody has consented.
func (w *world) withoutConsent() *entratest.Registration {
	return flowtest.Must(w.Tenant().AddApp(entratest.AppConfig{Scopes: []string{"Read"}, RedirectURIs: []string{entratest.RedirectURI}}))
}

func newRealisticWorld() *world { return newWorldWith(entratest.Config{Realistic: true}) }

// A population gives the world its app, and returns one of that app's users.
var populations = map[string]func(*world) *entratest.User{
	"a user of a multi-tenant app": func(w *world) *entratest.User { return w.User() },
	"a guest": func(w *world) *entratest.User {
		host := flowtest.Must(w.AddTenant(entratest.TenantConfig{}))
		w.use(host.App())
		return flowtest.Must(host.Invite(w.User())) // who is in group 1 at home
	},
	"a customer of External ID": func(w *world) *entratest.User {
		tenant := flowtest.Must(w.AddTenant(entratest.TenantConfig{Kind: entratest.ExternalID}))
		w.use(tenant.App())
		return tenant.User()
	},
	"a customer at a custom domain": func(w *world) *entratest.User {
		tenant := flowtest.Must(w.AddTenant(entratest.TenantConfig{Kind: entratest.ExternalID, CustomDomain: "login.shop.example"}))
		w.use(tenant.App())
		return tenant.User()
	},
}

var memberships = []struct {
	name          string
	groups        []string
	status, calls int
}{
	{"passes by the token", groupRange(1, 2), http.StatusOK, 0},
	{"is denied by the token", groupRange(2, 3), http.StatusForbidden, 0},
	{"passes with an overage", groupRange(1, 201), http.StatusOK, 1},
	{"is denied with an overage", groupRange(2, 202), http.StatusForbidden, 1},
	{"is denied with no groups", nil, http.StatusForbidden, 1},
}

func TestAPIsAndSitesAdmitOnlyMembers(t *testing.T) {
	for who, populate := range populations {
		for _, row := range memberships {
			t.Run(who+" "+row.name, func(t *testing.T) {
				w := newRealisticWorld()
				user := populate(w)
				join(user, row.groups...)
				reply := w.callAPI(options{User: user})
				assert.Equal(t, row.status, reply.Code)
				assert.NotContains(t, fmt.Sprint(reply.Header(), reply.Body), group(1))
				assert.Equal(t, row.calls, w.graphCalls())

				w.use(w.app) // so that the site does not find the API's answer
				w.mountSite()
				browser := w.Browser()
				browser.User = user
				page := flowtest.Must(browser.Visit(t.Context(), staffPage))
				assert.Equal(t, row.status, page.StatusCode)
				assert.NotContains(t, page.Body, group(1))
				assert.Equal(t, 2*row.calls, w.graphCalls())
			})
		}
	}
}

func TestAPIsAdmitOnlyAppsThatAreMembers(t *testing.T) {
	for _, row := range memberships {
		t.Run("an app "+row.name, func(t *testing.T) {
			w := newRealisticWorld()
			require.NoError(t, w.Tenant().Consent(w.Registration(), "Application.Read.All"))
			daemon := flowtest.Must(w.Tenant().AddApp(entratest.AppConfig{Groups: row.groups}))
			assert.Equal(t, row.status, w.callAPI(options{AppOnly: true, Client: daemon}).Code)
			assert.Equal(t, row.calls, w.graphCalls())
		})
	}
}

func TestAnOutageOfGraphIs503(t *testing.T) {
	w := newRealisticWorld()
	w.mountSite()
	w.breakGraph(entratest.Fault{Status: http.StatusTooManyRequests, Header: http.Header{"Retry-After": {"30"}}})
	reply := w.callAPI(options{})
	assert.Equal(t, http.StatusServiceUnavailable, reply.Code)
	assert.Equal(t, "30", reply.Header().Get("Retry-After"))
	page := flowtest.Must(w.Browser().Visit(t.Context(), staffPage))
	assert.Equal(t, http.StatusServiceUnavailable, page.StatusCode)
	assert.NotContains(t, page.Body, "Graph")
}

func TestAnAPIPassesOnTheLookupsDemands(t *testing.T) {
	t.Run("a demand for consent names the scope", func(t *testing.T) {
		w := newRealisticWorld()
		api := w.withoutConsent()
		w.use(api.App())
		reply := w.callAPI(options{API: api})
		assert.Equal(t, http.StatusUnauthorized, reply.Code)
		assert.Regexp(t, `error="consent_required".*User\.Read`, reply.Header().Get("WWW-Authenticate"))
	})
	t.Run("a demand for MFA ends with a token that has it", func(t *testing.T) {
		w := newRealisticWorld()
		w.Graph().RequireMFA(true)
		reply := w.callAPI(options{})
		assert.Equal(t, http.StatusUnauthorized, reply.Code)
		assert.Regexp(t, `error="insufficient_claims".*claims="`, reply.Header().Get("WWW-Authenticate"))
		assert.Equal(t, http.StatusOK, w.callAPI(options{MFA: true}).Code)
	})
}

func TestASiteMeetsTheLookupsDemands(t *testing.T) {
	for _, row := range []struct {
		name string
		mfa  bool
		page string
		code string
	}{
		{"the visitor is asked for consent", false, "consent", "AADSTS65001"},
		{"the visitor is asked for MFA", true, "mfa", "AADSTS50076"},
	} {
		t.Run(row.name, func(t *testing.T) {
			w := newRealisticWorld()
			app := w.App()
			if !row.mfa {
				app = w.withoutConsent().App()
			}
			var log strings.Builder
			app.Logger = slog.New(slog.NewTextHandler(&log, nil))
			w.use(app)
			w.mountSite()
			browser := w.Browser()
			require.Equal(t, "welcome", flowtest.Must(browser.Visit(t.Context(), "https://app.example/open")).Body)
			w.Graph().RequireMFA(row.mfa)
			before := len(browser.Shown())

			form := flowtest.Must(browser.Submit(t.Context(), staffPage, url.Values{}))
			assert.Equal(t, http.StatusUnauthorized, form.StatusCode)
			assert.NotContains(t, form.Body, row.code, "the page does not show a rule's error")
			assert.Contains(t, log.String(), row.code)

			assert.Equal(t, "welcome", flowtest.Must(browser.Visit(t.Context(), staffPage)).Body)
			assert.Equal(t, []string{row.page}, browser.Shown()[before:])
		})
	}
}
