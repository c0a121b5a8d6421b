package login

import (
	"slices"
	"strings"

	"github.com/entra/entra/entratest/internal/directory"
	"github.com/entra/entra/entratest/internal/fold"
	"github.com/entra/entra/entratest/internal/refusal"
)

// scopes reads the request's scope parameter.
func (c *call) scopes(client *directory.Registration) (directory.ScopeSet, *refusal.Refusal) {
	var set directory.ScopeSet
	for scope := range strings.FieldsSeq(c.Form.Get("scope")) {
		if fold.Contains(directory.OIDCScopes, scope) {
			set.OIDC = fold.Union(set.OIDC, []string{strings.ToLower(scope)})
			continue
		}
		res, refused := c.parseScope(client, scope)
		if refused != nil {
			return set, refused
		}
		if len(set.Resources) > 0 && set.Resources[0].IsDefault != res.IsDefault {
			return set, refusal.DefaultMixed
		}
		if i := slices.IndexFunc(set.Resources, func(r directory.Resource) bool { return r.API == res.API }); i >= 0 {
			set.Resources[i].Names = fold.Union(set.Resources[i].Names, res.Names)
		} else {
			set.Resources = append(set.Resources, res)
		}
	}
	if c.b2c() && len(set.Resources) > 1 {
		return set, refusal.ManyResources
	}
	return set, nil
}

func (c *call) parseScope(client *directory.Registration, scope string) (directory.Resource, *refusal.Refusal) {
	if strings.EqualFold(scope, client.ClientID()) {
		return directory.Resource{API: client, Prefix: client.ClientID(), IsDefault: !c.b2c()}, nil
	}
	api, prefix, name := c.Dir.SplitScope(scope)
	switch {
	case api == nil:
		return directory.Resource{}, refusal.ResourceNotFound.About(prefix)
	case c.b2c() && api.IsGraph():
		return directory.Resource{}, refusal.ScopeUnknown.About(scope)
	case c.tenant != nil && !api.KnownIn(c.tenant):
		return directory.Resource{}, refusal.ResourceNotFound.About(prefix)
	case name == directory.DefaultScope:
		return directory.Resource{API: api, Prefix: prefix, IsDefault: true}, nil
	case api.Delegated(name) == "":
		return directory.Resource{}, refusal.ScopeUnknown.About(scope)
	}
	return directory.Resource{API: api, Prefix: prefix, Names: []string{api.Delegated(name)}}, nil
}
