package peers

import (
	"context"
	"fmt"
	"testing"

	"github.com/AzureAD/microsoft-authentication-library-for-go/apps/confidential"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/agent"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/obo"
)

var inAgentUser = append(
	signInScopes(absent, present, "The agent can always ask again, so it needs no refresh token, and no ID token."),
	difference{"client_info", absent, "1", "The cache is keyed by the user that was asked for, not by an account."},
	difference{"requested_token_use", "on_behalf_of", absent, "Microsoft's protocol document for an agent's user sends it."},
)

var exchangeScopes = []string{"api://AzureADTokenExchange/.default"}

// agentWorld has an agent with a user, and each library's client for it.
type agentWorld struct {
	*world
	blueprint, agent *entratest.Registration
	user             *entratest.User
	ours             entra.App
	msalAgent        confidential.Client
}

func newAgentWorld(t *testing.T) *agentWorld {
	w := newWorld(t)
	a := &agentWorld{world: w}
	a.blueprint = must(w.Tenant().AddBlueprint(entratest.AppConfig{Scopes: []string{"Chat"}}))(w)
	a.agent = must(w.Tenant().AddAgent(a.blueprint, entratest.AppConfig{Consented: true}))(w)
	a.user = must(a.agent.AddAgentUser(entratest.UserConfig{}))(w)
	a.ours = must(agent.App(a.blueprint.App(), a.agent.ClientID()))(w)

	inProcess := confidential.WithHTTPClient(w.HTTPClient())
	secret := must(confidential.NewCredFromSecret(a.blueprint.Secret()))(w)
	msalBlueprint := must(confidential.New(w.Tenant().URL(), a.blueprint.ClientID(), secret, inProcess))(w)
	credential := confidential.NewCredFromAssertionCallback(func(ctx context.Context, _ confidential.AssertionRequestOptions) (string, error) {
		result, err := msalBlueprint.AcquireTokenByCredential(ctx, exchangeScopes, confidential.WithFMIPath(a.agent.ClientID()))
		return result.AccessToken, err
	})
	a.msalAgent = must(confidential.New(w.Tenant().URL(), a.agent.ClientID(), credential, inProcess))(w)
	return a
}

func TestAgentRequests(t *testing.T) {
	blueprintsToken := post(inClientCredentials)
	agentsToken := post(inClientCredentials, inAppAssertion)

	t.Run("as itself", func(t *testing.T) {
		a := newAgentWorld(t)
		a.compareSteps([][]difference{blueprintsToken, agentsToken},
			func() { a.ourAppToken(a.ours, entra.Request{}) },
			func() { must(a.msalAgent.AcquireTokenByCredential(a.ctx(), a.appScopes))(a.world) })
	})
	t.Run("for a person", func(t *testing.T) {
		a := newAgentWorld(t)
		assertion := must(a.AccessToken(entratest.TokenOptions{API: a.blueprint}))(a.world)
		client := must(obo.New(a.ours, obo.Config{Scopes: a.userScopes}))(a.world)
		a.compareSteps([][]difference{blueprintsToken, post(inOnBehalfOf)},
			func() { a.token(client.For(assertion), entra.Request{}) },
			func() { must(a.msalAgent.AcquireTokenOnBehalfOf(a.ctx(), assertion, a.userScopes))(a.world) })
	})
	asUser := func(a *agentWorld, ours agent.UserConfig, msal confidential.AcquireByUserFICOption) {
		a.compareSteps([][]difference{blueprintsToken, agentsToken, post(inAgentUser)},
			func() { a.token(must(agent.User(a.ours, ours))(a.world), entra.Request{Scopes: a.userScopes}) },
			func() {
				credential := must(a.msalAgent.AcquireTokenByCredential(a.ctx(), exchangeScopes))(a.world).AccessToken
				must(a.msalAgent.AcquireTokenByUserFederatedIdentityCredential(a.ctx(), a.userScopes, credential, msal))(a.world)
			})
	}
	t.Run("as its user, by object ID", func(t *testing.T) {
		a := newAgentWorld(t)
		asUser(a, agent.UserConfig{ObjectID: a.user.ID()}, confidential.WithUserObjectID(a.user.ID()))
	})
	t.Run("as its user, by name", func(t *testing.T) {
		a := newAgentWorld(t)
		asUser(a, agent.UserConfig{Username: a.user.Username()}, confidential.WithUserFICUsername(a.user.Username()))
	})
}

// compareSteps is compare for a token that takes several requests, each with its list of differences.
func (a *agentWorld) compareSteps(want [][]difference, ours, msal func()) {
	a.t.Helper()
	sentBy := func(library func()) (sent []fields) {
		a.ClearRequests()
		library()
		for _, r := range a.Requests(entratest.TokenEndpoint) {
			f := a.fieldsOf(r, entratest.TokenEndpoint)
			// These differ with each token. The fake has checked the tokens.
			for _, name := range []string{"claim uti", "user_federated_identity_credential"} {
				if f[name] != "" {
					f[name] = present
				}
			}
			sent = append(sent, f)
		}
		require.Len(a.t, sent, len(want))
		return sent
	}
	ourRequests, msalRequests := sentBy(ours), sentBy(msal)
	for i, list := range want {
		a.checkDifferences(fmt.Sprint("request ", i+1), list, differences(ourRequests[i], msalRequests[i]))
	}
}
