package browser

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/entra/entra/entratest"
)

const markup = `<b id="made">bold</b><script>document.title = "ran"</script>`

// refuse answers the sign-in on the tab's page as a service would whose error text has markup.
func (b *tab) refuse(want string) {
	b.t.Helper()
	reply := url.Values{"state": {b.parameter("state")}, "error": {"access_denied"}, "error_description": {"AADSTS50105: " + markup}}
	b.open(b.parameter("redirect_uri")+"?"+reply.Encode(), want)
}

func (b *tab) assertMarkupIsText() {
	b.t.Helper()
	assert.Contains(b.t, b.text("main"), markup)
	assert.False(b.t, b.has("#made, main script"))
}

func TestMarkupFromTheServiceStaysText(t *testing.T) {
	s, b := newSite(t, httpsQuery, entratest.Workforce), newBrowser(t)
	s.addUser(t, entratest.UserConfig{Username: "bob", Name: markup})
	b.open(s.url+"/private/a", "#page-signin")
	b.assertMarkupIsText()
	b.refuse("#failure")
	b.assertMarkupIsText()
}

func TestTheErrorPageSaysWhatWentWrong(t *testing.T) {
	for _, row := range []struct {
		name   string
		play   func(*site, *tab)
		title  string
		status int
	}{
		{"the browser lost its cookies during a step-up", func(s *site, b *tab) {
			s.payroll.RequireMFA(true)
			s.signIn(b)
			b.click("#payroll", "#page-mfa")
			b.deleteCookies(s.url)
			b.click("#continue", "#failure")
		}, "This sign-in cannot be completed", http.StatusBadRequest},

		{"the service is down", func(s *site, b *tab) {
			s.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint})
			b.open(s.url+"/private/a", "#page-signin")
			b.click("#user-0", "#failure")
		}, "Temporarily unavailable", http.StatusServiceUnavailable},

		{"the app's secret has expired", func(s *site, b *tab) {
			s.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Error: "invalid_client", Number: 7000222})
			b.open(s.url+"/private/a", "#page-signin")
			b.click("#user-0", "#failure")
		}, "Something went wrong", http.StatusInternalServerError},

		{"a form is posted with no session", func(s *site, b *tab) {
			b.open(s.url, "#nobody")
			b.click("#save", "#failure")
		}, "Sign in to continue", http.StatusUnauthorized},

		{"someone else answers a step-up", func(s *site, b *tab) {
			s.addUser(b.t, entratest.UserConfig{Username: "bob", Name: "Bob"})
			s.signIn(b)
			s.payroll.RequireMFA(true)
			b.deleteCookies(s.tenant.URL())
			b.click("#payroll", "#page-signin")
			b.click("#user-1", "#page-mfa")
			b.click("#continue", "#failure")
		}, "That is a different account", http.StatusForbidden},

		{"a step-up does not help", func(s *site, b *tab) {
			s.signIn(b)
			s.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Edit: func(reply map[string]any) { delete(reply, "access_token") },
				Match: func(r entratest.Request) bool { return r.Form.Has("code") }})
			s.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Error: "interaction_required", Number: 50076})
			b.click("#payroll", "#failure")
		}, "Signing in did not open this page", http.StatusForbidden},
	} {
		t.Run(row.name, func(t *testing.T) {
			s, b := newSite(t, httpsFormPost, entratest.Workforce), newBrowser(t)
			row.play(s, b)
			assert.Equal(t, row.title, b.text("h1"))
			assert.Equal(t, row.status, b.status())
			b.click("#home", "#app")
		})
	}
}

func TestTheFakeExplainsARefusalOnItsOwnPage(t *testing.T) {
	s, b := newSite(t, plainQuery, entratest.Workforce), newBrowser(t)
	b.open(s.url+"/private/a", "#page-signin")
	b.fill("#username", "nobody@contoso.onmicrosoft.com")
	b.click("#continue", "#page-signin")
	assert.Contains(t, b.text("#problem"), "AADSTS50034")

	assert.NoError(t, s.app.Update(func(cfg *entratest.AppConfig) { cfg.RedirectURIs = []string{s.url + "/other"} }))
	b.open(s.url+"/private/a", "#page-error")
	assert.Contains(t, b.text("#problem"), "AADSTS50011")
	assert.Empty(t, s.received("/callback"))
}
