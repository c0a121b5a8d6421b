package entratest_test

import (
	"encoding/json"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
)

func (c *client) changeApp(change func(*appConfig)) { require.NoError(c, c.app.Update(change)) }

// guestTenant adds a tenant in which the client's user is a guest.
func (c *client) guestTenant() (*client, *entratest.User) {
	other := c.addTenant(tenantConfig{})
	guest, err := other.tenant.Invite(c.tenant.User())
	require.NoError(c, err)
	return other, guest
}

// cloudNames lists cloud_instance_name of the metadata, and then of each key.
func (c *client) cloudNames() []string {
	doc := c.ok(c.get(c.authority + metadata))
	var set struct {
		Keys []struct {
			Cloud string `json:"cloud_instance_name"`
		} `json:"keys"`
	}
	require.NoError(c, json.Unmarshal([]byte(c.get(doc.get("jwks_uri")).text), &set))
	names := []string{doc.get("cloud_instance_name")}
	for _, key := range set.Keys {
		names = append(names, key.Cloud)
	}
	return names
}

func TestAnAppsClaimsApplyToEveryReply(t *testing.T) {
	tokensOf := func(r reply) (string, string) { return r.get("id_token"), r.get("access_token") }
	for name, issue := range map[string]func(c *client) (id, access string){
		"a code":    func(c *client) (string, string) { return tokensOf(c.signIn(nil)) },
		"a refresh": func(c *client) (string, string) { return tokensOf(c.ok(c.refresh(c.signIn(nil), nil))) },
		"a password": func(c *client) (string, string) {
			return tokensOf(c.ok(c.policy(entratest.PasswordPolicy).password(params{"response_type": "token id_token"})))
		},
		"an implicit reply": func(c *client) (string, string) {
			v := c.authorize(params{"response_type": "id_token token"})
			return v.Get("id_token"), v.Get("access_token")
		},
		"minting": func(c *client) (string, string) {
			id, err := c.fake.IDToken(options{Tenant: c.tenant})
			require.NoError(c, err)
			return id, c.mint(options{Tenant: c.tenant})
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := start(t, entratest.Config{}).b2c()
			c.changeApp(func(a *appConfig) {
				a.IDTokenClaims = object{"oid": nil, "at_hash": nil, "name": "the app's"}
				a.AccessTokenClaims = object{"tfp": nil, "emails": nil, "email": []string{"a@shop.example"}}
			})
			c.changeUser(func(u *userConfig) { u.Claims = object{"name": "the user's"} })
			id, access := issue(c)
			c.has(c.claims(id), object{"oid": nil, "at_hash": nil, "email": nil, "name": "the user's"})
			assert.Contains(t, c.claims(id), "tfp")
			c.has(c.claims(access), object{"oid": c.tenant.User().ID(), "tfp": nil, "emails": nil, "email": []any{"a@shop.example"}})
		})
	}
}

func TestAccessTokenClaimsBelongToTheAPI(t *testing.T) {
	c := start(t, entratest.Config{})
	changes := object{"idtyp": nil}
	api := c.addApp(appConfig{AccessTokenClaims: changes})
	changes["idtyp"] = "edited afterwards"
	c.has(c.claims(c.ok(c.appToken(params{"scope": api.Scope(".default")})).get("access_token")), object{"idtyp": nil})
	c.has(c.claims(c.ok(c.as(api).appToken(nil)).get("access_token")), object{"idtyp": "app"})
}

func TestWithoutSIDALogoutNamesTheSessionState(t *testing.T) {
	c := start(t, entratest.Config{})
	var named string
	require.NoError(t, c.fake.Mount("app.example", http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { named = r.FormValue("sid") })))
	c.changeApp(func(a *appConfig) { a.LogoutURL, a.IDTokenClaims = "https://app.example/front", object{"sid": nil} })
	redirect := c.authorize(nil)
	assert.NotContains(t, c.claims(c.ok(c.redeem(redirect.Get("code"), nil)).get("id_token")), "sid")

	_, err := c.logout(nil)
	require.NoError(t, err)
	assert.NotEmpty(t, named)
	assert.Equal(t, redirect.Get("session_state"), named)
}

func TestSignInFrequencyConcernsOneAPI(t *testing.T) {
	onFakeClock(t, entratest.Config{}, func(c *client) {
		payroll := params{"scope": userScope + c.addApp(appConfig{Scopes: []string{"Pay"}, SignInFrequency: time.Hour}).Scope("Pay")}
		first := c.signIn(nil)
		time.Sleep(time.Hour)
		renewed := c.ok(c.refresh(first, payroll))
		time.Sleep(time.Second)
		c.refused("400 invalid_grant AADSTS70043 token_expired", c.refresh(renewed, payroll))
		c.ok(c.refresh(renewed, nil))
		c.code(params{"prompt": "none"})

		again := c.signIn(payroll)
		assert.Equal(c, []string{"signin", "signin"}, c.browser.Shown())
		c.ok(c.refresh(again, payroll))

		require.ErrorContains(c, c.app.Update(func(a *appConfig) { a.SignInFrequency = -1 }), "SignInFrequency")
	})
}

