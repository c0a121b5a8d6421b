package signin

import (
	"context"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/authority"
	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/jose"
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
			return entra.Token{}, u.failed(req, err)
		}
		ctx, account = withBudget, in.Account
	}
	if err := u.AdmitOrigin(ctx, account.TenantID, &req); err != nil {
		return entra.Token{}, err
	}
	if token, ok := u.Hit(ctx, owner, account.TenantID, &req); ok {
		return token, nil
	}
	a, err := u.Ask(req, strings.ToLower(account.TenantID), account.Policy)
	if err == nil {
		err = u.AdmitFor(ctx, owner, &a)
	}
	if err != nil {
		return entra.Token{}, err
	}
	return u.Refresh(ctx, owner, a, source.Renewal{
		Scopes: func(ctx context.Context) ([]string, error) { return u.refreshScopes(ctx, a) },
		Check: func(ctx context.Context, in cache.SignIn, reply wire.Reply) error {
			return u.sameUser(ctx, a, in, reply)
		},
	})
}

// failed adds to err what a sign-in for req must ask for.
func (u *Users) failed(req entra.Request, err error) error {
	a, bad := u.Ask(req, "", "")
	if bad != nil {
		return bad
	}
	return a.Failed(err)
}

// refreshScopes leaves offline_access out for a standard provider, which may
// have issued its refresh token without it, and refuses any scope not granted.
func (u *Users) refreshScopes(ctx context.Context, a source.Ask) ([]string, error) {
	return u.WithSignInScopes(ctx, a.Scopes, a.At.Kind != authority.OIDC)
}

// sameUser checks that the reply to a refresh is for the tenant that was asked
// and the user who signed in, who as a guest elsewhere has another object ID.
func (u *Users) sameUser(ctx context.Context, a source.Ask, in cache.SignIn, reply wire.Reply) error {
	home := homeAccount(a.At, reply.ClientInfo)
	same := !in.Home || home == "" || home == in.Account.ID
	if same && reply.IDToken != "" {
		id, err := u.Trust.IDTokenOfReply(ctx, reply, a.At)
		if err != nil {
			return err
		}
		asGuest := a.At.Kind == authority.Entra && id.TenantID != in.Account.TenantID
		// Who has only signed in as a guest is known here by the home account alone.
		same = asGuest || Person(id) == in.Person || in.Person == "" && a.At.Kind == authority.Entra && home == in.Account.ID
	}
	if !same {
		return trust.Invalid(u.Wire.Package, "the refresh returned another user's: sign the user in again")
	}
	return nil
}

// Resume signs a user in with a refresh token that was kept elsewhere.
func (u *Users) Resume(ctx context.Context, refreshToken string, req entra.Request, policy string) (*Result, error) {
	if strings.TrimSpace(refreshToken) == "" || len(refreshToken) > jose.MaxToken {
		return nil, fault.Config("%s: the refresh token is empty or over 256 KiB: pass the one that you stored", u.Wire.Package)
	}
	a, err := u.Ask(req, "", policy)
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
	result, err := u.Redeem(ctx, a, u.UserGrant(a, source.RefreshForm(refreshToken), scopes))
	if err == nil && result.RefreshToken == "" { // RFC 6749, section 6: the old one stays in use
		result.RefreshToken, result.tokens.RefreshToken = refreshToken, refreshToken
	}
	return result, err
}
