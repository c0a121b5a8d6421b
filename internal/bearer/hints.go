package bearer

import (
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/challenge"
)

// hasHints reports whether the API has anything to add to a 401.
func (api *API) hasHints() bool {
	return api.Authority.IsMicrosoft() || api.MetadataURL != "" || len(api.Scopes) > 0
}

// hints says how a caller gets a token. TenantID is the caller's, or empty.
func (api *API) hints(tenantID string) challenge.Hints {
	spec := api.Authority
	if spec.MultiTenant() { // through "common", a guest would sign in to their home tenant
		spec = challenge.InTenant(spec, tenantID)
	}
	return challenge.Hints{Authority: spec, MetadataURL: api.MetadataURL, Scopes: api.Scopes}
}

// withHints completes the challenge of a 401.
func (api *API) withHints(refusal entra.Refusal, tenantID string) entra.Refusal {
	if refusal.Status == http.StatusUnauthorized {
		refusal.Challenge = api.hints(tenantID).Complete(refusal.Challenge)
	}
	return refusal
}

// insufficientScope returns the challenge of a 403. It names only scopes that a
// rule wanted, as those in any other error may be a downstream API's.
func (api *API) insufficientScope(err error) string {
	params := []string{"error", "insufficient_scope"}
	denial, _ := errors.AsType[*entra.Error](err)
	if denial != nil && errors.Is(denial, fault.ErrScope) {
		params = append(params, "scope", strings.Join(api.fullNames(denial.Scopes), " "))
	}
	if api.MetadataURL != "" {
		params = append(params, "resource_metadata", api.MetadataURL)
	}
	return challenge.Bearer(params...)
}

// fullNames returns the names by which a client asks for scopes that a token names in short.
func (api *API) fullNames(scopes []string) []string {
	var names []string
	for _, name := range scopes {
		names = append(names, api.fullName(name))
	}
	return names
}

func (api *API) fullName(name string) string {
	// Only Microsoft's services shorten a scope's name in the token.
	isShort := api.Authority.IsMicrosoft() && !strings.Contains(name, "://")
	if !isShort || len(api.Scopes) == 0 {
		return name
	}
	listed := slices.IndexFunc(api.Scopes, func(full string) bool { return strings.HasSuffix(full, "/"+name) })
	if listed >= 0 {
		return api.Scopes[listed]
	}
	// Entra would take a short name for Graph's. An API's scopes share its Application ID URI.
	first := api.Scopes[0]
	return first[:strings.LastIndexByte(first, '/')+1] + name
}
