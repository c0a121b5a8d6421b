package agent

import (
	"context"
	"net/url"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
)

const pkg = "agent"

// App returns the agent whose client ID is agentID, with the blueprint's other
// settings. It checks its input and sends nothing.
//
// The blueprint's token for the agent is kept in memory, and shared by all clients
// of the result, so call App once for each agent. That token comes from the tenant
// that each request goes to, which must be the agent's.
//
// Only the service checks that the agent is this blueprint's, and a cached token is
// served without it. So blueprints that do not trust each other must not share a Cache.
//
// If the blueprint is refused, the error is [entra.ErrInvalidClient], and never
// of a kind that blames a user or calls for a sign-in.
func App(blueprint entra.App, agentID string) (entra.App, error) {
	agentID = authority.CleanID(agentID)
	if !authority.IsGUID(agentID) {
		return entra.App{}, fault.Config("agent: the agent's ID is not a GUID: copy the agent identity's client ID from its overview page")
	}
	if blueprint.Credential == nil {
		return entra.App{}, fault.Config("agent: the blueprint has no credential: set its App.Credential")
	}
	if _, isAgent := blueprint.Credential.(*credential); isAgent {
		return entra.App{}, fault.Config("agent: the blueprint is itself an agent: pass the App that this agent was made from")
	}
	if authority.CleanID(blueprint.ClientID) == agentID {
		return entra.App{}, fault.Config("agent: the agent's ID is the blueprint's: give the agent identity's client ID or, for a single-instance agent, use the blueprint's App as it is")
	}
	tokens, err := newExchangeTokens(blueprint, "the blueprint's token for agent "+agentID, url.Values{"fmi_path": {agentID}})
	if err != nil {
		return entra.App{}, err
	}
	app := blueprint
	app.ClientID = agentID
	app.Credential = &credential{agentID: agentID, assertion: entra.Assertion(tokens.get)}
	return app, nil
}

// credential sends the blueprint's token as an agent's client assertion.
type credential struct {
	agentID   string
	assertion entra.Credential
}

func (c *credential) Authenticate(ctx context.Context, r entra.TokenRequest) error {
	if authority.CleanID(r.ClientID) != c.agentID {
		return fault.Config("agent: App.ClientID is not %s, whose credential this is: call agent.App for each agent", c.agentID)
	}
	return c.assertion.Authenticate(ctx, r)
}
