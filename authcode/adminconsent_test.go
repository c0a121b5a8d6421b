package authcode_test

import (
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

func (w *world) consent(admin *entratest.User, choice entratest.Choice, opts authcode.AdminConsentOptions) (entra.Attempt, url.Values) {
	attempt, browser := flowtest.Must(w.client.BeginAdminConsent(w.t.Context(), opts)), w.fake.Browser()
	browser.User, browser.Choice = admin, choice
	return attempt, flowtest.Must(browser.SignIn(w.t.Context(), attempt.URL))
}

func TestAdminConsentServesTheTenantsUsers(t *testing.T) {
	w := workforce(t)
	customer := w.otherTenant()
	w.app = flowtest.Must(w.tenant.AddApp(entratest.AppConfig{MultiTenant: true, RedirectURIs: []string{entratest.RedirectURI}})).App()
	attempt, reply := w.through("common").consent(customer.User(), entratest.Accept, authcode.AdminConsentOptions{})
	assert.True(t, strings.HasPrefix(attempt.URL, "https://login.microsoftonline.com/organizations/v2.0/adminconsent?"), attempt.URL)
	assert.Equal(t, url.Values{"client_id": {w.app.ClientID}, "scope": {"User.Read"}, "redirect_uri": {entratest.RedirectURI}, "state": {attempt.State}}, flowtest.Query(attempt.URL))
	assert.Equal(t, authcode.AdminConsent{UnverifiedTenantID: customer.ID(), UnverifiedScopes: []string{"User.Read"}}, flowtest.Must(w.client.CompleteAdminConsent(t.Context(), attempt, reply)))

	browser := w.fake.Browser()
	browser.User = flowtest.Must(customer.AddUser(entratest.UserConfig{Username: "bob"}))
	w.cfg.Scopes = nil
	attempt, reply = w.rebuild().consent(customer.User(), entratest.Accept, authcode.AdminConsentOptions{Scopes: []string{"Mail.Read openid profile offline_access"}, Tenant: customer.Domain()})
	flowtest.Must(w.client.CompleteAdminConsent(t.Context(), attempt, reply))
	flowtest.Must(w.complete(w.browseWith(browser, options{Scopes: []string{"Mail.Read"}})))
	assert.Equal(t, []string{"signin"}, browser.Shown())
}

func TestAdminConsentThatWasDeclined(t *testing.T) {
	w := workforce(t)
	attempt, reply := w.consent(nil, entratest.DeclineConsent, authcode.AdminConsentOptions{})
	assert.Equal(t, "True", reply.Get("admin_consent"))
	_, err := w.client.CompleteAdminConsent(t.Context(), attempt, reply)
	assert.ErrorIs(t, err, entra.ErrCanceled)
}

func TestAdminConsentRefusesABadReply(t *testing.T) {
	for name, tc := range map[string]struct {
		named bool
		spoil func(url.Values)
	}{
		"the state is wrong":         {spoil: func(v url.Values) { v.Set("state", "other") }},
		"it does not say True":       {spoil: func(v url.Values) { v.Set("admin_consent", "False") }},
		"the tenant is not a GUID":   {spoil: func(v url.Values) { v.Set("tenant", "<b>") }},
		"the tenant comes twice":     {spoil: func(v url.Values) { v.Add("tenant", fixedTenant) }},
		"a scope is not one":         {spoil: func(v url.Values) { v.Set("scope", `"`) }},
		"it is not the tenant asked": {named: true, spoil: func(v url.Values) { v.Set("tenant", fixedTenant) }},
	} {
		t.Run(name, func(t *testing.T) {
			w := workforce(t)
			if !tc.named {
				w.through("organizations")
			}
			attempt, reply := w.consent(w.fake.User(), entratest.Accept, authcode.AdminConsentOptions{})
			flowtest.Must(w.client.CompleteAdminConsent(t.Context(), attempt, reply))
			tc.spoil(reply)
			_, err := w.client.CompleteAdminConsent(t.Context(), attempt, reply)
			assert.ErrorIs(t, err, entra.ErrInvalidResponse)
		})
	}
}

func TestAConsentAndASignInDoNotStandForEachOther(t *testing.T) {
	w := workforce(t)
	_, err := w.complete(w.consent(nil, entratest.Accept, authcode.AdminConsentOptions{}))
	assert.ErrorIs(t, err, entra.ErrConfig)
	attempt := flowtest.Must(w.client.Begin(t.Context(), options{}))
	_, err = w.client.CompleteAdminConsent(t.Context(), attempt, url.Values{"admin_consent": {"True"}, "tenant": {w.tenant.ID()}, "state": {attempt.State}})
	assert.ErrorIs(t, err, entra.ErrConfig)
}

func TestAdminConsentWhereThereIsNone(t *testing.T) {
	plain := workforce(t)
	for name, w := range map[string]*world{
		"B2C": b2c(t, entratest.TenantConfig{}), "a standard provider": standard(t),
		"personal accounts": workforce(t).through("consumers"), "no scopes": newWorld(t, plain.fake, plain.tenant),
	} {
		_, err := w.client.BeginAdminConsent(t.Context(), authcode.AdminConsentOptions{})
		assert.ErrorIs(t, err, entra.ErrConfig, name)
	}
}
