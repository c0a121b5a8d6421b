// Package source is what every flow's entra.Source has in common: the way from
// a Request through the cache to the wire. A flow calls Hit and, on a miss,
// Ask and then Exchange or Refresh.
package source

import (
	"context"
	"errors"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/scope"
	"github.com/entra/entra/internal/wire"
	"github.com/entra/entra/tokencache"
)

const maxScopes = 16 << 10 // bytes in all

// Client is one flow's way to tokens.
type Client struct {
	Wire   *wire.Client
	Cache  *cache.Cache
	Scopes []string // clean; for a Request that has none
	Origin string   // of a single-page app

	capabilities string

	// These stand in for Wire and capabilities in a call that DropsCAE.
	// They are zero if the app has no "cp1" to drop.
	wireWithoutCAE         *wire.Client
	capabilitiesWithoutCAE string
}

// New checks an app and the settings that all flows share. It sends nothing.
func New(pkg string, app entra.App, shared *tokencache.Cache, scopes []string) (*Client, error) {
	w, err := wire.New(pkg, app)
	if err != nil {
		return nil, err
	}
	c := &Client{Wire: w, capabilities: string(scope.AppendKey(nil, w.Capabilities))}
	if without := w.WithoutCAE(); len(without.Capabilities) < len(w.Capabilities) {
		c.wireWithoutCAE, c.capabilitiesWithoutCAE = without, string(scope.AppendKey(nil, without.Capabilities))
	}
	if c.Scopes, err = c.CleanScopes(scopes); err != nil {
		return nil, err
	}
	if c.Cache, err = OpenCache(pkg, shared); err != nil {
		return nil, err
	}
	c.Cache.OfferLogger(w.Log)
	return c, nil
}

// OpenCache returns the inside of a Config.Cache, or a private cache for nil.
func OpenCache(pkg string, shared *tokencache.Cache) (*cache.Cache, error) {
	if shared == nil {
		return cache.New(cache.Config{}), nil
	}
	if c := (*cache.Cache)(shared); c.Ready() {
		return c, nil
	}
	return nil, fault.Config("%s: Config.Cache is a zero value: make it with tokencache.New, or leave it nil", pkg)
}

// Space returns this client's owners of a kind.
func (c *Client) Space(kind cache.Kind) cache.Space {
	return cache.NewSpace(kind, c.Wire.Authority.Name(), c.Wire.ClientID)
}

// CleanScopes returns scopes one to a string, or says what is wrong with them.
func (c *Client) CleanScopes(lists ...[]string) ([]string, error) {
	size := 0
	for _, list := range lists {
		for _, s := range list {
			size += len(s)
		}
	}
	if size > maxScopes {
		return nil, fault.Config("%s: the scopes take over 16 KiB: ask for fewer, or for .default", c.Wire.Package)
	}
	scopes := scope.Clean(lists...)
	for _, s := range scopes {
		// RFC 6749, section 3.3
		if strings.ContainsFunc(s, func(r rune) bool { return r < '!' || r > '~' || r == '"' || r == '\\' }) {
			return nil, fault.Config("%s: scope %.80q has a quote, a backslash or a character that is not printable ASCII: remove it", c.Wire.Package, s)
		}
	}
	return scopes, nil
}

// Hit returns the cached token for req, if there is nothing else to do. The
// owner's own tenant stands in for an empty req.Tenant. Input that is not clean
// matches nothing, and so takes the path that checks it.
func (c *Client) Hit(ctx context.Context, owner cache.Owner, ownTenant string, req *entra.Request) (entra.Token, bool) {
	if req.Claims != "" || req.ForceRefresh {
		return entra.Token{}, false
	}
	v := cache.Variant{Capabilities: c.capabilities, Scopes: req.Scopes, Tenant: req.Tenant}
	if c.DropsCAE(ctx) {
		v.Capabilities = c.capabilitiesWithoutCAE
	}
	if scope.Empty(v.Scopes) {
		v.Scopes = c.Scopes
	}
	if v.Tenant == "" || c.Wire.IsKnownSoleTenant(v.Tenant) {
		v.Tenant = ownTenant
	}
	token, tenantID, ok := c.Cache.Hit(owner, &v)
	if ok && c.Wire.AllowTenant != nil {
		ok = tenantID != "" && c.Wire.CheckTenant(ctx, tenantID, entra.ErrDenied) == nil
	}
	return token, ok
}

// Request is a Request that has been checked and cleaned.
type Request struct {
	cache.Variant
	Claims  string
	Force   bool
	Refused string // the hash of the token that an API challenged

	Authority authority.Spec // where to ask
	TenantID  string         // At's GUID, if known

	checkTenantAgain bool // the tenant was admitted by a remembered GUID, which is not enough for a request
}

