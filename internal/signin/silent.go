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

// For returns the tokens of an account. Users is nil for a nil or zero Client of pkg,
// and the Source then fails. It has one type either way, so that the compiler can
// keep it off the heap in client.For(account).Token(ctx, req).
func For(pkg string, users *Users, account entra.Account) entra.Source {
	return &accountSource{
		pkg:      pkg,
		users:    users,
		id:       account.ID,
		tenantID: account.TenantID,
		policy:   account.Policy,
	}
}

type accountSource struct {
	pkg                  string
	users                *Users
	id, tenantID, policy string
}

func (s *accountSource) Token(ctx context.Context, req entra.Request) (entra.Token, error) {
	if s.users == nil {
		return entra.Token{}, fault.NotMadeByNew(s.pkg)
	}
	account := entra.Account{ID: s.id, TenantID: s.tenantID, Policy: s.policy}
	return s.users.Token(ctx, s.users.Owner(account), account, req)
}

// Token returns a token of the account that is signed in as owner, with no
// interaction. A zero account means whoever that is.
func (u *Users) Token(ctx context.Context, owner cache.Owner, account entra.Account, req entra.Request) (entra.Token, error) {
	// A standard provider has no tenants, so there an ID alone is a whole account.
	wholeWithoutTenant := account.ID != "" && u.Wire.Authority.Kind == authority.OIDC
	if account.TenantID == "" && !wholeWithoutTenant {
		withBudget, signedIn, err := u.Cache.SignedInFirst(ctx, owner)
		if err != nil {
			return entra.Token{}, u.annotate(ctx, req, err)
		}
		ctx, account = withBudget, signedIn.Account
	}
	if err := u.CheckOwnTenant(ctx, account.TenantID, &req); err != nil {
		return entra.Token{}, err
	}
	if token, ok := u.Hit(ctx, owner, account.TenantID, &req); ok {
		return token, nil
	}
	resolved, err := u.Resolve(ctx, req, strings.ToLower(account.TenantID), account.Policy)
	if err != nil {
		return entra.Token{}, err
	}
	if err := u.CheckTenantFor(ctx, owner, &resolved); err != nil {
		return entra.Token{}, err
	}
	token, err := u.Refresh(ctx, owner, resolved, source.Renewal{
		Scopes: func(ctx context.Context) ([]string, error) { return u.refreshScopes(ctx, resolved) },
		Check: func(ctx context.Context, signedIn cache.SignIn, reply wire.Reply) error {
			return u.checkSameUser(ctx, resolved, signedIn, reply)
		},
	})
	if errors.Is(err, entra.ErrInteractionRequired) {
		if cached, ok := u.hitByDomain(ctx, owner, account, resolved, req); ok {
			return cached, nil
		}
	}
	return token, err
}

// hitByDomain serves a request that names the account's own tenant by a domain.
// A sign-in's token is kept under the GUID, so without a refresh token, as in the
// implicit flow, no sign-in would ever satisfy such a request.
func (u *Users) hitByDomain(
	ctx context.Context, owner cache.Owner, account entra.Account, resolved source.Request, req entra.Request,
) (entra.Token, bool) {
	spec := resolved.Authority
	namesDomain := spec.Kind == authority.Entra && spec.TenantID() == ""
	if !namesDomain {
		return entra.Token{}, false
	}
	req.Scopes, req.Tenant = resolved.Scopes, ""
	token, ok := u.Peek(ctx, owner, account.TenantID, &req)
	if !ok {
		return entra.Token{}, false
	}
	tenantID, err := u.Wire.TenantID(ctx, spec)
	if err != nil || tenantID != account.TenantID {
		return entra.Token{}, false
	}
	u.Wire.Observer.Hit(ctx)
	return token, true
}

// annotate adds to err the scopes, claims and tenant that a sign-in for req must
// ask for. If req itself is invalid, it returns that error instead.
func (u *Users) annotate(ctx context.Context, req entra.Request, err error) error {
	resolved, invalid := u.Resolve(ctx, req, "", "")
	if invalid != nil {
		return invalid
	}
	return resolved.Annotate(err)
}

// refreshScopes returns the scopes to send with a refresh token. A standard provider
// gets no offline_access: it may have issued the token without that scope, and it
// refuses any scope that it has not granted.
func (u *Users) refreshScopes(ctx context.Context, req source.Request) ([]string, error) {
	offline := req.Authority.Kind != authority.OIDC
	return u.WithSignInScopes(ctx, req.Scopes, offline)
}

// checkSameUser checks that the reply to a refresh is for the requested tenant
// and for the user who signed in.
func (u *Users) checkSameUser(ctx context.Context, req source.Request, signedIn cache.SignIn, reply wire.Reply) error {
	otherUser := trust.Invalid(u.Wire.Package, entra.ReasonMismatch, "the refresh returned another user's, or one that does not show whose it is: sign the user in again")
	home := homeAccount(req.Authority, reply.ClientInfo)
	bothHaveHome := signedIn.HasHomeAccountID && home != ""
	if bothHaveHome && home != signedIn.Account.ID {
		return otherUser
	}
	if reply.IDToken == "" { // A refresh need not return one (OpenID Connect Core, section 12.2).
		return nil
	}
	id, err := u.Trust.IDTokenOfReply(ctx, reply, req.Authority)
	if err != nil {
		return err
	}
	if !isSignedInUser(id, home, signedIn) {
		return otherUser
	}
	return nil
}

// isSignedInUser reports whether an ID token is that of the user who signed in.
// Home is the home account that came with the token, or "" if none did.
func isSignedInUser(id entra.Identity, home string, signedIn cache.SignIn) bool {
	kind := claims.Of(id).Kind
	sameHome := home != "" && home == signedIn.Account.ID
	// A guest has another object ID in each tenant, which only the home account ties to the user.
	asGuest := kind == authority.Entra && id.TenantID != signedIn.Account.TenantID
	// A B2C policy may have been changed to leave oid out since the sign-in.
	lostObjectID := kind == authority.B2C && id.ObjectID == "" && Person(id) != signedIn.Person
	switch {
	case asGuest, signedIn.Person == "":
		return sameHome || isPerson(id, withoutPolicy(signedIn.Account))
	case lostObjectID && Person(id) == "": // The token names nobody, so only the home account can.
		return sameHome
	case lostObjectID && signedIn.HasHomeAccountID:
		// The home account is made of the subject, which in a custom policy may differ from oid.
		return id.Subject == homeUser(signedIn.Account)
	}
	return isPerson(id, signedIn.Person)
}

// Resume signs a user in with a refresh token that was kept elsewhere.
func (u *Users) Resume(ctx context.Context, refreshToken string, req entra.Request, policy string) (*Result, error) {
	if strings.TrimSpace(refreshToken) == "" || len(refreshToken) > jose.MaxToken {
		return nil, fault.Config("%s: the refresh token is empty or over 256 KiB: pass the one that you stored", u.Wire.Package)
	}
	resolved, err := u.Resolve(ctx, req, "", policy)
	if err != nil {
		return nil, err
	}
	if err := u.Prepare(ctx, resolved); err != nil {
		return nil, err
	}
	scopes, err := u.refreshScopes(ctx, resolved)
	if err != nil {
		return nil, err
	}
	grant := u.UserGrant(resolved, source.RefreshForm(refreshToken), scopes)
	result, err := u.Redeem(ctx, Demands{Request: resolved}, grant)
	if err != nil {
		return nil, err
	}
	if result.RefreshToken == "" { // The old one stays in use (RFC 6749, section 6).
		result.RefreshToken, result.tokens.RefreshToken = refreshToken, refreshToken
	}
	return result, nil
}
