package authcode_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

func TestB2CRequestsOfAPublicClientOutOfBand(t *testing.T) {
	const oob = "urn:ietf:wg:oauth:2.0:oob"
	w := b2c(t, entratest.TenantConfig{})
	w.app = w.tenant.PublicApp()
	id := w.app.ClientID
	w.cfg.RedirectURI, w.cfg.Scopes = oob, []string{id}
	attempt, reply := w.rebuild().browse(nil, options{Prompt: entra.PromptLogin, DomainHint: "facebook.com", Extra: url.Values{"ui_locales": {"fi"}}})
	in := flowtest.Must(w.complete(attempt, flowtest.Must(entra.RedirectValues(oob+"?"+reply.Encode()))))
	assert.Equal(t, id, flowtest.Claims(in.Token.AccessToken)["aud"], "the client ID is the scope of the app's own API")

	scope, form := []string{id + " openid profile offline_access"}, w.fake.LastTokenRequest().Form
	assert.Equal(t, url.Values{
		"grant_type": {"authorization_code"}, "client_id": {id}, "scope": scope, "code": reply["code"],
		"redirect_uri": {oob}, "code_verifier": form["code_verifier"], "client_info": {"1"},
	}, form)
	w.token(in.Account, forced)
	assert.Equal(t, url.Values{"grant_type": {"refresh_token"}, "client_id": {id}, "scope": scope, "refresh_token": {in.RefreshToken}, "client_info": {"1"}}, w.fake.LastTokenRequest().Form)
	assert.Equal(t, "application/x-www-form-urlencoded", w.fake.LastTokenRequest().Header.Get("Content-Type"))
}

func TestB2CURLForms(t *testing.T) {
	const host, tenant = "https://shop.b2clogin.com", "/shop.onmicrosoft.com"
	for name, tc := range map[string]struct{ authority, token string }{
		"the policy is in the path":  {host + tenant + "/B2C_1_signin", host + tenant + "/B2C_1_reset/oauth2/v2.0/token"},
		"the policy follows tfp":     {host + "/tfp" + tenant + "/B2C_1_signin", host + "/tfp" + tenant + "/B2C_1_reset/oauth2/v2.0/token"},
		"the policy is in the query": {host + tenant + "?p=B2C_1_signin", host + tenant + "/oauth2/v2.0/token?p=B2C_1_reset"},
		"B2C custom domain":          {"https://login.shop.example" + tenant + "/B2C_1_signin", "https://login.shop.example" + tenant + "/B2C_1_reset/oauth2/v2.0/token"},
	} {
		t.Run(name, func(t *testing.T) {
			w := b2c(t, entratest.TenantConfig{CustomDomain: "login.shop.example"})
			w.app.Authority = flowtest.Must(entra.ParseAuthority(tc.authority))
			in := w.rebuild().signIn(nil, options{Policy: entratest.ResetPolicy})
			assert.Equal(t, tc.token, w.fake.LastTokenRequest().URL)
			w.token(in.Account, forced)
			assert.Equal(t, tc.token, w.fake.LastTokenRequest().URL)

			logout := flowtest.Must(w.client.SignOut(t.Context(), in.Account, entra.SignOutOptions{}))
			flowtest.Must(0, w.fake.Mount("app.example", http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})))
			assert.Equal(t, entratest.RedirectURI, flowtest.Must(w.fake.Browser().Visit(t.Context(), logout)).URL)
			assert.Contains(t, logout, entratest.ResetPolicy)
			for _, r := range w.fake.Requests(entratest.AnyEndpoint) {
				assert.Equal(t, flowtest.Must(url.Parse(tc.authority)).Host, flowtest.Must(url.Parse(r.URL)).Host, "only the configured host is contacted")
			}
		})
	}
}

func TestB2CDiscovery(t *testing.T) {
	w := b2c(t, entratest.TenantConfig{})
	issuer := "https://shop.b2clogin.com/" + w.tenant.ID() + "/v2.0/"
	assert.Equal(t, issuer, w.signIn(nil, options{}).Identity.Issuer)

	attempt, reply := w.browse(nil, options{})
	spoilID(minted{Claims: object{"iss": strings.TrimSuffix(issuer, "/")}})(w, nonce(attempt))
	_, err := w.complete(attempt, reply)
	assert.Contains(t, flowtest.Failure(t, err, entra.ErrInvalidToken).Error(), "issuer")
}

