package signin

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/scope"
	"github.com/entra/entra/internal/source"
	"github.com/entra/entra/internal/wire"
)

// defaultProfile is part of stored keys.
const defaultProfile = "default"

// Interaction has a person sign in, as opts.Account if that is set, and hands the
// result to keep before it tells them that all went well.
type Interaction func(ctx context.Context, opts entra.SignInOptions, keep KeepFunc) (entra.SignIn, error)

// KeepFunc makes a verified sign-in the profile's.
type KeepFunc func(context.Context, *Result) (entra.SignIn, error)

// Profile is whoever is signed in to a program under one name.
type Profile struct {
	users *Users
	owner cache.Owner
	flow  Interaction
	turns turns
}

// NewProfile returns the profile with that name.
func NewProfile(users *Users, name string, flow Interaction) *Profile {
	owner := users.Space(cache.Local).Owner(cmp.Or(name, defaultProfile), strings.ToLower(users.Wire.Authority.Policy))
	return &Profile{users: users, owner: owner, flow: flow}
}

// ready refuses a call that cannot be served. A nil Profile is that of a Client that New did not make.
func (p *Profile) ready(ctx context.Context) error {
	switch {
	case p == nil:
		return fault.Config("entra: the loopback or devicecode Client is nil or a zero value: check the error of New")
	case ctx == nil:
		return fault.NilContext(p.users.Wire.Package)
	}
	return nil
}

// Silent returns the profile's tokens, with no interaction.
func (p *Profile) Silent() entra.Source { return silent{p} }

type silent struct{ profile *Profile }

func (s silent) Token(ctx context.Context, req entra.Request) (entra.Token, error) {
	if err := s.profile.ready(ctx); err != nil {
		return entra.Token{}, err
	}
	return s.profile.users.Token(ctx, s.profile.owner, entra.Account{}, req)
}

// Token returns a token silently if it can, and else after one interaction.
func (p *Profile) Token(ctx context.Context, req entra.Request) (entra.Token, error) {
	if err := p.ready(ctx); err != nil {
		return entra.Token{}, err
	}
	for {
		seen := p.turns.ended.Load()
		token, err := silent{p}.Token(ctx, req)
		if !errors.Is(err, entra.ErrInteractionRequired) {
			return token, err
		}
		need, _ := errors.AsType[*entra.Error](err)
		a, err := p.users.Resolve(ctx, req, "", "")
		if err != nil {
			return entra.Token{}, err
		}
		if err := p.users.NeedScope(a); err != nil {
			return entra.Token{}, err
		}
		wish := &wish{string(scope.AppendKey(nil, a.Scopes)), a.Tenant, a.Claims}
		in, mine, err := p.turns.take(ctx, seen, wish, func(ctx context.Context) (entra.SignIn, error) {
			return p.meet(ctx, a, need)
		})
		switch {
		case mine && err == nil && p.users.DropsCAE(ctx):
			return silent{p}.Token(ctx, req) // the sign-in's own token has cp1
		case mine && err == nil:
			return in.Token, source.NeedAccessToken(wire.Reply{Token: in.Token})
		// Who has just refused, or walked away, is not asked again for each waiter.
		case mine, errors.Is(err, entra.ErrCanceled), errors.Is(err, entra.ErrExpired):
			return entra.Token{}, err
		}
	}
}

// meet asks the person for what a silent request lacked. It changes neither
// who is signed in nor the tenant of requests that name none.
func (p *Profile) meet(ctx context.Context, a source.Request, need *entra.Error) (entra.SignIn, error) {
	before, err := p.users.Cache.SignedIn(ctx, p.owner)
	if err != nil && !errors.Is(err, cache.ErrNoSignIn) {
		return entra.SignIn{}, err
	}
	// The policy is the authority's even if the last sign-in was a password reset.
	opts := entra.SignInOptions{Scopes: a.Scopes, Claims: a.Claims, Tenant: a.Tenant, Account: before.Account, Policy: a.Authority.Policy}
	if need != nil {
		opts.Claims, opts.Tenant = cmp.Or(need.Claims, a.Claims), cmp.Or(need.Tenant, a.Tenant)
	}
	return p.flow(ctx, opts, func(ctx context.Context, r *Result) (entra.SignIn, error) {
		usual := before.Account.TenantID
		if usual == "" && a.Tenant != "" {
			var err error
			if usual, err = p.usualTenant(ctx, r.Kept); err != nil {
				return entra.SignIn{}, err
			}
			// A guest from a tenant that the app does not serve belongs where they signed in.
			if usual != "" && errors.Is(p.users.Wire.CheckTenant(ctx, usual, entra.ErrDenied), entra.ErrDenied) {
				usual = ""
			}
		}
		if a.Authority.Kind == authority.Entra && usual != "" && usual != r.Account.TenantID {
			r.Kept.Account.TenantID, r.Kept.Person = usual, before.Person
		}
		return p.keep(ctx, r)
	})
}

// usualTenant is where a sign-in that named no tenant would have taken place,
// or "" if the user could not be recognized there.
func (p *Profile) usualTenant(ctx context.Context, in cache.SignIn) (string, error) {
	w := p.users.Wire
	switch {
	case !in.Home:
		return "", nil
	case w.Authority.MultiTenant():
		return strings.ToLower(in.Account.ID[strings.LastIndexByte(in.Account.ID, '.')+1:]), nil
	}
	return w.TenantID(ctx, w.Authority)
}

func (p *Profile) keep(ctx context.Context, r *Result) (entra.SignIn, error) {
	if err := p.users.KeepAs(ctx, p.owner, r, time.Time{}); err != nil {
		return entra.SignIn{}, err
	}
	return r.SignIn, nil
}

// SignIn interacts, once any interaction under way has ended. Whoever signs in
// takes over the profile.
func (p *Profile) SignIn(ctx context.Context, opts entra.SignInOptions) (entra.SignIn, error) {
	if err := p.ready(ctx); err != nil {
		return entra.SignIn{}, err
	}
	for {
		in, mine, err := p.turns.take(ctx, p.turns.ended.Load(), nil, func(ctx context.Context) (entra.SignIn, error) {
			return p.flow(ctx, opts, p.keep)
		})
		if mine {
			return in, err
		}
	}
}

// Account returns who is signed in.
func (p *Profile) Account(ctx context.Context) (entra.Account, error) {
	if err := p.ready(ctx); err != nil {
		return entra.Account{}, err
	}
	in, err := p.users.Cache.SignedIn(ctx, p.owner)
	return in.Account, err
}

// SignOut forgets who is signed in, and returns the service's logout URL.
func (p *Profile) SignOut(ctx context.Context, opts entra.SignOutOptions) (string, error) {
	if err := p.ready(ctx); err != nil {
		return "", err
	}
	return p.users.SignOut(ctx, p.owner, entra.Account{}, opts)
}