// Resolve checks req for an owner of ownTenant, which is a GUID or empty, under a
// B2C policy, which may be empty too.
func (c *Client) Resolve(ctx context.Context, req entra.Request, ownTenant, policy string) (Request, error) {
	scopes, err := c.CleanScopes(req.Scopes)
	if err != nil {
		return Request{}, err
	}
	if len(scopes) == 0 {
		scopes = c.Scopes
	}
	a := Request{
		Variant: cache.Variant{Capabilities: c.capabilities, Scopes: scopes, Tenant: ownTenant},
		Claims:  strings.TrimSpace(req.Claims), Force: req.ForceRefresh, Refused: req.RefusedTokenHash, TenantID: ownTenant,
	}
	if _, err := c.Wire.Claims(a.Claims); err != nil {
		return Request{}, err
	}
	own := c.Wire.Authority
	tenant, err := c.otherTenant(ctx, req.Tenant, ownTenant)
	if err != nil {
		return Request{}, err
	}
	if tenant != "" {
		if a.Authority, err = c.Wire.AuthorityFor(tenant, policy); err != nil {
			return Request{}, err
		}
		if !a.Authority.MultiTenant() {
			a.Tenant, a.TenantID = a.Authority.Tenant, a.Authority.TenantID()
			return a, nil
		}
	}
	// Through "common", a guest would get a token of the home tenant.
	elsewhere := ""
	if own.Kind == authority.Entra && ownTenant != own.TenantID() {
		if ownTenant != "" && !authority.IsGUID(ownTenant) {
			return Request{}, fault.Config("%s: the account's TenantID is not a GUID: use the Account as the sign-in returned it", c.Wire.Package)
		}
		elsewhere = ownTenant
	}
	a.Authority, err = c.Wire.AuthorityFor(elsewhere, policy)
	if a.TenantID == "" {
		a.TenantID = a.Authority.TenantID()
	}
	return a, err
}

// otherTenant cleans the tenant of a request, and returns "" if that is the
// owner's. Entra takes any name of a tenant, so there it looks none up, and a
// token request needs no discovery.
func (c *Client) otherTenant(ctx context.Context, requested, ownTenant string) (string, error) {
	tenant := strings.ToLower(authority.CleanID(requested))
	if tenant == "" || tenant == ownTenant {
		return "", nil
	}
	if !c.Wire.Authority.HasSoleTenant() {
		return tenant, nil
	}
	isOwn, err := c.Wire.IsOwnTenant(ctx, requested)
	if err != nil || isOwn {
		return "", err
	}
	return tenant, nil
}

// CheckTenant asks the app's tenant filter about the tenant that a names.
func (c *Client) CheckTenant(ctx context.Context, a Request, refusal error) error {
	if a.TenantID != "" {
		return c.Wire.CheckTenant(ctx, a.TenantID, refusal)
	}
	return c.Wire.CheckTenantOf(ctx, a.Authority, refusal)
}

// CheckTenantFor is Admit before Exchange or Refresh. For a tenant that is named by
// its domain, it puts the GUID into a, so that it is cached with the token and a
// hit can ask the filter. While owner has a valid token, it sends no request.
func (c *Client) CheckTenantFor(ctx context.Context, owner cache.Owner, a *Request) error {
	if a.TenantID != "" || !c.Wire.FiltersTenantOf(a.Authority) {
		return c.CheckTenant(ctx, *a, entra.ErrDenied)
	}
	variant := c.variantFor(ctx, a.Variant)
	if known := c.Wire.LastTenantID(a.Authority); known != "" && c.Cache.Holds(owner, &variant) {
		a.TenantID, a.checkTenantAgain = known, true
		return c.CheckTenant(ctx, *a, entra.ErrDenied)
	}
	tenantID, err := c.lookUpAndCheckTenant(ctx, a.Authority)
	a.TenantID = tenantID
	return err
}

func (c *Client) lookUpAndCheckTenant(ctx context.Context, spec authority.Spec) (tenantID string, err error) {
	tenantID, err = c.Wire.TenantID(ctx, spec)
	if err != nil {
		return "", err
	}
	return tenantID, c.Wire.CheckTenant(ctx, tenantID, entra.ErrDenied)
}

// CheckOwnTenant asks the filter about the tenant that a user signed in to, when
// req names a tenant: a user who may no longer come in gets no other's tokens either.
func (c *Client) CheckOwnTenant(ctx context.Context, ownTenant string, req *entra.Request) error {
	if req.Tenant == "" || req.Tenant == ownTenant || ownTenant == "" {
		return nil
	}
	return c.Wire.CheckTenant(ctx, strings.ToLower(ownTenant), entra.ErrDenied)
}

// Annotate adds to err what a new sign-in must ask for. A challenge in err adds
// to the claims that were asked for, so that the sign-in does not go without them.
func (a Request) Annotate(err error) error {
	tenant := ""
	if a.Authority.Kind == authority.Entra && !a.Authority.MultiTenant() {
		tenant = a.Authority.Tenant
	}
	err = fault.WithRequest(err, a.Scopes, tenant, a.Claims)
	if e, ok := errors.AsType[*entra.Error](err); ok && e.Claims != "" {
		e.Claims = wire.MergeClaims(a.Claims, e.Claims) // e is this call's own copy
	}
	return err
}

// Tokens is what the cache keeps of a reply to a.
func (a Request) Tokens(r wire.Reply) cache.Tokens {
	return cache.Tokens{Token: r.Token, TenantID: a.TenantID, RefreshAt: r.RefreshAt, RefreshToken: r.RefreshToken, RefreshLife: r.RefreshLife}
}
