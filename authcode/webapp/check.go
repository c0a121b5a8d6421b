package webapp

import (
	"context"

	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
)

// Check reports whether the Site can work. Call it at start-up, or from a
// readiness probe: it sends nothing while the keys are fresh.
//
// It fetches the authority's metadata and keys, so that the first sign-in does not
// wait for them. Without usable keys the error is [entra.ErrUnavailable].
//
// At Microsoft's services it also names, as [entra.ErrConfig], the settings that New
// accepts and that cannot work: a client ID or an entry of [entra.OnlyTenants] that
// is not a GUID, and an AllowTenant that refuses the authority's only tenant. It
// does not try the credential, the redirect URI or the cache's Store.
func (s *Site) Check(ctx context.Context) error {
	if err := fault.CheckCall(ctx, "webapp", s.madeByNew()); err != nil {
		return err
	}
	return s.users.Trust.CheckReady(ctx, []authority.Spec{s.users.Wire.Authority})
}
