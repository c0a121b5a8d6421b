package entra_test

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
)

const envClientID = "00001111-aaaa-2222-bbbb-3333cccc4444"

// envApp reads an environment of a tenant, a client and the NAME=value settings given.
func envApp(t *testing.T, settings ...string) (entra.App, error) {
	for _, setting := range os.Environ() {
		if name, _, _ := strings.Cut(setting, "="); strings.HasPrefix(name, "AZURE_") || name == "ENTRA_AUTHORITY" {
			t.Setenv(name, "")
		}
	}
	for _, setting := range append([]string{"AZURE_TENANT_ID=" + authorityGUID, "AZURE_CLIENT_ID=" + envClientID}, settings...) {
		name, value, _ := strings.Cut(setting, "=")
		t.Setenv(name, value)
	}
	return entra.AppFromEnv()
}

func TestAppFromEnvAuthority(t *testing.T) {
	tenant := entra.Tenant(authorityGUID)
	for _, tt := range []struct {
		name     string
		settings []string
		want     entra.Authority
	}{
		{"a tenant and a client are enough", nil, tenant},
		{"pasted IDs work", []string{"AZURE_TENANT_ID= " + strings.ToUpper(authorityGUID) + "\r\n", `AZURE_CLIENT_ID="{` + strings.ToUpper(envClientID) + `}"`}, tenant},
		{"the public host changes nothing", []string{"AZURE_AUTHORITY_HOST=https://login.microsoftonline.com/"}, tenant},
		{"a host needs no scheme", []string{"AZURE_AUTHORITY_HOST=LOGIN.microsoftonline.us\n"}, tenant.In(entra.USGovernment)},
		{"a cloud's other host is that cloud", []string{"AZURE_AUTHORITY_HOST=https://login.partner.microsoftonline.cn"}, tenant.In(entra.China)},
		{"a loopback host is kept", []string{"AZURE_AUTHORITY_HOST=http://127.0.0.1:8080/"}, tenant.At("http://127.0.0.1:8080")},
		{"a lookalike host is no cloud", []string{"AZURE_AUTHORITY_HOST=login.microsoftonline.us.example"}, tenant.At("login.microsoftonline.us.example")},
		{"an authority URL wins", []string{"AZURE_AUTHORITY_HOST=login.microsoftonline.us", "ENTRA_AUTHORITY=https://contoso.b2clogin.com/contoso.onmicrosoft.com/B2C_1_in/v2.0/"}, entra.B2C("contoso", "B2C_1_in")},
		{"a foreign URL is an issuer, and needs no tenant", []string{"AZURE_TENANT_ID=", "ENTRA_AUTHORITY=https://id.example/realms/a\n"}, entra.OIDC("https://id.example/realms/a")},
	} {
		t.Run(tt.name, func(t *testing.T) {
			app, err := envApp(t, tt.settings...)
			require.NoError(t, err)
			assert.Equal(t, entra.App{Authority: tt.want, ClientID: envClientID}, app)
		})
	}
}

func TestAppFromEnvCredentialPrecedence(t *testing.T) {
	tokenFile := filepath.Join(t.TempDir(), "token")
	require.NoError(t, os.WriteFile(tokenFile, []byte("a.b.c"), 0o600))
	settings := []string{
		"AZURE_CLIENT_SECRET= 'secret'\n",
		"AZURE_CLIENT_CERTIFICATE_PATH=" + certDir + "/accents.pfx\n",
		"AZURE_FEDERATED_TOKEN_FILE= " + tokenFile,
		"AZURE_CLIENT_CERTIFICATE_PASSWORD= pässwörd ",
	}
	credential := func(settings ...string) entra.Credential {
		app, err := envApp(t, settings...)
		require.NoError(t, err)
		return app.Credential
	}
	sent := func(c entra.Credential, name string) string {
		r := credRequest()
		require.NoError(t, c.Authenticate(t.Context(), r))
		return r.Form.Get(name)
	}
	assert.Equal(t, "secret", sent(credential(settings...), "client_secret"))
	assert.Equal(t, "a.b.c", sent(credential(settings[2:]...), "client_assertion"))
	for value, want := range map[string]bool{"": false, "0": false, "false": false, "1": true, "True\n": true} {
		cert, ok := credential(append(settings[1:], "AZURE_CLIENT_SEND_CERTIFICATE_CHAIN="+value)...).(*entra.Certificate)
		require.True(t, ok)
		assert.Equal(t, want, cert.SendChain, value)
	}
}

