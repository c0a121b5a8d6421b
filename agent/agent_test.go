package agent_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/agent"
	"github.com/entra/entra/authz"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/obo"
)

func TestAnAPITellsHowTheAgentActs(t *testing.T) {
	w := newWorld(t)
	for name, way := range ways {
		caller := w.caller(way(w, w.app))
		assert.True(t, caller.IsAgent(), name)
		assert.Equal(t, w.agent.ClientID(), caller.ClientID, name)
		assert.Equal(t, w.blueprint.ClientID(), caller.AgentBlueprint(), name)
		assert.Equal(t, name == "as itself", caller.IsApp(), name)
		assert.Equal(t, name == "as its own user", caller.IsAgentUser(), name)
		assert.Equal(t, name == "as its own user", caller.ObjectID == w.user.ID(), name)
		assert.Equal(t, name == "for a person", caller.ObjectID == w.User().ID(), name)
		assert.Equal(t, caller.IsApp(), authz.AppsOnly()(t.Context(), caller) == nil, name)
		assert.Equal(t, caller.IsApp(), authz.UsersOnly()(t.Context(), caller) != nil, name)
	}
	assert.False(t, w.caller(w.asItself(w.App())).IsAgent())
}

func TestAllClientsShareTheBlueprintsTokenUntilItIsDue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		for round := 1; round <= 2; round++ {
			var calls sync.WaitGroup
			for _, way := range ways {
				source := way(w, w.app)
				calls.Go(func() {
					_, err := source.Token(t.Context(), entra.Request{ForceRefresh: true})
					assert.NoError(t, err)
				})
			}
			calls.Wait()
			assert.Len(t, w.blueprintRequests(), round)
			time.Sleep(2 * time.Hour)
		}
	})
}

func TestTheBlueprintsTokenIsForTheRequestsTenant(t *testing.T) {
	w := newWorld(t)
	other := flowtest.Must(w.AddTenant(entratest.TenantConfig{}))
	blueprint := w.blueprint.App()
	blueprint.Authority = entra.Tenant("organizations")
	source := w.asItself(flowtest.Must(agent.App(blueprint, w.addAgent(other).ClientID())))

	require.ErrorIs(t, w.failure(source, entra.Request{Tenant: w.Tenant().ID()}), entra.ErrInvalidClient)
	w.token(source, entra.Request{Tenant: other.ID()})
	require.Len(t, w.blueprintRequests(), 2)
	assert.Contains(t, w.blueprintRequests()[1].URL, other.ID())
}

func TestEachCloudHasItsAudience(t *testing.T) {
	for cloud, suffix := range map[entra.Cloud]string{entra.Public: "", entra.USGovernment: "USGov", entra.China: "China"} {
		w := newWorld(t)
		blueprint := w.blueprint.App()
		blueprint.Authority = blueprint.Authority.In(cloud)
		w.token(w.asUser(flowtest.Must(agent.App(blueprint, w.agent.ClientID()))), entra.Request{})
		assert.Equal(t, "api://AzureADTokenExchange"+suffix+"/.default", w.blueprintRequests()[0].Form.Get("scope"))
	}
}

func TestOnlyTheAgentsRequestHasCapabilitiesAndClaims(t *testing.T) {
	w := newWorld(t)
	blueprint := w.blueprint.App()
	blueprint.Capabilities = []string{"cp1"}
	source := w.asItself(flowtest.Must(agent.App(blueprint, w.agent.ClientID())))
	w.token(source, entra.Request{Claims: `{"access_token":{"nbf":{"essential":true,"value":"1"}}}`})
	assert.Empty(t, w.blueprintRequests()[0].Form.Get("claims"))
	assert.Contains(t, w.LastTokenRequest().Form.Get("claims"), "cp1")
}

