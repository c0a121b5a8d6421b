package main

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/security/keyvault/azsecrets"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/verify"
)

const (
	vaultResource = "https://vault.azure.net"
	vaultHost     = "contoso.vault.azure.net"
	vaultURL      = "https://" + vaultHost
)

// vault stands in for Key Vault on the fake's in-process network. It verifies
// each token, and lets only the fake's ready app read its one secret.
type vault struct {
	fake     *entratest.Server
	verifier *verify.Verifier
	tokens   atomic.Int32 // requests that came with a token
}

func startVault(t *testing.T) *vault {
	fake, err := entratest.New(entratest.Config{Realistic: true})
	require.NoError(t, err)
	api, err := fake.Tenant().AddApp(entratest.AppConfig{IdentifierURIs: []string{vaultResource}})
	require.NoError(t, err)
	// Key Vault has its own list of callers, and looks for no role in the token.
	verifier, err := verify.New(api.App(), verify.Config{InsecureAllowNoPermission: true})
	require.NoError(t, err)
	v := &vault{fake: fake, verifier: verifier}
	require.NoError(t, fake.Mount(vaultHost, v))
	return v
}

func (v *vault) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	token, found := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
	if found {
		v.tokens.Add(1)
	}
	caller, err := v.verifier.AccessToken(r.Context(), token)
	switch {
	case err != nil:
		w.Header().Set("WWW-Authenticate", fmt.Sprintf("Bearer authorization=%q, resource=%q", v.fake.Tenant().URL(), vaultResource))
		w.WriteHeader(http.StatusUnauthorized)
	case caller.ClientID != v.fake.App().ClientID:
		w.WriteHeader(http.StatusForbidden)
	case strings.Trim(r.URL.Path, "/") != "secrets/greeting":
		w.WriteHeader(http.StatusNotFound)
	default:
		_, _ = io.WriteString(w, `{"value":"hello"}`)
	}
}

func (v *vault) client(t *testing.T, app entra.App, url string) *azsecrets.Client {
	options := &azsecrets.ClientOptions{ClientOptions: azcore.ClientOptions{Transport: v.fake.HTTPClient()}}
	client, err := newVaultClient(app, url, options)
	require.NoError(t, err)
	return client
}

func TestOneTokenServesUntilItIsRenewed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		v := startVault(t)
		client := v.client(t, v.fake.App(), vaultURL)
		for requests := 1; requests <= 2; requests++ {
			for range 3 {
				value, err := readSecret(t.Context(), client, "greeting")
				require.NoError(t, err)
				assert.Equal(t, "hello", value)
			}
			assert.Equal(t, requests, v.fake.Count(entratest.TokenEndpoint))
			time.Sleep(48 * time.Hour)
		}
		assert.EqualValues(t, 6, v.tokens.Load(), "no expired token was sent")
	})
}

func TestVaultRefusesAForgedToken(t *testing.T) {
	v := startVault(t)
	v.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Edit: func(reply map[string]any) {
		token := reply["access_token"].(string)
		reply["access_token"] = token[:len(token)-10] + "AAAAAAAAAA"
	}})
	_, err := readSecret(t.Context(), v.client(t, v.fake.App(), vaultURL), "greeting")
	var refusal *azcore.ResponseError
	require.ErrorAs(t, err, &refusal)
	assert.Equal(t, http.StatusUnauthorized, refusal.StatusCode)
}

func TestVaultRefusesAnotherApp(t *testing.T) {
	v := startVault(t)
	other, err := v.fake.Tenant().AddApp(entratest.AppConfig{})
	require.NoError(t, err)
	_, err = readSecret(t.Context(), v.client(t, other.App(), vaultURL), "greeting")
	var refusal *azcore.ResponseError
	require.ErrorAs(t, err, &refusal)
	assert.Equal(t, http.StatusForbidden, refusal.StatusCode)
}

func TestWrongClientSecretKeepsItsKind(t *testing.T) {
	v := startVault(t)
	app := v.fake.App()
	app.Credential = entra.Secret("wrong")
	_, err := readSecret(t.Context(), v.client(t, app, vaultURL), "greeting")
	assert.ErrorIs(t, err, entra.ErrInvalidClient)
	assert.Equal(t, 1, v.fake.Count(entratest.TokenEndpoint), "the SDK does not retry it")
}

func TestTokenGoesOnlyToAVaultOverTLS(t *testing.T) {
	for name, row := range map[string]struct{ url, problem string }{
		"plain HTTP gets no token":           {"http://" + vaultHost, "TLS"},
		"another domain gets no vault token": {"https://vault.example", "challenge resource"},
	} {
		t.Run(name, func(t *testing.T) {
			v := startVault(t)
			require.NoError(t, v.fake.Mount("vault.example", v))
			_, err := readSecret(t.Context(), v.client(t, v.fake.App(), row.url), "greeting")
			assert.ErrorContains(t, err, row.problem)
			assert.Zero(t, v.tokens.Load())
		})
	}
}

func TestSettingsMustBeNamed(t *testing.T) {
	v := startVault(t)
	_, err := newVaultClient(v.fake.App(), "", nil)
	assert.ErrorContains(t, err, "VAULT_URL")
	_, err = readSecret(t.Context(), v.client(t, v.fake.App(), vaultURL), "")
	assert.ErrorContains(t, err, "SECRET_NAME")
}