const envProvider = "ENTRA_AUTHORITY=https://id.example"

// envForm returns what the credential of an environment adds to a token request.
func envForm(t *testing.T, settings ...string) url.Values {
	app, err := envApp(t, settings...)
	require.NoError(t, err)
	require.NotNil(t, app.Credential)
	r := credRequest()
	require.NoError(t, app.Credential.Authenticate(t.Context(), r))
	return r.Form
}

func TestAppFromEnvUnwrapsOnlyMicrosoftsSecrets(t *testing.T) {
	microsoft := []string{
		"ENTRA_AUTHORITY=",
		"ENTRA_AUTHORITY=https://contoso.b2clogin.com/contoso.onmicrosoft.com/B2C_1_in",
		"ENTRA_AUTHORITY=https://contoso.ciamlogin.com",
		"AZURE_AUTHORITY_HOST=login.microsoftonline.us",
	}
	for _, tt := range []struct{ name, given, want string }{
		{"a plain secret is kept", "a~b.C_d", "a~b.C_d"},
		{"a carriage return is dropped", "a~b\r", "a~b"},
		{"double quotes are dropped", `"a~b"`, "a~b"},
		{"single quotes are dropped", `'a~b'`, "a~b"},
		{"white space on both sides of the quotes is dropped", " \" a~b\t\"\r\n", "a~b"},
		{"the invisible marks of pasted text are dropped", "\ufeffa~b\u200b\u00a0", "a~b"},
		{"a second pair of quotes is kept", `"'a~b'"`, `'a~b'`},
		{"quotes that are no pair are kept", `"a~b'`, `"a~b'`},
		{"a lone quote is kept", `"`, `"`},
		{"what is inside is kept", `a "b" c`, `a "b" c`},
	} {
		t.Run(tt.name, func(t *testing.T) {
			secret := "AZURE_CLIENT_SECRET=" + tt.given
			for _, service := range microsoft {
				assert.Equal(t, tt.want, envForm(t, service, secret).Get("client_secret"), service)
			}
			assert.Equal(t, tt.given, envForm(t, envProvider, secret).Get("client_secret"), "a standard provider's secret is exact")

			r := credRequest()
			require.NoError(t, entra.Secret(tt.given).Authenticate(t.Context(), r))
			assert.Equal(t, tt.given, r.Form.Get("client_secret"), "entra.Secret is exact")
		})
	}
}

func TestAppFromEnvTakesABlankVariableForUnset(t *testing.T) {
	tokenFile := filepath.Join(t.TempDir(), "token")
	require.NoError(t, os.WriteFile(tokenFile, []byte("a.b.c"), 0o600))
	for _, blank := range []string{"\r", " \t\n", `""`, `''`, "\"\"\r", `" "`, "\ufeff"} {
		// allBlankBut sets each optional variable to the blank value, and then the settings.
		allBlankBut := func(settings ...string) (all []string) {
			for _, name := range []string{
				"ENTRA_AUTHORITY", "AZURE_AUTHORITY_HOST", "AZURE_CLIENT_SECRET", "AZURE_FEDERATED_TOKEN_FILE",
				"AZURE_CLIENT_CERTIFICATE_PATH", "AZURE_CLIENT_CERTIFICATE_PASSWORD", "AZURE_CLIENT_SEND_CERTIFICATE_CHAIN",
			} {
				all = append(all, name+"="+blank)
			}
			return append(all, settings...)
		}
		t.Run(fmt.Sprintf("%q hides no certificate", blank), func(t *testing.T) {
			for _, file := range []string{"no-password.pfx", "unencrypted.pfx", "bag-attributes.pem"} {
				app, err := envApp(t, allBlankBut("AZURE_CLIENT_CERTIFICATE_PATH="+filepath.Join(certDir, file))...)
				require.NoError(t, err, file)
				assert.IsType(t, &entra.Certificate{}, app.Credential, file)
			}
		})
		t.Run(fmt.Sprintf("%q hides no token file", blank), func(t *testing.T) {
			file := "AZURE_FEDERATED_TOKEN_FILE=" + tokenFile
			assert.Equal(t, "a.b.c", envForm(t, allBlankBut(file)...).Get("client_assertion"))
			assert.Equal(t, "a.b.c", envForm(t, allBlankBut(file, envProvider)...).Get("client_assertion"))
		})
		t.Run(fmt.Sprintf("%q everywhere leaves a public client", blank), func(t *testing.T) {
			app, err := envApp(t, allBlankBut()...)
			require.NoError(t, err)
			assert.Equal(t, entra.App{Authority: entra.Tenant(authorityGUID), ClientID: envClientID}, app)
		})
		t.Run(fmt.Sprintf("%q is no tenant and no client", blank), func(t *testing.T) {
			for _, name := range []string{"AZURE_TENANT_ID", "AZURE_CLIENT_ID"} {
				_, err := envApp(t, name+"="+blank)
				assert.ErrorContains(t, err, name+" is not set")
			}
		})
	}
}

