package webapp_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode/webapp"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/verify"
)

func demand(authContext string) *entra.Error {
	return &entra.Error{Code: "insufficient_claims", Claims: `{"access_token":{"acrs":{"essential":true,"value":"` + authContext + `"}}}`}
}

// guardedPath returns a page whose token needs MFA.
func (f *fixture) guardedPath() string {
	api := flowtest.AddAPI(f.fake.Tenant())
	api.RequireMFA(true)
	return "/token?scope=" + api.Scope("Read")
}

func TestAStepUpReplacesOnlyThisBrowsersSession(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode func(*fixture)) {
		f := newFixture(t, mode)
		path, b, elsewhere := f.guardedPath(), f.signedIn(), f.signedIn()
		old := f.cookies(b)
		script := f.get(b, path, "Sec-Fetch-Mode", "cors")
		assert.Equal(t, http.StatusUnauthorized, script.status)
		assert.Empty(t, script.cookies, "a script's calls must not push out the tabs' attempts")

		assert.Equal(t, origin+path, f.open(b, path).URL)
		assert.Equal(t, []string{"signin", "mfa"}, b.Shown())
		assert.False(t, f.works(old))
		f.open(b, "/token")
		assert.Equal(t, 3, f.authorizations(), "the first scopes need no further sign-in")
		assert.Equal(t, http.StatusFound, f.get(elsewhere, path).status)
	})
}

func TestACanceledStepUpLeavesTheSession(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode func(*fixture)) {
		f := newFixture(t, mode)
		path, b := f.guardedPath(), f.signedIn()
		b.Choice = entratest.CancelMFA
		assert.Equal(t, http.StatusForbidden, f.browse(b, path).StatusCode)
		assert.ErrorIs(t, f.lastError(), entra.ErrCanceled)
		assert.True(t, f.works(f.cookies(b)))

		b.Choice = entratest.Accept
		assert.Equal(t, origin+path, f.open(b, f.failures[0].RetryURL).URL)
	})
}

func TestAStepUpRefusesAnotherUser(t *testing.T) {
	f := newFixture(t)
	b, bob := f.signedIn(), f.fake.Browser()
	bob.User = f.addUser(entratest.UserConfig{Username: "bob"})
	values, err := bob.SignIn(t.Context(), f.begin(b, f.guardedPath()))
	require.NoError(t, err)
	got := f.deliver(b, values)
	assert.Equal(t, http.StatusForbidden, got.status)
	assert.Contains(t, got.body, "different account")
	assert.Contains(t, f.open(b, "/page").Body, "alice")
}

func TestAnAPIsChallengeBecomesAStepUp(t *testing.T) {
	f := newFixture(t)
	f.fake.Tenant().RequireMFAForContext("c1")
	api := flowtest.AddAPI(f.fake.Tenant())
	verifier, err := verify.New(api.App(), verify.Config{})
	require.NoError(t, err)
	require.NoError(t, f.fake.Mount("api.example", verifier.Middleware(verify.RequireAuthContext("c1")(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})))))
	f.require("/pay", func(w http.ResponseWriter, r *http.Request, user webapp.User) {
		client := http.Client{Transport: &entra.Transport{Source: user, Scopes: []string{api.Scope("Read")}, Base: f.fake}}
		resp, err := client.Get("https://api.example/")
		if err != nil {
			f.site.Challenge(w, r, err)
			return
		}
		defer resp.Body.Close()
		fmt.Fprint(w, resp.StatusCode)
	})
	b := f.fake.Browser()
	assert.Equal(t, "200", f.open(b, "/pay").Body)
	assert.Equal(t, []string{"signin", "mfa"}, b.Shown())
}

func TestConsentIsAskedForWhenItIsNeeded(t *testing.T) {
	f := newFixture(t, func(f *fixture) {
		client, err := f.fake.Tenant().AddApp(entratest.AppConfig{RedirectURIs: []string{entratest.RedirectURI}})
		require.NoError(t, err)
		f.app = client.App()
	})
	scopes := []string{flowtest.AddAPI(f.fake.Tenant()).Scope("Read"), flowtest.AddAPI(f.fake.Tenant()).Scope("Read")}
	f.require("/both", func(w http.ResponseWriter, r *http.Request, user webapp.User) {
		for _, scope := range scopes {
			if _, err := user.Token(r.Context(), entra.Request{Scopes: []string{scope}}); err != nil {
				f.site.Challenge(w, r, &entra.Error{Code: "consent_required", Scopes: scopes})
				return
			}
		}
	})
	b := f.signedIn()
	f.open(b, "/token?scope=Mail.Read")
	assert.Equal(t, []string{"signin", "consent", "consent"}, b.Shown())
	f.open(b, "/both")
	assert.Equal(t, 3, f.authorizations(), "two resources take one sign-in")
}

