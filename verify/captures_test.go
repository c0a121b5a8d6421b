package verify_test

import (
	"encoding/json"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/verify"
)

// recorded serves a recorded discovery document, and keys where it says.
func recorded(t *testing.T, address, name, keys string) (site pages, keysAt string) {
	t.Helper()
	body := flowtest.Capture(t, "discovery/"+name+".json")
	var doc struct {
		Keys string `json:"jwks_uri"`
	}
	require.NoError(t, json.Unmarshal([]byte(body), &doc))
	return pages{address: body, doc.Keys: keys}, doc.Keys
}

func TestRecordedDiscovery(t *testing.T) {
	const (
		v2, common             = "/v2.0" + wellKnown, login + "common"
		oneV1, oneV2           = "9c2984ff-d596-4e5c-8e74-672be7b592e3", "12345678-1234-1234-1234-123456789012"
		aarhus, aarhusID       = "https://aarhuskommunetest.b2clogin.com/", "8719d819-a3ee-4a5a-a776-d1911eaaa5ed"
		myorg, myorgID         = "https://myorgb2c.b2clogin.com/", "4c2f1234-123-4567-7654-123321828afd"
		usGovernment, chinaAPI = "https://login.microsoftonline.us/", "https://login.chinacloudapi.cn/"
	)
	for name, row := range map[string]struct{ address, issuer, tenant, policy string }{
		"entra-common-v1":         {common + wellKnown, "https://sts.windows.net/" + tenantA + "/", tenantA, ""},
		"entra-common-v2":         {common + v2, login + tenantA + "/v2.0", tenantA, ""},
		"entra-organizations-v2":  {login + "organizations" + v2, login + tenantA + "/v2.0", tenantA, ""},
		"entra-consumers-v2":      {login + "consumers" + v2, login + personalTenant + "/v2.0", personalTenant, ""},
		"usgov-common-v2":         {usGovernment + "common" + v2, usGovernment + tenantA + "/v2.0", tenantA, ""},
		"china-common-v2":         {chinaAPI + "common" + v2, "https://login.partner.microsoftonline.cn/" + tenantA + "/v2.0", tenantA, ""},
		"entra-tenant-v1":         {login + oneV1 + wellKnown, "https://sts.windows.net/" + oneV1 + "/", oneV1, ""},
		"entra-tenant-v2":         {login + oneV2 + v2, login + oneV2 + "/v2.0", oneV2, ""},
		"b2c-custom-policy-query": {aarhus + "aarhuskommunetest.onmicrosoft.com" + v2 + "?p=b2c_1a_naag_mkbtest2", aarhus + aarhusID + "/v2.0/", aarhusID, "b2c_1a_naag_mkbtest2"},
		"b2c-user-flow-path":      {myorg + myorgID + "/b2c_1_signup-signin" + v2, myorg + myorgID + "/v2.0/", myorgID, "b2c_1_signup-signin"},
	} {
		t.Run(name, func(t *testing.T) {
			site, _ := recorded(t, row.address, name, text(object{"keys": []object{ownJWK(nil)}}))
			v := newVerifier(site.app(flowtest.Must(entra.ParseAuthority(row.address))))
			claims := access(row.issuer, object{"tid": row.tenant, "acr": row.policy})
			if strings.HasSuffix(name, "v1") {
				claims["ver"] = "1.0"
			}
			id, err := v.AccessToken(t.Context(), sign(nil, claims))
			require.NoError(t, err)
			assert.Equal(t, []string{row.tenant, row.policy}, []string{id.TenantID, id.Policy})
			expect(t, check(t, v, sign(nil, with(claims, object{"iss": strings.Replace(row.issuer, row.tenant, tenantB, 1)}))), "its issuer is")
		})
	}
}

