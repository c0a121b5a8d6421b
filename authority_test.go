package entra_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
)

const authorityGUID = "aaaabbbb-0000-cccc-1111-dddd2222eeee"

func TestAuthorityURL(t *testing.T) {
	tenant, b2c, external := entra.Tenant(authorityGUID), entra.B2C("contoso", "B2C_1_in"), entra.ExternalID("contoso")
	for want, a := range map[string]entra.Authority{
		"https://login.microsoftonline.com/" + authorityGUID:                tenant,
		"https://login.microsoftonline.us/" + authorityGUID:                 tenant.In(entra.USGovernment),
		"https://login.chinacloudapi.cn/" + authorityGUID:                   tenant.In(entra.China),
		"http://[::1]:8080/" + authorityGUID:                                tenant.At("http://[::1]:8080/"),
		"https://login.microsoftonline.com/contoso.com":                     entra.Tenant("contoso.com"),
		"https://login.microsoftonline.com/common":                          entra.Tenant("common"),
		"https://login.microsoftonline.com/organizations":                   entra.Tenant("organizations"),
		"https://login.microsoftonline.com/consumers":                       entra.Tenant("consumers"),
		"https://contoso.b2clogin.com/contoso.onmicrosoft.com/B2C_1_in":     b2c,
		"https://contoso.b2clogin.us/contoso.onmicrosoft.us/B2C_1_in":       b2c.In(entra.USGovernment),
		"https://contoso.b2clogin.cn/contoso.partner.onmschina.cn/B2C_1_in": b2c.In(entra.China),
		"https://contoso.b2clogin.com/contoso.onmicrosoft.com/B2C_1A_a.b":   b2c.WithPolicy("B2C_1A_a.b"),
		"https://login.example/contoso.onmicrosoft.com/B2C_1_in":            b2c.At("Login.Example:443"),
		"https://login.example/" + authorityGUID + "/B2C_1_in":              entra.B2C(authorityGUID, "B2C_1_in").At("login.example"),
		"https://login.example/a.b.onmicrosoft.com/B2C_1_in":                entra.B2C("a.b.onmicrosoft.com", "B2C_1_in").At("login.example"),
		"https://contoso.ciamlogin.com/contoso.onmicrosoft.com":             external,
		"https://" + authorityGUID + ".ciamlogin.com/" + authorityGUID:      entra.ExternalID(authorityGUID),
		"https://login.example/contoso.onmicrosoft.us":                      external.In(entra.USGovernment).At("login.example"),
		"https://login.example/contoso.partner.onmschina.cn":                external.In(entra.China).At("login.example"),
		"https://id.example/Realms/a/":                                      entra.OIDC("https://id.example/Realms/a/"),
	} {
		assert.Equal(t, want, a.String())
	}
}

func TestPastedSettingsEqualCleanOnes(t *testing.T) {
	upper := strings.ToUpper(authorityGUID)
	for _, pasted := range []string{upper, " " + upper + "\r\n", "{" + upper + "}", `"` + upper + `"`, "\ufeff" + upper + "\u200b", "/" + upper + "/", upper + "/v2.0", upper + "/V2.0/"} {
		assert.Equal(t, entra.Tenant(authorityGUID), entra.Tenant(pasted), "%q", pasted)
	}
	for _, pasted := range []string{"Contoso ", "contoso.onmicrosoft.com/", "contoso.b2clogin.com"} {
		assert.Equal(t, entra.B2C("contoso", "B2C_1_in"), entra.B2C(pasted, " B2C_1_in/\n"), pasted)
	}
	assert.Equal(t, entra.B2C("contoso", "p").In(entra.China), entra.B2C("contoso.partner.onmschina.cn", "p"))
	assert.Equal(t, entra.ExternalID("contoso"), entra.ExternalID("Contoso.ciamlogin.com"))
	assert.Equal(t, entra.OIDC("https://id.example/a"), entra.OIDC(" ID.example/a/.well-known/openid-configuration\n"))
}

