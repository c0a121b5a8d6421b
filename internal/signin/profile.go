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

// InteractFunc has a person sign in, as opts.Account if that is set. It hands the
// result to keep before it tells them that all went well.
type InteractFunc func(ctx context.Context, opts entra.SignInOptions, keep KeepFunc) (entra.SignIn, error)

// KeepFunc makes a verified sign-in the profile's.
type KeepFunc func(context.Context, *Result) (entra.SignIn, error)

// Profile is the one user of a desktop or command-line program, kept in the cache
// under a name so that the program need not store an account. It serves that user's
// tokens silently when it can, and otherwise has them sign in, one interaction at a time.
//
// It is all that the Clients of loopback and devicecode do. They differ only in
// their [InteractFunc]: one opens a browser, and the other shows a code.
type Profile struct {
	pkg          string
	users        *Users // nil in an [UnmadeProfile]
	owner        cache.Owner
	interact     InteractFunc
	interactions interactions
}

// NewProfile returns the profile with that name.
func NewProfile(users *Users, name string, interact InteractFunc) *Profile {
	owner := users.Space(cache.Local).Owner(cmp.Or(name, defaultProfile), users.policy)
	return &Profile{pkg: users.Wire.Package, users: users, owner: owner, interact: interact}
}

// UnmadeProfile stands in for the profile of a nil or zero Client of pkg. Every call on it fails.
func UnmadeProfile(pkg string) *Profile { return &Profile{pkg: pkg} }

// Silent returns the profile's tokens, with no interaction.
func (p *Profile) Silent() entra.Source { return silent{p} }

type silent struct{ profile *Profile }

func (s silent) Token(ctx context.Context, req entra.Request) (entra.Token, error) {
	if err := fault.CheckCall(ctx, s.profile.pkg, s.profile.users != nil); err != nil {
		return entra.Token{}, err
	}
	return s.profile.users.Token(ctx, s.profile.owner, entra.Account{}, req)
}

// Token returns a token silently if it can, and else after one interaction.
func (p *Profile) Token(ctx context.Context, req entra.Request) (entra.Token, error) {
	if err := fault.CheckCall(ctx, p.pkg, p.users != nil); err != nil {
		return entra.Token{}, err
	}
	for {
		endedBefore := p.interactions.ended.Load()
		token, err := silent{p}.Token(ctx, req)
		if !errors.Is(err, entra.ErrInteractionRequired) {
			return token, err
		}
		refusal, _ := errors.AsType[*entra.Error](err)
		resolved, err := p.users.Resolve(ctx, req, "", "")
		if err != nil {
			return entra.Token{}, err
		}
		if err := p.users.NeedScope(resolved); err != nil {
			return entra.Token{}, err
		}
		began := time.Now()
		key := &tokenKey{scopes: string(scope.AppendKey(nil, resolved.Scopes)), tenant: resolved.Tenant, claims: resolved.Claims}
		signedIn, answered, err := p.interactions.joinOrStart(ctx, endedBefore, key, func(ctx context.Context) (entra.SignIn, error) {
			return p.signInFor(ctx, resolved, refusal)
		})
		// A person who has just declined, or walked away, is not asked again for each waiter.
		personGaveUp := errors.Is(err, entra.ErrCanceled) || errors.Is(err, entra.ErrExpired)
		if !answered && !personGaveUp {
			continue
		}
		if err != nil {
			return entra.Token{}, err
		}
		if p.users.DropsCAE(ctx) { // The sign-in's token has the cp1 capability, which this call must do without.
			return silent{p}.Token(ctx, req)
		}
		if err := source.NeedAccessToken(wire.Reply{Token: signedIn.Token}); err != nil {
			return entra.Token{}, err
		}
		p.users.Wire.Observer.Served(ctx, entra.FromService, time.Since(began))
		return signedIn.Token, nil
	}
}

