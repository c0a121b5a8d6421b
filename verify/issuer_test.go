package verify_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/verify"
)

func TestMultiTenantIssuer(t *testing.T) {
	const template = login + "{TenantID}/v2.0"
	of := func(tenant string) string { return login + tenant + "/v2.0" }
	for name, row := range map[string]struct{ authority, published, keyIssuer, iss, tid, reason string }{
		"the template is filled with the token's tid":  {"common", template, template, of(tenantA), tenantA, ""},
		"iss and tid must agree":                       {"common", template, "", of(tenantB), tenantA, "its issuer is"},
		"the placeholder is no issuer":                 {"common", template, "", template, tenantA, "its issuer is"},
		"the placeholder is no tenant":                 {"common", template, "", template, "{TenantID}", "GUID"},
		"a tid is needed":                              {"common", template, "", of(""), "", "GUID"},
		"a tenant outside the list is refused":         {"common", template, "", of(tenantB), tenantB, "AllowTenant"},
		"common takes personal accounts":               {"common", template, of(personalTenant), of(personalTenant), personalTenant, ""},
		"organizations does not":                       {"organizations", template, "", of(personalTenant), personalTenant, "personal"},
		"their key vouches for no other tenant":        {"common", template, of(personalTenant), of(tenantA), tenantA, "another issuer"},
		"another cloud's key vouches for nobody":       {"common", template, "https://login.example/{tenantid}/v2.0", of(tenantA), tenantA, "another issuer"},
		"consumers takes only personal accounts":       {"consumers", template, "", of(tenantA), tenantA, "is for tenant"},
		"a template does not open up a single tenant":  {personalTenant, template, "", of(tenantA), tenantA, "is for tenant"},
		"nor one that is named by its domain":          {"contoso.example", template, "", of(tenantA), tenantA, "GUID"},
		"a domain's tenant is its published issuer's":  {"contoso.example", of(tenantA), "", of(tenantA), tenantA, ""},
		"a single tenant's issuer is enough":           {"contoso.example", of(tenantA), "", of(tenantA), "", ""},
		"an issuer with no tenant is named":            {tenantA, "https://op.example", "", "https://op.example", tenantA, `"https://op.example" names no tenant`},
		"another tenant's metadata does not stand for": {tenantB, of(tenantA), "", of(tenantA), tenantA, "is for tenant"},
	} {
		t.Run(name, func(t *testing.T) {
			app := publishing(login+row.authority+"/v2.0", row.published, ownJWK(object{"issuer": row.keyIssuer})).app(entra.Tenant(row.authority))
			app.AllowTenant = entra.OnlyTenants(tenantA, personalTenant)
			expect(t, check(t, newVerifier(app), sign(nil, access(row.iss, object{"tid": row.tid}))), row.reason)
		})
	}
	for keyIssuer, reason := range map[string]string{template: "", of(personalTenant): "another issuer"} {
		app := publishing(login+"common", "https://sts.windows.net/{tenantid}/", ownJWK(object{"issuer": keyIssuer})).app(entra.Tenant("common"))
		v1 := sign(nil, access("https://sts.windows.net/"+tenantA+"/", object{"tid": tenantA, "ver": "1.0"}))
		expect(t, check(t, newVerifier(app), v1), reason)
	}
}

func TestAllowTenantIsAskedOnEveryRequestAboutGenuineTokensOnly(t *testing.T) {
	fake := flowtest.NewFake()
	var asked []string
	allowed, failure := true, error(nil)
	app := fake.App()
	app.Authority = fake.Authority("organizations")
	app.AllowTenant = func(_ context.Context, id string) (bool, error) {
		asked = append(asked, id)
		return allowed, failure
	}
	v, token := newVerifier(app), flowtest.Must(fake.AccessToken(options{}))
	expect(t, check(t, v, flowtest.Must(fake.AccessToken(options{Forged: true}))), "signature")
	expect(t, check(t, v, token), "")
	assert.Equal(t, []string{fake.Tenant().ID()}, asked)

	allowed = false
	expect(t, check(t, v, token), "AllowTenant")
	assert.ErrorIs(t, check(t, v, token), entra.ErrDenied)
	_, err := v.IDToken(t.Context(), flowtest.Must(fake.IDToken(options{})), "")
	expect(t, err, "AllowTenant")

	allowed, failure = true, errors.New("the database is down")
	err = check(t, v, token)
	assert.ErrorIs(t, err, entra.ErrUnavailable)
	assert.ErrorIs(t, err, failure)
	assert.NotErrorIs(t, err, entra.ErrInvalidToken)
}

