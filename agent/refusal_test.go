package agent_test

import (
	"io"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/obo"
)

// post sends a form to one of a tenant's endpoints, with no help from the library.
func (w *world) post(tenant *entratest.Tenant, endpoint string, form url.Values) string {
	reply, err := w.HTTPClient().PostForm(tenant.URL()+"/oauth2/v2.0/"+endpoint, form) //nolint:noctx // It is in process.
	require.NoError(w.t, err)
	defer reply.Body.Close()
	return string(flowtest.Must(io.ReadAll(reply.Body)))
}

func TestTheFakeTakesOnlyTheBlueprintsTokenForTheAgent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		home, other := w.Tenant(), flowtest.Must(w.AddTenant(entratest.TenantConfig{}))
		issue := func(tenant *entratest.Tenant, blueprint, agent *entratest.Registration) string {
			return gjson.Get(w.post(tenant, "token", url.Values{
				"grant_type": {"client_credentials"}, "scope": {"api://AzureADTokenExchange/.default"},
				"client_id": {blueprint.ClientID()}, "client_secret": {blueprint.Secret()}, "fmi_path": {agent.ClientID()},
			}), "access_token").Str
		}
		redeem := func(assertion string) string {
			return w.post(home, "token", url.Values{
				"grant_type": {"client_credentials"}, "scope": w.scopes, "client_id": {w.agent.ClientID()},
				"client_assertion": {assertion}, "client_assertion_type": {"urn:ietf:params:oauth:client-assertion-type:jwt-bearer"},
			})
		}
		good, forAnother := issue(home, w.blueprint, w.agent), issue(home, w.blueprint, w.addAgent(home))
		otherBlueprint := flowtest.Must(home.AddBlueprint(entratest.AppConfig{}))
		forged := good[:strings.LastIndex(good, ".")] + forAnother[strings.LastIndex(forAnother, "."):]

		assert.Contains(t, redeem(good), "access_token")
		assert.Contains(t, redeem(forAnother), "AADSTS700213")
		assert.Contains(t, redeem(issue(home, otherBlueprint, w.agent)), "AADSTS700213")
		assert.Contains(t, redeem(issue(other, w.blueprint, w.agent)), "AADSTS700211")
		assert.Contains(t, redeem(forged), "AADSTS700027")
		assert.Contains(t, redeem(""), "AADSTS7000218")
		time.Sleep(2 * time.Hour)
		assert.Contains(t, redeem(good), "AADSTS700024")
	})
}

func TestTheFakeLetsNoAgentSignIn(t *testing.T) {
	w := newWorld(t)
	require.NoError(t, w.agent.Update(func(cfg *entratest.AppConfig) { cfg.RedirectURIs = []string{entratest.RedirectURI} }))
	form := url.Values{
		"client_id": {w.agent.ClientID()}, "scope": w.scopes, "redirect_uri": {entratest.RedirectURI}, "response_type": {"code"},
		"grant_type": {"password"}, "username": {w.user.Username()}, "password": {w.user.Password()},
	}
	for _, endpoint := range []string{"authorize", "devicecode", "token"} {
		assert.Contains(t, w.post(w.Tenant(), endpoint, form), "AADSTS82001", endpoint)
	}
	form.Set("client_id", w.PublicApp().ClientID)
	assert.Contains(t, w.post(w.Tenant(), "token", form), "AADSTS50034", "the agent's user has no password")
}

func TestTheFakeExchangesOnlyTokensForTheBlueprint(t *testing.T) {
	w := newWorld(t)
	forAgent := flowtest.Must(w.AccessToken(entratest.TokenOptions{API: w.agent}))
	source := flowtest.Must(obo.New(w.app, obo.Config{Scopes: w.scopes})).For(forAgent)
	assert.ErrorIs(t, w.failure(source, entra.Request{}), entra.ErrInvalidToken)
}

func TestTheFakeRefusesAnImpossibleAgent(t *testing.T) {
	w := newWorld(t)
	_, err := w.Tenant().AddBlueprint(entratest.AppConfig{Public: true})
	assert.ErrorContains(t, err, "leave Public out")
	for _, blueprint := range []*entratest.Registration{nil, {}, w.api} {
		_, err = w.Tenant().AddAgent(blueprint, entratest.AppConfig{})
		assert.ErrorContains(t, err, "AddBlueprint")
	}
	_, err = w.Tenant().AddAgent(w.blueprint, entratest.AppConfig{Secrets: []string{"secret"}})
	assert.ErrorContains(t, err, "give it to the blueprint")
	_, err = w.blueprint.AddAgentUser(entratest.UserConfig{})
	assert.ErrorContains(t, err, "AddAgent")
	_, err = w.agent.AddAgentUser(entratest.UserConfig{})
	assert.ErrorContains(t, err, "one user already")
}