func TestTheBlueprintsFailureIsNeverTheUsers(t *testing.T) {
	for _, row := range []struct {
		name, code, kinds string
		status, number    int
	}{
		{"a wrong secret is the app's", "invalid_client", "client", 401, 7000215},
		{"missing consent is the app's", "invalid_grant", "client", 400, 65001},
		{"a policy's block is the app's", "invalid_grant", "client", 400, 53003},
		{"a demand for MFA is the app's", "interaction_required", "client", 400, 50076},
		{"an expired assertion is the app's", "invalid_grant", "client", 400, 500133},
		{"throttling stays an outage", "temporarily_unavailable", "unavailable", 429, 90033},
	} {
		for name, way := range ways {
			t.Run(row.name+"/"+name, func(t *testing.T) {
				w := newWorld(t)
				w.ReplaceNextTokenReply(row.status, flowtest.Object{
					"error": row.code, "error_codes": []int{row.number}, "claims": `{"access_token":{}}`, "correlation_id": "abc",
				})
				err := w.failure(way(w, w.app), entra.Request{})
				assert.Equal(t, row.kinds, flowtest.Kinds(err))
				assert.ErrorContains(t, err, "the blueprint's token for agent "+w.agent.ClientID())
				assert.ErrorContains(t, err, fmt.Sprint("AADSTS", row.number))
				assert.Empty(t, flowtest.Details(t, err).Claims)
				assert.Equal(t, "abc", flowtest.Details(t, err).CorrelationID)
				assert.GreaterOrEqual(t, obo.Refusal(err).Status, http.StatusInternalServerError)
			})
		}
	}
}

func TestASessionOutlivesTheBlueprintsFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		client := flowtest.Must(obo.New(w.app, obo.Config{Scopes: w.scopes}))
		assertion := flowtest.Must(w.AccessToken(entratest.TokenOptions{API: w.blueprint}))
		flowtest.Must(client.StartSession(t.Context(), "job", assertion, entra.Request{}))
		time.Sleep(2 * time.Hour)

		w.ReplaceNextTokenReply(400, flowtest.Object{"error": "invalid_grant", "error_codes": []int{50173}})
		assert.Equal(t, "client", flowtest.Kinds(w.failure(client.Session("job"), entra.Request{})))
		assert.Equal(t, w.User().ID(), w.caller(client.Session("job")).ObjectID)
	})
}

func TestAppRefusesBadInput(t *testing.T) {
	w := newWorld(t)
	id := w.agent.ClientID()
	for cure, change := range map[string]func(*entra.App) (agentID string){
		"copy the agent identity's client ID": func(*entra.App) string { return "my agent" },
		"single-instance":                     func(app *entra.App) string { return strings.ToUpper(app.ClientID) },
		"set its App.Credential":              func(app *entra.App) string { app.Credential = nil; return id },
		"secret is empty":                     func(app *entra.App) string { app.Credential = entra.Secret(""); return id },
		"itself an agent":                     func(app *entra.App) string { *app = w.app; return id },
		"only work tenants":                   func(app *entra.App) string { app.Authority = entra.B2C("contoso", "B2C_1_a"); return id },
		"App.Authority is not set":            func(app *entra.App) string { app.Authority = entra.Authority{}; return id },
	} {
		blueprint := w.blueprint.App()
		agentID := change(&blueprint)
		_, err := agent.App(blueprint, agentID)
		assert.ErrorIs(t, err, entra.ErrConfig, cure)
		assert.ErrorContains(t, err, cure)
	}
	assert.Zero(t, w.TokenRequestCount())
}

func TestTheCredentialServesOneAgentAtOneHost(t *testing.T) {
	w := newWorld(t)
	otherAgent, otherCloud := w.app, w.app
	otherAgent.ClientID = w.addAgent(w.Tenant()).ClientID()
	otherCloud.Authority = w.app.Authority.In(entra.China)
	for cure, app := range map[string]entra.App{"for each agent": otherAgent, "set the authority on the blueprint": otherCloud} {
		err := w.failure(w.asItself(app), entra.Request{})
		assert.ErrorIs(t, err, entra.ErrConfig)
		assert.ErrorContains(t, err, cure)
	}
	assert.Zero(t, w.TokenRequestCount())
}

func TestNothingPrintsASecret(t *testing.T) {
	w := newWorld(t)
	source := w.asUser(w.app)
	token := w.token(source, entra.Request{})
	form := w.LastTokenRequest().Form
	printed := fmt.Sprintf("%+v %#[1]v %+v %#[2]v", w.app.Credential, source)
	for _, secret := range []string{w.blueprint.Secret(), token, form.Get("client_assertion"), form.Get("user_federated_identity_credential")} {
		assert.NotContains(t, printed, secret)
	}
}
