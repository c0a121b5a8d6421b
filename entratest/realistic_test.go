package entratest_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra/entratest"
)

const (
	idTokenNeedsC1     = `{"id_token":{"acrs":{"essential":true,"value":"c1"}}}`
	accessTokenNeedsC1 = `{"access_token":{"acrs":{"essential":true,"value":"c1"}}}`
	externalDevicePage = "https://club.ciamlogin.com/common/oauth2/deviceauth"
	sharedDevicePage   = "https://microsoft.com/devicelogin"
)

// onFakeClock runs a test against a new fake, with time that passes at once.
func onFakeClock(t *testing.T, cfg entratest.Config, test func(*client)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(start(t, cfg)) })
}

func (c *client) externalID() *client {
	return c.addTenant(tenantConfig{Kind: entratest.ExternalID, Name: "club"})
}

func (c *client) startDevice() reply {
	return c.ok(c.send(http.MethodPost, c.authority+"/oauth2/v2.0/devicecode", merge(params{"client_id": c.app.ClientID(), "scope": c.scope})))
}

// result is "200", or the likes of "400 invalid_grant AADSTS50034".
func (r reply) result() string {
	code, _, _ := strings.Cut(r.get("error_description"), ":")
	return strings.TrimSpace(fmt.Sprint(r.status, " ", r.get("error"), " ", code))
}

// tokensWith says which of a reply's tokens have a claim.
func (c *client) tokensWith(claim string, r reply) string {
	var found []string
	for _, name := range []string{"id_token", "access_token"} {
		if c.claims(r.get(name))[claim] != nil {
			found = append(found, name)
		}
	}
	return strings.Join(found, " ")
}

// ageOfSignIn signs in twice, an hour apart, and says how old the second ID token's auth_time is.
func (c *client) ageOfSignIn(maxAge string) string {
	c.signIn(nil)
	time.Sleep(time.Hour)
	authTime, ok := c.claims(c.signIn(params{"max_age": maxAge}).get("id_token"))["auth_time"].(float64)
	require.True(c, ok, "the ID token has auth_time")
	return time.Since(time.Unix(int64(authTime), 0)).String()
}

// problem is the service's code in the error of a page, or "" if the page had none.
func problem(_ entratest.Page, err error) string {
	if err == nil {
		return ""
	}
	_, text, _ := strings.Cut(err.Error(), "says: ")
	code, _, _ := strings.Cut(text, ":")
	return code
}

