package verify_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/entra/entra"
	"github.com/entra/entra/authz"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/verify"
)

// An API that wants one delegated permission. A real one gets its App from
// [entra.AppFromEnv].
func ExampleVerifier_Middleware() {
	fake, err := entratest.New(entratest.Config{})
	if err != nil {
		log.Fatal(err)
	}
	verifier, err := verify.New(fake.App(), verify.Config{})
	if err != nil {
		log.Fatal(err)
	}
	orders := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		caller, _ := verify.FromContext(r.Context())
		fmt.Fprintln(w, "orders of", caller.Username)
	})
	api := verifier.Middleware(verify.RequireScope("Orders.Read")(orders))

	for _, scope := range []string{"Orders.Read", "Mail.Send"} {
		token, err := fake.AccessToken(entratest.TokenOptions{Permissions: []string{scope}})
		if err != nil {
			log.Fatal(err)
		}
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/orders", nil)
		r.Header.Set("Authorization", "Bearer "+token)
		api.ServeHTTP(w, r)
		fmt.Print(w.Code, " ", w.Body)
	}
	// Output:
	// 200 orders of alice@contoso.onmicrosoft.com
	// 403 Forbidden
}

// An API for several tenants must say which.
func ExampleVerifier_AccessToken() {
	fake, err := entratest.New(entratest.Config{})
	if err != nil {
		log.Fatal(err)
	}
	stranger, err := fake.AddTenant(entratest.TenantConfig{Name: "fabrikam"})
	if err != nil {
		log.Fatal(err)
	}
	app := fake.App()
	app.Authority = entra.Tenant("organizations")
	app.AllowTenant = entra.OnlyTenants(fake.Tenant().ID())
	verifier, err := verify.New(app, verify.Config{})
	if err != nil {
		log.Fatal(err)
	}

	for _, tenant := range []*entratest.Tenant{fake.Tenant(), stranger} {
		token, err := fake.AccessToken(entratest.TokenOptions{Tenant: tenant})
		if err != nil {
			log.Fatal(err)
		}
		switch caller, err := verifier.AccessToken(context.Background(), token); {
		case errors.Is(err, entra.ErrUnavailable):
			fmt.Println("try later")
		case err != nil:
			fmt.Println("refused")
		default:
			fmt.Println("welcome,", caller.Username)
		}
	}
	// Output:
	// welcome, alice@contoso.onmicrosoft.com
	// refused
}

// A B2C API lists the policies whose tokens it takes.
func ExampleConfig_b2c() {
	fake, err := entratest.New(entratest.Config{})
	if err != nil {
		log.Fatal(err)
	}
	shop, err := fake.AddTenant(entratest.TenantConfig{Kind: entratest.B2C})
	if err != nil {
		log.Fatal(err)
	}
	verifier, err := verify.New(shop.App(), verify.Config{Policies: []string{"B2C_1_signin", "B2C_1_profile"}})
	if err != nil {
		log.Fatal(err)
	}

	for _, policy := range []string{"B2C_1_profile", "B2C_1_ropc"} {
		token, err := fake.AccessToken(entratest.TokenOptions{Tenant: shop, Policy: policy})
		if err != nil {
			log.Fatal(err)
		}
		_, err = verifier.AccessToken(context.Background(), token)
		fmt.Println(policy, "passes:", err == nil)
	}
	// Output:
	// B2C_1_profile passes: true
	// B2C_1_ropc passes: false
}

// An MCP server is an API with two more settings. Middleware serves the metadata.
func ExampleVerifier_ResourceMetadata() {
	fake, err := entratest.New(entratest.Config{})
	if err != nil {
		log.Fatal(err)
	}
	verifier, err := verify.New(fake.App(), verify.Config{
		Resource: "https://api.contoso.com/mcp",
		Scopes:   []string{"https://api.contoso.com/mcp/access_as_user"},
	})
	if err != nil {
		log.Fatal(err)
	}
	tools := http.NewServeMux()
	server := verifier.Middleware(verify.Authorize(authz.Scope("access_as_user"))(tools))

	for _, path := range []string{"/mcp", "/.well-known/oauth-protected-resource/mcp"} {
		w := httptest.NewRecorder()
		server.ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
		fmt.Println(w.Code, path)
	}
	// Output:
	// 401 /mcp
	// 200 /.well-known/oauth-protected-resource/mcp
}