func TestMistakenAuthoritySaysWhatIsWrong(t *testing.T) {
	tenant := entra.Tenant("common")
	for _, tt := range []struct {
		name      string
		authority entra.Authority
		want      string
	}{
		{"the zero value", entra.Authority{}, "not set"},
		{"an empty tenant", entra.Tenant(" "), "empty"},
		{"a URL for a tenant", entra.Tenant("https://login.microsoftonline.com/common"), "ParseAuthority"},
		{"a tenant of two segments", entra.Tenant("a/../b"), "not a GUID"},
		{"a tenant of dots", entra.Tenant(".."), "not a GUID"},
		{"a tenant with a query", entra.Tenant("a?b"), "not a GUID"},
		{"an unknown cloud", tenant.In(3), "cloud is unknown"},
		{"a negative cloud", tenant.In(-1), "cloud is unknown"},
		{"http off loopback", tenant.At("http://localhost.example"), "use https"},
		{"http to an address off loopback", tenant.At("http://192.0.2.1"), "use https"},
		{"another scheme on loopback", tenant.At("ftp://localhost"), "use https"},
		{"an issuer with a query", entra.OIDC("id.example/?a=b"), "query"},
		{"B2C by its own domain with no host", entra.B2C("contoso.example", "p"), ".At(host)"},
		{"a host with a path", tenant.At("login.example/a"), "host alone"},
		{"a host with a password", tenant.At("https://me:hunter2@login.example"), "user name"},
		{"a policy outside B2C", tenant.WithPolicy("B2C_1_in"), "only B2C"},
		{"no policy", entra.B2C("contoso", ""), "needs a policy"},
		{"a policy of two segments", entra.B2C("contoso", "a/b"), "user flow"},
		{"B2C for everyone", entra.B2C("common", "p"), "your own tenant"},
		{"B2C by GUID with no host", entra.B2C(authorityGUID, "p"), ".At(host)"},
		{"External ID in another cloud with no host", entra.ExternalID("contoso").In(entra.China), ".At(host)"},
		{"an issuer in a cloud", entra.OIDC("id.example").In(entra.China), "remove In"},
		{"an issuer at another host", entra.OIDC("id.example").At("b.example"), "remove At"},
		{"the first mistake is kept", entra.Tenant("").At("http://a.example"), "empty"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			text := tt.authority.String()
			assert.Regexp(t, "^invalid authority: ", text)
			assert.Contains(t, text, tt.want)
			assert.NotContains(t, text, "hunter2")
		})
	}
}

var authorityURLs = map[string]entra.Authority{
	" " + authorityGUID + "\n": entra.Tenant(authorityGUID),
	"Organizations":            entra.Tenant("organizations"),

	"login.microsoftonline.com/common":                                                   entra.Tenant("common"),
	"https://login.microsoftonline.com/" + authorityGUID + "/v2.0/":                      entra.Tenant(authorityGUID),
	"HTTPS://LOGIN.WINDOWS.NET:443//Contoso.com/oauth2/token":                            entra.Tenant("contoso.com"),
	"https://login.microsoftonline.com:8443/common":                                      entra.Tenant("common").At("login.microsoftonline.com:8443"),
	"https://login.microsoftonline.us/common/oauth2/v2.0/authorize?client_id=a":          entra.Tenant("common").In(entra.USGovernment),
	"https://login.partner.microsoftonline.cn/common/.well-known/openid-configuration":   entra.Tenant("common").In(entra.China),
	"http://127.0.0.1:8080/" + authorityGUID:                                             entra.Tenant(authorityGUID).At("http://127.0.0.1:8080"),
	"https://contoso.b2clogin.com/contoso.onmicrosoft.com/B2C_1_in/oauth2/v2.0/token":    entra.B2C("contoso", "B2C_1_in"),
	"https://contoso.b2clogin.us/contoso.onmicrosoft.us/B2C_1_in":                        entra.B2C("contoso", "B2C_1_in").In(entra.USGovernment),
	"https://contoso.b2clogin.cn/contoso.partner.onmschina.cn/B2C_1_in/":                 entra.B2C("contoso", "B2C_1_in").In(entra.China),
	"https://contoso.b2clogin.com/" + authorityGUID + "/B2C_1_in/discovery/v2.0/keys":    entra.B2C(authorityGUID, "B2C_1_in").At("contoso.b2clogin.com"),
	"https://login.example/contoso.onmicrosoft.com/B2C_1A_in":                            entra.B2C("contoso", "B2C_1A_in").At("login.example"),
	"https://contoso.ciamlogin.com/":                                                     entra.ExternalID("contoso"),
	"https://contoso.ciamlogin.com/contoso.onmicrosoft.com/v2.0":                         entra.ExternalID("contoso"),
	"https://contoso.ciamlogin.com/" + authorityGUID + "/oauth2/v2.0/authorize?prompt=x": entra.ExternalID(authorityGUID).At("contoso.ciamlogin.com"),
}

