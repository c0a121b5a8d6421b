package authz_test

import (
	"context"
	"fmt"
	"log"

	"github.com/entra/entra/authz"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/verify"
)

// Users need a scope, and apps a role. In an HTTP API, give the rule to verify.Authorize.
func ExampleAny() {
	rule := authz.Any(authz.Scope("Orders.Read"), authz.Role("Orders.ReadAll"))

	fake, err := entratest.New(entratest.Config{})
	if err != nil {
		log.Fatal(err)
	}
	verifier, err := verify.New(fake.App(), verify.Config{})
	if err != nil {
		log.Fatal(err)
	}
	token, err := fake.AccessToken(entratest.TokenOptions{Permissions: []string{"Orders.Read"}})
	if err != nil {
		log.Fatal(err)
	}
	ctx := context.Background()
	caller, err := verifier.AccessToken(ctx, token)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(rule.Check(ctx, caller))
	fmt.Println(authz.Scope("Orders.Write").Check(ctx, caller))
	// Output:
	// <nil>
	// authz: the rule wants the scope "Orders.Write", and the caller has "Orders.Read"
}