func TestAppFromEnvNamesTheVariable(t *testing.T) {
	const path = "AZURE_CLIENT_CERTIFICATE_PATH="
	for _, tt := range []struct {
		name     string
		settings []string
		want     string
	}{
		{"no tenant", []string{"AZURE_TENANT_ID= "}, "AZURE_TENANT_ID is not set"},
		{"no client", []string{"AZURE_CLIENT_ID="}, "AZURE_CLIENT_ID is not set"},
		{"a placeholder for a tenant", []string{"AZURE_TENANT_ID=<tenant id>"}, "AZURE_TENANT_ID cannot be used"},
		{"a URL for a tenant", []string{"AZURE_TENANT_ID=https://login.microsoftonline.com/common"}, "AZURE_TENANT_ID is a URL.*ENTRA_AUTHORITY"},
		{"a host over http", []string{"AZURE_AUTHORITY_HOST=http://login.microsoftonline.com"}, "AZURE_AUTHORITY_HOST.*https"},
		{"a host with a tenant", []string{"AZURE_AUTHORITY_HOST=https://login.microsoftonline.com/common"}, "AZURE_AUTHORITY_HOST has a path"},
		{"a tenant on a custom domain", []string{"ENTRA_AUTHORITY=https://login.example/" + authorityGUID}, "ENTRA_AUTHORITY.*AZURE_TENANT_ID and AZURE_AUTHORITY_HOST"},
		{"a v1 issuer", []string{"ENTRA_AUTHORITY=https://sts.windows.net/" + authorityGUID + "/"}, "ENTRA_AUTHORITY.*AZURE_TENANT_ID"},
		{"a bare domain is not taken for an issuer", []string{"ENTRA_AUTHORITY=contoso.com"}, "ENTRA_AUTHORITY is not a URL"},
		{"an issuer with a query", []string{"ENTRA_AUTHORITY=https://id.example/?a=b"}, "ENTRA_AUTHORITY.*query"},
		{"B2C with no policy", []string{"ENTRA_AUTHORITY=https://contoso.b2clogin.com/contoso.onmicrosoft.com"}, "ENTRA_AUTHORITY.*policy"},
		{"a missing file", []string{path + "absent.pfx"}, "AZURE_CLIENT_CERTIFICATE_PATH.*absent.pfx"},
		{"a key for a path", []string{path + certFiles(t, "key-pkcs8.pem")}, "AZURE_CLIENT_CERTIFICATE_PATH.*not its contents"},
		{"a file with no key", []string{path + certDir + "/leaf.pem"}, "AZURE_CLIENT_CERTIFICATE_PATH.*no private key"},
		{"a wrong password", []string{path + certDir + "/modern.pfx", "AZURE_CLIENT_CERTIFICATE_PASSWORD=hunter2"}, "AZURE_CLIENT_CERTIFICATE_PASSWORD.*wrong"},
		{"a password keeps its quotes", []string{path + certDir + "/modern.pfx", `AZURE_CLIENT_CERTIFICATE_PASSWORD="` + certPassword + `"`}, "AZURE_CLIENT_CERTIFICATE_PASSWORD.*quotes"},
		{"a password keeps its carriage return", []string{path + certDir + "/modern.pfx", "AZURE_CLIENT_CERTIFICATE_PASSWORD=" + certPassword + "\r"}, "AZURE_CLIENT_CERTIFICATE_PASSWORD.*white space"},
		{"a switch that is neither on nor off", []string{path + certDir + "/no-password.pfx", "AZURE_CLIENT_SEND_CERTIFICATE_CHAIN=maybe"}, "AZURE_CLIENT_SEND_CERTIFICATE_CHAIN"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			app, err := envApp(t, tt.settings...)
			require.ErrorIs(t, err, entra.ErrConfig)
			assert.Zero(t, app)
			assert.Regexp(t, "^entra: "+tt.want, err.Error())
			assert.NotRegexp(t, "hunter2|PRIVATE KEY|\n", err.Error())
		})
	}
}
