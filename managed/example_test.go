package managed_test

import (
	"context"
	"fmt"
	"log"
	"net/http"

	"github.com/entra/entra"
	"github.com/entra/entra/managed"
)

func Example() {
	client, err := managed.New(managed.Config{
		Scopes:     []string{"https://vault.azure.net/.default"},
		HTTPClient: &http.Client{Transport: issue("token")}, // stands in for Azure: leave it out
	})
	if err != nil {
		log.Fatal(err)
	}

	// Keep the client, which caches and renews. entra.HTTPClient(client) calls an API.
	token, err := client.Token(context.Background(), entra.Request{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(token.Scope)
	// Output: https://vault.azure.net/.default
}
