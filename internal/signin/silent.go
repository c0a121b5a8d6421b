package signin

import (
	"context"
	"errors"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/claims"
	"github.com/entra/entra/internal/foundation/jose"
	"github.com/entra/entra/internal/source"
	"github.com/entra/entra/internal/trust"
	"github.com/entra/entra/internal/wire"
)

// For returns the tokens of an account.
func (u *Users) For(account entra.Account) entra.Source {
	return &accountSource{u, account.ID, account.TenantID, account.Policy}
}

type accountSource struct {
	users                *Users
	id, tenantID, policy string
}

func (s *accountSource) Token(ctx context.Context, req entra.Request) (entra.Token, error) {
	account := entra.Account{ID: s.id, TenantID: s.tenantID, Policy: s.policy}
	return s.users.Token(ctx, s.users.Owner(account), account, req)
}

// Token returns a token of the account that is signed in as owner, with no
// interaction. A zero account means whoever that is.
func (u *Users) Token(ctx context.Context, owner cache.Owner, account entra.Account, req entra.Request) (entra.Token, error) {
	if account.TenantID == "" && (account.ID == "" || u.Wire.Authority.Kind != authority.OIDC) {
		withBudget, in, err := u.Cache.SignedInFirst(ctx, owner)
		if err != nil {
			return entra.Token{}, u.failed(ctx, req, err)
		}
		ctx, account = withBudget, in.Account
	}
	if err := u.CheckOwnTenant(ctx, account.TenantID, &req); err != nil {
		return entra.Token{}, err
	}
	if token, ok := u.Hit(ctx, owner, account.TenantID, &req); ok {
		return token, nil
	}
	a, err := u.Resolve(ctx, req, strings.ToLower(account.TenantID), account.Policy)
	if err == nil {
		err = u.CheckTenantFor(ctx, owner, &a)
	}
	if err != nil {
		return entra.Token{}, err
	}
	token, err := u.Refresh(ctx, owner, a, source.Renewal{
		Scopes: func(ctx context.Context) ([]string, error) { return u.refreshScopes(ctx, a) },
		Check: func(ctx context.Context, in cache.SignIn, reply wire.Reply) error {
			return u.sameUser(ctx, a, in, reply)
		},
	})
	if errors.Is(err, entra.ErrInteractionRequired) {
		if own, ok := u.hitByDomain(ctx, owner, account, a, req); ok {
			return own, nil
		}
	}
	return token, err
}

// hitByDomain serves a request that names the account's own tenant by a domain.
// A sign-in's token is kept under the GUID, so without a refresh token, as in the
// implicit flow, no sign-in would ever satisfy such a request.
func (u *Users) hitByDomain(ctx context.Context, owner cache.Owner, account entra.Account, a source.Request, req entra.Request) (entra.Token, bool) {
	if a.Authority.Kind != authority.Entra || a.Authority.TenantID() != "" {
		return entra.Token{}, false
	}
	req.Scopes, req.Tenant = a.Scopes, ""
	token, ok := u.Hit(ctx, owner, account.TenantID, &req)
	if !ok {
		return entra.Token{}, false
	}
	tenantID, err := u.Wire.TenantID(ctx, a.Authority)
	if err != nil || tenantID != account.TenantID {
		return entra.Token{}, false
	}
	return token, true
}

// failed adds to err what a sign-in for req must ask for.
func (u *Users) failed(ctx context.Context, req entra.Request, err error) error {
	a, bad := u.Resolve(ctx, req, "", "")
	if bad != nil {
		return bad
	}
	return a.Annotate(err)
}

// refreshScopes leaves offline_access out for a standard provider, which may
// have issued its refresh token without it, and refuses any scope not granted.
func (u *Users) refreshScopes(ctx context.Context, a source.Request) ([]string, error) {
	return u.WithSignInScopes(ctx, a.Scopes, a.Authority.Kind != authority.OIDC)
}

// sameUser checks that the reply to a refresh is for the tenant that was asked
// and the user who signed in.
func (u *Users) sameUser(ctx context.Context, a source.Request, in cache.SignIn, reply wire.Reply) error {
	otherUser := trust.Invalid(u.Wire.Package, "the refresh returned another user's, or one that does not show whose it is: sign the user in again")
	home := homeAccount(a.Authority, reply.ClientInfo)
	if in.Home && home != "" && home != in.Account.ID {
		return otherUser
	}
	if reply.IDToken == "" {
		return nil
	}
	id, err := u.Trust.IDTokenOfReply(ctx, reply, a.Authority)
	if err != nil {
		return err
	}
	if !isSignedIn(id, home, in) {
		return otherUser
	}
	return nil
}

// isSignedIn reports whether an ID token, and the home account that came beside
// it if one did, show the user of a sign-in.
func isSignedIn(id entra.Identity, home string, in cache.SignIn) bool {
	kind := claims.Of(id).Kind
	sameHome := home != "" && home == in.Account.ID
	// A guest has another object ID in each tenant, which only the home account ties to the user.
	asGuest := kind == authority.Entra && id.TenantID != in.Account.TenantID
	lostObjectID := kind == authority.B2C && id.ObjectID == "" && Person(id) != in.Person
	switch {
	case asGuest, in.Person == "":
		return sameHome || names(id, withoutPolicy(in.Account))
	case lostObjectID && Person(id) == "":
		return sameHome
	case lostObjectID && in.Home:
		// The home account is made of the subject, which a custom policy may set apart from oid.
		return id.Subject == homeUser(in.Account)
	}
	return names(id, in.Person)
}

// Resume signs a user in with a refresh token that was kept elsewhere.
func (u *Users) Resume(ctx context.Context, refreshToken string, req entra.Request, policy string) (*Result, error) {
	if strings.TrimSpace(refreshToken) == "" || len(refreshToken) > jose.MaxToken {
		return nil, fault.Config("%s: the refresh token is empty or over 256 KiB: pass the one that you stored", u.Wire.Package)
	}
	a, err := u.Resolve(ctx, req, "", policy)
	if err == nil {
		err = u.Prepare(ctx, a)
	}
	if err != nil {
		return nil, err
	}
	scopes, err := u.refreshScopes(ctx, a)
	if err != nil {
		return nil, err
	}
	result, err := u.Redeem(ctx, Demands{Request: a}, u.UserGrant(a, source.RefreshForm(refreshToken), scopes))
	if err == nil && result.RefreshToken == "" { // RFC 6749, section 6: the old one stays in use
		result.RefreshToken, result.tokens.RefreshToken = refreshToken, refreshToken
	}
	return result, err
}
