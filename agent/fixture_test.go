package agent_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/agent"
	"github.com/entra/entra/clientcred"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/obo"
	"github.com/entra/entra/verify"
)

// world is a fake with an API, a blueprint, and one agent that has a user.
type world struct {
	*flowtest.Fake
	t                     *testing.T
	api, blueprint, agent *entratest.Registration
	user                  *entratest.User
	app                   entra.App // the agent's
	scopes                []string
}

func newWorld(t *testing.T) *world {
	w := &world{Fake: flowtest.NewFake(), t: t}
	w.api = flowtest.Must(w.Tenant().AddApp(entratest.AppConfig{MultiTenant: true, Scopes: []string{"Read"}, Roles: []string{"Sync"}}))
	w.scopes = []string{w.api.Scope(".default")}
	w.blueprint = flowtest.Must(w.Tenant().AddBlueprint(entratest.AppConfig{MultiTenant: true, Scopes: []string{"Chat"}}))
	w.agent = w.addAgent(w.Tenant())
	w.user = flowtest.Must(w.agent.AddAgentUser(entratest.UserConfig{Username: "helper"}))
	w.app = flowtest.Must(agent.App(w.blueprint.App(), w.agent.ClientID()))
	return w
}

func (w *world) addAgent(tenant *entratest.Tenant) *entratest.Registration {
	return flowtest.Must(tenant.AddAgent(w.blueprint, entratest.AppConfig{Consented: true}))
}

func (w *world) asItself(app entra.App) entra.Source {
	return flowtest.Must(clientcred.New(app, clientcred.Config{Scopes: w.scopes}))
}

func (w *world) forPerson(app entra.App) entra.Source {
	assertion := flowtest.Must(w.AccessToken(entratest.TokenOptions{API: w.blueprint}))
	return flowtest.Must(obo.New(app, obo.Config{Scopes: w.scopes})).For(assertion)
}

func (w *world) asUser(app entra.App) entra.Source {
	return flowtest.Must(agent.User(app, agent.UserConfig{ObjectID: w.user.ID(), Scopes: w.scopes}))
}

// ways are the three in which an agent acts.
var ways = map[string]func(*world, entra.App) entra.Source{
	"as itself":       (*world).asItself,
	"for a person":    (*world).forPerson,
	"as its own user": (*world).asUser,
}

func (w *world) token(source entra.Source, req entra.Request) string {
	w.t.Helper()
	token, err := source.Token(w.t.Context(), req)
	require.NoError(w.t, err)
	return token.AccessToken
}

func (w *world) failure(source entra.Source, req entra.Request) error {
	w.t.Helper()
	_, err := source.Token(w.t.Context(), req)
	require.Error(w.t, err)
	return err
}

// caller is what the API sees of a source's token.
func (w *world) caller(source entra.Source) entra.Identity {
	w.t.Helper()
	verifier := flowtest.Must(verify.New(w.api.App(), verify.Config{}))
	caller, err := verifier.AccessToken(w.t.Context(), w.token(source, entra.Request{}))
	require.NoError(w.t, err)
	return caller
}

func (w *world) blueprintRequests() (requests []entratest.Request) {
	for _, r := range w.TokenRequests() {
		if r.Form.Get("client_id") == w.blueprint.ClientID() {
			requests = append(requests, r)
		}
	}
	return requests
}
