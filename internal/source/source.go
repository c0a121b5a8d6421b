// Package source is what every flow's entra.Source has in common: the way from
// a Request through the cache to the wire. A flow calls Hit and, on a miss,
// Resolve, CheckTenantFor and then Exchange or Refresh.
package source

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authheader"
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

	capabilities string // the app's, as a variant holds them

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
		c.wireWithoutCAE = without
		c.capabilitiesWithoutCAE = string(scope.AppendKey(nil, without.Capabilities))
	}
	c.Scopes, err = c.CleanScopes(scopes)
	if err != nil {
		return nil, err
	}
	c.Cache, err = OpenCache(pkg, shared)
	if err != nil {
		return nil, err
	}
	c.Cache.OfferLogger(w.Log)
	c.Cache.OfferObserve(app.Observe)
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

// Hit returns the cached token for req, if it can be used with no request. The
// owner's own tenant stands in for an empty req.Tenant. Hit does not check req:
// bad input matches no cached token, and so goes on to Resolve, which refuses it.
func (c *Client) Hit(ctx context.Context, owner cache.Owner, ownTenant string, req *entra.Request) (entra.Token, bool) {
	hit, ok := c.hit(ctx, owner, ownTenant, req)
	if ok {
		c.Wire.Observer.Hit(ctx)
	}
	return hit.Token(), ok
}

// Peek is Hit for a caller that may not serve the token, so it sends no event.
func (c *Client) Peek(ctx context.Context, owner cache.Owner, ownTenant string, req *entra.Request) (entra.Token, bool) {
	hit, ok := c.hit(ctx, owner, ownTenant, req)
	return hit.Token(), ok
}

// HitHeader is Hit for a token that is about to be sent.
func (c *Client) HitHeader(ctx context.Context, owner cache.Owner, ownTenant string, req *entra.Request) (authheader.Value, bool) {
	hit, ok := c.hit(ctx, owner, ownTenant, req)
	if ok {
		c.Wire.Observer.Hit(ctx)
	}
	return hit.Header, ok
}

func (c *Client) hit(ctx context.Context, owner cache.Owner, ownTenant string, req *entra.Request) (cache.Hit, bool) {
	if req.Claims != "" || req.ForceRefresh {
		return cache.Hit{}, false
	}
	variant := cache.Variant{Capabilities: c.capabilities, Scopes: req.Scopes, Tenant: req.Tenant}
	if c.DropsCAE(ctx) {
		variant.Capabilities = c.capabilitiesWithoutCAE
	}
	if scope.Empty(variant.Scopes) {
		variant.Scopes = c.Scopes
	}
	if variant.Tenant == "" || c.Wire.IsKnownSoleTenant(variant.Tenant) {
		variant.Tenant = ownTenant
	}
	hit, ok := c.Cache.Hit(owner, &variant)
	if !ok || c.Wire.AllowTenant == nil {
		return hit, ok
	}
	// After a miss the caller finds the tenant, asks AllowTenant, and reports any refusal.
	if hit.TenantID == "" {
		return hit, false
	}
	err := c.Wire.CheckTenant(ctx, hit.TenantID, entra.ErrDenied)
	return hit, err == nil
}

// Request is an entra.Request that has been checked and cleaned.
type Request struct {
	cache.Variant
	Claims           string
	Force            bool
	RefusedTokenHash string // the hash of the token that an API challenged

	Authority authority.Spec // where to send it
	TenantID  string         // the GUID of Authority's tenant, if known

	// checkTenantAgain says that TenantID is what a domain name stood for earlier.
	// That will do for a cached token, but a new one needs the name looked up again.
	checkTenantAgain bool
}

// Resolve checks and cleans req, and picks the authority to send it to. OwnTenant
// is the GUID of the owner's own tenant, and policy a B2C policy. Either may be empty.
func (c *Client) Resolve(ctx context.Context, req entra.Request, ownTenant, policy string) (Request, error) {
	scopes, err := c.CleanScopes(req.Scopes)
	if err != nil {
		return Request{}, err
	}
	if len(scopes) == 0 {
		scopes = c.Scopes
	}
	claims := strings.TrimSpace(req.Claims)
	if _, err := c.Wire.Claims(claims); err != nil {
		return Request{}, err
	}
	resolved := Request{
		Variant:          cache.Variant{Capabilities: c.capabilities, Scopes: scopes},
		Claims:           claims,
		Force:            req.ForceRefresh,
		RefusedTokenHash: req.RefusedTokenHash,
	}

	otherTenant, err := c.otherTenant(ctx, req.Tenant, ownTenant)
	if err != nil {
		return Request{}, err
	}
	if otherTenant != "" {
		spec, err := c.Wire.AuthorityFor(otherTenant, policy)
		if err != nil {
			return Request{}, err
		}
		// A request that repeats the app's "common" or "organizations" names no tenant.
		if !spec.MultiTenant() {
			resolved.Authority = spec
			resolved.Tenant = spec.Tenant
			resolved.TenantID = spec.TenantID()
			return resolved, nil
		}
	}

	spec, err := c.authorityOfOwnTenant(ownTenant, policy)
	if err != nil {
		return Request{}, err
	}
	resolved.Authority = spec
	resolved.Tenant = ownTenant
	resolved.TenantID = cmp.Or(ownTenant, spec.TenantID())
	return resolved, nil
}