// signInFor has the person sign in for a request that could not be served silently.
// It changes neither who is signed in nor the tenant of requests that name none.
func (p *Profile) signInFor(ctx context.Context, req source.Request, refusal *entra.Error) (entra.SignIn, error) {
	before, err := p.users.Cache.SignedIn(ctx, p.owner)
	if err != nil && !errors.Is(err, cache.ErrNoSignIn) {
		return entra.SignIn{}, err
	}
	opts := entra.SignInOptions{
		Scopes:  req.Scopes,
		Claims:  req.Claims,
		Tenant:  req.Tenant,
		Account: before.Account,
		Policy:  req.Authority.Policy, // the authority's, even if the last sign-in was a password reset
	}
	if refusal != nil {
		opts.Claims = cmp.Or(refusal.Claims, req.Claims)
		opts.Tenant = cmp.Or(refusal.Tenant, req.Tenant)
	}
	return p.observedInteract(ctx, opts, func(ctx context.Context, result *Result) (entra.SignIn, error) {
		ownTenant := before.Account.TenantID
		if ownTenant == "" && req.Tenant != "" {
			var err error
			ownTenant, err = p.firstOwnTenant(ctx, result.Kept)
			if err != nil {
				return entra.SignIn{}, err
			}
		}
		signedInElsewhere := ownTenant != "" && ownTenant != result.Account.TenantID
		if req.Authority.Kind == authority.Entra && signedInElsewhere {
			result.Kept.Account.TenantID, result.Kept.Person = ownTenant, before.Person
		}
		return p.keep(ctx, result)
	})
}

// firstOwnTenant returns the own tenant of a user whose first sign-in named a tenant.
// It returns "" if that is to be the tenant that they signed in to.
func (p *Profile) firstOwnTenant(ctx context.Context, signedIn cache.SignIn) (string, error) {
	if !signedIn.HasHomeAccountID { // Without a home account, the user cannot be recognized in another tenant.
		return "", nil
	}
	tenantID, err := p.defaultTenant(ctx, signedIn.Account)
	if err != nil || tenantID == "" {
		return "", err
	}
	// A guest from a tenant that the app does not serve belongs where they signed in.
	err = p.users.Wire.CheckTenant(ctx, tenantID, entra.ErrDenied)
	if errors.Is(err, entra.ErrDenied) {
		return "", nil
	}
	return tenantID, nil
}

// defaultTenant is where a home account would have signed in if the request had named no tenant.
func (p *Profile) defaultTenant(ctx context.Context, home entra.Account) (string, error) {
	spec := p.users.Wire.Authority
	if spec.MultiTenant() {
		homeTenant := home.ID[strings.LastIndexByte(home.ID, '.')+1:]
		return strings.ToLower(homeTenant), nil
	}
	return p.users.Wire.TenantID(ctx, spec)
}

// observedInteract interacts, and sends the sign-in's event.
func (p *Profile) observedInteract(ctx context.Context, opts entra.SignInOptions, keep KeepFunc) (_ entra.SignIn, err error) {
	defer p.users.Wire.Observer.SignInEnded(ctx, time.Now(), &err)
	return p.interact(ctx, opts, keep)
}

func (p *Profile) keep(ctx context.Context, result *Result) (entra.SignIn, error) {
	if err := p.users.KeepAs(ctx, p.owner, result, time.Time{}); err != nil {
		return entra.SignIn{}, err
	}
	return result.SignIn, nil
}

// SignIn interacts, once any interaction under way has ended. Whoever signs in
// takes over the profile.
func (p *Profile) SignIn(ctx context.Context, opts entra.SignInOptions) (entra.SignIn, error) {
	if err := fault.CheckCall(ctx, p.pkg, p.users != nil); err != nil {
		return entra.SignIn{}, err
	}
	for {
		endedBefore := p.interactions.ended.Load()
		signedIn, answered, err := p.interactions.joinOrStart(ctx, endedBefore, nil, func(ctx context.Context) (entra.SignIn, error) {
			return p.observedInteract(ctx, opts, p.keep)
		})
		if answered {
			return signedIn, err
		}
	}
}

// Account returns who is signed in.
func (p *Profile) Account(ctx context.Context) (entra.Account, error) {
	if err := fault.CheckCall(ctx, p.pkg, p.users != nil); err != nil {
		return entra.Account{}, err
	}
	signedIn, err := p.users.Cache.SignedIn(ctx, p.owner)
	return signedIn.Account, err
}

// SignOut forgets who is signed in, and returns the service's logout URL.
func (p *Profile) SignOut(ctx context.Context, opts entra.SignOutOptions) (string, error) {
	if err := fault.CheckCall(ctx, p.pkg, p.users != nil); err != nil {
		return "", err
	}
	return p.users.SignOut(ctx, p.owner, entra.Account{}, opts)
}
