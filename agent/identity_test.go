package agent_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/verify"
)

func TestIdentityReadsTheClaimsOfAgents(t *testing.T) {
	type object = flowtest.Object
	type reading struct{ app, agent, agentUser, blueprint bool }
	itself := reading{app: true, agent: true, blueprint: true}
	w := newWorld(t)
	verifier := flowtest.Must(verify.New(w.api.App(), verify.Config{}))
	for _, row := range []struct {
		name   string
		claims object // laid over those of the agent's own token
		want   reading
	}{
		{"an empty scp is an app's", object{"scp": ""}, itself},
		{"a slash for scp is an app's", object{"scp": "/"}, itself},
		{"the facet marks an app that has no idtyp", object{"idtyp": nil, "sub": "other", "scp": "/"}, itself},
		{"with no facet the subject marks an app", object{"idtyp": nil, "xms_sub_fct": nil, "scp": "/"}, itself},
		{"an agent's user with no scope is no app", object{"idtyp": nil, "xms_sub_fct": "13"}, reading{agent: true, agentUser: true, blueprint: true}},
		{"a longer number is another facet", object{"xms_act_fct": "111 1", "xms_sub_fct": "113"}, reading{app: true}},
		{"a value that is not text reads as absent", object{"xms_act_fct": 11}, reading{app: true}},
	} {
		t.Run(row.name, func(t *testing.T) {
			token := flowtest.Must(w.AccessToken(entratest.TokenOptions{API: w.api, Client: w.agent, AppOnly: true, Claims: row.claims}))
			id, err := verifier.AccessToken(t.Context(), token)
			require.NoError(t, err)
			assert.Equal(t, row.want, reading{id.IsApp(), id.IsAgent(), id.IsAgentUser(), id.AgentBlueprint() != ""})
			assert.Empty(t, id.Scopes())
		})
	}

	t.Run("a B2C policy's claims of the same names mean nothing", func(t *testing.T) {
		b2c := flowtest.Must(w.AddTenant(entratest.TenantConfig{Kind: entratest.B2C}))
		token := flowtest.Must(w.AccessToken(entratest.TokenOptions{Tenant: b2c, Claims: object{"xms_act_fct": "11", "xms_sub_fct": "13"}}))
		id, err := flowtest.Must(verify.New(b2c.App(), verify.Config{})).AccessToken(t.Context(), token)
		require.NoError(t, err)
		assert.False(t, id.IsAgent())
		assert.False(t, id.IsAgentUser())
	})
}