func TestV1AndV2Issuers(t *testing.T) {
	fake := flowtest.NewFake()
	caller, other := flowtest.Must(fake.Tenant().AddApp(entratest.AppConfig{})), flowtest.Must(fake.AddTenant(entratest.TenantConfig{}))
	for _, tenant := range []string{fake.Tenant().ID(), fake.Tenant().Domain(), "common"} {
		app := fake.App()
		if app.Authority = fake.Authority(tenant); tenant == "common" {
			app.AllowTenant = entra.OnlyTenants(fake.Tenant().ID())
		}
		v := newVerifier(app)
		for v1, host := range map[bool]string{true: "sts.windows.net", false: "login.microsoftonline.com"} {
			id := flowtest.Must(v.AccessToken(t.Context(), flowtest.Must(fake.AccessToken(options{Client: caller, V1: v1}))))
			assert.Contains(t, id.Issuer, host)
			assert.Equal(t, []string{caller.ClientID(), fake.User().ID(), fake.User().Username()}, []string{id.ClientID, id.ObjectID, id.Username})
			expect(t, check(t, v, flowtest.Must(fake.AccessToken(options{Tenant: other, V1: v1}))), "tenant")
		}
	}
}

func TestEachCloudTakesItsOwnTokens(t *testing.T) {
	issuers := map[entra.Cloud]string{entra.Public: login, entra.USGovernment: "https://login.microsoftonline.us/", entra.China: "https://login.partner.microsoftonline.cn/"}
	fake := flowtest.NewFake()
	for cloud := range issuers {
		app := fake.App()
		app.Authority = app.Authority.In(cloud)
		v := newVerifier(app)
		for from, issuer := range issuers {
			err := check(t, v, flowtest.Must(fake.AccessToken(options{Claims: object{"iss": issuer + fake.Tenant().ID() + "/v2.0"}})))
			expect(t, err, map[bool]string{false: "its issuer is"}[from == cloud])
		}
	}
}

func TestExternalID(t *testing.T) {
	fake := flowtest.NewFake()
	tenant := flowtest.Must(fake.AddTenant(entratest.TenantConfig{Kind: entratest.ExternalID, Name: "shop", CustomDomain: "id.shop.example"}))
	for _, spec := range []entra.Authority{entra.ExternalID("shop"), entra.ExternalID(tenant.ID()), tenant.Authority()} {
		app := tenant.App()
		app.Authority = spec
		v := newVerifier(app)
		id := flowtest.Must(v.AccessToken(t.Context(), flowtest.Must(fake.AccessToken(options{Tenant: tenant}))))
		assert.Equal(t, "https://"+tenant.ID()+".ciamlogin.com/"+tenant.ID()+"/v2.0", id.Issuer)
		flowtest.Must(v.IDToken(t.Context(), flowtest.Must(fake.IDToken(options{Tenant: tenant})), ""))
		expect(t, check(t, v, flowtest.Must(fake.AccessToken(options{API: tenant.Registration(), Tenant: fake.Tenant()}))), "tenant")
	}
}

