package federated_test

import (
	"context"
	"fmt"
	"log"

	"github.com/entra/entra"
	"github.com/entra/entra/clientcred"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/federated"
)

// trustedIdentity stands in for a managed identity that the app's registration trusts.
type trustedIdentity struct{ app *entratest.Registration }

func (i trustedIdentity) Token(_ context.Context, req entra.Request) (entra.Token, error) {
	fmt.Println("asked for", req.Scopes)
	token, err := i.app.FederatedToken()
	return entra.Token{AccessToken: token}, err
}

func ExampleFrom() {
	fake, err := entratest.New(entratest.Config{})
	if err != nil {
		log.Fatal(err)
	}
	app := fake.App()
	app.Credential = federated.From(trustedIdentity{fake.Registration()}) // on Azure, what managed.New returns

	client, err := clientcred.New(app, clientcred.Config{Scopes: []string{"https://graph.microsoft.com/.default"}})
	if err != nil {
		log.Fatal(err)
	}
	token, err := client.Token(context.Background(), entra.Request{})
	fmt.Println(token.AccessToken != "", err)
	// Output:
	// asked for [api://AzureADTokenExchange/.default]
	// true <nil>
}

func ExampleGitHubActions() {
	app, err := entra.AppFromEnv()
	if err != nil {
		log.Fatal(err)
	}
	app.Credential = federated.GitHubActions(federated.GitHubConfig{})
	if _, err := clientcred.New(app, clientcred.Config{}); err != nil {
		log.Fatal(err) // it names any variable that the job lacks
	}
}