func TestRealisticChangesTheseAndTheDefaultDoesNot(t *testing.T) {
	for _, tt := range []struct {
		name, byDefault, realistic string
		observe                    func(c *client) string
	}{
		{"a session older than max_age signs in again", "1h0m0s", "0s", func(c *client) string { return c.ageOfSignIn("60") }},
		{"a session within max_age keeps its auth_time", "1h0m0s", "1h0m0s", func(c *client) string { return c.ageOfSignIn("7200") }},
		{"B2C heeds max_age too", "1h0m0s", "0s", func(c *client) string { return c.b2c().ageOfSignIn("60") }},
		{"no session is young enough for a max_age of zero", "", "login_required AADSTS50058", func(c *client) string {
			c.signIn(nil)
			return outcome(c.authorize(params{"max_age": "0", "prompt": "none"}))
		}},
		{"max_age is a number of seconds", "", "invalid_request AADSTS90100", func(c *client) string { return outcome(c.authorize(params{"max_age": "1h"})) }},
		{"auth_time does not come unasked", "id_token", "", func(c *client) string { return c.tokensWith("auth_time", c.signIn(nil)) }},
		{"B2C always sends auth_time", "id_token", "id_token", func(c *client) string {
			c = c.b2c()
			return c.tokensWith("auth_time", c.signIn(nil))
		}},
		{"the claims parameter can ask for auth_time", "id_token", "id_token", func(c *client) string {
			return c.tokensWith("auth_time", c.signIn(params{"claims": `{"id_token":{"auth_time":null}}`}))
		}},
		{"acrs that is asked of the ID token is only there", "id_token access_token", "id_token", func(c *client) string {
			return c.tokensWith("acrs", c.signIn(params{"claims": idTokenNeedsC1}))
		}},
		{"acrs that is asked of the access token is only there", "id_token access_token", "access_token", func(c *client) string {
			return c.tokensWith("acrs", c.signIn(params{"claims": accessTokenNeedsC1}))
		}},
		{"claims may come again with the code", "id_token access_token", "id_token", func(c *client) string {
			c.tenant.RequireMFAForContext("c1")
			stepUp := params{"claims": idTokenNeedsC1}
			return c.tokensWith("acrs", c.ok(c.redeem(c.code(stepUp), stepUp)))
		}},
		{"claims that come only with the code cannot skip MFA", accessTokenNeedsC1, idTokenNeedsC1, func(c *client) string {
			c.tenant.RequireMFAForContext("c1")
			r := c.redeem(c.code(nil), params{"claims": idTokenNeedsC1})
			c.refused("400 invalid_grant AADSTS50076 basic_action", r)
			return r.get("claims")
		}},
		{"an app with no role is not assigned", "200", "400 invalid_grant AADSTS501051", func(c *client) string {
			return c.appToken(params{"scope": c.addApp(appConfig{AssignmentRequired: true}).Scope(".default")}).result()
		}},
		{"an app with a role is assigned", "200", "200", func(c *client) string {
			api := c.addApp(appConfig{AssignmentRequired: true, Roles: []string{"Read"}})
			return c.appToken(params{"scope": api.Scope(".default")}).result()
		}},
		{"a refresh finds no user in another tenant", "400 invalid_grant AADSTS50020", "400 invalid_grant AADSTS50034", func(c *client) string {
			return c.addTenant(tenantConfig{}).refresh(c.signIn(nil), nil).result()
		}},
		{"an exchange finds no user in another tenant", "400 invalid_grant AADSTS50020", "400 invalid_grant AADSTS50034", func(c *client) string {
			return c.addTenant(tenantConfig{}).exchange(c.mint(options{}), nil).result()
		}},
		{"B2C has no prompt=create", "", "invalid_request AADB2C90043", func(c *client) string { return outcome(c.b2c().authorize(params{"prompt": "create"})) }},
		{"Entra has prompt=create", "", "", func(c *client) string { return outcome(c.authorize(params{"prompt": "create"})) }},
		{"a B2C sign-out needs a way back", "", "AADB2C90036", func(c *client) string { return problem(c.b2c().logout(nil)) }},
		{"a refused B2C sign-out leaves the session", "interaction_required AADB2C90077", "", func(c *client) string {
			c = c.b2c()
			c.signIn(nil)
			problem(c.logout(nil))
			return outcome(c.authorize(params{"prompt": "none"}))
		}},
		{"an Entra sign-out needs no way back", "", "", func(c *client) string { return problem(c.logout(nil)) }},
		{"B2C tells the app of an outsider who has not signed up", "AADB2C90225", "server_error AADB2C99002", func(c *client) string {
			c.browser.User = c.fake.User()
			v, err := c.browser.SignIn(c.Context(), c.b2c().authorizeURL(nil))
			return outcome(v) + problem(entratest.Page{}, err)
		}},
		{"B2C keeps a mistyped name on its page", "AADB2C90225", "AADB2C90225", func(c *client) string {
			return problem(c.browser.Visit(c.Context(), c.b2c().authorizeURL(params{"login_hint": "nobody@shop.example"})))
		}},
		{"External ID takes a password", "400 unsupported_grant_type AADSTS70003", "200", func(c *client) string { return c.externalID().password(nil).result() }},
		{"External ID names the shared device page", externalDevicePage, sharedDevicePage, func(c *client) string {
			return c.externalID().startDevice().get("verification_uri")
		}},
		{"replies have a date", "", "Sat, 01 Jan 2000 00:00:00 GMT", func(c *client) string { return c.appToken(nil).header.Get("Date") }},
		{"metadata and keys name their cloud", "[ ]", "[microsoftonline.us microsoftonline.us]", func(c *client) string {
			return fmt.Sprint(c.at("https://login.microsoftonline.us/" + c.tenant.ID()).cloudNames())
		}},
		{"B2C names no cloud", "[ ]", "[ ]", func(c *client) string { return fmt.Sprint(c.b2c().cloudNames()) }},
	} {
		t.Run(tt.name, func(t *testing.T) {
			onFakeClock(t, entratest.Config{}, func(c *client) { assert.Equal(c, tt.byDefault, tt.observe(c), "by default") })
			onFakeClock(t, entratest.Config{Realistic: true}, func(c *client) { assert.Equal(c, tt.realistic, tt.observe(c), "with Realistic") })
		})
	}
}

func TestExternalIDUsersCanUseOnlyTheirOwnDevicePage(t *testing.T) {
	onFakeClock(t, entratest.Config{Realistic: true}, func(c *client) {
		c = c.externalID()
		c = c.as(c.addApp(appConfig{Public: true, Consented: true}))
		device := c.startDevice()
		code := url.Values{"code": {device.get("user_code")}}
		poll := params{"grant_type": "device_code", "device_code": device.get("device_code")}
		assert.Contains(c, device.get("message"), sharedDevicePage)

		for _, page := range []string{sharedDevicePage, entraHost + "/common/oauth2/deviceauth"} {
			assert.Equal(c, "AADSTS500208", problem(c.browser.Submit(c.Context(), page, code)), page)
		}
		c.refused("400 authorization_pending AADSTS70016", c.token(poll))

		_, err := c.browser.Submit(c.Context(), externalDevicePage, code)
		require.NoError(c, err)
		c.ok(c.token(poll))
	})
}

func TestAFakeOnLoopbackSendsNoBrowserToMicrosoft(t *testing.T) {
	c := start(t, entratest.Config{Realistic: true, Loopback: "127.0.0.1"}).externalID()
	device := c.startDevice()
	assert.Equal(t, c.fake.URL()+"/common/oauth2/deviceauth", device.get("verification_uri"))
	assert.NoError(t, c.browser.EnterCode(t.Context(), device.get("user_code")))
}
