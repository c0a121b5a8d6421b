package obo

import (
	"context"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authheader"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/claims"
	"github.com/entra/entra/internal/foundation/jose"
	"github.com/entra/entra/internal/foundation/redact"
	"github.com/entra/entra/internal/scope"
	"github.com/entra/entra/internal/source"
	"github.com/entra/entra/tokencache"
)

const pkg = "obo"

// Config describes a middle tier. Its zero value is ready.
type Config struct {
	// Scopes are those of any Request that names none.
	Scopes []string

	// Cache holds the tokens. Nil means a private one in memory.
	Cache *tokencache.Cache
}

// Client exchanges callers' tokens. It is safe for concurrent use.
type Client struct {
	tokens               *source.Client
	assertions, sessions cache.Space
}

// New checks its input and sends nothing.
func New(app entra.App, cfg Config) (*Client, error) {
	tokens, err := source.New(pkg, app, cfg.Cache, cfg.Scopes)
	switch {
	case err != nil:
		return nil, err
	case tokens.Wire.Authority.Kind == authority.B2C:
		return nil, fault.Config("obo: B2C has no on-behalf-of flow: have the client get a token for each API, or call as the app with clientcred")
	case !tokens.Wire.Confidential():
		return nil, fault.Config("obo: a public client cannot exchange tokens: set App.Credential")
	}
	return &Client{tokens, tokens.Space(cache.Assertion), tokens.Space(cache.LongRunning)}, nil
}

func (c *Client) madeByNew() bool { return c != nil && c.tokens != nil }

// For returns the tokens of the user who sent assertion, an access token for
// this API. They are cached for that very token, and no longer than it lasts.
func (c *Client) For(assertion string) entra.Source {
	return &assertionSource{c, assertion}
}

type assertionSource struct {
	client    *Client
	assertion string
}

// Format keeps the assertion out of %v.
func (assertionSource) Format(f fmt.State, _ rune) {
	_, _ = io.WriteString(f, "obo.Source"+redact.Mark)
}

func (s *assertionSource) Token(ctx context.Context, req entra.Request) (entra.Token, error) {
	c := s.client
	if !c.madeByNew() {
		return entra.Token{}, fault.NotMadeByNew(pkg)
	}
	owner := c.assertions.OwnerBySecret(s.assertion)
	if token, ok := c.tokens.Hit(ctx, owner, "", &req); ok {
		return token, nil
	}
	return c.tokenAfterMiss(ctx, owner, s.assertion, req)
}

// Authorization implements [authheader.Source], for entra.Transport.
func (s *assertionSource) Authorization(ctx context.Context, scopes []string) (authheader.Value, error) {
	c := s.client
	if !c.madeByNew() {
		return "", fault.NotMadeByNew(pkg)
	}
	owner := c.assertions.OwnerBySecret(s.assertion)
	if header, ok := c.tokens.HitHeader(ctx, owner, "", &entra.Request{Scopes: scopes}); ok {
		return header, nil
	}
	token, err := c.tokenAfterMiss(ctx, owner, s.assertion, entra.Request{Scopes: slices.Clone(scopes)})
	if err != nil {
		return "", err
	}
	return authheader.Of(token.AccessToken), nil
}

func (c *Client) tokenAfterMiss(ctx context.Context, owner cache.Owner, assertion string, req entra.Request) (entra.Token, error) {
	prepared, err := c.prepare(ctx, owner, assertion, req)
	if err != nil {
		return entra.Token{}, err
	}
	return c.tokens.Exchange(ctx, owner, prepared.req, prepared.grant)
}

// grant is the on-behalf-of request.
func grant(assertion string) url.Values {
	return url.Values{
		"grant_type":          {"urn:ietf:params:oauth:grant-type:jwt-bearer"},
		"assertion":           {assertion},
		"requested_token_use": {"on_behalf_of"},
	}
}

// exchange is a request that is ready to be sent.
type exchange struct {
	req       source.Request
	grant     source.GrantForm
	ownTenant string // the GUID in the assertion, if it can be read
}

