package groups_test

import (
	"context"
	"fmt"
	"log"

	"github.com/entra/entra/entratest"
	"github.com/entra/entra/groups"
	"github.com/entra/entra/verify"
)

func Example() {
	const staff, admins = "5b1f0c52-7d0e-4f6b-9a51-3c2e8d7a4b10", "c7a9e3d4-1b62-4c08-8f35-6e0d2a9b7c41"
	ctx := context.Background()
	fake, err := entratest.New(entratest.Config{})
	if err != nil {
		log.Fatal(err)
	}
	user, err := fake.Tenant().AddUser(entratest.UserConfig{Groups: []string{staff}})
	if err != nil {
		log.Fatal(err)
	}
	// This token has no groups claim, so the answers come from Microsoft Graph.
	token, err := fake.AccessToken(entratest.TokenOptions{User: user, Claims: map[string]any{"groups": nil}})
	if err != nil {
		log.Fatal(err)
	}
	verifier, err := verify.New(fake.App(), verify.Config{})
	if err != nil {
		log.Fatal(err)
	}
	caller, err := verifier.AccessToken(ctx, token)
	if err != nil {
		log.Fatal(err)
	}

	client, err := groups.New(fake.App(), groups.Config{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(client.MemberOf(ctx, caller, staff, admins))
	fmt.Println("is an admin:", client.Rule(admins).Check(ctx, caller) == nil)
	// Output:
	// [5b1f0c52-7d0e-4f6b-9a51-3c2e8d7a4b10] <nil>
	// is an admin: false
}
