package webapp_test

import (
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
)

const strongPolicy = "B2C_1_strong"

func b2c(f *fixture) {
	tenant, err := f.fake.AddTenant(entratest.TenantConfig{Kind: entratest.B2C, Name: "shop", Policies: []entratest.Policy{
		{Name: entratest.SignInPolicy, RequireIDTokenHint: true},
		{Name: strongPolicy},
		{Name: entratest.ResetPolicy, Journey: entratest.ResetJourney},
		{Name: entratest.ProfilePolicy, Journey: entratest.ProfileJourney},
	}})
	require.NoError(f.t, err)
	f.app = tenant.App()
	f.cfg.Scopes, f.cfg.ResetPolicy, f.cfg.SignInPolicies = []string{f.app.ClientID}, entratest.ResetPolicy, []string{strongPolicy}
}

func (f *fixture) servePolicy(path, policy string) {
	f.require(path, func(w http.ResponseWriter, r *http.Request, user webapp.User) {
		f.site.SignIn(w, r, "/page", entra.SignInOptions{Policy: policy, Account: user.Account})
	})
}

func TestForgotPasswordRunsTheResetPolicyAndThenSignsIn(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode func(*fixture)) {
		f := newFixture(t, b2c, mode)
		b := f.fake.Browser()
		b.Choice = entratest.ForgotPassword
		assert.Equal(t, origin+"/token?force", f.open(b, "/token?force").URL)
		assert.Equal(t, []string{"signin", "reset"}, b.Shown())
		assert.Equal(t, entratest.SignInPolicy, f.user.Identity.Policy)

		requests := f.fake.Requests(entratest.AuthorizeEndpoint)
		require.Len(t, requests, 3)
		assert.Contains(t, strings.ToLower(requests[1].URL), strings.ToLower(entratest.ResetPolicy))
		for _, name := range []string{"state", "nonce", "code_challenge"} {
			assert.NotEqual(t, requests[0].Form.Get(name), requests[1].Form.Get(name))
		}
	})
}

func TestTheResetPolicyAloneSignsNobodyIn(t *testing.T) {
	f := newFixture(t, b2c)
	b := f.fake.Browser()
	b.Choice = entratest.ForgotPassword
	values, err := b.SignIn(t.Context(), f.deliver(b, f.answer(b, "/page")).location())
	require.NoError(t, err)
	require.NotEmpty(t, values.Get("code"))
	assert.Contains(t, strings.ToLower(f.deliver(b, values).location()), strings.ToLower(entratest.SignInPolicy))
	assert.False(t, f.works(f.cookies(b)))
}

func TestAResetDoesNotGetPastAStepUpsClaims(t *testing.T) {
	f := newFixture(t, b2c)
	f.mux.HandleFunc("/pay", func(w http.ResponseWriter, r *http.Request) { f.site.Challenge(w, r, demand("c1")) })
	b := f.fake.Browser()
	b.Choice = entratest.ForgotPassword
	values, err := b.SignIn(t.Context(), f.deliver(b, f.answer(b, "/pay")).location())
	require.NoError(t, err)
	assert.Contains(t, flowtest.Query(f.deliver(b, values).location()).Get("claims"), `"c1"`)
}

func TestAResetThatCannotRunIsAFailure(t *testing.T) {
	t.Run("there is no reset policy", func(t *testing.T) {
		f := newFixture(t, b2c, func(f *fixture) { f.cfg.ResetPolicy = "" })
		b := f.fake.Browser()
		b.Choice = entratest.ForgotPassword
		assert.Equal(t, http.StatusForbidden, f.browse(b, "/page").StatusCode)
		assert.ErrorIs(t, f.lastError(), entra.ErrPasswordReset)
	})
	t.Run("the reset policy is the authority's", func(t *testing.T) {
		f := newFixture(t, b2c, func(f *fixture) { f.cfg.ResetPolicy = entratest.SignInPolicy })
		b := f.fake.Browser()
		b.Choice = entratest.ForgotPassword
		assert.Equal(t, http.StatusForbidden, f.deliver(b, f.answer(b, "/page")).status)
	})
	t.Run("the reset policy asks for a reset", func(t *testing.T) {
		f := newFixture(t, b2c)
		b := f.fake.Browser()
		b.Choice = entratest.ForgotPassword
		forgot := f.answer(b, "/page")
		forgot.Set("state", flowtest.Query(f.deliver(b, forgot).location()).Get("state"))
		assert.Equal(t, http.StatusForbidden, f.deliver(b, forgot).status)
	})
}

func TestAProfileEditRenewsTheIdentityAndKeepsTheAccount(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode func(*fixture)) {
		f := newFixture(t, b2c, mode)
		f.servePolicy("/profile", entratest.ProfilePolicy)
		b := f.signedIn()
		before, old := f.user.Account, f.cookies(b)

		b.Choice = entratest.Cancel
		assert.Equal(t, http.StatusForbidden, f.browse(b, "/profile").StatusCode)
		assert.ErrorIs(t, f.lastError(), entra.ErrCanceled)
		assert.NotErrorIs(t, f.lastError(), entra.ErrPasswordReset)
		assert.NotErrorIs(t, f.lastError(), entra.ErrDenied)
		require.True(t, f.works(f.cookies(b)))

		b.Choice, b.NewName = entratest.Accept, "Alice Renamed"
		assert.Equal(t, origin+"/page", f.open(b, "/profile").URL)
		assert.Equal(t, "Alice Renamed", f.user.Identity.Name)
		assert.Equal(t, before.ID, f.user.Account.ID)
		assert.False(t, f.works(old))
		assert.Equal(t, http.StatusOK, f.get(b, "/token?force").status)
	})
}

func TestAListedPolicyStartsASessionOfItsOwn(t *testing.T) {
	f := newFixture(t, b2c)
	f.servePolicy("/strong", strongPolicy)
	f.servePolicy("/profile", entratest.ProfilePolicy)
	b := f.signedIn()
	for _, path := range []string{"/strong", "/profile"} {
		f.open(b, path)
		assert.Equal(t, strongPolicy, f.user.Identity.Policy)
		assert.Equal(t, http.StatusOK, f.get(b, "/token?force").status)
	}
}

func TestB2CSignsInWithoutAnAccessTokenAndOutWithTheIDToken(t *testing.T) {
	f := newFixture(t, b2c, func(f *fixture) { f.cfg.Scopes = nil })
	b := f.signedIn()
	assert.Equal(t, http.StatusInternalServerError, f.get(b, "/token").status)
	assert.ErrorIs(t, f.lastError(), entra.ErrConfig)

	page, err := b.Submit(t.Context(), origin+"/signout", url.Values{})
	require.NoError(t, err)
	assert.Equal(t, "home false ", page.Body)
}

func TestAStandardProviderSignsInAndOut(t *testing.T) {
	f := newFixture(t, func(f *fixture) { f.app.Authority = entra.OIDC(f.fake.Tenant().URL() + "/v2.0") })
	b := f.signedIn()
	assert.Equal(t, http.StatusOK, f.get(b, "/token?force").status)
	query := flowtest.Query(f.send(b, http.MethodPost, "/signout", nil).location())
	assert.Equal(t, f.user.Identity.Raw(), query.Get("id_token_hint"))
	assert.False(t, query.Has("post_logout_redirect_uri"))
}
