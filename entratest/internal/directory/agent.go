package directory

import (
	"errors"
	"slices"
	"sync/atomic"
)

// agentLinks is an app's part in Agent ID. It is zero for an ordinary app.
type agentLinks struct {
	isBlueprint atomic.Bool
	blueprint   atomic.Pointer[Registration] // of an agent
	user        atomic.Pointer[User]         // of an agent
}

// AddBlueprint registers an app that can have agents.
func (t *Tenant) AddBlueprint(cfg AppConfig) (*Registration, error) {
	if t.Config.Kind != Workforce {
		return nil, errors.New("entratest: only Workforce tenants have blueprints: use another tenant")
	}
	if cfg.Public {
		return nil, errors.New("entratest: a blueprint holds its agents' credential: leave Public out")
	}
	blueprint, err := t.AddApp(cfg)
	if err != nil {
		return nil, err
	}
	blueprint.links.isBlueprint.Store(true)
	return blueprint, nil
}

// AddAgent adds an agent identity of a blueprint.
func (t *Tenant) AddAgent(blueprint *Registration, cfg AppConfig) (*Registration, error) {
	switch {
	case blueprint == nil || !blueprint.IsBlueprint():
		return nil, errors.New("entratest: AddAgent needs a blueprint: make one with AddBlueprint")
	case !t.Dir.Owns(blueprint.Tenant) || !blueprint.KnownIn(t):
		return nil, errors.New("entratest: AddAgent needs a blueprint of this tenant, or a MultiTenant one")
	case cfg.MultiTenant || cfg.Public:
		return nil, errors.New("entratest: an agent is a confidential client of one tenant: leave MultiTenant and Public out")
	case len(cfg.Secrets)+len(cfg.Certificates)+len(cfg.CertificateIssuers) > 0:
		return nil, errors.New("entratest: an agent has no credential: give it to the blueprint")
	}
	agent, err := t.AddApp(cfg)
	if err != nil {
		return nil, err
	}
	agent.links.blueprint.Store(blueprint)
	// AddApp gives every confidential client a secret.
	return agent, agent.Update(func(cfg *AppConfig) { cfg.Secrets = nil })
}

// AddAgentUser gives an agent its one user.
func (r *Registration) AddAgentUser(cfg UserConfig) (*User, error) {
	if r.Blueprint() == nil {
		return nil, errors.New("entratest: only an agent has a user of its own: make one with AddAgent")
	}
	t := r.Tenant
	t.Dir.mu.Lock()
	defer t.Dir.mu.Unlock()
	if r.AgentUser() != nil {
		return nil, errors.New("entratest: the agent has its one user already: add another agent")
	}
	user, err := t.addUser(cfg, nil)
	if err != nil {
		return nil, err
	}
	user.OfAgent.Store(true)
	r.links.user.Store(user)

	// The sign-in page must not offer a user who cannot sign in.
	t.mu.Lock()
	defer t.mu.Unlock()
	t.listed = slices.DeleteFunc(t.listed, func(listed *User) bool { return listed == user })
	return user, nil
}

// IsBlueprint reports whether the app can have agents.
func (r *Registration) IsBlueprint() bool { return r.links.isBlueprint.Load() }

// Blueprint returns an agent's blueprint, or nil if the app is not an agent.
func (r *Registration) Blueprint() *Registration { return r.links.blueprint.Load() }

// AgentUser returns an agent's own user, or nil.
func (r *Registration) AgentUser() *User { return r.links.user.Load() }
