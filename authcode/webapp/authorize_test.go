package webapp_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode/webapp"
	"github.com/entra/entra/authz"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

// authorize serves /guarded to users who pass rule.
func (f *fixture) authorize(rule authz.Rule) {
	f.mux.Handle("/guarded", f.site.Authorize(rule)(http.HandlerFunc(greet)))
}

func (f *fixture) otherAccountURL() string {
	f.t.Helper()
	require.NotEmpty(f.t, f.failures)
	return f.failures[len(f.failures)-1].OtherAccountURL
}

func realistic(f *fixture) {
	f.fake.Server = flowtest.NewFakeWith(entratest.Config{Realistic: true}).Server
	f.app = f.fake.App()
}

func failingWith(err error) authz.Rule {
	return func(context.Context, entra.Identity) error { return err }
}

func TestAuthorizeSignsTheVisitorInFirst(t *testing.T) {
	f := newFixture(t)
	f.authorize(authz.Role("Admin"))
	b := f.fake.Browser()
	b.User = f.addUser(entratest.UserConfig{Username: "bob", Name: "Bob", Roles: []string{"Admin"}})
	assert.Equal(t, http.StatusUnauthorized, f.get(b, "/guarded", "Sec-Fetch-Mode", "cors").status)
	assert.Equal(t, http.StatusUnauthorized, f.send(b, http.MethodPost, "/guarded", url.Values{}).status)
	page := f.open(b, "/guarded")
	assert.Equal(t, "Hello, Bob", page.Body)
	assert.Equal(t, "no-store", page.Header.Get("Cache-Control"))
}

func TestARulesErrorGoesToTheLogAndNotToTheVisitor(t *testing.T) {
	coded := func(kind error) error {
		return &entra.Error{Code: "hidden", CorrelationID: "hidden", Description: "hidden", Err: kind}
	}
	for _, row := range []struct {
		name   string
		rule   authz.Rule
		status int
		logged string
	}{
		{"a missing role is denied", authz.Role("hidden"), 403, `wants the role \"hidden\", and the caller has \"Reader\"`},
		{"a nil rule denies", nil, 403, "the rule is nil"},
		{"an empty rule denies", authz.Role(), 403, "names no role"},
		{"an empty list of rules denies", authz.All(), 403, "has no rules"},
		{"a denial's code is not shown", failingWith(coded(entra.ErrDenied)), 403, "hidden"},
		{"a denial comes before a step-up", failingWith(coded(errors.Join(entra.ErrDenied, entra.ErrInteractionRequired))), 403, "hidden"},
		{"a rule that cannot decide is unavailable", failingWith(coded(entra.ErrUnavailable)), 503, "hidden"},
		{"that comes before a denial", failingWith(coded(errors.Join(entra.ErrDenied, entra.ErrUnavailable))), 503, "hidden"},
		{"any other error is the site's", failingWith(errors.New("hidden")), 500, "hidden"},
	} {
		t.Run(row.name, func(t *testing.T) {
			var log flowtest.Log
			f := newFixture(t, func(f *fixture) { f.app.Logger = log.Logger() })
			f.authorize(row.rule)
			b := f.fake.Browser()
			b.User = f.addUser(entratest.UserConfig{Username: "bob", Roles: []string{"Reader"}})
			f.open(b, "/page")
			for _, got := range []reply{
				f.get(b, "/guarded"),
				f.get(b, "/guarded", "Sec-Fetch-Mode", "cors"),
				f.send(b, http.MethodPost, "/guarded", url.Values{}),
			} {
				assert.Equal(t, row.status, got.status)
				assert.NotRegexp(t, "hidden|rule|Reader|Hello", got.body)
			}
			assert.Contains(t, log.String(), row.logged)
			assert.Equal(t, row.status == http.StatusForbidden, f.otherAccountURL() != "")
			assert.True(t, f.works(f.cookies(b)))
		})
	}
}

