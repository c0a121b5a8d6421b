package source

import (
	"context"
	"errors"
	"net/url"
	"strings"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/scope"
	"github.com/entra/entra/internal/wire"
)

// GrantForm is a grant that the caller brings each time, as an app or a middle tier does.
type GrantForm struct {
	Form  url.Values
	Ends  time.Time              // when it runs out, if it does
	Check func(wire.Reply) error // of a reply before it is cached; may be nil
}

// Exchange returns the token for req, from the cache or in exchange for grant. A
// refresh token in the reply is dropped, as it would outlive the grant.
func (c *Client) Exchange(ctx context.Context, owner cache.Owner, req Request, grant GrantForm) (entra.Token, error) {
	return c.cachedOrFetched(ctx, owner, req, grant.Ends, func(ctx context.Context, _ cache.SignIn, _ string) (cache.Tokens, error) {
		reply, err := c.wireFor(ctx).Token(ctx, c.Grant(req, grant.Form, req.Scopes))
		if err != nil {
			return cache.Tokens{}, err
		}
		if err := NeedAccessToken(reply); err != nil {
			return cache.Tokens{}, err
		}
		if grant.Check != nil {
			if err := grant.Check(reply); err != nil {
				return cache.Tokens{}, err
			}
		}
		return req.Tokens(wire.Reply{Token: reply.Token, RefreshAt: reply.RefreshAt}), nil
	})
}

// Renewal is what a flow adds to a refresh.
type Renewal struct {
	// Scopes returns all the scopes to send.
	Scopes func(context.Context) ([]string, error)
	// Check, if set, sees that the reply is the signed-in user's.
	Check func(context.Context, cache.SignIn, wire.Reply) error
}

// Refresh returns the token for req, from the cache or in exchange for the owner's refresh token.
func (c *Client) Refresh(ctx context.Context, owner cache.Owner, req Request, renewal Renewal) (entra.Token, error) {
	fetch := func(ctx context.Context, signIn cache.SignIn, refreshToken string) (cache.Tokens, error) {
		if err := c.NeedScope(req); err != nil {
			return cache.Tokens{}, err
		}
		scopes, err := renewal.Scopes(ctx)
		if err != nil {
			return cache.Tokens{}, err
		}
		reply, err := c.wireFor(ctx).Token(ctx, c.UserGrant(req, RefreshForm(refreshToken), scopes))

		// A new refresh token is kept even beside an error, so such a reply is checked too.
		hasTokens := err == nil || reply.RefreshToken != ""
		if hasTokens && renewal.Check != nil {
			checkErr := renewal.Check(ctx, signIn, reply)
			if errors.Is(checkErr, entra.ErrInvalidToken) {
				return cache.Tokens{}, checkErr // nothing in such a reply is known to be this user's
			}
			if err == nil {
				err = checkErr
			}
		}
		if err := c.refreshError(req, reply, err); err != nil {
			return c.afterFailedRefresh(ctx, req, signIn, reply, err), err
		}
		return req.Tokens(reply), nil
	}
	return c.cachedOrFetched(ctx, owner, req, time.Time{}, fetch)
}

// refreshError returns the error of a refresh that ended with reply and err, or
// nil. It gives the services' ways to refuse a new scope a kind that calls for a sign-in.
func (c *Client) refreshError(req Request, reply wire.Reply, err error) error {
	refusal, ok := errors.AsType[*entra.Error](err)
	invalidScope := ok && refusal.Code == "invalid_scope"
	if invalidScope && req.Authority.Kind == authority.OIDC {
		// RFC 6749, section 6: a refresh cannot go beyond the grant. Entra says consent_required.
		return fault.Recast(refusal, entra.ErrConsentRequired, c.Wire.Package+": the user has not granted these scopes", "sign the user in with Error.Scopes")
	}
	if err != nil {
		return err
	}
	if reply.Token.AccessToken == "" {
		// This is B2C's answer when the API was not named at sign-in.
		return fault.New(entra.ErrInteractionRequired, "%s: the service renewed the sign-in but gave no access token: sign the user in with Error.Scopes", c.Wire.Package)
	}
	return nil
}

// afterFailedRefresh returns what the cache must keep of a refresh that failed:
// any new refresh token, and what the failure means for the sign-in.
func (c *Client) afterFailedRefresh(ctx context.Context, req Request, signIn cache.SignIn, reply wire.Reply, err error) cache.Tokens {
	verdict := c.judgeRefresh(ctx, req, signIn, err)
	return cache.Tokens{
		RefreshToken:     reply.RefreshToken,
		RefreshLife:      reply.RefreshLife,
		RefreshTokenDead: verdict.RefreshTokenDead,
		EndsSession:      verdict.EndsSession,
		Lasting:          verdict.Lasting,
		MaybeSpent:       verdict.Lasting && !verdict.RefreshTokenDead && gaveNoReason(err),
	}
}