// authorityOfOwnTenant returns the authority for a request that names no other
// tenant. At Entra it names the owner's own tenant, because through "common" a
// guest would get a token of their home tenant instead.
func (c *Client) authorityOfOwnTenant(ownTenant, policy string) (authority.Spec, error) {
	app := c.Wire.Authority
	if app.Kind != authority.Entra {
		return c.Wire.AuthorityFor("", policy)
	}
	if ownTenant == "" || ownTenant == app.TenantID() {
		return c.Wire.AuthorityFor("", policy)
	}
	if !authority.IsGUID(ownTenant) {
		return authority.Spec{}, fault.Config("%s: the account's TenantID is not a GUID: use the Account as the sign-in returned it", c.Wire.Package)
	}
	return c.Wire.AuthorityFor(ownTenant, policy)
}

// otherTenant returns the tenant that a request names, cleaned, or "" if that is
// the owner's own. B2C and External ID have one tenant with several names, which
// are compared by discovery. Entra takes any name, so there nothing is looked up.
func (c *Client) otherTenant(ctx context.Context, requested, ownTenant string) (string, error) {
	tenant := strings.ToLower(authority.CleanID(requested))
	if tenant == "" || tenant == ownTenant {
		return "", nil
	}
	if !c.Wire.Authority.HasSoleTenant() {
		return tenant, nil
	}
	isAuthorityTenant, err := c.Wire.IsAuthorityTenant(ctx, requested)
	if err != nil {
		return "", err
	}
	if isAuthorityTenant {
		return "", nil
	}
	return tenant, nil
}

// CheckTenant asks AllowTenant about the tenant that req goes to.
func (c *Client) CheckTenant(ctx context.Context, req Request, refusal error) error {
	if req.TenantID != "" {
		return c.Wire.CheckTenant(ctx, req.TenantID, refusal)
	}
	return c.Wire.CheckTenantOf(ctx, req.Authority, refusal)
}

// CheckTenantFor is CheckTenant before Exchange or Refresh. If req names its tenant
// by a domain, it sets req.TenantID, which is cached with the token so that Hit can
// check the tenant too. While owner has a valid token, the GUID that was last found
// for the domain will do, so that an outage of discovery does not withhold the token.
func (c *Client) CheckTenantFor(ctx context.Context, owner cache.Owner, req *Request) error {
	if req.TenantID != "" || !c.Wire.FiltersTenantOf(req.Authority) {
		return c.CheckTenant(ctx, *req, entra.ErrDenied)
	}
	variant := c.variantFor(ctx, req.Variant)
	lastTenantID := c.Wire.LastTenantID(req.Authority)
	if lastTenantID != "" && c.Cache.Holds(owner, &variant) {
		req.TenantID = lastTenantID
		req.checkTenantAgain = true
		return c.CheckTenant(ctx, *req, entra.ErrDenied)
	}
	tenantID, err := c.lookUpAndCheckTenant(ctx, req.Authority)
	req.TenantID = tenantID
	return err
}

func (c *Client) lookUpAndCheckTenant(ctx context.Context, spec authority.Spec) (tenantID string, err error) {
	tenantID, err = c.Wire.TenantID(ctx, spec)
	if err != nil {
		return "", err
	}
	return tenantID, c.Wire.CheckTenant(ctx, tenantID, entra.ErrDenied)
}

// CheckOwnTenant asks AllowTenant about the tenant that a user signed in to, if req
// names another. A user whose own tenant is refused gets no other tenant's tokens.
func (c *Client) CheckOwnTenant(ctx context.Context, ownTenant string, req *entra.Request) error {
	if req.Tenant == "" || req.Tenant == ownTenant || ownTenant == "" {
		return nil
	}
	return c.Wire.CheckTenant(ctx, strings.ToLower(ownTenant), entra.ErrDenied)
}

// Annotate adds to err what a new sign-in must ask for. A challenge in err adds
// to the claims that were asked for, so that the sign-in does not go without them.
func (req Request) Annotate(err error) error {
	tenant := ""
	if req.Authority.Kind == authority.Entra && !req.Authority.MultiTenant() {
		tenant = req.Authority.Tenant
	}
	err = fault.WithRequest(err, req.Scopes, tenant, req.Claims)
	if e, ok := errors.AsType[*entra.Error](err); ok && e.Claims != "" {
		e.Claims = wire.MergeClaims(req.Claims, e.Claims) // e is this call's own copy
	}
	return err
}

// Tokens is what the cache keeps of a reply to req.
func (req Request) Tokens(reply wire.Reply) cache.Tokens {
	return cache.Tokens{
		Token:        reply.Token,
		TenantID:     req.TenantID,
		RefreshAt:    reply.RefreshAt,
		RefreshToken: reply.RefreshToken,
		RefreshLife:  reply.RefreshLife,
	}
}
