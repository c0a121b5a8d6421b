// Package signin is what the flows that sign a user in have in common: it
// turns a reply into a verified account, keeps it, renews its tokens and signs
// it out. It also holds the two parts that only some of them share: [CodeFlow],
// for authcode, webapp and loopback, and [Profile], for loopback and devicecode.
package signin

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/claims"
	"github.com/entra/entra/internal/scope"
	"github.com/entra/entra/internal/source"
	"github.com/entra/entra/internal/trust"
	"github.com/entra/entra/internal/wire"
	"github.com/entra/entra/tokencache"
)

// Users is one client's signed-in users.
type Users struct {
	*source.Client
	Trust *trust.Verifier

	// RedirectURI is where a B2C sign-out returns to by default. It is empty in a flow that has none.
	RedirectURI string

	accounts cache.Space
	policy   string // the authority's, in lower case
}

// New checks an app and the settings that all flows share. It sends nothing.
func New(pkg string, app entra.App, shared *tokencache.Cache, scopes []string) (*Users, error) {
	c, err := source.New(pkg, app, shared, scopes)
	if err != nil {
		return nil, err
	}
	return &Users{
		Client: c, Trust: trust.New(c.Wire, trust.DefaultLeeway),
		accounts: c.Space(cache.Account), policy: strings.ToLower(c.Wire.Authority.Policy),
	}, nil
}

// WithSignInScopes adds to scopes those that give an ID token with the user's
// name and, if offline, a refresh token.
func (u *Users) WithSignInScopes(ctx context.Context, scopes []string, offline bool) ([]string, error) {
	added := []string{scope.Profile}
	if offline {
		added = append(added, scope.Offline)
	}
	if spec := u.Wire.Authority; spec.Kind == authority.OIDC {
		metadata, err := u.Wire.Discover(ctx, wire.Document{Authority: spec})
		if err != nil {
			return nil, err
		}
		added = slices.DeleteFunc(added, metadata.Lacks) // some providers refuse a scope that they do not know
	}
	return scope.Clean(scopes, []string{scope.OpenID}, added), nil
}

// Prepare does all that could fail for reasons of the app's own, before a
// password or a code is spent: it asks the tenant filter and fetches the keys.
func (u *Users) Prepare(ctx context.Context, a source.Request) error {
	if err := u.CheckTenant(ctx, a, entra.ErrDenied); err != nil {
		return err
	}
	return u.Trust.Prefetch(ctx, a.Authority)
}

// Redeem sends a grant that signs a user in, and verifies who it is.
func (u *Users) Redeem(ctx context.Context, d Demands, g wire.Grant) (*Result, error) {
	reply, err := u.Wire.Token(ctx, g)
	if err != nil {
		return nil, d.Annotate(err)
	}
	return u.Accept(ctx, d, reply)
}

// Result is a verified sign-in that has not been kept yet.
type Result struct {
	entra.SignIn
	// Kept is what the cache will hold of it.
	Kept cache.SignIn

	variant cache.Variant
	tokens  cache.Tokens
}

// Accept verifies the ID token of a reply, checks that it meets every demand,
// and names its account. A reply from the front channel must have its
// ClientInfo cleared first, as nothing vouches for it.
func (u *Users) Accept(ctx context.Context, d Demands, reply wire.Reply) (*Result, error) {
	a := d.Request
	if reply.IDToken == "" {
		return nil, fault.New(entra.ErrInvalidResponse, "%s: the reply has no ID token, so the user is unknown: check that the app may ask for the openid scope", u.Wire.Package)
	}
	id, err := u.Trust.IDTokenOfReply(ctx, reply, a.Authority)
	if err != nil {
		return nil, err
	}
	kept := cache.SignIn{Person: Person(id), LogoutHint: strings.Clone(claims.Of(id).LoginHint)}
	home := homeAccount(a.Authority, reply.ClientInfo)
	// Copies, so that the cache does not hold on to the ID token's claims.
	kept.Account = entra.Account{
		ID: home, TenantID: strings.Clone(id.TenantID), Username: strings.Clone(id.Username), Name: strings.Clone(id.Name), Policy: a.Authority.Policy,
	}
	kept.Home = home != ""
	if !kept.Home {
		kept.Account.ID = kept.Person
	}
	if kept.Account.ID == "" {
		return nil, trust.Invalid(u.Wire.Package, "it does not say who the user is: add the object ID to the policy's claims")
	}
	if kept.Account, err = u.meet(d, id, kept.Account, reply.Date); err != nil {
		return nil, err
	}
	a.Tenant, a.TenantID = kept.Account.TenantID, kept.Account.TenantID
	return &Result{
		SignIn: entra.SignIn{Account: kept.Account, Identity: id, Token: reply.Token, IDToken: reply.IDToken, RefreshToken: reply.RefreshToken},
		Kept:   kept, variant: a.Variant, tokens: a.Tokens(reply),
	}, nil
}

// Keep puts a sign-in into the cache under its account.
func (u *Users) Keep(ctx context.Context, r *Result) (entra.SignIn, error) {
	if err := u.KeepAs(ctx, u.Owner(r.Account), r, time.Time{}); err != nil {
		return entra.SignIn{}, err
	}
	return r.SignIn, nil
}

// KeepAs puts a sign-in into the cache under another owner, until ends unless that is zero.
func (u *Users) KeepAs(ctx context.Context, owner cache.Owner, r *Result, ends time.Time) error {
	return u.Cache.Save(ctx, owner, r.Kept, r.variant, r.tokens, ends)
}

// Owner is an account's name in the cache.
func (u *Users) Owner(account entra.Account) cache.Owner {
	if account.Policy == "" || account.Policy == u.Wire.Authority.Policy {
		return u.accounts.Owner(account.ID, u.policy)
	}
	return u.accounts.Owner(account.ID, strings.ToLower(account.Policy))
}