func TestMicrosoftSignedTokens(t *testing.T) {
	const (
		b2cTenant = "775527ff-9a37-4307-8b3d-cc311f58d925"
		v1Nonce   = "635548656139537046.ODY1NDY4ZDktOTM4Ny00ZGIyLTg2MDAtYjI1MjM0OGUxNTdmNDUzNTIyMGEtZWIwYS00M2JhLThlN2QtZTQ0YjI2MmE1ZjMz"
	)
	for name, row := range map[string]struct{ keys, discovery, below, client, nonce, valid, tenant, objectID string }{
		"entra-v2-id": {"entra-common-v1-2021", "entra-common-v2", "/v2.0", "04b07795-8ddb-461a-bbee-02f9e1bf7b46", "", "2021-01-20T18:00:00Z",
			"54826b22-38d6-4fb2-bad9-b7b93a3e9c5a", "a728c91a-47c9-4502-ba05-360840826636"},
		"entra-v1-id": {"entra-v1-2014", "entra-common-v1", "", "fe78e0b4-6fe7-47e6-812c-fb75cee266a4", v1Nonce, "2014-12-22T17:45:00Z",
			"add29489-7269-41f4-8841-b63c95564420", "80027964-cd70-4f2c-9700-2c1a6db56ef6"},
		"b2c-id-docs-2015": {"b2c-2016", "", "", "90c0fe63-bcf2-44d5-8fb7-b8bbc0b29dc6", "", "2015-09-15T23:00:00Z", b2cTenant, ""},
	} {
		t.Run(name, func(t *testing.T) {
			token, keys := flowtest.Capture(t, "jwt/"+name+".jwt"), flowtest.Capture(t, "jwks/"+row.keys+".json")
			spec := entra.B2C("fabrikam", "B2C_1_sign_in_stock")
			site := publishing(spec.String()+"/v2.0", login+b2cTenant+"/v2.0/")
			if site[keysURL] = keys; row.discovery != "" {
				spec = entra.Tenant("common")
				site, _ = recorded(t, login+"common"+row.below+wellKnown, row.discovery, keys)
			}
			app := site.app(spec)
			app.ClientID = row.client
			synctest.Test(t, func(t *testing.T) {
				v := newVerifier(app)
				_, err := v.IDToken(t.Context(), token, row.nonce)
				expect(t, err, "not valid until")

				time.Sleep(time.Until(flowtest.Must(time.Parse(time.RFC3339, row.valid))))
				id, err := v.IDToken(t.Context(), token, row.nonce)
				require.NoError(t, err)
				assert.Equal(t, []string{row.tenant, row.objectID, row.client}, []string{id.TenantID, id.ObjectID, id.ClientID})
				expect(t, check(t, v, token), "not an ID token")
				_, err = v.IDToken(t.Context(), token[:len(token)-10]+"AAAAAAAAAA", row.nonce)
				expect(t, err, "signature")

				time.Sleep(2 * time.Hour)
				_, err = v.IDToken(t.Context(), token, row.nonce)
				assert.ErrorIs(t, err, entra.ErrExpired)
			})
		})
	}
}

// With no token of these keys to hand, the reason for refusal shows which are known.
func TestRecordedRollover(t *testing.T) {
	before, after := flowtest.Capture(t, "jwks/entra-common-v2-2024.json"), flowtest.Capture(t, "jwks/entra-common-v2-2024-10.json")
	naming := func(set string) string {
		var doc struct{ Keys []struct{ Kid string } }
		require.NoError(t, json.Unmarshal([]byte(set), &doc))
		return unsigned(doc.Keys[0].Kid, access(login+tenantA+"/v2.0", object{"tid": tenantA}))
	}
	site, keysAt := recorded(t, login+"common/v2.0"+wellKnown, "entra-common-v2", before)
	v := newVerifier(site.app(entra.Tenant("common")))
	expect(t, check(t, v, naming(before)), "signature")
	site[keysAt] = after
	expect(t, check(t, v, naming(after)), "signature")
	expect(t, check(t, v, naming(before)), "its key is not")
}

// As above, the reason for refusal shows whether the key is known.
func TestARecordedKeyOfAnotherCloud(t *testing.T) {
	var set struct{ Keys []object }
	require.NoError(t, json.Unmarshal([]byte(flowtest.Capture(t, "jwks/entra-common-v2-other-cloud-key.json")), &set))
	keys := text(object{"keys": append(set.Keys, ownJWK(nil))})
	for name, row := range map[string]struct{ host, reason string }{
		"entra-common-v2": {login, "its key is not"},
		"usgov-common-v2": {"https://login.microsoftonline.us/", "signature"},
	} {
		site, _ := recorded(t, row.host+"common/v2.0"+wellKnown, name, keys)
		v := newVerifier(site.app(flowtest.Must(entra.ParseAuthority(row.host + "common"))))
		claims := access(row.host+tenantA+"/v2.0", object{"tid": tenantA})
		expect(t, check(t, v, sign(nil, claims)), "")
		expect(t, check(t, v, unsigned(set.Keys[0]["kid"].(string), claims)), row.reason)
	}
}

func TestARecordedAccessTokenOfACustomPolicy(t *testing.T) {
	var claims object
	require.NoError(t, json.Unmarshal([]byte(flowtest.Capture(t, "jwt/b2c-custom-policy-access-claims.json")), &claims))
	const tenantID = "a68572e3-63ce-4bc1-acdc-b64943502e9d"
	spec := entra.B2C(tenantID, "B2C_1A_signin").At("login.veracity.com")
	app := publishing(spec.String()+"/v2.0", claims["iss"].(string), ownJWK(nil)).app(spec)
	app.ClientID = claims["aud"].(string)
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(time.Unix(int64(claims["iat"].(float64)), 0)))
		token := sign(nil, claims)
		expect(t, check(t, newVerifier(app), token), "does not name its policy")

		v := flowtest.Must(verify.New(app, verify.Config{InsecureAllowNoPolicyInAccessTokens: true}))
		id, err := v.AccessToken(t.Context(), token)
		require.NoError(t, err)
		key, _ := id.UserKey()
		assert.Equal(t, tenantID+"/00000000-0000-0000-0000-000000000001", key)
		assert.Equal(t, "user@example.com", id.Email)
		assert.Equal(t, []string{"user_impersonation"}, id.Scopes())
	})
}
