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

// Exchange returns the token for a, from the cache or for the proof. A refresh
// token in the reply is dropped: it would outlive the proof.
func (c *Client) Exchange(ctx context.Context, owner cache.Owner, a Request, proof GrantForm) (entra.Token, error) {
	return c.run(ctx, owner, a, proof.Ends, func(ctx context.Context, _ cache.SignIn, _ string) (cache.Tokens, error) {
		reply, err := c.wireFor(ctx).Token(ctx, c.Grant(a, proof.Form, a.Scopes))
		if err == nil {
			err = NeedAccessToken(reply)
		}
		if err == nil && proof.Check != nil {
			err = proof.Check(reply)
		}
		if err != nil {
			return cache.Tokens{}, err
		}
		return a.Tokens(wire.Reply{Token: reply.Token, RefreshAt: reply.RefreshAt}), nil
	})
}

// Renewal is what a flow adds to a refresh.
type Renewal struct {
	// Scopes returns all the scopes to send.
	Scopes func(context.Context) ([]string, error)
	// Check, if set, sees that the reply is the signed-in user's.
	Check func(context.Context, cache.SignIn, wire.Reply) error
}

// Refresh returns the token for a, from the cache or for the owner's refresh token.
func (c *Client) Refresh(ctx context.Context, owner cache.Owner, a Request, r Renewal) (entra.Token, error) {
	return c.run(ctx, owner, a, time.Time{}, func(ctx context.Context, in cache.SignIn, refreshToken string) (cache.Tokens, error) {
		if err := c.NeedScope(a); err != nil {
			return cache.Tokens{}, err
		}
		scopes, err := r.Scopes(ctx)
		if err != nil {
			return cache.Tokens{}, err
		}
		reply, err := c.wireFor(ctx).Token(ctx, c.UserGrant(a, RefreshForm(refreshToken), scopes))
		if r.Check != nil && (err == nil || reply.RefreshToken != "") {
			if refused := r.Check(ctx, in, reply); errors.Is(refused, entra.ErrInvalidToken) {
				return cache.Tokens{}, refused // nothing in such a reply is known to be this user's
			} else if err == nil {
				err = refused
			}
		}
		if e, ok := errors.AsType[*entra.Error](err); ok && e.Code == "invalid_scope" && a.Authority.Kind == authority.OIDC {
			// RFC 6749, section 6: a refresh cannot go beyond the grant. Entra says consent_required.
			err = fault.Recast(e, entra.ErrConsentRequired, c.Wire.Package+": the user has not granted these scopes", "sign the user in with Error.Scopes")
		}
		if err == nil && reply.Token.AccessToken == "" {
			// B2C's answer when the API was not named at sign-in.
			err = fault.New(entra.ErrInteractionRequired, "%s: the service renewed the sign-in but gave no access token: sign the user in with Error.Scopes", c.Wire.Package)
		}
		if err != nil {
			verdict := c.judge(ctx, a, in, err)
			return cache.Tokens{
				RefreshToken: reply.RefreshToken, RefreshLife: reply.RefreshLife,
				Dead: verdict.Dead, EndsSession: verdict.EndsSession, Lasting: verdict.Lasting,
				MaybeSpent: verdict.Lasting && !verdict.Dead && gaveNoReason(err),
			}, err
		}
		return a.Tokens(reply), nil
	})
}

// judge reads the refusal of a refresh. Only the tenant that the user signed in
// to can end the sign-in: another speaks for its own resources alone.
func (c *Client) judge(ctx context.Context, a Request, in cache.SignIn, refusal error) wire.Verdict {
	own, elsewhere := wire.JudgeRefresh(refusal, true), wire.JudgeRefresh(refusal, false)
	if own == elsewhere || a.Authority.Kind != authority.Entra || a.Tenant == "" {
		return own
	}
	askedID := a.TenantID
	if askedID == "" {
		askedID, _ = c.Wire.TenantID(ctx, a.Authority) // a domain that cannot be looked up ends nothing
	}
	if askedID != "" && strings.EqualFold(askedID, in.Account.TenantID) {
		return own
	}
	return elsewhere
}

func gaveNoReason(refusal error) bool {
	e, ok := errors.AsType[*entra.Error](refusal)
	return ok && wire.BareInvalidGrant(e)
}

type fetchFunc = func(ctx context.Context, in cache.SignIn, refreshToken string) (cache.Tokens, error)

func (c *Client) run(ctx context.Context, owner cache.Owner, a Request, ends time.Time, fetch fetchFunc) (entra.Token, error) {
	if a.checkTenantAgain {
		fetch = c.checkTenantFirst(a, fetch)
	}
	token, err := c.Cache.Token(ctx, cache.Job{Owner: owner, Variant: c.variantFor(ctx, a.Variant), Claims: a.Claims, Force: a.Force, Refused: a.Refused, Ends: ends, Fetch: fetch})
	if err != nil {
		return entra.Token{}, a.Annotate(err)
	}
	return token, nil
}

// checkTenantFirst looks the tenant up again before fetch, as its domain may have moved to another.
func (c *Client) checkTenantFirst(a Request, fetch fetchFunc) fetchFunc {
	return func(ctx context.Context, in cache.SignIn, refreshToken string) (cache.Tokens, error) {
		tenantID, err := c.lookUpAndCheckTenant(ctx, a.Authority)
		if err != nil {
			return cache.Tokens{}, err
		}
		got, err := fetch(ctx, in, refreshToken)
		if got.TenantID != "" {
			got.TenantID = tenantID
		}
		return got, err
	}
}

// Grant is the request that sends form for a.
func (c *Client) Grant(a Request, form url.Values, scopes []string) wire.Grant {
	return wire.Grant{Authority: a.Authority, Form: form, Scopes: scopes, Claims: a.Claims, Origin: c.Origin}
}

// UserGrant is Grant with a request for client_info, which names the user's home account.
func (c *Client) UserGrant(a Request, form url.Values, scopes []string) wire.Grant {
	if a.Authority.Kind != authority.OIDC {
		form.Set("client_info", "1")
	}
	return c.Grant(a, form, scopes)
}

// RefreshForm is the grant of RFC 6749, section 6.
func RefreshForm(refreshToken string) url.Values {
	return url.Values{"grant_type": {"refresh_token"}, "refresh_token": {refreshToken}}
}

// NeedScope refuses a request that B2C would answer with no access token.
func (c *Client) NeedScope(a Request) error {
	if a.Authority.Kind == authority.B2C && len(scope.Resources(a.Scopes)) == 0 {
		return fault.Config("%s: B2C issues no access token without a scope: ask for an API's scope, or for the client ID", c.Wire.Package)
	}
	return nil
}

// NeedAccessToken refuses a reply that has none.
func NeedAccessToken(r wire.Reply) error {
	if r.Token.AccessToken == "" {
		return fault.New(entra.ErrInvalidResponse, "entra: the reply has no access token: check that the scopes name an API")
	}
	return nil
}
