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
	tokens, err := source.New("clientcred", app, cfg.Cache, cfg.Scopes)
	if err != nil {
		return nil, err
	}
	spec := tokens.Wire.Authority
	switch {
	case !tokens.Wire.Confidential():
		err = fault.Config("clientcred: a public client has no identity of its own: set App.Credential")
	case spec.TenantID() == authority.PersonalTenant:
		err = errPersonal
	case spec.Kind != authority.OIDC && len(tokens.Scopes) > 0:
		_, err = defaultScope(tokens.Scopes)
	}
	if err != nil {
		return nil, err
	}
	return &Client{tokens, tokens.Space(cache.App), strings.ToLower(spec.Policy)}, nil
}

var errPersonal = fault.Config("clientcred: the tenant of personal accounts issues no tokens to apps: use the ID of a work tenant")

// Token returns the app's token. One from the cache costs no allocation.
func (c *Client) Token(ctx context.Context, req entra.Request) (entra.Token, error) {
	if c == nil || c.tokens == nil { // as a Source, a nil *Client is not nil
		return entra.Token{}, fault.Config("clientcred: the Client is nil or a zero value: check the error of New")
	}
	if ctx == nil {
		return entra.Token{}, fault.NilContext("clientcred")
	}
	tenant := req.Tenant
	if tenant == "" || c.tokens.Wire.IsKnownSoleTenant(tenant) {
		tenant = c.tokens.Wire.Authority.Tenant
	}
	if token, ok := c.tokens.Hit(ctx, c.owner(tenant), tenant, &req); ok {
		return token, nil
	}
	a, err := c.ask(ctx, req)
	if err != nil {
		return entra.Token{}, err
	}
	return c.tokens.Exchange(ctx, c.owner(a.Tenant), a, source.GrantForm{Form: url.Values{"grant_type": {"client_credentials"}}})
}

func (c *Client) owner(tenant string) cache.Owner {
	return c.tenants.Owner(cmp.Or(tenant, noTenant), c.policy)
}

// ask finds what is wrong with a request before it is sent, and where to send it.
func (c *Client) ask(ctx context.Context, req entra.Request) (source.Request, error) {
	a, err := c.tokens.Resolve(ctx, req, "", "")
	switch {
	case err != nil || a.Authority.Kind == authority.OIDC:
		return a, err
	case a.Authority.MultiTenant():
		return a, fault.Config("clientcred: authority %q does not say whose data the token is for: set Request.Tenant, or use a tenant's ID as the authority", a.Authority.Tenant)
	case a.TenantID == authority.PersonalTenant:
		return a, errPersonal
	}
	a.Tenant = a.Authority.Tenant // one token, whether or not the request names the app's own tenant
	if a.Scopes, err = defaultScope(a.Scopes); err != nil {
		return a, err
	}
	err = c.tokens.CheckTenantFor(ctx, c.owner(a.Tenant), &a)
	return a, err
}

// defaultScope returns the one scope that Microsoft's services take. Those for
// a sign-in are dropped, as they are from the cache's keys.
func defaultScope(scopes []string) ([]string, error) {
	switch scopes = scope.Resources(scopes); {
	case len(scopes) == 0:
		return nil, fault.Config(`clientcred: no scope names an API: set Request.Scopes or Config.Scopes to its URI with "/.default" added`)
	case len(scopes) > 1:
		return nil, fault.Config(`clientcred: a token is for one API, with all the roles granted to the app: give one scope, the API's URI with "/.default" added`)
	case !strings.HasSuffix("/"+strings.ToLower(scopes[0]), "/.default"):
		return nil, fault.Config(`clientcred: an app cannot ask for %.200q: give the API's URI with "/.default" added, as in "https://graph.microsoft.com/.default"`, scopes[0])
	}
	return scopes, nil
}
