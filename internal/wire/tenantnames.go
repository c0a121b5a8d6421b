package wire

import (
	"context"
	"errors"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/bounded"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/pasted"
)

// maxTenantNames is how many spellings of its authority's tenant a client remembers.
const maxTenantNames = 100

// IsAuthorityTenant reports whether tenant is one of the names of the authority's one
// tenant: its GUID or any of its domains, in any case. An empty name counts as
// one. Names that differ are compared by discovery, whose outage is an error.
func (c *Client) IsAuthorityTenant(ctx context.Context, tenant string) (bool, error) {
	configured := c.Authority
	if configured.MultiTenant() || configured.Kind == authority.OIDC {
		return false, nil
	}
	if pasted.Trim(tenant) == "" || c.IsKnownSoleTenant(tenant) {
		return true, nil
	}
	named, err := configured.WithTenant(tenant)
	if err != nil {
		return false, fault.Config("%s: %v", c.Package, err)
	}
	same, err := c.sameTenant(ctx, configured, named)
	if same && configured.HasSoleTenant() {
		c.tenantNames.Put(strings.Clone(tenant), struct{}{}, bounded.Weight{Cost: 1})
	}
	return same, err
}

// IsKnownSoleTenant is IsAuthorityTenant for a cache hit in B2C or External ID: it knows
// only the names that have been seen. Entra's are never remembered, as a domain
// there may move to another tenant that the app serves.
func (c *Client) IsKnownSoleTenant(tenant string) bool {
	if !c.Authority.HasSoleTenant() {
		return false
	}
	return tenant == c.Authority.Tenant || c.tenantNames.Has(tenant)
}

func (c *Client) sameTenant(ctx context.Context, configured, named authority.Spec) (bool, error) {
	if named.Tenant == configured.Tenant {
		return true, nil
	}
	if named.MultiTenant() {
		return false, nil
	}
	configuredID, err := c.TenantID(ctx, configured)
	if err != nil {
		return false, err
	}
	namedID, err := c.TenantID(ctx, named)
	if errors.Is(err, entra.ErrUnavailable) || errors.Is(err, entra.ErrConfig) {
		return false, err
	}
	if err != nil {
		return false, nil //nolint:nilerr // Any other failure means that the service has no such tenant.
	}
	return configuredID != "" && namedID == configuredID, nil
}
