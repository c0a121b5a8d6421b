package managed

import (
	"context"
	"log/slog"
	"net/http"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/claims"
	"github.com/entra/entra/internal/foundation/pasted"
	"github.com/entra/entra/internal/observe"
	"github.com/entra/entra/internal/scope"
	"github.com/entra/entra/internal/source"
	"github.com/entra/entra/internal/wire"
	"github.com/entra/entra/tokencache"
)

const (
	pkg           = "managed"
	defaultSuffix = "/.default"
)

// Config says which identity to use. Its zero value is the system-assigned one.
type Config struct {
	// ClientID, ObjectID and ResourceID each select a user-assigned identity.
	// Set at most one. AZURE_CLIENT_ID is never read, as it may name an app.
	ClientID, ObjectID, ResourceID string

	// Scopes are those of any Request that names none.
	Scopes []string

	// Cache holds the tokens. Nil means a private one in memory. Through a Store,
	// processes share the tokens of a user-assigned identity, but never those of
	// a system-assigned one, which differs from machine to machine.
	Cache *tokencache.Cache

	// HTTPClient reaches the endpoint, and may be nil. Its Timeout, if set, replaces
	// the limit on each try. Its proxy, cookie jar and redirect policy are never used.
	// If its Transport wraps one that picks a proxy, the request is not sent.
	HTTPClient *http.Client

	// Logger gets the failures that no caller sees, and a debug line for each
	// request. Nil means that nothing is logged.
	Logger *slog.Logger

	// Observe hears of each token and each request, as [entra.App.Observe] does. It may be nil.
	Observe func(context.Context, entra.Event)
}

// Client is the [entra.Source] of a managed identity's tokens. It is safe for concurrent use.
type Client struct {
	tokens   *source.Client
	owner    cache.Owner
	endpoint *endpoint
}

// New checks its input and the environment, and sends nothing.
func New(cfg Config) (*Client, error) {
	identity, err := identityOf(cfg)
	if err != nil {
		return nil, err
	}
	host, err := hostFromEnv()
	if err != nil {
		return nil, err
	}
	w := &wire.Client{
		Package:  pkg,
		Log:      wire.Logger(cfg.Logger),
		Observer: observe.New(pkg, cfg.Observe, cfg.Logger),
		HTTP:     wire.NewHTTP(withoutProxy(cfg.HTTPClient)),
	}
	w.HTTP.Observer = w.Observer
	tokens, err := source.Over(w, cfg.Cache, cfg.Scopes, cfg.Observe)
	if err != nil {
		return nil, err
	}
	if len(tokens.Scopes) > 0 {
		if _, err := resourceOf(tokens.Scopes); err != nil {
			return nil, err
		}
	}
	e := &endpoint{host: host, identity: identity, http: w.HTTP}
	if cfg.HTTPClient != nil {
		e.usersTimeout = cfg.HTTPClient.Timeout
	}
	return &Client{tokens: tokens, owner: identity.owner(host, tokens.Cache), endpoint: e}, nil
}

// Token returns the identity's token. One from the cache costs no allocation.
func (c *Client) Token(ctx context.Context, req entra.Request) (entra.Token, error) {
	if c == nil || c.tokens == nil { // as a Source, a nil *Client is not nil
		return entra.Token{}, fault.NotMadeByNew(pkg)
	}
	if ctx == nil {
		return entra.Token{}, fault.NilContext(pkg)
	}
	if req.Tenant != "" && pasted.Trim(req.Tenant) != "" {
		return c.tokenInTenant(ctx, req)
	}
	if token, ok := c.tokens.Hit(ctx, c.owner, "", &req); ok {
		return token, nil
	}
	resolved, err := c.tokens.Resolve(ctx, req, "", "")
	if err != nil {
		return entra.Token{}, err
	}
	resource, err := resourceOf(resolved.Scopes)
	if err != nil {
		return entra.Token{}, err
	}
	return c.tokens.Obtain(ctx, c.owner, resolved, func(ctx context.Context) (wire.Reply, error) {
		return c.endpoint.token(ctx, resource)
	})
}

// tokenInTenant serves a request that names a tenant, as Key Vault's client always
// does. The endpoints take no tenant, so only the token can show that it is the one.
func (c *Client) tokenInTenant(ctx context.Context, req entra.Request) (entra.Token, error) {
	wanted := authority.CleanID(req.Tenant)
	req.Tenant = ""
	token, err := c.Token(ctx, req)
	if err != nil {
		return entra.Token{}, err
	}
	set, _, err := claims.Parse(token.AccessToken, authority.Entra)
	if err != nil || !strings.EqualFold(set.TenantID, wanted) {
		return entra.Token{}, fault.Config("managed: a managed identity has tokens of its own tenant only, and %.80q is not that tenant's ID: leave Request.Tenant empty, or reach another tenant as an app whose credential is federated.From", wanted)
	}
	return token, nil
}

// resourceOf returns the API that a clean list of scopes names, as the endpoints take it.
func resourceOf(scopes []string) (string, error) {
	scopes = scope.Resources(scopes)
	if len(scopes) == 0 {
		return "", fault.Config(`managed: no scope names an API: set Request.Scopes or Config.Scopes to its URI with "/.default" added`)
	}
	if len(scopes) > 1 {
		return "", fault.Config(`managed: a token is for one API, with all the roles granted to the identity: give one scope, the API's URI with "/.default" added`)
	}
	only := scopes[0]
	end := len(only) - len(defaultSuffix)
	if end <= 0 || !strings.EqualFold(only[end:], defaultSuffix) {
		return "", fault.Config(`managed: a managed identity cannot ask for %.200q: give the API's URI with "/.default" added, as in "https://vault.azure.net/.default"`, only)
	}
	return only[:end], nil
}