func TestB2CPolicies(t *testing.T) {
	fake := flowtest.NewFake()
	tenant := flowtest.Must(fake.AddTenant(entratest.TenantConfig{Kind: entratest.B2C, Name: "shop", Policies: []entratest.Policy{
		{Name: "B2C_1_in"}, {Name: "B2C_1_Old", Claim: entratest.ACRClaim}, {Name: "B2C_1_tfp", TFPIssuer: true}, {Name: "B2C_1_weak"},
		{Name: "B2C_1A_custom"}, {Name: "B2C_1A_mute", Claim: entratest.NoPolicyClaim},
	}}))
	neighbour := flowtest.Must(fake.AddTenant(entratest.TenantConfig{Kind: entratest.B2C}))
	listed := []string{"b2c_1_IN, B2C_1_Old", "B2C_1_tfp\n", "B2C_1A_custom", "B2C_1A_mute"}
	for name, row := range map[string]struct {
		policies []string
		optIn    bool
		options
		reason string
	}{
		"the authority's policy is the default":     {nil, false, options{}, ""},
		"and then the only one":                     {nil, false, options{Policy: "B2C_1_Old"}, "its policy"},
		"case does not matter":                      {listed, false, options{}, ""},
		"acr names a policy":                        {listed, false, options{Policy: "B2C_1_Old"}, ""},
		"an issuer may hold the policy":             {listed, false, options{Policy: "B2C_1_tfp"}, ""},
		"a custom policy has its own keys":          {listed, false, options{Policy: "B2C_1A_custom"}, ""},
		"one policy's key is not another's":         {listed, false, options{Claims: object{"tfp": "B2C_1A_custom"}}, "its key is not"},
		"an unlisted policy is refused":             {listed, true, options{Policy: "B2C_1_weak"}, "its policy"},
		"acr does not overrule tfp":                 {listed, false, options{Policy: "B2C_1_weak", Claims: object{"acr": "b2c_1_in"}}, "its policy"},
		"no policy is refused":                      {listed, false, options{Policy: "B2C_1A_mute"}, "does not name its policy"},
		"no policy passes by opt-in":                {listed, true, options{Policy: "B2C_1A_mute"}, ""},
		"a tenant with the same key is refused":     {[]string{entratest.SignInPolicy, "B2C_1_in"}, false, options{Tenant: neighbour, Claims: object{"tfp": "B2C_1_in"}}, "its issuer is"},
		"the app's own token needs no scope":        {nil, false, options{Permissions: []string{}}, ""},
		"another app's does":                        {nil, false, options{Permissions: []string{}, Claims: object{"azp": clientID}}, "no scope"},
		"as does its own for another audience":      {nil, false, options{Permissions: []string{}, Claims: object{"aud": "api://" + tenant.App().ClientID}}, "no scope"},
		"a policy's own tid is not the token's one": {nil, false, options{Claims: object{"tid": tenantB}}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			app := tenant.App()
			app.InsecureAllowNoPolicy, row.API = row.optIn, tenant.Registration()
			id, err := flowtest.Must(verify.New(app, verify.Config{Policies: row.policies})).AccessToken(t.Context(), flowtest.Must(fake.AccessToken(row.options)))
			if expect(t, err, row.reason); err == nil {
				assert.Equal(t, tenant.ID(), id.TenantID)
				assert.False(t, id.IsApp())
			}
		})
	}
}

func TestB2CDiscovery(t *testing.T) {
	fake := flowtest.NewFake()
	tenant := flowtest.Must(fake.AddTenant(entratest.TenantConfig{Kind: entratest.B2C, Name: "shop"}))
	const host = "https://shop.b2clogin.com/"
	for pasted, discovery := range map[string]string{
		"shop.onmicrosoft.com/B2C_1_signin":                       "shop.onmicrosoft.com/B2C_1_signin/v2.0" + wellKnown,
		tenant.ID() + "/B2C_1_signin/v2.0/":                       tenant.ID() + "/B2C_1_signin/v2.0" + wellKnown,
		"tfp/shop.onmicrosoft.com/B2C_1_signin":                   "tfp/shop.onmicrosoft.com/B2C_1_signin/v2.0" + wellKnown,
		"shop.onmicrosoft.com/oauth2/v2.0/token?p=B2C_1_signin\n": "shop.onmicrosoft.com/v2.0" + wellKnown + "?p=B2C_1_signin",
	} {
		fake.ClearRequests()
		app := tenant.App()
		app.Authority = flowtest.Must(entra.ParseAuthority(host + pasted))
		v := newVerifier(app)
		id := flowtest.Must(v.AccessToken(t.Context(), flowtest.Must(fake.AccessToken(options{Tenant: tenant}))))
		assert.Equal(t, []string{host + tenant.ID() + "/v2.0/", entratest.SignInPolicy}, []string{id.Issuer, id.Policy})
		assert.Equal(t, host+discovery, fake.Requests(entratest.DiscoveryEndpoint)[0].URL)
		expect(t, check(t, v, flowtest.Must(fake.AccessToken(options{Tenant: tenant, Claims: object{"iss": strings.TrimSuffix(id.Issuer, "/")}}))), "its issuer is")
	}
}

func TestB2CCustomDomain(t *testing.T) {
	fake := flowtest.NewFake()
	tenant := flowtest.Must(fake.AddTenant(entratest.TenantConfig{Kind: entratest.B2C, Name: "shop", CustomDomain: "id.shop.example"}))
	from := func(host string) string {
		return flowtest.Must(fake.AccessToken(options{Tenant: tenant, Claims: object{"iss": "https://" + host + "/" + tenant.ID() + "/v2.0/"}}))
	}
	branded := newVerifier(tenant.App())
	expect(t, check(t, branded, from("id.shop.example")), "")
	expect(t, check(t, branded, from("shop.b2clogin.com")), "its issuer is")
	var log flowtest.Log
	app := tenant.App()
	app.Logger = log.Logger()
	both := flowtest.Must(verify.New(app, verify.Config{Hosts: []string{" Shop.b2clogin.com/"}}))
	expect(t, check(t, both, flowtest.Must(fake.AccessToken(options{Tenant: tenant, Forged: true}))), "signature")
	for _, request := range fake.Requests(entratest.AnyEndpoint) {
		assert.Equal(t, "id.shop.example", flowtest.Must(url.Parse(request.URL)).Host)
	}

	expect(t, check(t, both, from("id.shop.example")), "")
	expect(t, check(t, both, from("shop.b2clogin.com")), "")
	assert.Empty(t, log.String(), "a second host is no failure")
	expect(t, check(t, both, from("third.example")), "its issuer is")
	expect(t, check(t, both, from("shop.b2clogin.com.third.example")), "its issuer is")
}

