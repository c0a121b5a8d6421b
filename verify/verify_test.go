package verify_test

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/x509"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/verify"
)

func TestAccessToken(t *testing.T) {
	fake := flowtest.NewFake()
	v, api, issuer := newVerifier(fake.App()), fake.App().ClientID, login+fake.Tenant().ID()+"/v2.0"
	for name, row := range map[string]struct {
		options
		reason string
	}{
		"a user's token passes":                      {},
		"an app's token with a role passes":          {options{AppOnly: true}, ""},
		"a v1 audience may end in a slash":           {options{V1: true, Claims: object{"aud": "api://" + api + "/"}}, ""},
		"the key may be named by x5t alone":          {options{Header: object{"kid": nil, "x5t": keyID(flowtest.Must(fake.AccessToken(options{})))}}, ""},
		"another key's signature is refused":         {options{Forged: true}, "signature"},
		"an unknown key is refused":                  {options{Header: object{"kid": "other"}}, "its key is not"},
		"an expired token is refused":                {options{Expired: true}, "expired"},
		"a token with no expiry is refused":          {options{Claims: object{"exp": nil}}, "no expiry"},
		"an expiry as text is refused":               {options{Claims: object{"exp": "99999999999"}}, "malformed"},
		"an expiry beyond any calendar is refused":   {options{Claims: object{"exp": 1e18}}, "malformed"},
		"a start as text is not taken for absent":    {options{Claims: object{"nbf": "99999999999"}}, "malformed"},
		"another API's token is refused":             {options{Claims: object{"aud": clientID}}, "audience"},
		"a longer audience is refused":               {options{Claims: object{"aud": api + "/x"}}, "audience"},
		"a missing audience is refused":              {options{Claims: object{"aud": nil}}, "audience"},
		"Graph's token is refused":                   {options{API: fake.Graph(), Permissions: []string{"User.Read"}}, "audience"},
		"a missing issuer is refused":                {options{Claims: object{"iss": nil}}, "issuer"},
		"an issuer is not matched by prefix":         {options{Claims: object{"iss": issuer + ".example"}}, "its issuer is"},
		"an issuer with an extra slash is refused":   {options{Claims: object{"iss": issuer + "/"}}, "its issuer is"},
		"a v2 issuer on a v1 token is refused":       {options{V1: true, Claims: object{"iss": issuer}}, "its issuer is"},
		"a tid that is not the issuer's is refused":  {options{Claims: object{"tid": tenantB}}, "tenant"},
		"a tid that is no text is refused":           {options{Claims: object{"tid": 7}}, "malformed"},
		"a token with no calling app is refused":     {options{Claims: object{"azp": nil}}, "calling app"},
		"client_id does not name Entra's caller":     {options{Claims: object{"azp": nil, "client_id": api}}, "calling app"},
		"two calling apps are refused":               {options{Claims: object{"appid": clientID}}, "two calling apps"},
		"an app with no role is refused":             {options{AppOnly: true, Permissions: []string{}}, "no scope and no role"},
		"a blank scp is no permission":               {options{Claims: object{"scp": " "}}, "no scope and no role"},
		"a blank role is no permission":              {options{Claims: object{"scp": nil, "roles": []string{""}}}, "no scope and no role"},
		"look-alike claims are no permission":        {options{Claims: object{"scp": nil, "Roles": []string{"a"}, "scope": "a"}}, "no scope and no role"},
		"an unencoded payload is refused":            {options{Header: object{"b64": false}}, "extension"},
		"a header that demands extension is refused": {options{Header: object{"crit": []string{"x"}}}, "extension"},
	} {
		t.Run(name, func(t *testing.T) {
			token := flowtest.Must(fake.AccessToken(row.options))
			expect(t, check(t, v, token), row.reason)
			expect(t, check(t, v, token), row.reason) // memory does not change the verdict
		})
	}
}

