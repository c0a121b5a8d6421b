package webapp_test

import (
	"context"
	"fmt"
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

func TestDeletingTheClaimsFromTheURLDoesNotSkipThem(t *testing.T) {
	const acrs = `"acrs":{"essential":true,"value":"c1"}`
	padding := `"x":{"value":"` + strings.Repeat("x", 3000) + `"},`
	for name, row := range map[string]struct{ returnTo, claims, wantSent, wantPage string }{
		"all fits":                           {"/pay?a", `{"id_token":{"email":null,` + acrs + `}}`, `{"id_token":{"email":null,` + acrs + `}}`, "/pay?a"},
		"a long address loses its query":     {"/pay?" + strings.Repeat("a", 1295), `{"id_token":{"email":null,` + acrs + `}}`, `{"id_token":{"email":null,` + acrs + `}}`, "/pay"},
		"a long path is dropped":             {"/" + strings.Repeat("a", 1299), `{"id_token":{` + acrs + `}}`, `{"id_token":{` + acrs + `}}`, "/"},
		"long claims keep what is essential": {"/pay?a", `{"access_token":{` + padding + acrs + `},"id_token":{` + padding + acrs + `},"userinfo":{"a":null}}`, `{"access_token":{` + acrs + `},"id_token":{` + acrs + `}}`, "/pay?a"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.fake.Tenant().RequireMFAForContext("c1")
			f.mux.HandleFunc("/ask", func(w http.ResponseWriter, r *http.Request) {
				f.site.SignIn(w, r, row.returnTo, entra.SignInOptions{Claims: row.claims})
			})
			b := f.fake.Browser()
			assert.GreaterOrEqual(t, f.browse(b, flowtest.WithoutParameter(t, f.begin(b, "/ask"), "claims")).StatusCode, http.StatusBadRequest)
			assert.False(t, f.works(f.cookies(b)))
			assert.JSONEq(t, row.wantSent, f.fake.TokenRequests()[0].Form.Get("claims"))

			assert.Equal(t, origin+row.wantPage, f.open(b, "/ask").URL)
			assert.Contains(t, b.Shown(), "mfa")
		})
	}
}

func TestEssentialClaimsThatFitNoCookieAreAnError(t *testing.T) {
	f := newFixture(t)
	f.serveSignInWith(entra.SignInOptions{Claims: demand(strings.Repeat("c", 2000)).Claims})
	b := f.signedIn()
	assert.Empty(t, f.get(b, "/ask").cookies)
	assert.ErrorIs(t, f.lastError(), entra.ErrConfig)
	assert.ErrorContains(t, f.lastError(), "essential claims")
	assert.True(t, f.works(f.cookies(b)))
}

func TestMaxAgeIsCheckedAndAskedForAgain(t *testing.T) {
	for name, opts := range map[string]entra.SignInOptions{
		"as an option": {MaxAge: time.Minute},
		"in Extra":     {Extra: url.Values{"max_age": {"60"}}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := newFixture(t)
				f.serveSignInWith(opts)
				b := f.signedIn()
				session := f.cookies(b)
				time.Sleep(3 * time.Hour)
				page := f.browse(b, flowtest.WithoutParameter(t, f.begin(b, "/ask"), "max_age"))
				assert.Equal(t, http.StatusForbidden, page.StatusCode)
				assert.Contains(t, page.Body, "more recent sign-in")
				assert.ErrorContains(t, f.lastError(), "max_age of 60 seconds")
				assert.True(t, f.works(session), "the session is the old one")
				assert.Equal(t, "60", flowtest.Query(f.begin(b, f.failures[0].RetryURL)).Get("max_age"))
			})
		})
	}
}

func TestMaxAgeOutlastsALateReply(t *testing.T) {
	f := newFixture(t)
	f.serveSignInWith(entra.SignInOptions{MaxAge: time.Minute})
	b := f.signedIn()
	f.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Error: "invalid_grant", Number: 70008, Times: 1})
	assert.Equal(t, origin+"/page", f.open(b, "/ask").URL)
	requests := f.fake.Requests(entratest.AuthorizeEndpoint)
	require.Len(t, requests, 3)
	assert.Equal(t, "60", requests[2].Form.Get("max_age"))
}

func TestMaxAgeOutlastsAPasswordReset(t *testing.T) {
	for want, opts := range map[string]entra.SignInOptions{
		"60": {MaxAge: time.Minute},
		"0":  {Extra: url.Values{"max_age": {"0"}}},
	} {
		t.Run(want+" seconds", func(t *testing.T) {
			f := newFixture(t, b2c)
			f.serveSignInWith(opts)
			b := f.fake.Browser()
			b.Choice = entratest.ForgotPassword
			reset := f.deliver(b, f.answer(b, "/ask")).location()
			values, err := b.SignIn(t.Context(), reset)
			require.NoError(t, err)
			assert.Equal(t, want, flowtest.Query(reset).Get("max_age"))
			assert.Equal(t, want, flowtest.Query(f.deliver(b, values).location()).Get("max_age"))
		})
	}
}