func TestB2CKindsOfPolicy(t *testing.T) {
	for name, policy := range map[string]entratest.Policy{
		"its name is in acr":        {Name: "B2C_1A_Custom", Claim: entratest.ACRClaim},
		"its name is in the issuer": {Name: "B2C_1_tfp", TFPIssuer: true},
		"its name has a dot":        {Name: "B2C_1_v1.2"},
		"its subject is a sentence": {Name: "B2C_1_old", SentenceSubject: true},
	} {
		t.Run(name, func(t *testing.T) {
			w := b2c(t, entratest.TenantConfig{Policies: []entratest.Policy{{Name: "B2C_1_first"}, policy}})
			in := w.signIn(nil, options{Account: w.signIn(nil, options{}).Account, Policy: policy.Name})
			assert.Equal(t, policy.Name, in.Account.Policy)
			w.token(in.Account, forced)
			assert.Equal(t, in.Account, w.signIn(nil, options{Account: in.Account}).Account, "a renewal runs the account's policy")
		})
	}
	t.Run("one that hides its name passes only by opt-in", func(t *testing.T) {
		w := b2c(t, entratest.TenantConfig{Policies: []entratest.Policy{{Name: "B2C_1A_quiet", Claim: entratest.NoPolicyClaim}}})
		_, err := w.complete(w.browse(nil, options{}))
		assert.ErrorIs(t, err, entra.ErrInvalidToken)
		w.app.InsecureAllowNoPolicy = true
		w.rebuild().signIn(nil, options{})
	})
}

func TestB2CPoliciesMixedUp(t *testing.T) {
	for name, reply := range map[string]object{"with client_info": nil, "with one ID under both policies": {"client_info": nil}} {
		t.Run("each grant returns to its policy "+name, func(t *testing.T) {
			w := b2c(t, entratest.TenantConfig{})
			w.fake.EditNextTokenReply(reply)
			w.fake.EditNextTokenReply(reply)
			first, firstReply := w.browse(nil, options{})
			second, secondReply := w.browse(nil, options{Policy: entratest.ProfilePolicy})
			all := []entra.SignIn{flowtest.Must(w.complete(second, secondReply)), flowtest.Must(w.complete(first, firstReply))}
			for _, in := range all {
				assert.Equal(t, in.Token, w.token(in.Account, entra.Request{}))
				assert.Equal(t, in.Account.Policy, flowtest.Claims(w.token(in.Account, forced).AccessToken)["tfp"])
			}
			assert.Equal(t, 2, w.fake.Count(entratest.DiscoveryEndpoint), "once for each policy")
		})
	}
	t.Run("another policy's ID token is refused", func(t *testing.T) {
		w := b2c(t, entratest.TenantConfig{})
		attempt, reply := w.browse(nil, options{Policy: entratest.ProfilePolicy})
		spoilID(minted{Policy: entratest.SignInPolicy})(w, nonce(attempt))
		_, err := w.complete(attempt, reply)
		assert.Contains(t, flowtest.Failure(t, err, entra.ErrInvalidToken).Error(), "policy")
	})
}

func TestB2CPasswordReset(t *testing.T) {
	w := b2c(t, entratest.TenantConfig{})
	browser := w.fake.Browser()
	browser.Choice = entratest.ForgotPassword
	first, reply := w.browseWith(browser, options{})
	_, err := w.complete(first, reply)
	assert.Equal(t, "AADB2C90118", flowtest.Failure(t, err, entra.ErrPasswordReset).ServiceCode)
	assert.NotErrorIs(t, err, entra.ErrCanceled)

	second, reply := w.browseWith(browser, options{Policy: entratest.ResetPolicy})
	assert.Equal(t, entratest.ResetPolicy, flowtest.Must(w.complete(second, reply)).Account.Policy)
	for _, name := range []string{"state", "nonce", "code_challenge"} {
		assert.NotEqual(t, flowtest.Query(first.URL).Get(name), flowtest.Query(second.URL).Get(name))
	}
}

