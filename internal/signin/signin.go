// Package signin is what the flows that sign a user in have in common: it
// turns a reply into a verified account, keeps it, renews its tokens and signs
// it out. It also holds the two parts that only some of them share: [CodeFlow],
// for authcode, webapp and loopback, and [Profile], for loopback and devicecode.
package signin

import (
	"cmp"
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
	client, err := source.New(pkg, app, shared, scopes)
	if err != nil {
		return nil, err
	}
	return &Users{
		Client:   client,
		Trust:    trust.New(client.Wire, trust.DefaultLeeway),
		accounts: client.Space(cache.Account),
		policy:   strings.ToLower(client.Wire.Authority.Policy),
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

// Prepare asks AllowTenant and fetches the signing keys. Call it before a password
// or a code is sent, so that a failure of either step does not waste that.
func (u *Users) Prepare(ctx context.Context, req source.Request) error {
	if err := u.CheckTenant(ctx, req, entra.ErrDenied); err != nil {
		return err
	}
	return u.Trust.Prefetch(ctx, req.Authority)
}

// Redeem sends a grant that signs a user in, and verifies who it is.
func (u *Users) Redeem(ctx context.Context, demands Demands, grant wire.Grant) (*Result, error) {
	reply, err := u.Wire.Token(ctx, grant)
	if err != nil {
		return nil, demands.Annotate(err)
	}
	return u.Accept(ctx, demands, reply)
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
func (u *Users) Accept(ctx context.Context, demands Demands, reply wire.Reply) (*Result, error) {
	req := demands.Request
	if reply.IDToken == "" {
		return nil, fault.New(entra.ErrInvalidResponse, "%s: the reply has no ID token, so the user is unknown: check that the app may ask for the openid scope", u.Wire.Package)
	}
	id, err := u.Trust.IDTokenOfReply(ctx, reply, req.Authority)
	if err != nil {
		return nil, err
	}
	kept := describeUser(id, req.Authority, reply.ClientInfo)
	if kept.Account.ID == "" {
		return nil, trust.Invalid(u.Wire.Package, entra.ReasonMalformed, "it does not say who the user is: add the object ID to the policy's claims")
	}
	kept.Account, err = u.checkDemands(demands, id, kept.Account, reply.Date)
	if err != nil {
		return nil, err
	}
	// The token is for the tenant that the user signed in to, whatever name the request had for it.
	req.Tenant, req.TenantID = kept.Account.TenantID, kept.Account.TenantID
	return &Result{
		SignIn: entra.SignIn{
			Account:      kept.Account,
			Identity:     id,
			Token:        reply.Token,
			IDToken:      reply.IDToken,
			RefreshToken: reply.RefreshToken,
		},
		Kept:    kept,
		variant: req.Variant,
		tokens:  req.Tokens(reply),
	}, nil
}

// describeUser returns what the cache keeps about the user of a verified ID token.
// The account's ID is the home account if the reply names one, and else the [Person].
// Strings are copied, so that the cache does not hold on to all of the token's claims.
func describeUser(id entra.Identity, spec authority.Spec, clientInfo string) cache.SignIn {
	person, home := Person(id), homeAccount(spec, clientInfo)
	return cache.SignIn{
		Account: entra.Account{
			ID:       cmp.Or(home, person),
			TenantID: strings.Clone(id.TenantID),
			Username: strings.Clone(id.Username),
			Name:     strings.Clone(id.Name),
			Policy:   spec.Policy,
		},
		HasHomeAccountID: home != "",
		Person:           person,
		LogoutHint:       strings.Clone(claims.Of(id).LoginHint),
	}
}

// Keep puts a sign-in into the cache under its account.
func (u *Users) Keep(ctx context.Context, result *Result) (entra.SignIn, error) {
	if err := u.KeepAs(ctx, u.Owner(result.Account), result, time.Time{}); err != nil {
		return entra.SignIn{}, err
	}
	return result.SignIn, nil
}

// KeepAs puts a sign-in into the cache under another owner, until ends unless that is zero.
func (u *Users) KeepAs(ctx context.Context, owner cache.Owner, result *Result, ends time.Time) error {
	return u.Cache.Save(ctx, owner, result.Kept, result.variant, result.tokens, ends)
}

// Owner is an account's name in the cache.
func (u *Users) Owner(account entra.Account) cache.Owner {
	if account.Policy == "" || account.Policy == u.Wire.Authority.Policy {
		return u.accounts.Owner(account.ID, u.policy)
	}
	return u.accounts.Owner(account.ID, strings.ToLower(account.Policy))
}
