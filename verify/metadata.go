package verify

import (
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"strings"

	"github.com/entra/entra/internal/bearer"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/challenge"
	"github.com/entra/entra/internal/foundation/pasted"
	"github.com/entra/entra/internal/observe"
	"github.com/entra/entra/internal/scope"
	"github.com/entra/entra/internal/wire"
)

// wellKnownPath goes between a resource's host and its path (RFC 9728, section 3).
const wellKnownPath = "/.well-known/oauth-protected-resource"

// ResourceMetadata serves the API's protected-resource metadata (RFC 9728), from
// which MCP clients learn where to sign in and what to ask for. It needs no
// token, and pages of any origin may read it. Without Config.Resource it answers 500.
//
// For the Resource "https://api.contoso.com/mcp", clients look for it at
// "/.well-known/oauth-protected-resource/mcp". Mount it there, unless
// [Verifier.Middleware] gets that path's requests and so answers them itself.
func (v *Verifier) ResourceMetadata() http.Handler {
	if !v.madeByNew() {
		return bearer.Refusal(fault.NotMadeByNew(pkg))
	}
	if v.metadata != nil {
		return v.metadata
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		err := fault.Config("verify: there is no metadata to serve: set Config.Resource to the URL that clients call")
		v.api.Refuse(w, r, v.Refusal(r.Context(), err))
	})
}

// metadata serves one API's document.
type metadata struct {
	wire      *wire.Client
	authority authority.Spec
	url       string
	path      string // of url, as a request's URL.Path has it
	document  document
}

// document is the JSON of RFC 9728, section 2.
type document struct {
	Resource             string   `json:"resource"`
	AuthorizationServers []string `json:"authorization_servers"`
	Scopes               []string `json:"scopes_supported,omitempty"`
	BearerMethods        []string `json:"bearer_methods_supported"`
}

func (m *metadata) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	const methods = "GET, HEAD, OPTIONS"
	header := w.Header()
	header.Set("Access-Control-Allow-Origin", "*")
	switch r.Method {
	case http.MethodGet, http.MethodHead:
		m.serveDocument(w, r)
	case http.MethodOptions:
		header.Set("Access-Control-Allow-Methods", methods)
		header.Set("Access-Control-Allow-Headers", "*, Authorization") // the wildcard leaves that one out
		w.WriteHeader(http.StatusNoContent)
	default:
		header.Set("Allow", methods)
		bearer.Status(w, http.StatusMethodNotAllowed)
	}
}

func (m *metadata) serveDocument(w http.ResponseWriter, r *http.Request) {
	doc := m.document
	if len(doc.AuthorizationServers) == 0 {
		server, err := m.authorizationServer(r.Context())
		if err != nil {
			m.wire.Log.WarnContext(r.Context(), "entra: the resource's metadata could not be served", observe.ReasonAttr(err), observe.ErrorAttr(err))
			bearer.Refusal(err).ServeHTTP(w, r)
			return
		}
		doc.AuthorizationServers = []string{server}
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "public, max-age=3600")
	_ = json.NewEncoder(w).Encode(doc) // it fails only if the client has gone
}

// authorizationServer returns the authority's v2 issuer. Clients find discovery
// below it, and strict ones compare it with the issuer there. That cannot be
// computed from a domain name, and has another host in China and at External ID.
func (m *metadata) authorizationServer(ctx context.Context) (string, error) {
	spec := m.authority
	if spec.MultiTenant() { // the issuer is a template
		return spec.Endpoint("/v2.0"), nil
	}
	discovered, err := m.wire.Discover(ctx, wire.Document{Authority: spec})
	if err != nil {
		return "", err
	}
	issuer, _ := wire.FillIssuer(discovered.Issuer, spec.TenantID())
	// B2C's default issuer names no policy, so there is no discovery below it.
	if spec.Kind == authority.B2C && !strings.Contains(issuer, "/tfp/") {
		spec.Form = authority.PolicyInPath
		return spec.Endpoint("/v2.0"), nil
	}
	return issuer, nil
}

