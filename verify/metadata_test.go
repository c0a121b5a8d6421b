package verify_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authz"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/verify"
)

const (
	resource    = "https://api.example/mcp"
	metadataURL = "https://api.example/.well-known/oauth-protected-resource/mcp"
)

func mcpConfig() verify.Config {
	return verify.Config{Resource: resource, Scopes: []string{resource + "/read", "offline_access"}}
}

func fetch(h http.Handler, method, address string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(method, address, nil))
	return w
}

func TestMetadataNamesEachServicesIssuer(t *testing.T) {
	const (
		government = "https://login.microsoftonline.us/" + tenantA + "/v2.0"
		china      = "https://login.partner.microsoftonline.cn/" + tenantA + "/v2.0"
		tfp        = "https://shop.b2clogin.com/tfp/" + tenantA + "/b2c_1_in/v2.0/"
	)
	for _, row := range []struct {
		name               string
		authority          entra.Authority
		base, issuer, want string
	}{
		{"a tenant has its v2 issuer", workforce.authority, workforce.base, workforce.issuer, workforce.issuer},
		{"a domain becomes its ID", entra.Tenant("contoso.com"), login + "contoso.com/v2.0", workforce.issuer, workforce.issuer},
		{"US Government has its host", entra.Tenant(tenantA).In(entra.USGovernment), government, government, government},
		{"China has its issuer's host", entra.Tenant(tenantA).In(entra.China), "https://login.chinacloudapi.cn/" + tenantA + "/v2.0", china, china},
		{"many tenants need no discovery", entra.Tenant("organizations"), "", "", login + "organizations/v2.0"},
		{"External ID has its issuer", externalID.authority, externalID.base, externalID.issuer, externalID.issuer},
		{"B2C names the policy", b2c.authority, b2c.base, b2c.issuer, b2c.base},
		{"B2C's issuer serves if it names the policy", b2c.authority, b2c.base, tfp, tfp},
		{"a provider has its issuer", provider.authority, provider.base, provider.issuer, provider.issuer},
	} {
		t.Run(row.name, func(t *testing.T) {
			v := flowtest.Must(verify.New(publishing(row.base, row.issuer).app(row.authority), mcpConfig()))
			want := text(object{
				"resource": resource, "authorization_servers": []string{row.want},
				"scopes_supported": []string{resource + "/read"}, "bearer_methods_supported": []string{"header"},
			})
			for _, h := range []http.Handler{v.ResourceMetadata(), v.Middleware(noContent)} {
				w := fetch(h, http.MethodGet, metadataURL)
				assert.JSONEq(t, want, w.Body.String())
				assert.Equal(t, "application/json", w.Header().Get("Content-Type"))
				assert.Equal(t, "*", w.Header().Get("Access-Control-Allow-Origin"))
			}
		})
	}
}

func TestOnlyTheMetadataNeedsNoToken(t *testing.T) {
	v, _ := workforce.verifier(mcpConfig())
	api := v.Middleware(http.NotFoundHandler())
	preflight := fetch(api, http.MethodOptions, metadataURL)
	assert.Equal(t, http.StatusNoContent, preflight.Code)
	assert.Contains(t, preflight.Header().Get("Access-Control-Allow-Headers"), "*")
	assert.Equal(t, http.StatusMethodNotAllowed, fetch(api, http.MethodPost, metadataURL).Code)
	for _, address := range []string{resource, metadataURL + "/../../../mcp", metadataURL + "x"} {
		assert.Equal(t, http.StatusUnauthorized, fetch(api, http.MethodGet, address).Code, address)
	}

	v, log := workforce.verifier(verify.Config{})
	assert.Equal(t, http.StatusUnauthorized, fetch(v.Middleware(noContent), http.MethodGet, metadataURL).Code)
	assert.Equal(t, http.StatusInternalServerError, fetch(v.ResourceMetadata(), http.MethodGet, metadataURL).Code)
	assert.Contains(t, log.String(), "set Config.Resource")
}

func TestAChallengeLeadsToTheMetadata(t *testing.T) {
	const path = "/.well-known/oauth-protected-resource"
	for own, want := range map[string]string{
		"https://api.example":         "https://api.example" + path,
		"https://api.example/":        "https://api.example" + path,
		"http://localhost:8080/a%20b": "http://localhost:8080" + path + "/a%20b",
	} {
		v, _ := provider.verifier(verify.Config{Resource: own, Scopes: []string{"read"}})
		api := v.Middleware(noContent)
		assert.Contains(t, serve(api).Header().Get("WWW-Authenticate"), `resource_metadata="`+want+`", scope="read"`)
		assert.Contains(t, fetch(api, http.MethodGet, want).Body.String(), `"resource":"`+own+`"`)
	}
}