func TestB2CIgnoresSignInFrequency(t *testing.T) {
	onFakeClock(t, entratest.Config{}, func(c *client) {
		c = c.b2c()
		c.changeApp(func(a *appConfig) { a.SignInFrequency = time.Minute })
		first := c.signIn(nil)
		time.Sleep(time.Hour)
		c.ok(c.refresh(first, nil))
	})
}

func TestRevokeInTenantLeavesOtherTenantsAlone(t *testing.T) {
	const revoked = "400 invalid_grant AADSTS50173 bad_token"
	home := start(t, entratest.Config{})
	other, guest := home.guestTenant()
	first := home.signIn(nil)
	guest.RevokeInTenant()

	other.refused(revoked, other.refresh(first, nil))
	other.refused(revoked, other.exchange(first.get("access_token"), nil))
	assert.Equal(t, "login_required", other.authorize(params{"prompt": "none"}).Get("error"))
	renewed := home.ok(home.refresh(first, nil))
	home.ok(home.exchange(first.get("access_token"), nil))
	home.code(params{"prompt": "none"})
	other.refused(revoked, other.refresh(renewed, nil))

	other.browser.User = guest
	again := other.signIn(nil)
	other.ok(other.refresh(again, nil))
	guest.Revoke()
	home.refused(revoked, home.refresh(again, nil))
}

func TestADisabledGuestGoesOnAtHome(t *testing.T) {
	home := start(t, entratest.Config{})
	other, guest := home.guestTenant()
	first := home.signIn(nil)
	require.NoError(t, guest.Update(func(u *userConfig) { u.Disabled = true }))
	other.refused("400 invalid_grant AADSTS50057", other.refresh(first, nil))
	home.ok(home.refresh(first, nil))
}

// unknownWorkloadOnce is how Entra now and then refuses a correct federated credential.
var unknownWorkloadOnce = entratest.Fault{Endpoint: entratest.TokenEndpoint, Times: 1, Error: "invalid_client", Number: 700213}

func TestAFaultCanRefuseAFederatedCredentialOnce(t *testing.T) {
	c := start(t, entratest.Config{})
	assertion, err := c.app.FederatedToken()
	require.NoError(t, err)
	c.fake.Break(unknownWorkloadOnce)
	c.refused("401 invalid_client AADSTS700213", c.asserting(assertion))
	c.ok(c.asserting(assertion))
}

func TestClockOffsetMovesTheServicesClock(t *testing.T) {
	for _, offset := range []time.Duration{40 * time.Minute, -3 * time.Hour} {
		onFakeClock(t, entratest.Config{ClockOffset: offset}, func(c *client) {
			there := time.Now().Add(offset).UTC()
			now, inAnHour := float64(there.Unix()), float64(there.Add(time.Hour).Unix())
			r := c.signIn(nil)
			assert.Equal(c, there.Format(http.TimeFormat), r.header.Get("Date"))
			c.has(r.json, object{"expires_in": 3600.0})
			c.has(c.claims(r.get("id_token")), object{"iat": now, "auth_time": now, "exp": inAnHour})
			c.has(c.claims(c.mint(options{})), object{"nbf": now, "exp": inAnHour})
			c.has(c.b2c().signIn(nil).json, object{"not_before": now, "expires_on": inAnHour})
			c.ok(c.refresh(r, nil))
			c.ok(c.exchange(r.get("access_token"), nil))

			federated, err := c.app.FederatedToken()
			require.NoError(c, err)
			c.ok(c.asserting(federated))
			byThisMachine := withCertificate(func(*client, *entra.Certificate, object, object) {})(c)
			c.refused("401 invalid_client AADSTS700024", byThisMachine)
			assert.Equal(c, there.Format(http.TimeFormat), byThisMachine.header.Get("Date"))
		})
	}
}

func TestAKeyOfAnotherCloudIsPublishedAndSigns(t *testing.T) {
	c := start(t, entratest.Config{})
	key := c.fake.PublishOtherCloudKey()
	assert.Equal(t, []string{"microsoftonline.com", "microsoftonline.com", "microsoftonline.us"}, c.cloudNames())
	china := c.at("https://login.chinacloudapi.cn/" + c.tenant.ID())
	assert.Equal(t, []string{"partner.microsoftonline.cn", "partner.microsoftonline.cn", "microsoftonline.com"}, china.cloudNames())

	c.fake.SignWith(key)
	token := c.mint(options{})
	assert.True(t, c.verifies(token, c.authority+metadata))
	c.fake.WithdrawKey(key)
	assert.False(t, c.verifies(token, c.authority+metadata))
}

func TestAQueryOnlyPortalIgnoresTheBody(t *testing.T) {
	v := start(t, entratest.Config{}).visit(entratest.PortalConfig{QueryOnly: true})
	v.has(v.unverified(v.ok(v.ask(params{"nonce": "n"})).text), object{"aud": "", "nonce": nil})
	inQuery := v.send(http.MethodPost, v.portal.URL()+"/_services/auth/token?nonce=n&client_id="+v.portal.ClientID(), nil)
	v.has(v.unverified(v.ok(inQuery).text), object{"aud": v.portal.ClientID(), "nonce": "n"})
}