func TestIdentityIsWhatTheTokenSays(t *testing.T) {
	fake := flowtest.NewFake()
	v := newVerifier(fake.App())
	token := flowtest.Must(fake.AccessToken(options{Claims: object{"scp": "a b", "roles": []string{"r"}, "groups": []string{"g"}, "shoe": 44}}))
	id := flowtest.Must(v.AccessToken(t.Context(), token))
	assert.Equal(t, []string{fake.Tenant().ID(), fake.User().ID(), fake.User().Username(), fake.App().ClientID, token},
		[]string{id.TenantID, id.ObjectID, id.Username, id.ClientID, id.Raw()})
	assert.False(t, id.IsApp())
	var custom struct{ Shoe int }
	require.NoError(t, id.Decode(&custom))
	assert.Equal(t, 44, custom.Shoe)

	id.Scopes()[0], id.Roles()[0] = "changed", "changed"
	id = flowtest.Must(v.AccessToken(t.Context(), token))
	groups, overage := id.Groups()
	assert.Equal(t, [][]string{{"a", "b"}, {"r"}, {"g"}}, [][]string{id.Scopes(), id.Roles(), groups})
	assert.False(t, overage)

	for _, claims := range []object{{"hasgroups": true}, {"_claim_names": object{"groups": "src1"}}} {
		_, overage = flowtest.Must(v.AccessToken(t.Context(), flowtest.Must(fake.AccessToken(options{Claims: claims})))).Groups()
		assert.True(t, overage, claims)
	}
	for _, claims := range []object{nil, {"idtyp": nil}} {
		assert.True(t, flowtest.Must(v.AccessToken(t.Context(), flowtest.Must(fake.AccessToken(options{AppOnly: true, Claims: claims})))).IsApp(), claims)
	}
}

func TestIDToken(t *testing.T) {
	fake := flowtest.NewFake()
	v, client := newVerifier(fake.App()), fake.App().ClientID
	for name, row := range map[string]struct {
		options
		nonce, reason string
	}{
		"the right nonce passes":               {options{Nonce: "n"}, "n", ""},
		"a v1 token passes":                    {options{V1: true}, "", ""},
		"roles and the app's own azp pass":     {options{Claims: object{"azp": client, "roles": []string{"r"}}}, "", ""},
		"a wrong nonce is refused":             {options{Nonce: "n"}, "m", "nonce"},
		"a missing nonce is refused":           {options{}, "n", "nonce"},
		"an empty nonce is no wildcard":        {options{Nonce: "n"}, "", "nonce"},
		"a nonce in the header does not count": {options{Header: object{"nonce": "n"}}, "n", "nonce"},
		"a forged token is refused":            {options{Forged: true}, "", "signature"},
		"an expired token is refused":          {options{Expired: true}, "", "expired"},
		"another client's is refused":          {options{Claims: object{"aud": clientID}}, "", "audience"},
		"the API's URI is not its audience":    {options{Claims: object{"aud": "api://" + client}}, "", "audience"},
		"a second audience is refused":         {options{Claims: object{"aud": []string{client, clientID}, "azp": client}}, "", "another app"},
		"another calling app is refused":       {options{Claims: object{"azp": clientID}}, "", "another app"},
		"even an empty scp is refused":         {options{Claims: object{"scp": ""}}, "", "access token"},
		"a client's proof is refused":          {options{Claims: object{"azpacr": "1"}}, "", "access token"},
		"an app's token is refused":            {options{Claims: object{"idtyp": "app"}}, "", "access token"},
		"a token with no subject is refused":   {options{Claims: object{"sub": nil}}, "", "subject"},
	} {
		t.Run(name, func(t *testing.T) {
			id, err := v.IDToken(t.Context(), flowtest.Must(fake.IDToken(row.options)), row.nonce)
			expect(t, err, row.reason)
			assert.Equal(t, err == nil, id.ClientID == client)
		})
	}
	t.Run("a remembered token still needs its nonce", func(t *testing.T) {
		token := flowtest.Must(fake.IDToken(options{Nonce: "n"}))
		flowtest.Must(v.IDToken(t.Context(), token, "n"))
		_, err := v.IDToken(t.Context(), token, "m")
		expect(t, err, "nonce")
	})
}

func TestNeitherKindPassesForTheOtherEvenWhenRemembered(t *testing.T) {
	fake := flowtest.NewFake()
	b2c := flowtest.Must(fake.AddTenant(entratest.TenantConfig{Kind: entratest.B2C}))
	for name, o := range map[string]options{
		"a user's":              {Tenant: fake.Tenant()},
		"an app's":              {Tenant: fake.Tenant(), AppOnly: true},
		"a v1 app's":            {Tenant: fake.Tenant(), AppOnly: true, V1: true},
		"B2C's":                 {Tenant: b2c},
		"B2C's client-ID scope": {Tenant: b2c, Claims: object{"scp": nil, "azpacr": nil}},
	} {
		t.Run(name, func(t *testing.T) {
			v := newVerifier(o.Tenant.App())
			accessToken, idToken := flowtest.Must(fake.AccessToken(o)), flowtest.Must(fake.IDToken(options{Tenant: o.Tenant, Claims: object{"roles": []string{"r"}}}))
			flowtest.Must(v.AccessToken(t.Context(), accessToken))
			flowtest.Must(v.IDToken(t.Context(), idToken, ""))
			expect(t, check(t, v, idToken), "not an ID token")
			_, err := v.IDToken(t.Context(), accessToken, "")
			expect(t, err, "as it")
		})
	}
}

