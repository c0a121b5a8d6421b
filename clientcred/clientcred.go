package clientcred

import (
	"cmp"
	"context"
	"net/url"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/scope"
	"github.com/entra/entra/internal/source"
	"github.com/entra/entra/tokencache"
)

const pkg = "clientcred"

// noTenant names the owner at a standard provider. It is part of stored keys.
const noTenant = "-"

// Config describes the app's calls. Its zero value is ready.
type Config struct {
	// Scopes are those of any Request that names none.
	Scopes []string

	// Cache holds the tokens. Nil means a private one in memory.
	Cache *tokencache.Cache
}

// Client is the [entra.Source] of the app's own tokens. It is safe for concurrent use.
type Client struct {
	tokens  *source.Client
	tenants cache.Space
	policy  string // in lower case
}

// New checks its input and sends nothing.
func New(app entra.App, cfg Config) (*Client, error) {
	tokens, err := source.New(pkg, app, cfg.Cache, cfg.Scopes)
	if err != nil {
		return nil, err
	}
	spec := tokens.Wire.Authority
	if !tokens.Wire.Confidential() {
		return nil, fault.Config("clientcred: a public client has no identity of its own: set App.Credential")
	}
	if spec.TenantID() == authority.PersonalTenant {
		return nil, errPersonal
	}
	if spec.Kind != authority.OIDC && len(tokens.Scopes) > 0 {
		if _, err := defaultScope(tokens.Scopes); err != nil {
			return nil, err
		}
	}
	return &Client{tokens, tokens.Space(cache.App), strings.ToLower(spec.Policy)}, nil
}

var errPersonal = fault.Config("clientcred: the tenant of personal accounts issues no tokens to apps: use the ID of a work tenant")

// Token returns the app's token. One from the cache costs no allocation.
func (c *Client) Token(ctx context.Context, req entra.Request) (entra.Token, error) {
	if c == nil || c.tokens == nil { // as a Source, a nil *Client is not nil
		return entra.Token{}, fault.NotMadeByNew(pkg)
	}
	if ctx == nil {
		return entra.Token{}, fault.NilContext(pkg)
	}
	tenant := req.Tenant
	if tenant == "" || c.tokens.Wire.IsKnownSoleTenant(tenant) {
		tenant = c.tokens.Wire.Authority.Tenant
	}
	if token, ok := c.tokens.Hit(ctx, c.owner(tenant), tenant, &req); ok {
		return token, nil
	}
	resolved, err := c.prepare(ctx, req)
	if err != nil {
		return entra.Token{}, err
	}
	grant := source.GrantForm{Form: url.Values{"grant_type": {"client_credentials"}}}
	return c.tokens.Exchange(ctx, c.owner(resolved.Tenant), resolved, grant)
}

func (c *Client) owner(tenant string) cache.Owner {
	return c.tenants.Owner(cmp.Or(tenant, noTenant), c.policy)
}

// prepare finds what is wrong with a request before it is sent, and where to send it.
func (c *Client) prepare(ctx context.Context, req entra.Request) (source.Request, error) {
	resolved, err := c.tokens.Resolve(ctx, req, "", "")
	if err != nil {
		return source.Request{}, err
	}
	if resolved.Authority.Kind == authority.OIDC { // it has no tenants, and takes any scopes
		return resolved, nil
	}
	if resolved.Authority.MultiTenant() {
		return source.Request{}, fault.Config("clientcred: authority %q does not say whose data the token is for: set Request.Tenant, or use a tenant's ID as the authority", resolved.Authority.Tenant)
	}
	if resolved.TenantID == authority.PersonalTenant {
		return source.Request{}, errPersonal
	}
	// A request that names the app's tenant shares its token with one that names none.
	resolved.Tenant = resolved.Authority.Tenant
	resolved.Scopes, err = defaultScope(resolved.Scopes)
	if err != nil {
		return source.Request{}, err
	}
	if err := c.tokens.CheckTenantFor(ctx, c.owner(resolved.Tenant), &resolved); err != nil {
		return source.Request{}, err
	}
	return resolved, nil
}

// defaultScope returns the one scope that Microsoft's services take. Those for
// a sign-in are dropped, as they are from the cache's keys.
func defaultScope(scopes []string) ([]string, error) {
	scopes = scope.Resources(scopes)
	switch {
	case len(scopes) == 0:
		return nil, fault.Config(`clientcred: no scope names an API: set Request.Scopes or Config.Scopes to its URI with "/.default" added`)
	case len(scopes) > 1:
		return nil, fault.Config(`clientcred: a token is for one API, with all the roles granted to the app: give one scope, the API's URI with "/.default" added`)
	case !strings.HasSuffix("/"+strings.ToLower(scopes[0]), "/.default"):
		return nil, fault.Config(`clientcred: an app cannot ask for %.200q: give the API's URI with "/.default" added, as in "https://graph.microsoft.com/.default"`, scopes[0])
	}
	return scopes, nil
}