func TestAnUnavailableRuleSaysWhenToComeBack(t *testing.T) {
	f := newFixture(t)
	f.authorize(failingWith(&entra.Error{Err: entra.ErrUnavailable, RetryAfter: 7 * time.Second}))
	assert.Equal(t, "7", f.get(f.signedIn(), "/guarded").header.Get("Retry-After"))
}

func TestADeniedUserCanUseAnotherAccount(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode func(*fixture)) {
		const page = "/guarded?a=1&b=2"
		f := newFixture(t, mode)
		f.authorize(authz.Role("Admin"))
		b := f.fake.Browser()
		assert.Contains(t, f.browse(b, page).Body, "Use another account")
		other := f.otherAccountURL()

		for range 10 {
			f.browse(b, other)
			require.ErrorIs(t, f.lastError(), entra.ErrDenied, "picking the same account again is no loop")
		}
		assert.Len(t, b.Shown(), 11, "single sign-on must not skip the picker")

		b.Choice = entratest.Cancel
		f.browse(b, other)
		assert.ErrorIs(t, f.lastError(), entra.ErrCanceled)
		assert.Equal(t, page, f.failures[len(f.failures)-1].RetryURL)
		old := f.cookies(b)
		assert.True(t, f.works(old))

		b.Choice = entratest.Accept
		b.User = f.addUser(entratest.UserConfig{Username: "bob", Roles: []string{"Admin"}})
		assert.Equal(t, origin+page, f.open(b, other).URL)
		assert.False(t, f.works(old))
	})
}

func TestB2CAsksForCredentialsInPlaceOfAnAccountPicker(t *testing.T) {
	f := newFixture(t, func(f *fixture) {
		f.app = flowtest.Must(f.fake.AddTenant(entratest.TenantConfig{Kind: entratest.B2C})).App()
		f.cfg.Scopes = nil
	})
	f.authorize(authz.Role("Admin"))
	b := f.signedIn()
	f.get(b, "/guarded")
	assert.Equal(t, "login", flowtest.Query(f.begin(b, f.otherAccountURL())).Get("prompt"))
}

func TestAnotherAccountReturnsOnlyToThisSite(t *testing.T) {
	f := newFixture(t)
	assert.Equal(t, origin+"/", f.open(f.signedIn(), "/signin?other_account=1&return_to=//elsewhere.example").URL)
}

func TestAuthorizeStepsUpInTheIDToken(t *testing.T) {
	rule := authz.AuthContext("c1")
	for name, rule := range map[string]authz.Rule{
		"by itself":   rule,
		"among rules": authz.Any(authz.Role("Admin"), authz.All(authz.UsersOnly(), rule)),
		"wrapped": func(ctx context.Context, user entra.Identity) error {
			if err := rule(ctx, user); err != nil {
				return fmt.Errorf("approving: %w", err)
			}
			return nil
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, realistic)
			f.fake.Tenant().RequireMFAForContext("c1")
			f.authorize(rule)
			b := f.signedIn()
			assert.Equal(t, http.StatusUnauthorized, f.get(b, "/guarded", "Sec-Fetch-Mode", "cors").status)
			assert.Equal(t, http.StatusUnauthorized, f.send(b, http.MethodPost, "/guarded", url.Values{}).status)

			assert.Equal(t, origin+"/guarded", f.open(b, "/guarded").URL)
			f.open(b, "/guarded")
			assert.Equal(t, []string{"signin", "mfa"}, b.Shown())
			assert.Equal(t, 2, f.authorizations())
		})
	}
}

func TestAStepUpThatSkipsMFAOpensNothing(t *testing.T) {
	f := newFixture(t, realistic)
	f.fake.Tenant().RequireMFAForContext("c1")
	f.authorize(authz.AuthContext("c1"))
	b := f.signedIn()
	page := f.browse(b, flowtest.WithoutParameter(t, f.begin(b, "/guarded"), "claims"))
	assert.Equal(t, http.StatusUnauthorized, page.StatusCode)
	assert.ErrorIs(t, f.lastError(), entra.ErrInteractionRequired)
	assert.True(t, f.works(f.cookies(b)))
}