func TestMalformedTokensAreRefusedWithoutARequest(t *testing.T) {
	fake := flowtest.NewFake()
	v, good := newVerifier(fake.App()), flowtest.Must(fake.AccessToken(options{}))
	claims := access(login+fake.Tenant().ID()+"/v2.0", object{"aud": fake.App().ClientID})
	parts := strings.Split(good, ".")
	payload := func(json string) string { return parts[0] + "." + encode([]byte(json)) + "." + parts[2] }
	for name, row := range map[string]struct{ token, reason string }{
		"nothing":             {"", "not a JWT"},
		"an HTML page":        {"<html>a.b.c</html>", "not a JWT"},
		"the scheme with it":  {"Bearer " + good, "not a JWT"},
		"a line break in it":  {good + "\n", "not a JWT"},
		"a fourth part":       {good + ".AAAA", "not a JWT"},
		"no signature part":   {parts[0] + "." + parts[1], "not a JWT"},
		"an array of claims":  {payload(`[]`), "not a JWT"},
		"unfinished claims":   {payload(`{"aud":"a"`), "not a JWT"},
		"two issuers":         {payload(`{"iss":"a","iss":"b"}`), "repeated"},
		"two audiences":       {payload(`{"aud":"a","aud":"b"}`), "repeated"},
		"two expiries":        {payload(`{"exp":1,"exp":2}`), "repeated"},
		"a mixed audience":    {payload(`{"aud":["a",1]}`), "malformed"},
		"33 levels of JSON":   {payload(`{"a":` + strings.Repeat("[", 32) + strings.Repeat("]", 32) + `}`), "nested"},
		"over 256 KiB":        {flowtest.Must(fake.AccessToken(options{Claims: object{"pad": strings.Repeat("x", 200<<10)}})), "256 KiB"},
		"alg none":            {signWith(object{"alg": "none"}, claims, func([]byte) []byte { return nil }), "algorithm"},
		"no alg":              {sign(object{"alg": nil}, claims), "algorithm"},
		"PS256, for Entra":    {signPSS(nil, claims), "algorithm"},
		"HS256, a public key": {signHMAC(nil, claims), "algorithm"},
	} {
		t.Run(name, func(t *testing.T) { expect(t, check(t, v, row.token), row.reason) })
	}
	assert.Zero(t, fake.Count(entratest.AnyEndpoint))
	expect(t, check(t, v, flowtest.Must(fake.AccessToken(options{Claims: object{"pad": strings.Repeat("x", 190<<10)}}))), "")
	expect(t, check(t, v, parts[0]+"."+parts[1]+"."), "signature")
	expect(t, check(t, v, payload(text(claims))), "signature")
}

func signHMAC(header, claims object) string {
	return signWith(with(object{"alg": "HS256"}, header), claims, func(input []byte) []byte {
		mac := hmac.New(sha256.New, x509.MarshalPKCS1PublicKey(&ownKey().PublicKey))
		mac.Write(input)
		return mac.Sum(nil)
	})
}

func TestLeeway(t *testing.T) {
	for configured, leeway := range map[time.Duration]time.Duration{0: 5 * time.Minute, -time.Hour: 0, time.Minute: time.Minute, time.Hour: time.Hour} {
		synctest.Test(t, func(t *testing.T) {
			fake := flowtest.NewFake()
			v := flowtest.Must(verify.New(fake.App(), verify.Config{Leeway: configured}))
			token := flowtest.Must(fake.AccessToken(options{Lifetime: 2 * time.Minute, Claims: object{"nbf": time.Now().Add(leeway + time.Second).Unix()}}))
			expect(t, check(t, v, token), "not valid until")
			time.Sleep(time.Second)
			expect(t, check(t, v, token), "")
			time.Sleep(2*time.Minute + leeway - 2*time.Second)
			expect(t, check(t, v, token), "")
			time.Sleep(time.Second)
			expect(t, check(t, v, token), "expired")
			assert.ErrorIs(t, check(t, v, token), entra.ErrExpired)
		})
	}
}

