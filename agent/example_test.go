package agent_test

import (
	"context"
	"fmt"
	"log"

	"github.com/entra/entra"
	"github.com/entra/entra/agent"
	"github.com/entra/entra/clientcred"
	"github.com/entra/entra/entratest"
)

// fakeAgent stands in for a tenant that has a blueprint, an agent and the agent's user.
func fakeAgent() (blueprint entra.App, agentID string) {
	fake, err := entratest.New(entratest.Config{})
	if err != nil {
		log.Fatal(err)
	}
	registration, err := fake.Tenant().AddBlueprint(entratest.AppConfig{})
	if err != nil {
		log.Fatal(err)
	}
	identity, err := fake.Tenant().AddAgent(registration, entratest.AppConfig{Consented: true})
	if err != nil {
		log.Fatal(err)
	}
	if _, err := identity.AddAgentUser(entratest.UserConfig{Username: "helper"}); err != nil {
		log.Fatal(err)
	}
	return registration.App(), identity.ClientID()
}

func ExampleApp() {
	blueprint, agentID := fakeAgent()
	app, err := agent.App(blueprint, agentID)
	if err != nil {
		log.Fatal(err)
	}
	client, err := clientcred.New(app, clientcred.Config{Scopes: []string{"https://graph.microsoft.com/.default"}})
	if err != nil {
		log.Fatal(err)
	}
	token, err := client.Token(context.Background(), entra.Request{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(token.Scope)
	// Output: https://graph.microsoft.com/.default
}

func ExampleUser() {
	blueprint, agentID := fakeAgent()
	app, err := agent.App(blueprint, agentID)
	if err != nil {
		log.Fatal(err)
	}
	user, err := agent.User(app, agent.UserConfig{Username: "helper@contoso.onmicrosoft.com", Scopes: []string{"User.Read"}})
	if err != nil {
		log.Fatal(err)
	}
	token, err := user.Token(context.Background(), entra.Request{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(token.Scope)
	// Output: User.Read
}
