package entratest

import (
	"slices"
	"strings"
)

const (
	openID        = "openid"
	profileScope  = "profile"
	emailScope    = "email"
	offlineAccess = "offline_access"
	defaultScope  = ".default"
)

var oidcScopes = []string{openID, profileScope, emailScope, offlineAccess}

// scopeSet is a scope parameter, sorted out.
type scopeSet struct {
	oidc      []string
	resources []resource
}

// resource is what a request asks of one API.
type resource struct {
	api    *Registration
	prefix string   // as the client named the API; empty for Graph's bare scopes
	names  []string // none for .default, and for B2C's client ID
	static bool     // .default
}

func (set scopeSet) has(oidc string) bool { return slices.Contains(set.oidc, oidc) }

// splitScope finds the API that a scope belongs to. A bare name is Graph's.
func (s *Server) splitScope(scope string) (api *Registration, prefix, name string) {
	i := strings.LastIndex(scope, "/")
	if i < 0 {
		return s.graph, "", scope
	}
	prefix, name = scope[:i], scope[i+1:]
	api, ok := s.resources.get(strings.ToLower(prefix))
	if !ok {
		api, _ = s.resources.get(strings.ToLower(strings.TrimSuffix(prefix, "/")))
	}
	return api, prefix, name
}

// delegated returns a scope of this API in its registered spelling, or "".
func (r *Registration) delegated(name string) string {
	all := slices.Concat(r.config().Scopes, r.config().AdminScopes)
	if i := indexFold(all, name); i >= 0 {
		return all[i]
	}
	if r.isGraph() && strings.Contains(name, ".") && name != defaultScope {
		return name
	}
	return ""
}

func (r *Registration) isGraph() bool { return r == r.tenant.s.graph }

// scopes reads the request's scope parameter.
func (c *call) scopes(client *Registration) (scopeSet, *refusal) {
	var set scopeSet
	for scope := range strings.FieldsSeq(c.form.Get("scope")) {
		if containsFold(oidcScopes, scope) {
			set.oidc = union(set.oidc, []string{strings.ToLower(scope)})
			continue
		}
		res, no := c.parseScope(client, scope)
		if no != nil {
			return set, no
		}
		if len(set.resources) > 0 && set.resources[0].static != res.static {
			return set, defaultMixed
		}
		if i := slices.IndexFunc(set.resources, func(r resource) bool { return r.api == res.api }); i >= 0 {
			set.resources[i].names = union(set.resources[i].names, res.names)
		} else {
			set.resources = append(set.resources, res)
		}
	}
	if c.b2c() && len(set.resources) > 1 {
		return set, manyResources
	}
	return set, nil
}

func (c *call) parseScope(client *Registration, scope string) (resource, *refusal) {
	if strings.EqualFold(scope, client.ClientID()) {
		return resource{api: client, prefix: client.ClientID(), static: !c.b2c()}, nil
	}
	api, prefix, name := c.s.splitScope(scope)
	switch {
	case api != nil && c.b2c() && api.isGraph():
		return resource{}, scopeUnknown.about(scope)
	case api == nil, c.tenant != nil && !api.knownIn(c.tenant):
		return resource{}, resourceNotFound.about(prefix)
	case name == defaultScope:
		return resource{api: api, prefix: prefix, static: true}, nil
	case api.delegated(name) == "":
		return resource{}, scopeUnknown.about(scope)
	}
	return resource{api: api, prefix: prefix, names: []string{api.delegated(name)}}, nil
}

// echo is the scope member of a reply whose token has the granted permissions.
func (res resource) echo(granted []string) []string {
	if res.static {
		granted = append(slices.Clone(granted), defaultScope)
	}
	if len(granted) == 0 {
		return []string{res.prefix}
	}
	full := slices.Clone(granted)
	for i, name := range full {
		if res.prefix != "" {
			full[i] = res.prefix + "/" + name
		}
	}
	return full
}