func TestARuleThatNoStepUpSatisfiesDoesNotLoop(t *testing.T) {
	for name, rule := range map[string]authz.Rule{
		"it always asks":        failingWith(demand("c1")),
		"it needs two contexts": authz.All(authz.AuthContext("c1"), authz.AuthContext("c2")),
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, realistic)
			f.authorize(rule)
			assert.Equal(t, http.StatusForbidden, f.browse(f.signedIn(), "/guarded").StatusCode)
			assert.ErrorIs(t, f.lastError(), webapp.ErrLoop)
		})
	}
}

func TestGuardsTakeTheUserOfNewContext(t *testing.T) {
	f := newFixture(t)
	f.authorize(authz.All(authz.Role("Admin"), authz.AuthContext("c1")))
	cookies := f.cookies(f.signedIn())
	admin := entratest.IdentityConfig{Name: "Bob", Roles: []string{"Admin"}}
	steppedUp := admin
	steppedUp.AuthContexts = []string{"c1"}
	for _, row := range []struct {
		name, path string
		identity   entra.Identity
		status     int
		body       string
	}{
		{"Require passes the user, and not the cookie's", "/page", entratest.NewIdentity(entratest.IdentityConfig{Username: "bob"}), 200, "hello bob"},
		{"Authorize passes one who meets the rule", "/guarded", entratest.NewIdentity(steppedUp), 200, "Hello, Bob"},
		{"Authorize steps up", "/guarded", entratest.NewIdentity(admin), 302, ""},
		{"Authorize denies others", "/guarded", entratest.NewIdentity(entratest.IdentityConfig{}), 403, "Access is denied"},
		{"an Identity built by hand passes no rule", "/guarded", entra.Identity{Name: "Bob"}, 403, "Access is denied"},
		{"the zero Identity is signed out", "/page", entra.Identity{}, 302, ""},
	} {
		t.Run(row.name, func(t *testing.T) {
			for _, handler := range []http.Handler{f.mux, f.handler} {
				r := httptest.NewRequestWithContext(webapp.NewContext(t.Context(), row.identity, nil), http.MethodGet, row.path, nil)
				for _, cookie := range cookies {
					r.AddCookie(cookie)
				}
				w := httptest.NewRecorder()
				handler.ServeHTTP(w, r)
				assert.Equal(t, row.status, w.Code)
				assert.Contains(t, w.Body.String(), row.body)
			}
		})
	}
}

// echoSource gives a token that names the scope asked for.
type echoSource struct{}

func (echoSource) Token(_ context.Context, req entra.Request) (entra.Token, error) {
	return entra.Token{AccessToken: req.Scopes[0]}, nil
}

func TestTheUserOfNewContextHasTheSourcesTokens(t *testing.T) {
	identity := entratest.NewIdentity(entratest.IdentityConfig{})
	user, ok := webapp.FromContext(webapp.NewContext(t.Context(), identity, echoSource{}))
	require.True(t, ok)
	assert.Equal(t, identity, user.Identity)
	assert.NotEmpty(t, user.Account.ID)
	token, err := user.Token(t.Context(), entra.Request{Scopes: []string{"Mail.Read"}})
	require.NoError(t, err)
	assert.Equal(t, "Mail.Read", token.AccessToken)

	var noContext context.Context
	user, ok = webapp.FromContext(webapp.NewContext(noContext, identity, nil))
	require.True(t, ok)
	_, err = user.Token(t.Context(), entra.Request{})
	assert.ErrorIs(t, err, entra.ErrConfig)
}

func TestAZeroSiteAuthorizesNobody(t *testing.T) {
	ctx := webapp.NewContext(t.Context(), entratest.NewIdentity(entratest.IdentityConfig{}), nil)
	for _, site := range []*webapp.Site{nil, {}} {
		w := httptest.NewRecorder()
		site.Authorize(authz.UsersOnly())(http.HandlerFunc(greet)).ServeHTTP(w, httptest.NewRequestWithContext(ctx, http.MethodGet, "/", nil))
		assert.Equal(t, http.StatusInternalServerError, w.Code)
	}
}
