package trust

import (
	"context"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/foundation/authority"
)

// CheckReady is the Check of a Verifier or a Site. It reports settings that cannot
// work, the caller's own problems among them, and then fetches the keys of specs.
func (v *Verifier) CheckReady(ctx context.Context, specs []authority.Spec, problems ...string) error {
	if err := v.wire.CheckSettings(problems...); err != nil {
		return err
	}
	for _, spec := range specs {
		if err := v.Prefetch(ctx, spec); err != nil {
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
