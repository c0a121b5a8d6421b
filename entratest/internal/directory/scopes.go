package directory

import (
	"slices"
	"strings"

	"github.com/entra/entra/entratest/internal/fold"
)

// The scopes that belong to no one API.
const (
	OpenID        = "openid"
	ProfileScope  = "profile"
	EmailScope    = "email"
	OfflineAccess = "offline_access"
	DefaultScope  = ".default"
)

// OIDCScopes are the scopes that OpenID Connect defines.
var OIDCScopes = []string{OpenID, ProfileScope, EmailScope, OfflineAccess}

// ScopeSet is a scope parameter, sorted out.
type ScopeSet struct {
	OIDC      []string
	Resources []Resource
}

// Resource is what a request asks of one API.
type Resource struct {
	API       *Registration
	Prefix    string   // as the client named the API; empty for Graph's bare scopes
	Names     []string // none for .default, and for B2C's client ID
	IsDefault bool     // .default
}

// Has reports whether one of OpenID Connect's scopes is in the set.
func (set ScopeSet) Has(oidc string) bool { return slices.Contains(set.OIDC, oidc) }

// SplitScope finds the API that a scope belongs to. A bare name is Graph's.
func (dir *Directory) SplitScope(scope string) (api *Registration, prefix, name string) {
	i := strings.LastIndex(scope, "/")
	if i < 0 {
		return dir.Graph, "", scope
	}
	prefix, name = scope[:i], scope[i+1:]
	api, ok := dir.resources.Get(strings.ToLower(prefix))
	if !ok {
		api, _ = dir.resources.Get(strings.ToLower(strings.TrimSuffix(prefix, "/")))
	}
	// A test may register an app of its own under a national cloud's name for Graph, so that comes first.
	if api == nil && IsGraphURL(prefix) {
		api = dir.Graph
	}
	return api, prefix, name
}

// Delegated returns a scope of this API in its registered spelling, or "".
func (r *Registration) Delegated(name string) string {
	all := slices.Concat(r.Config().Scopes, r.Config().AdminScopes)
	if i := fold.Index(all, name); i >= 0 {
		return all[i]
	}
	if r.IsGraph() && strings.Contains(name, ".") && name != DefaultScope {
		return name
	}
	return ""
}

// GraphHosts are Microsoft Graph's hosts in all clouds, with the public cloud's first.
var GraphHosts = []string{"graph.microsoft.com", "graph.microsoft.us", "dod-graph.microsoft.us", "microsoftgraph.chinacloudapi.cn"}

// IsGraphURL reports whether a resource's name is the URL of Graph in some cloud.
func IsGraphURL(name string) bool {
	host, isURL := strings.CutPrefix(strings.ToLower(name), "https://")
	return isURL && slices.Contains(GraphHosts, strings.TrimSuffix(host, "/"))
}

// IsGraph reports whether this is Microsoft Graph.
func (r *Registration) IsGraph() bool { return r == r.Tenant.Dir.Graph }

// ReplyScopes is the scope member of a reply whose token has the granted permissions.
func (res Resource) ReplyScopes(granted []string) []string {
	if res.IsDefault {
		granted = append(slices.Clone(granted), DefaultScope)
	}
	if len(granted) == 0 {
		return []string{res.Prefix}
	}
	full := slices.Clone(granted)
	for i, name := range full {
		if res.Prefix != "" {
			full[i] = res.Prefix + "/" + name
		}
	}
	return full
}