func TestOIDC(t *testing.T) {
	const issuer = "https://op.example/realm"
	ec := flowtest.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	point, ed := flowtest.Must(ec.PublicKey.Bytes()), ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	v := newVerifier(publishing(issuer, issuer, ownJWK(nil), ownJWK(object{"kid": "pinned", "alg": "RS256"}), ownJWK(object{"kid": "enc", "use": "enc"}),
		object{"kty": "EC", "kid": "ec", "crv": "P-256", "x": encode(point[1:33]), "y": encode(point[33:])},
		object{"kty": "OKP", "kid": "ed", "crv": "Ed25519", "x": encode(ed[32:])},
	).app(entra.OIDC(issuer + "/")))
	typed, claims := object{"typ": "at+jwt"}, access(issuer, object{"azp": nil, "scp": nil, "client_id": "caller", "scope": "a b"})
	es256 := func(input []byte) []byte {
		sum := sha256.Sum256(input)
		r, s, err := ecdsa.Sign(rand.Reader, ec, sum[:])
		require.NoError(t, err)
		return append(r.FillBytes(make([]byte, 32)), s.FillBytes(make([]byte, 32))...)
	}
	for name, row := range map[string]struct{ token, reason string }{
		"RS256 passes":                       {sign(typed, claims), ""},
		"PS256 passes":                       {signPSS(object{"typ": "application/AT+JWT"}, claims), ""},
		"ES256 passes":                       {signWith(with(typed, object{"alg": "ES256", "kid": "ec"}), claims, es256), ""},
		"EdDSA passes":                       {signWith(with(typed, object{"alg": "EdDSA", "kid": "ed"}), claims, func(in []byte) []byte { return ed25519.Sign(ed, in) }), ""},
		"HS256 does not":                     {signHMAC(typed, claims), "algorithm"},
		"nor does none":                      {signWith(with(typed, object{"alg": "none"}), claims, func([]byte) []byte { return nil }), "algorithm"},
		"a key keeps to its own algorithm":   {signPSS(with(typed, object{"kid": "pinned"}), claims), "signature"},
		"a key keeps to its own type":        {sign(with(typed, object{"kid": "ec"}), claims), "signature"},
		"an encryption key does not sign":    {sign(with(typed, object{"kid": "enc"}), claims), "its key is not"},
		"among several keys one is named":    {signWith(object{"typ": "at+jwt", "kid": ""}, claims, es256), "its key is not"},
		"a key in the token is not used":     {sign(with(typed, object{"kid": "mine", "jwk": ownJWK(object{"kid": "mine"}), "jku": keysURL}), claims), "its key is not"},
		"an untyped token is no access":      {sign(nil, claims), "at+jwt"},
		"the issuer is the published one":    {sign(typed, with(claims, object{"iss": issuer + "/"})), "its issuer is"},
		"a permission is needed here too":    {sign(typed, with(claims, object{"scope": nil})), "no scope"},
		"Entra's version claim is not heard": {sign(typed, with(claims, object{"ver": "1.0"})), ""},
	} {
		t.Run(name, func(t *testing.T) {
			id, err := v.AccessToken(t.Context(), row.token)
			if expect(t, err, row.reason); err == nil {
				assert.Equal(t, []string{"a", "b", "caller"}, append(id.Scopes(), id.ClientID))
			}
		})
	}
	idClaims, two := access(issuer, object{"azp": nil, "scp": nil}), []string{clientID, "other"}
	for token, reason := range map[string]string{
		sign(nil, idClaims): "",
		sign(nil, with(idClaims, object{"aud": two, "azp": clientID})): "",
		sign(nil, with(idClaims, object{"aud": two})):                  "another app",
		sign(typed, idClaims): "access token",
	} {
		_, err := v.IDToken(t.Context(), token, "")
		expect(t, err, reason)
	}
}