// metadata checks the settings of RFC 9728. It returns nil if there is no Resource.
func (cfg Config) metadata(w *wire.Client, spec authority.Spec, scopes []string) (*metadata, error) {
	if cfg.Resource == "" {
		if len(cfg.AuthorizationServers) > 0 {
			return nil, fault.Config("verify: Config.AuthorizationServers needs Config.Resource: set it to the URL that clients call")
		}
		return nil, nil //nolint:nilnil // An API need not have metadata.
	}
	resource := pasted.Trim(cfg.Resource)
	u, err := parseIdentifier("Resource", resource)
	if err != nil {
		return nil, err
	}
	mustBeAppIDURI := spec.Kind == authority.Entra || spec.Kind == authority.ExternalID
	if mustBeAppIDURI && strings.HasSuffix(resource, "/") {
		return nil, fault.Config(`verify: Config.Resource ends in "/", which an Application ID URI cannot: end it with a path such as "/mcp"`)
	}
	var servers []string
	for _, server := range cfg.AuthorizationServers {
		server = pasted.Trim(server)
		if _, err := parseIdentifier("AuthorizationServers", server); err != nil {
			return nil, err
		}
		servers = append(servers, server)
	}
	if spec.IsMicrosoft() && len(scopes) == 0 {
		w.Log.Warn("verify: Config.Resource is set without Config.Scopes, and Microsoft refuses a sign-in with no scope: list the API's scopes")
	}
	path, escapedPath := u.Path, u.EscapedPath()
	if path == "/" {
		path, escapedPath = "", ""
	}
	return &metadata{
		wire:      w,
		authority: spec,
		url:       u.Scheme + "://" + u.Host + wellKnownPath + escapedPath,
		path:      wellKnownPath + path,
		document:  document{Resource: resource, AuthorizationServers: servers, Scopes: scopes, BearerMethods: []string{"header"}},
	}, nil
}

// parseIdentifier parses the URL that names a resource or an authorization server.
func parseIdentifier(setting, value string) (*url.URL, error) {
	if strings.HasPrefix(value, "api://") {
		return nil, fault.Config(`verify: Config.%s is an "api://" name: use a URL that clients can call, such as https://host/path`, setting)
	}
	u, err := authority.SecureURL(value)
	if err != nil {
		return nil, fault.Config("verify: Config.%s: %v", setting, err)
	}
	if strings.ContainsAny(value, "?#") {
		return nil, fault.Config(`verify: Config.%s has a query or a fragment: remove all from "?" or "#" on`, setting)
	}
	if !challenge.IsWord(value) {
		return nil, fault.Config("verify: Config.%s has a space, a quote or a character outside ASCII: write it as it is sent, encoded", setting)
	}
	return u, nil
}

// scopes returns the scopes to advertise. Those that ask for a sign-in, such as
// offline_access, are the client's own choice and are left out.
func (cfg Config) scopes(spec authority.Spec) ([]string, error) {
	scopes := scope.Resources(scope.Clean(cfg.Scopes))
	if len(cfg.Scopes) > 0 && len(scopes) == 0 {
		return nil, fault.Config("verify: Config.Scopes names no scope of this API: list some, or check where they come from")
	}
	for _, name := range scopes {
		if !challenge.IsWord(name) {
			return nil, fault.Config("verify: Config.Scopes has %.200q, which no scope can be: remove quotes and characters outside ASCII", name)
		}
		if spec.IsMicrosoft() && !isFullName(name) {
			return nil, fault.Config(`verify: Config.Scopes has %.200q, which is not a full name, so clients could not ask for it: `+
				`write "{Application ID URI}/{scope}", such as "https://api.contoso.com/mcp/Orders.Read"`, name)
		}
	}
	return scopes, nil
}

// isFullName reports whether a scope has a resource, a slash and a short name.
func isFullName(name string) bool {
	if _, afterScheme, hasScheme := strings.Cut(name, "://"); hasScheme {
		name = afterScheme
	}
	slash := strings.LastIndexByte(name, '/')
	return slash > 0 && slash < len(name)-1
}