func TestMetadataWithoutDiscovery(t *testing.T) {
	cfg, app := mcpConfig(), pages{}.app(workforce.authority)
	w := fetch(flowtest.Must(verify.New(app, cfg)).ResourceMetadata(), http.MethodGet, metadataURL)
	assert.GreaterOrEqual(t, w.Code, http.StatusInternalServerError)
	assert.Equal(t, "no-store", w.Header().Get("Cache-Control"))

	cfg.AuthorizationServers = []string{"https://proxy.example"}
	w = fetch(flowtest.Must(verify.New(app, cfg)).ResourceMetadata(), http.MethodGet, metadataURL)
	assert.Contains(t, w.Body.String(), `"authorization_servers":["https://proxy.example"]`)
}

func TestEvery401NamesTheMetadataAndScopes(t *testing.T) {
	for _, s := range []service{workforce, b2c, provider} {
		v, _ := s.verifier(mcpConfig())
		good := "Bearer " + s.accessToken(nil)
		for _, w := range []*httptest.ResponseRecorder{
			serve(v.Middleware(noContent)),
			serve(v.Middleware(noContent), "Bearer bad"),
			serve(v.Middleware(verify.RequireAuthContext("c1")(noContent)), good),
			serve(v.Middleware(writing(entra.ErrInteractionRequired)), good),
			serve(v.Middleware(challenging()), good),
		} {
			assert.Equal(t, http.StatusUnauthorized, w.Code)
			challenge := w.Header().Get("WWW-Authenticate")
			assert.Contains(t, challenge, `resource_metadata="`+metadataURL+`", scope="`+resource+`/read"`)
			assert.Equal(t, 1, strings.Count(challenge, "resource_metadata"))
		}
	}
}

func TestA403NamesTheWantedScopesInFull(t *testing.T) {
	cfg := verify.Config{Resource: resource, Scopes: []string{resource + "/read", "api://orders/write"}}
	for _, row := range []struct {
		name    string
		service service
		guard   func(http.Handler) http.Handler
		scope   string
	}{
		{"a listed scope has its listed name", workforce, verify.RequireScope("write"), `scope="api://orders/write", `},
		{"another scope has the first one's resource", workforce, verify.Authorize(authz.Scope("read rite")), `scope="` + resource + `/read ` + resource + `/rite", `},
		{"a role names no scope", workforce, verify.RequireRole("Admin"), ""},
		{"a provider's names are whole already", provider, verify.RequireScope("write"), `scope="write", `},
	} {
		t.Run(row.name, func(t *testing.T) {
			v, _ := row.service.verifier(cfg)
			w := serve(v.Middleware(row.guard(noContent)), "Bearer "+row.service.accessToken(nil))
			want := `Bearer error="insufficient_scope", ` + row.scope + `resource_metadata="` + metadataURL + `"`
			assert.Equal(t, want, w.Header().Get("WWW-Authenticate"))
		})
	}
}

func TestBadResourceSettingsNameTheCure(t *testing.T) {
	for _, row := range []struct {
		cure string
		cfg  verify.Config
	}{
		{"use https", verify.Config{Resource: "http://api.example/mcp"}},
		{"https://host/path", verify.Config{Resource: "/mcp"}},
		{"https://host/path", verify.Config{Resource: " "}},
		{"a URL that clients can call", verify.Config{Resource: "api://" + clientID}},
		{"remove the part before @", verify.Config{Resource: "https://me:pw@api.example"}},
		{"a query or a fragment", verify.Config{Resource: resource + "#"}},
		{"encoded", verify.Config{Resource: resource + `/a"b`}},
		{"end it with a path", verify.Config{Resource: resource + "/"}},
		{"{Application ID URI}/{scope}", verify.Config{Scopes: []string{"read"}}},
		{"{Application ID URI}/{scope}", verify.Config{Scopes: []string{"api://orders"}}},
		{"remove quotes", verify.Config{Scopes: []string{resource + "/é"}}},
		{"list some", verify.Config{Scopes: []string{""}}},
		{"needs Config.Resource", verify.Config{AuthorizationServers: []string{login}}},
		{"use https", verify.Config{Resource: resource, AuthorizationServers: []string{"http://id.example"}}},
	} {
		_, err := verify.New(workforce.app(), row.cfg)
		require.ErrorIs(t, err, entra.ErrConfig, row.cure)
		require.ErrorContains(t, err, row.cure)
	}
	_, log := workforce.verifier(verify.Config{Resource: resource})
	assert.Contains(t, log.String(), "without Config.Scopes")
}