func TestParseAuthorityEqualsTheConstructor(t *testing.T) {
	for url, want := range authorityURLs {
		got, err := entra.ParseAuthority(url)
		require.NoError(t, err, url)
		assert.Equal(t, want, got, url)
	}
}

func TestParseAuthorityKeepsTheFormOfB2C(t *testing.T) {
	for url, want := range map[string]string{
		"https://contoso.b2clogin.com/tfp/contoso.onmicrosoft.com/B2C_1_in/v2.0/":           "https://contoso.b2clogin.com/tfp/contoso.onmicrosoft.com/B2C_1_out",
		"https://contoso.b2clogin.com/contoso.onmicrosoft.com/oauth2/v2.0/token?p=B2C_1_in": "https://contoso.b2clogin.com/contoso.onmicrosoft.com?p=B2C_1_out",
		"https://contoso.b2clogin.us/contoso.onmicrosoft.com/B2C_1_in":                      "https://contoso.b2clogin.us/contoso.onmicrosoft.com/B2C_1_out",
	} {
		got, err := entra.ParseAuthority(url)
		require.NoError(t, err, url)
		assert.Equal(t, want, got.WithPolicy("B2C_1_out").String())
	}
}

func TestParseAuthorityRefusesWhatItCannotTell(t *testing.T) {
	for url, want := range map[string]string{
		"":                                  "absolute URL",
		"https://login.microsoftonline.com": "one tenant",
		"contoso.onmicrosoft.com":           "entra.Tenant",
		"https://id.example/realms/a":       "entra.OIDC",

		"http://login.microsoftonline.com/common":                            "use https",
		"https://login.microsoftonline.com/{tenantid}/v2.0":                  "not a GUID",
		"https://login.microsoftonline.com/contoso.onmicrosoft.com/B2C_1_in": "entra.B2C",
		"https://login.microsoftonline.com.example/common":                   "ambiguous",
		"https://login.microsoftonline.com@id.example/common":                "user name",
		"https://contoso.b2clogin.com/" + authorityGUID + "/v2.0/":           "policy",
		"https://sts.windows.net/" + authorityGUID + "/":                     "entra.Tenant",
		"https://sts.chinacloudapi.cn/" + authorityGUID + "/":                "login.chinacloudapi.cn",
		"https://login.example/" + authorityGUID:                             ".At(host)",
	} {
		got, err := entra.ParseAuthority(url)
		require.ErrorIs(t, err, entra.ErrConfig, url)
		assert.ErrorContains(t, err, want, url)
		assert.Zero(t, got)
	}
}

func TestOnlyAGUIDIsTakenForOne(t *testing.T) {
	for _, near := range []string{strings.Replace(authorityGUID, "-", "a", 1), strings.Replace(authorityGUID, "a", "g", 1), authorityGUID + "a"} {
		_, err := entra.ParseAuthority(near)
		assert.ErrorIs(t, err, entra.ErrConfig, near)
	}
}

func FuzzParseAuthority(f *testing.F) {
	for url := range authorityURLs {
		f.Add(url)
	}
	f.Add("https://contoso.b2clogin.com/contoso.onmicrosoft.com?p=B2C_1_in")
	f.Add("https://contoso.b2clogin.com/tfp/contoso/B2C_1_in")
	f.Fuzz(func(t *testing.T, url string) {
		a, err := entra.ParseAuthority(url)
		if err != nil {
			require.ErrorIs(t, err, entra.ErrConfig)
			return
		}
		require.Regexp(t, `^(https://[^/@?#]+|http://(localhost|127\.[0-9.]+|\[[^/]+\])(:\d*)?)(/[\w-][\w.-]*){1,3}(\?p=[\w.-]+)?$`, a.String())
	})
}

func TestTenantFilters(t *testing.T) {
	only := entra.OnlyTenants(" {"+strings.ToUpper(authorityGUID)+"}\n", "")
	for tenant, want := range map[string]bool{authorityGUID: true, envClientID: false, "": false} {
		got, err := only(t.Context(), tenant)
		require.NoError(t, err)
		assert.Equal(t, want, got, tenant)
	}
	got, err := entra.OnlyTenants()(t.Context(), authorityGUID)
	require.NoError(t, err)
	assert.False(t, got, "an empty list allows nobody")
	got, err = entra.AnyTenant(t.Context(), authorityGUID)
	require.NoError(t, err)
	assert.True(t, got)
}