func TestB2CCancel(t *testing.T) {
	w := b2c(t, entratest.TenantConfig{})
	in := w.signIn(nil, options{})
	browser := w.fake.Browser()
	browser.Choice = entratest.Cancel
	attempt, current := w.browseWith(browser, options{Account: in.Account, Policy: entratest.ProfilePolicy})
	documented := url.Values{"error": {"access_denied"}, "error_description": {"The user has cancelled entering self-asserted information"}, "state": {attempt.State}}
	for _, reply := range []url.Values{current, documented} {
		_, err := w.complete(attempt, reply)
		assert.ErrorIs(t, err, entra.ErrCanceled)
		assert.NotErrorIs(t, err, entra.ErrPasswordReset)
		assert.NotErrorIs(t, err, entra.ErrDenied)
	}
	assert.Equal(t, in.Token, w.token(in.Account, entra.Request{}))
}

func TestB2CRevokedAccessAsDocumented(t *testing.T) {
	w := b2c(t, entratest.TenantConfig{})
	in := w.signIn(nil, options{})
	w.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Status: 400, Body: `{"error":"access_denied","error_description":"The user revoked access to the app."}`})
	_, atRedemption := w.complete(w.browse(nil, options{}))
	_, atRefresh := w.try(in.Account, forced)
	for _, err := range []error{atRedemption, atRefresh} {
		assert.Equal(t, "The user revoked access to the app.", flowtest.Failure(t, err, entra.ErrInteractionRequired).Description)
	}
}

func TestB2CNoAccessToken(t *testing.T) {
	w := b2c(t, entratest.TenantConfig{Policies: []entratest.Policy{{Name: "B2C_1_one", OneResource: true}}})
	w.cfg.Scopes = nil
	in := w.rebuild().signIn(nil, options{})
	assert.Zero(t, in.Token)

	_, err := w.try(in.Account, entra.Request{})
	assert.Contains(t, flowtest.Failure(t, err, entra.ErrConfig).Error(), "client ID")
	assert.Equal(t, 1, w.fake.TokenRequestCount())
	own := []string{w.app.ClientID}
	_, err = w.try(in.Account, entra.Request{Scopes: own})
	assert.Equal(t, own, flowtest.Failure(t, err, entra.ErrInteractionRequired).Scopes)
}

func TestB2CTakesOneResourceAtATime(t *testing.T) {
	w := b2c(t, entratest.TenantConfig{})
	api, scopes := w.api()
	_, err := w.complete(w.browse(nil, options{ConsentScopes: scopes}))
	assert.Equal(t, "AADB2C90146", flowtest.Failure(t, err, entra.ErrInvalidClient).ServiceCode)
	assert.Equal(t, api.ClientID(), flowtest.Claims(w.signIn(nil, options{Scopes: scopes}).Token.AccessToken)["aud"])
}

func TestNumbersAsStrings(t *testing.T) {
	for _, quoted := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			w := b2c(t, entratest.TenantConfig{Policies: []entratest.Policy{{Name: "B2C_1_a", StringNumbers: quoted}}})
			in := w.signIn(nil, options{})
			assert.Equal(t, time.Hour, time.Until(in.Token.Expiry))
			time.Sleep(time.Hour)
			w.fake.EditNextTokenReply(object{"expires_in": nil})
			assert.Equal(t, time.Hour, time.Until(w.token(in.Account, entra.Request{}).Expiry), "by expires_on")
		})
	}
}

func TestSinglePageAppSendsItsOrigin(t *testing.T) {
	for name, w := range map[string]*world{"Entra": workforce(t), "B2C": b2c(t, entratest.TenantConfig{})} {
		t.Run("at "+name, func(t *testing.T) {
			_, w.cfg.Scopes = w.api()
			w.cfg.RedirectURI, w.cfg.SPA = "https://spa.example:8443/signed-in", true
			w.app = flowtest.Must(w.tenant.AddApp(entratest.AppConfig{Public: true, Consented: true, SPARedirectURIs: []string{w.cfg.RedirectURI}})).App()
			w.token(w.rebuild().signIn(nil, options{}).Account, forced)
			require.Equal(t, 2, w.fake.TokenRequestCount())
			for _, r := range w.fake.TokenRequests() {
				assert.Equal(t, "https://spa.example:8443", r.Header.Get("Origin"))
			}
		})
	}
}
