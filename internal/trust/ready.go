package trust

import (
	"context"
	"fmt"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
)

// CheckReady is the Check of a Verifier or a Site. It reports settings that cannot
// work, the caller's own problems among them, and then fetches the keys of specs.
func (v *Verifier) CheckReady(ctx context.Context, specs []authority.Spec, problems ...string) error {
	if err := v.wire.CheckSettings(problems...); err != nil {
		return err
	}
	for _, spec := range specs {
		err := v.Prefetch(ctx, spec)
		if err != nil && spec.Kind == authority.B2C {
			// An app may have several policies and hosts, and the service's 404 names neither.
			return fault.Unavailable(fmt.Sprintf("entra: policy %q at %s cannot be used", spec.Policy, spec.Base), err)
		}
		if err != nil {
			return err
		}
	}
	// If AllowTenant refuses the authority's only tenant, nobody can pass.
	return v.wire.CheckTenantOf(ctx, v.wire.Authority, entra.ErrConfig)
}

// PrefetchV1 fetches the keys of an Entra authority's v1 tokens, which an API gets
// unless its registration asks for v2. An API that does ask never needs them, so
// a failure is left to the first v1 token to report.
func (v *Verifier) PrefetchV1(ctx context.Context) {
	if spec := v.wire.Authority; spec.Kind == authority.Entra {
		_, _ = v.keysFor(spec, true).Get(ctx)
	}
}