// judgeRefresh reads the refusal of a refresh. Only the tenant that the user signed
// in to can end the sign-in: another speaks for its own resources alone.
func (c *Client) judgeRefresh(ctx context.Context, req Request, signIn cache.SignIn, refusal error) wire.Verdict {
	ifOwnTenant := wire.JudgeRefresh(refusal, true)
	ifOtherTenant := wire.JudgeRefresh(refusal, false)
	if ifOwnTenant == ifOtherTenant {
		return ifOwnTenant
	}
	mayBeOtherTenant := req.Authority.Kind == authority.Entra && req.Tenant != ""
	if !mayBeOtherTenant {
		return ifOwnTenant
	}
	tenantID := req.TenantID
	if tenantID == "" {
		tenantID, _ = c.Wire.TenantID(ctx, req.Authority) // a domain that cannot be looked up ends nothing
	}
	if tenantID != "" && strings.EqualFold(tenantID, signIn.Account.TenantID) {
		return ifOwnTenant
	}
	return ifOtherTenant
}

func gaveNoReason(refusal error) bool {
	e, ok := errors.AsType[*entra.Error](refusal)
	return ok && wire.BareInvalidGrant(e)
}

type fetchFunc = func(ctx context.Context, signIn cache.SignIn, refreshToken string) (cache.Tokens, error)

// cachedOrFetched has the cache serve req, and call fetch if it needs a new token.
// Ends is when the owner's grant runs out, or zero.
func (c *Client) cachedOrFetched(ctx context.Context, owner cache.Owner, req Request, ends time.Time, fetch fetchFunc) (entra.Token, error) {
	if req.checkTenantAgain {
		fetch = c.checkTenantFirst(req, fetch)
	}
	token, err := c.Cache.Token(ctx, cache.Job{
		Owner:            owner,
		Variant:          c.variantFor(ctx, req.Variant),
		Claims:           req.Claims,
		Force:            req.Force,
		RefusedTokenHash: req.RefusedTokenHash,
		Ends:             ends,
		Observer:         c.Wire.Observer,
		Fetch:            fetch,
	})
	if err != nil {
		return entra.Token{}, req.Annotate(err)
	}
	return token, nil
}

// checkTenantFirst looks the tenant up again before fetch, as its domain may have moved to another.
func (c *Client) checkTenantFirst(req Request, fetch fetchFunc) fetchFunc {
	return func(ctx context.Context, signIn cache.SignIn, refreshToken string) (cache.Tokens, error) {
		tenantID, err := c.lookUpAndCheckTenant(ctx, req.Authority)
		if err != nil {
			return cache.Tokens{}, err
		}
		got, err := fetch(ctx, signIn, refreshToken)
		if got.TenantID != "" { // obo leaves it empty on purpose, so that Hit misses and both tenants are checked
			got.TenantID = tenantID
		}
		return got, err
	}
}

// Grant is the request that sends form for req.
func (c *Client) Grant(req Request, form url.Values, scopes []string) wire.Grant {
	return wire.Grant{Authority: req.Authority, Form: form, Scopes: scopes, Claims: req.Claims, Origin: c.Origin}
}

// UserGrant is Grant with a request for client_info, which names the user's home account.
func (c *Client) UserGrant(req Request, form url.Values, scopes []string) wire.Grant {
	if req.Authority.Kind != authority.OIDC {
		form.Set("client_info", "1")
	}
	return c.Grant(req, form, scopes)
}

// RefreshForm is the grant of RFC 6749, section 6.
func RefreshForm(refreshToken string) url.Values {
	return url.Values{"grant_type": {"refresh_token"}, "refresh_token": {refreshToken}}
}

// NeedScope refuses a request that B2C would answer with no access token.
func (c *Client) NeedScope(req Request) error {
	if req.Authority.Kind == authority.B2C && len(scope.Resources(req.Scopes)) == 0 {
		return fault.Config("%s: B2C issues no access token without a scope: ask for an API's scope, or for the client ID", c.Wire.Package)
	}
	return nil
}

// NeedAccessToken refuses a reply that has none.
func NeedAccessToken(reply wire.Reply) error {
	if reply.Token.AccessToken == "" {
		return fault.New(entra.ErrInvalidResponse, "entra: the reply has no access token: check that the scopes name an API")
	}
	return nil
}
