package verify

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/trust"
)

// Check reports whether the Verifier can work. Call it at start-up, or from a
// readiness probe: it sends nothing while the keys are fresh.
//
// It fetches the authority's metadata and keys, so that the first caller does not
// wait for them. Without usable keys the error is [entra.ErrUnavailable].
//
// At Microsoft's services it also names, as [entra.ErrConfig], the settings that New
// accepts and that cannot work: a client ID or an entry of [entra.OnlyTenants] that
// is not a GUID, an AllowTenant that refuses the authority's only tenant, and an
// audience that is Microsoft Graph or a scope. It cannot tell that a well-formed
// client ID is the wrong one: the log says so when a token is refused.
func (v *Verifier) Check(ctx context.Context) error {
	if err := fault.CheckCall(ctx, pkg, v.madeByNew()); err != nil {
		return err
	}
	checked := v.checked
	if err := checked.trust.CheckReady(ctx, checked.authorities, audienceProblems(checked.audiences)...); err != nil {
		return err
	}
	checked.trust.PrefetchV1(ctx)
	return nil
}

func audienceProblems(audiences []string) (problems []string) {
	// New lists a GUID twice in a row: as it was given, and in lower case.
	for _, audience := range slices.CompactFunc(slices.Clone(audiences), strings.EqualFold) {
		switch {
		case trust.IsGraph(audience):
			const format = "%.80q in Config.Audiences is Microsoft Graph, whose tokens only it can verify: have clients ask for this API's scope"
			problems = append(problems, fmt.Sprintf(format, audience))
		case strings.HasSuffix(strings.ToLower(audience), "/.default"):
			problems = append(problems, fmt.Sprintf(`%.200q in Config.Audiences is a scope: remove "/.default"`, audience))
		}
	}
	return problems
}
