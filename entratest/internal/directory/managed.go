package directory

import (
	"errors"
	"fmt"

	"github.com/entra/entra/entratest/internal/ids"
	"github.com/entra/entra/entratest/internal/jwt"
)

// ManagedIdentity is a service principal whose tokens come from an Azure host.
type ManagedIdentity struct {
	App        *Registration // holds its client ID and its roles; nobody is told its secret
	ResourceID string
	System     bool // it is system-assigned, and ResourceID is its host's
}

// The types of Azure resource that have an identity.
const (
	UserAssignedIdentity = "Microsoft.ManagedIdentity/userAssignedIdentities"
	VirtualMachine       = "Microsoft.Compute/virtualMachines"
	WebSite              = "Microsoft.Web/sites"
)

// AddManagedIdentity adds the identity of a new Azure resource. The client ID may be empty.
func (t *Tenant) AddManagedIdentity(resourceType, clientID string) (*ManagedIdentity, error) {
	if t.Dir == nil || t.Config.Kind != Workforce || t == t.Dir.Consumers {
		return nil, errors.New("entratest: only an organization's Workforce tenant has managed identities: use Server.Tenant")
	}
	app, err := t.AddApp(AppConfig{ClientID: clientID})
	if err != nil {
		return nil, err
	}
	resourceID := fmt.Sprintf("/subscriptions/%s/resourcegroups/example/providers/%s/%s", ids.GUIDOf(t.ID()), resourceType, app.ClientID())
	return &ManagedIdentity{App: app, ResourceID: resourceID, System: resourceType != UserAssignedIdentity}, nil
}

// ObjectID returns the ID of the identity's service principal.
func (m *ManagedIdentity) ObjectID() string { return m.App.PrincipalIn(m.App.Tenant) }

// FederatedCredential says whose tokens an app takes as its client assertion.
type FederatedCredential struct {
	Issuer  string // empty for the app's own tenant, whose issuer differs by cloud
	Subject string
	Signer  jwt.Signer
}

// Trust adds a federated credential to the app.
func (r *Registration) Trust(credential FederatedCredential) error {
	if r.Config().Public {
		return errors.New("entratest: a Public app has no credential: trust the workload from a confidential one")
	}
	r.Trusted.Add(credential)
	return nil
}

// TrustIdentity makes a managed identity a federated credential of the app.
func (r *Registration) TrustIdentity(identity *ManagedIdentity) error {
	if identity.System {
		return errors.New("entratest: an app can trust only a user-assigned identity: make one with AddManagedIdentity")
	}
	if identity.App.Tenant != r.Tenant {
		return errors.New("entratest: an app can trust only a managed identity of the tenant that it is registered in")
	}
	return r.Trust(FederatedCredential{Subject: identity.ObjectID(), Signer: jwt.EntraSigner})
}
