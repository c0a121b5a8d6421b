package browser

import (
	"bytes"
	"html/template"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode/webapp"
	"github.com/entra/entra/authz"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/verify"
)

// setup is one of the ways in which webapp's cookies have to travel.
type setup struct {
	name  string
	https bool
	mode  entra.ResponseMode
}

var (
	plainQuery    = setup{"http query", false, entra.ResponseQuery}
	plainFormPost = setup{"http form_post", false, entra.ResponseFormPost}
	httpsQuery    = setup{"https query", true, entra.ResponseQuery}
	httpsFormPost = setup{"https form_post", true, entra.ResponseFormPost}
)

func inEverySetup(t *testing.T, test func(*testing.T, *site, *tab)) {
	for _, how := range []setup{plainQuery, plainFormPost, httpsQuery, httpsFormPost} {
		t.Run(how.name, func(t *testing.T) { test(t, newSite(t, how, entratest.Workforce), newBrowser(t)) })
	}
}

// site is a web app. Its / is public, /private/ needs a user, /payroll a token for an API,
// /admin the role Admin, and /approve the authentication context c1.
type site struct {
	*server
	setup
	fake         *entratest.Server
	tenant       *entratest.Tenant
	app, payroll *entratest.Registration
}

var sitePage = template.Must(template.New("").Parse(`<!doctype html>
<title>App</title><link rel="icon" href="data:,">
<main id="app">
{{with .User}}<p id="user">{{.}}</p>{{else}}<p id="nobody">Nobody</p>{{end}}
<p id="detail">{{.Detail}}</p>
<a id="private" href="/private/a">Private</a> <a id="payroll" href="/payroll">Payroll</a>
<form method="post" action="/signout"><button id="signout">Sign out</button></form>
<form method="post" action="/private/a"><button id="save">Save</button></form>
</main>`))

func show(w http.ResponseWriter, user, detail string) {
	w.Header().Set("Cache-Control", "no-store")
	_ = sitePage.Execute(w, struct{ User, Detail string }{user, detail})
}

func newSite(t *testing.T, how setup, kind entratest.Kind) *site {
	t.Helper()
	s := &site{server: newServer(t, how.https), setup: how, fake: newFake(t)}
	cfg := webapp.Config{RedirectURI: s.url + "/callback", ResponseMode: how.mode, Keys: [][]byte{bytes.Repeat([]byte{7}, 32)}}
	var err error
	if s.tenant = s.fake.Tenant(); kind == entratest.B2C {
		s.tenant, err = s.fake.AddTenant(entratest.TenantConfig{Kind: kind, Name: "shop"})
		require.NoError(t, err)
		cfg.ResetPolicy = entratest.ResetPolicy
	}
	s.payroll, err = s.tenant.AddApp(entratest.AppConfig{Name: "Payroll API", Scopes: []string{"Payroll.Read"}})
	require.NoError(t, err)
	s.app, err = s.tenant.AddApp(entratest.AppConfig{
		Name: "Test app", RedirectURIs: []string{cfg.RedirectURI, s.url + "/"}, LogoutURL: s.url + "/frontchannel-logout", Consented: true,
	})
	require.NoError(t, err)
	web, err := webapp.New(s.app.App(), cfg)
	require.NoError(t, err)
	verifier, err := verify.New(s.payroll.App(), verify.Config{})
	require.NoError(t, err)

	visitor := func(w http.ResponseWriter, r *http.Request) {
		user, _ := webapp.FromContext(r.Context())
		groups, _ := user.Identity.Groups()
		show(w, user.Identity.Name, strings.TrimSpace(user.Account.Policy+" "+strconv.Itoa(len(groups))+" groups"))
	}
	mux := http.NewServeMux()
	mux.HandleFunc("/{$}", visitor)
	mux.Handle("/private/", web.Require(http.HandlerFunc(visitor)))
	mux.Handle("/admin", web.Authorize(authz.Role("Admin"))(http.HandlerFunc(visitor)))
	mux.Handle("/approve", web.Authorize(authz.AuthContext("c1"))(http.HandlerFunc(visitor)))
	mux.HandleFunc("/profile", func(w http.ResponseWriter, r *http.Request) {
		web.SignIn(w, r, "/private/a", entra.SignInOptions{Policy: entratest.ProfilePolicy})
	})
	mux.Handle("/payroll", web.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _ := webapp.FromContext(r.Context())
		token, err := user.Token(r.Context(), entra.Request{Scopes: []string{s.payroll.Scope("Payroll.Read")}})
		if err != nil {
			web.Challenge(w, r, err)
			return
		}
		var claims struct {
			Methods []string `json:"amr"`
		}
		caller, err := verifier.AccessToken(r.Context(), token.AccessToken)
		if assert.NoError(t, err) && assert.NoError(t, caller.Decode(&claims)) {
			show(w, caller.Name, strings.Join(claims.Methods, " "))
		}
	})))
	s.Handle("/", web.Handler(mux))
	return s
}

func (s *site) signIn(b *tab) {
	b.t.Helper()
	b.open(s.url+"/private/a", "#page-signin")
	b.click("#user-0", "#user")
}

func (s *site) addUser(t *testing.T, cfg entratest.UserConfig) {
	t.Helper()
	_, err := s.tenant.AddUser(cfg)
	require.NoError(t, err)
}

var sessionCookie = regexp.MustCompile(`^(__Host-)?entra-[0-9a-f]+$`)

func carriesSession(r *http.Request) bool {
	for _, cookie := range r.Cookies() {
		if sessionCookie.MatchString(cookie.Name) {
			return true
		}
	}
	return false
}