func TestNewRefusesMistakes(t *testing.T) {
	tenant, b2c := entra.Tenant(tenantA), entra.B2C("contoso", "B2C_1_a")
	for name, row := range map[string]struct {
		spec  entra.Authority
		cfg   verify.Config
		cause string
	}{
		"no authority":                 {cause: "Authority"},
		"common with no filter":        {spec: entra.Tenant("common"), cause: "AllowTenant"},
		"organizations with no filter": {spec: entra.Tenant("organizations"), cause: "AllowTenant"},
		"plain http":                   {spec: tenant.At("http://login.example"), cause: "https"},
		"a leeway over an hour":        {tenant, verify.Config{Leeway: time.Hour + 1}, "Leeway"},
		"a negative budget":            {tenant, verify.Config{MaxBytes: -1}, "MaxBytes"},
		"an empty audience":            {tenant, verify.Config{Audiences: []string{" // "}}, "Audiences"},
		"hosts outside B2C":            {tenant, verify.Config{Hosts: []string{"a.example"}}, "B2C"},
		"a policy that is a path":      {b2c, verify.Config{Policies: []string{"a/../b"}}, "policy"},
		"a host over plain http":       {b2c, verify.Config{Hosts: []string{"http://a.example"}}, "Hosts"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := verify.New(entra.App{Authority: row.spec, ClientID: clientID}, row.cfg)
			require.ErrorIs(t, err, entra.ErrConfig)
			assert.ErrorContains(t, err, row.cause)
		})
	}
	for _, v := range []*verify.Verifier{nil, {}} {
		assert.ErrorIs(t, check(t, v, "a"), entra.ErrConfig)
		_, err := v.IDToken(t.Context(), "a", "")
		assert.ErrorIs(t, err, entra.ErrConfig)
	}
}

func TestSettings(t *testing.T) {
	fake := flowtest.NewFake()
	app, token := fake.App(), flowtest.Must(fake.AccessToken(options{}))
	api := strings.ToUpper(app.ClientID)
	app.ClientID, app.Authority = " "+api+"\n", entra.Tenant(strings.ToUpper(fake.Tenant().ID())+"/v2.0/\r\n")
	for name, row := range map[string]struct {
		cfg           verify.Config
		token, reason string
	}{
		"pasted IDs work":                 {token: token},
		"a pasted audience works":         {verify.Config{Audiences: []string{" {" + api + "}\n"}}, token, ""},
		"a pasted URI works":              {verify.Config{Audiences: []string{"api://" + api + "/"}}, flowtest.Must(fake.AccessToken(options{V1: true})), ""},
		"audiences replace the defaults":  {verify.Config{Audiences: []string{"api://orders"}}, token, "audience"},
		"no permission passes by opt-out": {verify.Config{InsecureAllowNoPermission: true}, flowtest.Must(fake.AccessToken(options{AppOnly: true, Permissions: []string{}})), ""},
		"an ID token fails all the same":  {verify.Config{InsecureAllowNoPermission: true}, flowtest.Must(fake.IDToken(options{})), "not an ID token"},
		"a budget of a byte still works":  {verify.Config{MaxBytes: 1}, token, ""},
	} {
		t.Run(name, func(t *testing.T) {
			expect(t, check(t, flowtest.Must(verify.New(app, row.cfg)), row.token), row.reason)
		})
	}
}

func TestNoSecretIsPrintedOrLogged(t *testing.T) {
	fake := flowtest.NewFake()
	var out bytes.Buffer
	app := fake.App()
	app.Logger = slog.New(slog.NewJSONHandler(&out, nil))
	v := newVerifier(app)
	good, bad := flowtest.Must(fake.AccessToken(options{})), flowtest.Must(fake.AccessToken(options{Forged: true}))
	id := flowtest.Must(v.AccessToken(t.Context(), good))
	serve(v.Middleware(hello), "Bearer "+bad)
	require.Contains(t, out.String(), "signature")
	for _, value := range []any{v, *v, id, struct{ id entra.Identity }{id}, check(t, v, bad), check(t, v, bad+"!")} {
		for _, verb := range []string{"%v", "%+v", "%#v", "%s"} {
			fmt.Fprintf(&out, verb, value)
		}
		app.Logger.Info("", "value", value)
	}
	for _, secret := range append(strings.Split(good+"."+bad, "."), fake.Registration().Secret()) {
		assert.NotContains(t, out.String(), secret)
	}
}
