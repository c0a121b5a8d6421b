package verify

import (
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/bearer"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/claims"
	"github.com/entra/entra/internal/scope"
	"github.com/entra/entra/internal/wire"
)

// Middleware passes a request to next if it has a valid access token in its
// Authorization header. Otherwise it answers as RFC 6750 says. If the token could
// not be checked, it answers 503 for an outage and 500 for a wrong setting. The
// exact reason goes to App.Logger, not to the caller.
//
// At Microsoft's services every 401, even one that next writes, names the realm
// and the authorization_uri, from which clients learn where to sign in. For that
// next gets a wrapped ResponseWriter, which can still flush and be hijacked, and
// works with [http.ResponseController].
func (v *Verifier) Middleware(next http.Handler) http.Handler {
	if !v.madeByNew() {
		return bearer.Middleware(wire.Logger(nil), authority.Spec{}, v.AccessToken, next)
	}
	return bearer.Middleware(v.wire.Log, v.signInAuthority, v.AccessToken, next)
}

// FromContext returns the caller that a Middleware verified.
func FromContext(ctx context.Context) (entra.Identity, bool) { return bearer.FromContext(ctx) }

// RequireScope answers 403 unless the caller has one of the delegated
// permissions, named as in the token: "Orders.Read", with no "api://" part. It
// goes inside Middleware. With no scopes, nobody passes.
func RequireScope(anyOf ...string) func(http.Handler) http.Handler {
	anyOf = cleanNames(anyOf)
	return require(anyOf, entra.Identity.HasScope, func(w http.ResponseWriter, _ entra.Identity) {
		bearer.Refuse(w, http.StatusForbidden, "error", "insufficient_scope", "scope", strings.Join(anyOf, " "))
	})
}

// RequireRole is [RequireScope] for app roles, which apps and users can hold.
func RequireRole(anyOf ...string) func(http.Handler) http.Handler {
	var roles []string
	for _, role := range anyOf { // not split: other providers' roles have spaces
		role = strings.TrimSpace(role)
		if role != "" {
			roles = append(roles, role)
		}
	}
	return require(roles, entra.Identity.HasRole, forbid)
}

// RequireAuthContext demands one of the Conditional Access authentication
// contexts, such as "c1". A user without one gets a claims challenge for the
// first; an app, which cannot step up, gets 403. It goes inside Middleware.
//
// Every client is challenged, as a token shows the "cp1" capability only to an
// API that has registered the xms_cc claim. Entra grants a context freely while
// no policy is attached to it.
func RequireAuthContext(anyOf ...string) func(http.Handler) http.Handler {
	anyOf = cleanNames(anyOf)
	return require(anyOf, entra.Identity.HasAuthContext, func(w http.ResponseWriter, id entra.Identity) {
		if len(anyOf) == 0 || id.IsApp() {
			forbid(w, id)
			return
		}
		value, _ := json.Marshal(anyOf[0]) // a string always encodes
		bearer.DemandClaims(w, `{"access_token":{"acrs":{"essential":true,"value":`+string(value)+`}}}`, realm(id)...)
	})
}

// realm names the tenant that the user must step up in.
func realm(id entra.Identity) []string {
	if claims.Of(id).Kind != authority.Entra {
		return nil
	}
	return []string{"realm", id.TenantID}
}

// cleanNames splits pasted lists. It cleans each by itself, so that entries that
// differ only in case all stay: unlike in a request, case matters in a token.
func cleanNames(lists []string) []string {
	var names []string
	for _, list := range lists {
		names = append(names, scope.Clean([]string{list})...)
	}
	return names
}

func forbid(w http.ResponseWriter, _ entra.Identity) {
	bearer.Refuse(w, http.StatusForbidden, "error", "insufficient_scope")
}

// require returns middleware that passes a caller who has one of anyOf, and refuses any other.
func require(
	anyOf []string, has func(entra.Identity, string) bool, refuse func(http.ResponseWriter, entra.Identity),
) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		next = bearer.OrNotFound(next)
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			id, ok := FromContext(r.Context())
			switch {
			case !ok:
				bearer.NoToken(w, authority.Spec{})
			case !slices.ContainsFunc(anyOf, func(name string) bool { return has(id, name) }):
				refuse(w, id)
			default:
				next.ServeHTTP(w, r)
			}
		})
	}
}
