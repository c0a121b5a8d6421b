package webapp

import (
	"context"
	"slices"

	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
)

// Check reports whether the Site can work. Call it at start-up, or from a
// readiness probe: it sends nothing while the keys are fresh.
//
// It fetches the authority's metadata and keys, and those of each B2C policy in Config,
// so that the first sign-in does not wait for them. Without usable keys the error is
// [entra.ErrUnavailable].
//
// At Microsoft's services it also names, as [entra.ErrConfig], the settings that New
// accepts and that cannot work: a client ID or an entry of [entra.OnlyTenants] that
// is not a GUID, and an AllowTenant that refuses the authority's only tenant. It
// does not try the credential, the redirect URI or the cache's Store.
func (s *Site) Check(ctx context.Context) error {
	if err := fault.CheckCall(ctx, "webapp", s.madeByNew()); err != nil {
		return err
	}
	specs := []authority.Spec{s.users.Wire.Authority}
	for _, policy := range append([]string{s.policies.reset}, s.policies.signIn...) {
		spec, err := s.users.Wire.AuthorityFor("", policy)
		if err != nil {
			return err
		}
		if !slices.Contains(specs, spec) {
			specs = append(specs, spec)
		}
	}
	return s.users.Trust.CheckReady(ctx, specs)
}
