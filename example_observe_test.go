package entra_test

import (
	"context"
	"fmt"
	"log"

	"github.com/entra/entra"
	"github.com/entra/entra/clientcred"
	"github.com/entra/entra/entratest"
)

func ExampleEvent() {
	fake, err := entratest.New(entratest.Config{})
	if err != nil {
		log.Fatal(err)
	}
	app := fake.App()
	app.Observe = func(_ context.Context, e entra.Event) {
		if e.Kind == entra.EventToken {
			fmt.Println(e.Kind, e.Outcome, e.From)
		}
	}
	client, err := clientcred.New(app, clientcred.Config{Scopes: []string{"https://graph.microsoft.com/.default"}})
	if err != nil {
		log.Fatal(err)
	}
	for range 2 {
		if _, err := client.Token(context.Background(), entra.Request{}); err != nil {
			log.Fatal(err)
		}
	}
	// Output:
	// token ok service
	// token ok memory
}