// prepare finds what is wrong with an exchange before it is sent, and where to send it.
func (c *Client) prepare(ctx context.Context, owner cache.Owner, assertion string, req entra.Request) (exchange, error) {
	ownTenant, expiry, err := c.readAssertion(assertion)
	if err != nil {
		return exchange{}, err
	}
	resolved, err := c.resolve(ctx, req, ownTenant)
	if err != nil {
		return exchange{}, err
	}

	// AllowTenant must allow both the tenant that the user came from and the one
	// that will issue the token. Usually they are the same.
	if ownTenant != "" {
		if err := c.tokens.Wire.CheckTenant(ctx, ownTenant, fault.ErrRefusedTenant); err != nil {
			return exchange{}, err
		}
	}
	issuedByOwnTenant := ownTenant != "" && resolved.TenantID == ownTenant
	if !issuedByOwnTenant {
		if err := c.tokens.CheckTenantFor(ctx, owner, &resolved); err != nil {
			return exchange{}, err
		}
		// A cache hit checks only the tenant ID that is cached with the token. Cache
		// none, so that with an AllowTenant later calls come here and check both tenants.
		resolved.TenantID = ""
	}

	// Hit runs before the assertion is read, so it does not know the user's own
	// tenant. Cache that tenant's token with an empty Tenant, where Hit will look.
	if resolved.Tenant == ownTenant {
		resolved.Tenant = ""
	}
	return exchange{req: resolved, grant: source.GrantForm{Form: grant(assertion), Ends: expiry}, ownTenant: ownTenant}, nil
}

// resolve checks req for a user who came from ownTenant, which is empty if it is unknown.
func (c *Client) resolve(ctx context.Context, req entra.Request, ownTenant string) (source.Request, error) {
	resolved, err := c.tokens.Resolve(ctx, req, ownTenant, "")
	if err != nil {
		return source.Request{}, err
	}
	if len(scope.Resources(resolved.Scopes)) == 0 {
		return source.Request{}, fault.Config("obo: no scope names the downstream API: set Request.Scopes or Config.Scopes")
	}
	if resolved.Authority.MultiTenant() {
		return source.Request{}, fault.New(entra.ErrInvalidToken, "obo: the assertion names no tenant, and through %q a guest would get the wrong one's token: pass the caller's access token, or set Request.Tenant", resolved.Authority.Tenant)
	}
	return resolved, nil
}

// readAssertion does not verify the assertion: the service does. It reads the
// claims only to choose the endpoint, and to save a request that must fail.
func (c *Client) readAssertion(assertion string) (tenantID string, expiry time.Time, err error) {
	switch {
	case strings.TrimSpace(assertion) == "":
		return "", time.Time{}, fault.Config("obo: the assertion is empty: pass the caller's access token, such as Identity.Raw()")
	case len(assertion) > jose.MaxToken:
		return "", time.Time{}, fault.New(entra.ErrInvalidToken, "obo: the assertion is over 256 KiB: pass the caller's access token")
	case strings.ContainsAny(assertion, " \t\r\n"):
		return "", time.Time{}, fault.New(entra.ErrInvalidToken, `obo: the assertion has white space in it: pass the token alone, without "Bearer"`)
	}
	kind := c.tokens.Wire.Authority.Kind
	set, token, err := claims.Parse(assertion, kind)
	switch {
	case err != nil && token.Payload == "":
		return "", time.Time{}, nil // not a JWT: it may be encrypted
	case err != nil:
		return "", time.Time{}, fault.New(entra.ErrInvalidToken, "obo: the assertion is refused, as %v: pass the caller's access token", err)
	case set.IsApp():
		return "", time.Time{}, fault.New(entra.ErrInvalidToken, "obo: the assertion is an app-only token, with no user to act for: call as the app with clientcred")
	case !set.Expiry.IsZero() && !time.Now().Before(set.Expiry):
		return "", time.Time{}, fault.New(fault.ErrExpiredToken, "obo: the assertion has expired: the caller must bring a new token")
	case kind == authority.OIDC:
		return "", set.Expiry, nil
	case set.TenantID != "" && !authority.IsGUID(set.TenantID):
		return "", time.Time{}, fault.New(entra.ErrInvalidToken, "obo: the assertion's tid is not a GUID: pass the caller's access token")
	}
	// The clone keeps the cache from holding on to the whole payload.
	return strings.Clone(strings.ToLower(set.TenantID)), set.Expiry, nil
}