func TestClaimsTooLongForTheCookieStillStepUp(t *testing.T) {
	f := newFixture(t)
	f.fake.Tenant().RequireMFAForContext("c1")
	scope := flowtest.AddAPI(f.fake.Tenant()).Scope("Read")
	f.require("/pay", func(w http.ResponseWriter, r *http.Request, user webapp.User) {
		token, err := user.Token(r.Context(), entra.Request{Scopes: []string{scope}})
		if err != nil || !strings.Contains(flowtest.Payload(token.AccessToken), `"c1"`) {
			long := demand("c1")
			long.Claims, long.Scopes = `{"x":"`+strings.Repeat("x", 6000)+`",`+long.Claims[1:], []string{scope}
			f.site.Challenge(w, r, long)
		}
	})
	b := f.signedIn()
	assert.Equal(t, origin+"/pay?order=7", f.open(b, "/pay?order=7").URL)
	assert.Equal(t, []string{"signin", "mfa"}, b.Shown())
}

func TestARevokedUserSignsInAgain(t *testing.T) {
	f := newFixture(t)
	b := f.signedIn()
	f.fake.User().Revoke()
	assert.Equal(t, http.StatusUnauthorized, f.get(b, "/token?force", "Sec-Fetch-Mode", "cors").status)
	f.open(b, "/token?force")
	assert.Equal(t, []string{"signin", "signin"}, b.Shown())
}

func TestAFormThatNeedsAStepUpGetsALinkToIt(t *testing.T) {
	f := newFixture(t)
	path, b := f.guardedPath(), f.signedIn()
	assert.Equal(t, http.StatusUnauthorized, f.send(b, http.MethodPost, path, url.Values{}, "Referer", origin+"/form?id=1").status)
	assert.Equal(t, origin+"/form?id=1", f.open(b, f.failures[0].RetryURL).URL)
	assert.Equal(t, http.StatusOK, f.send(b, http.MethodPost, path, url.Values{}).status)
}

func TestAStepUpInAnotherTenantKeepsTheSessionsIdentity(t *testing.T) {
	f := newFixture(t)
	tenant, err := f.fake.AddTenant(entratest.TenantConfig{Name: "fabrikam"})
	require.NoError(t, err)
	guest, err := tenant.Invite(f.fake.User())
	require.NoError(t, err)
	require.NoError(t, guest.Update(func(u *entratest.UserConfig) { u.RequireMFA, u.Roles = true, []string{"Admin"} }))

	b := f.signedIn()
	token := f.open(b, "/token?tenant="+tenant.ID()).Body
	assert.Contains(t, flowtest.Payload(token), guest.ID())
	assert.Equal(t, []string{"signin", "mfa"}, b.Shown())
	assert.Equal(t, f.fake.Tenant().ID(), f.user.Identity.TenantID)
	assert.False(t, f.user.Identity.HasRole("Admin"))
	requests := f.fake.Requests(entratest.AuthorizeEndpoint)
	assert.NotEmpty(t, requests[1].Form.Get("claims"))
	assert.Empty(t, requests[len(requests)-1].Form.Get("claims"), "one tenant's demand is not put to another")

	f.mux.HandleFunc("/public", func(w http.ResponseWriter, r *http.Request) {
		f.site.Challenge(w, r, &entra.Error{Code: "interaction_required", Tenant: tenant.ID()})
	})
	assert.NotContains(t, f.begin(f.fake.Browser(), "/public"), tenant.ID(), "a stranger is never sent to that tenant")
}

func TestChallengeGivesOtherErrorsTheirStatus(t *testing.T) {
	f := newFixture(t)
	b := f.signedIn()
	var err error
	f.mux.HandleFunc("/fail", func(w http.ResponseWriter, r *http.Request) { f.site.Challenge(w, r, err) })
	for name, row := range map[string]struct {
		err  error
		want int
	}{
		"an outage is 503":              {fmt.Errorf("hidden: %w", entra.ErrUnavailable), 503},
		"a denial is 403":               {&entra.Error{Code: "access_denied", Description: "hidden"}, 403},
		"an unreadable reply is 502":    {entra.ErrInvalidResponse, 502},
		"a wrong secret is 500":         {&entra.Error{Code: "invalid_client", Description: "hidden"}, 500},
		"any other error is 500":        {errors.New("hidden"), 500},
		"a nil *Error is 500":           {(*entra.Error)(nil), 500},
		"claims that are not JSON, 500": {&entra.Error{Code: "insufficient_claims", Claims: "hidden"}, 500},
		"the bare sentinel signs in":    {entra.ErrInteractionRequired, 302},
		"nil writes nothing":            {nil, 200},
	} {
		t.Run(name, func(t *testing.T) {
			err = row.err
			got := f.get(b, "/fail")
			assert.Equal(t, row.want, got.status)
			assert.NotContains(t, got.body, "hidden")
		})
	}
}
