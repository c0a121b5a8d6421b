package entratest

import "github.com/entra/entra/entratest/internal/directory"

// AddBlueprint registers an agent identity blueprint: an app that holds the credential for its
// agents. Give its [Registration.App] to agent.App. The users' tokens that its agents exchange
// have it as their API.
func (t *Tenant) AddBlueprint(cfg AppConfig) (*Registration, error) {
	inner, err := t.unwrap().AddBlueprint(directory.AppConfig(cfg))
	if err != nil {
		return nil, err
	}
	return &Registration{tenant: t, inner: inner}, nil
}

// AddAgent adds an agent identity of a blueprint, which must be this tenant's or MultiTenant.
// An agent has permissions and consent of its own, but no credential, and it signs nobody in.
// Tokens that are issued or minted for it as the client have the claims of Agent ID.
func (t *Tenant) AddAgent(blueprint *Registration, cfg AppConfig) (*Registration, error) {
	inner, err := t.unwrap().AddAgent(blueprint.unwrap(), directory.AppConfig(cfg))
	if err != nil {
		return nil, err
	}
	return &Registration{tenant: t, inner: inner}, nil
}

// AddAgentUser gives an agent its one user, who cannot sign in, and whom no other agent can act as.
func (r *Registration) AddAgentUser(cfg UserConfig) (*User, error) {
	return wrapUser(r.unwrap().AddAgentUser(directory.UserConfig(cfg)))
}