func TestEveryNameOfTheSitesTenantSignsIn(t *testing.T) {
	id := func(f *fixture) string { return f.fake.Tenant().ID() }
	domain := func(f *fixture) string { return f.fake.Tenant().Domain() }
	for name, row := range map[string]struct{ authority, asked func(*fixture) string }{
		"a GUID names the authority's domain": {domain, id},
		"a domain names the authority's GUID": {id, domain},
		"case does not matter":                {id, func(f *fixture) string { return strings.ToUpper(domain(f)) }},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, func(f *fixture) { f.app.Authority = f.fake.Authority(row.authority(f)) })
			f.serveSignInWith(entra.SignInOptions{Tenant: row.asked(f)})
			b := f.fake.Browser()
			assert.Equal(t, origin+"/page", f.open(b, "/ask").URL)

			f.open(b, f.guardedPath()+"&tenant="+row.asked(f))
			assert.Equal(t, 2, f.authorizations(), "a step-up in the same tenant needs no follow-up")
		})
	}
}

func TestAnotherTenantNeedsTheFilterUnderEitherName(t *testing.T) {
	f := newFixture(t)
	other, err := f.fake.AddTenant(entratest.TenantConfig{Name: "fabrikam"})
	require.NoError(t, err)
	for _, name := range []string{other.ID(), other.Domain()} {
		f.start()
		f.serveSignInWith(entra.SignInOptions{Tenant: name})
		assert.Empty(t, f.get(f.fake.Browser(), "/ask").location())
		assert.ErrorContains(t, f.lastError(), "App.AllowTenant")
	}
}

func TestALogoutMayNameTheSessionState(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode func(*fixture)) {
		f := newFixture(t, mode)
		b := f.fake.Browser()
		link := f.begin(b, "/page")
		idToken, err := f.fake.IDToken(entratest.TokenOptions{Nonce: flowtest.Query(link).Get("nonce"), Claims: map[string]any{"sid": nil}})
		require.NoError(t, err)
		f.fake.EditTokenReplies(flowtest.Object{"id_token": idToken})
		values, err := b.SignIn(t.Context(), link)
		require.NoError(t, err)
		values.Set("session_state", "X")
		f.deliver(b, values)
		require.True(t, f.works(f.cookies(b)))
		require.Empty(t, f.lastSID())

		assert.Equal(t, http.StatusOK, f.logOut("X"))
		assert.False(t, f.works(f.cookies(b)))
	})
}

// twoAPIs is a B2C site whose refresh tokens serve only the API that was named at sign-in.
func twoAPIs(t *testing.T, mode func(*fixture)) (f *fixture, scopes []string) {
	f = newFixture(t, mode, func(f *fixture) {
		tenant, err := f.fake.AddTenant(entratest.TenantConfig{Kind: entratest.B2C, Name: "shop", Policies: []entratest.Policy{{Name: "B2C_1_one", OneResource: true}}})
		require.NoError(t, err)
		for range 2 {
			api, err := tenant.AddApp(entratest.AppConfig{Scopes: []string{"Read"}})
			require.NoError(t, err)
			scopes = append(scopes, api.Scope("Read"))
		}
		f.app, f.cfg.Scopes = tenant.App(), nil
	})
	f.require("/both", func(w http.ResponseWriter, r *http.Request, user webapp.User) {
		for _, scope := range scopes {
			if _, err := user.Token(r.Context(), entra.Request{Scopes: []string{scope}}); err != nil {
				f.site.Challenge(w, r, err)
				return
			}
		}
		fmt.Fprint(w, "both")
	})
	return f, scopes
}

func TestAPageThatCallsTwoB2CAPIsOpens(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode func(*fixture)) {
		f, _ := twoAPIs(t, mode)
		assert.Equal(t, "both", f.open(f.fake.Browser(), "/both").Body)
		assert.Equal(t, 3, f.authorizations())
	})
}

func TestOnlyAStepUpForScopesKeepsOtherTokens(t *testing.T) {
	for name, row := range map[string]struct {
		err   entra.Error
		keeps bool
	}{
		"consent is missing":               {entra.Error{Code: "consent_required"}, true},
		"an API demands claims":            {*demand("c1"), false},
		"consent and claims are missing":   {entra.Error{Code: "consent_required", Claims: demand("c1").Claims}, false},
		"the grant was revoked":            {entra.Error{Code: "invalid_grant", ServiceCode: "AADB2C90129"}, false},
		"the service wants an interaction": {entra.Error{Code: "interaction_required"}, false},
	} {
		t.Run(name, func(t *testing.T) {
			f, scopes := twoAPIs(t, formPost)
			row.err.Scopes = scopes[1:]
			f.mux.HandleFunc("/fail", func(w http.ResponseWriter, r *http.Request) { f.site.Challenge(w, r, &row.err) })
			b := f.fake.Browser()
			token := f.open(b, "/token?scope="+scopes[0]).Body
			require.Equal(t, "/fail", f.deliver(b, f.answer(b, "/fail")).location())
			assert.Equal(t, row.keeps, f.get(b, "/token?scope="+scopes[0]).body == token)
		})
	}
}

// hangingStore answers nothing until its caller gives up.
type hangingStore struct{ store }

func (*hangingStore) Get(ctx context.Context, _ string) ([]byte, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

func (*hangingStore) Swap(ctx context.Context, _ string, _, _ []byte, _ time.Duration) (bool, error) {
	<-ctx.Done()
	return false, ctx.Err()
}

func TestAStepUpsCallbackWaitsForTheStoreOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, scopes := twoAPIs(t, formPost)
		b := f.signedIn()
		values := f.answer(b, "/token?scope="+scopes[0])
		f.useStore(&hangingStore{})
		f.start()
		began := time.Now()
		assert.Equal(t, http.StatusSeeOther, f.deliver(b, values).status)
		assert.LessOrEqual(t, time.Since(began), 2*time.Second)
		time.Sleep(9 * time.Hour) // The pending writes end with the session.
	})
}
