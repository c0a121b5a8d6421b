package authcode

import (
	"context"
	"net/url"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/signin"
	"github.com/entra/entra/tokencache"
)

const pkg = "authcode"

// Config describes the app's sign-ins.
type Config struct {
	// RedirectURI is where the reply arrives, exactly as registered. It is required.
	RedirectURI string

	// Scopes are those of the first access token, and of any Request that
	// names none. The client adds openid, profile and offline_access. In B2C
	// the client ID is the scope of the app's own API.
	Scopes []string

	// Cache holds the tokens. Nil means a private one in memory.
	Cache *tokencache.Cache

	// ResponseMode defaults to query, or with Hybrid to form_post.
	ResponseMode entra.ResponseMode

	// Hybrid asks for an ID token beside the code, which the registration must allow.
	Hybrid bool

	// SPA says that RedirectURI is registered as a single-page app's. The
	// service then wants an Origin header, and takes no credential.
	SPA bool
}

// Client signs users in. It is safe for concurrent use.
type Client struct {
	users *signin.Users
	flow  *signin.CodeFlow
}

// New checks its input and sends nothing.
func New(app entra.App, cfg Config) (*Client, error) {
	users, err := signin.New(pkg, app, cfg.Cache, cfg.Scopes)
	if err != nil {
		return nil, err
	}
	flow, err := signin.NewCodeFlow(users, cfg.RedirectURI, cfg.ResponseMode, cfg.Hybrid)
	if err != nil {
		return nil, err
	}
	if cfg.SPA {
		redirect, err := authority.SecureURL(flow.RedirectURI)
		if err != nil || users.Wire.Confidential() {
			return nil, fault.Config("authcode: a single-page app has a web address as RedirectURI and no credential: change those, or turn SPA off")
		}
		users.Origin = authority.Origin(redirect)
	}
	return &Client{users, flow}, nil
}

// Begin starts a sign-in. Send the browser to the attempt's URL.
func (c *Client) Begin(ctx context.Context, opts entra.SignInOptions) (entra.Attempt, error) {
	if !c.madeByNew() {
		return entra.Attempt{}, fault.NotMadeByNew(pkg)
	}
	return c.flow.Begin(ctx, opts)
}

// Complete finishes a sign-in with the reply that reached the redirect URI: the
// request's query or posted form, or what [entra.RedirectValues] returns. It
// verifies the ID token and all that the attempt demanded, and caches the user's tokens.
//
// For one attempt a Client sends at most three codes, and never one that may
// have reached the service before. Further calls fail with an error that is both
// [entra.ErrInteractionRequired] and [entra.ErrExpired]: begin again.
func (c *Client) Complete(ctx context.Context, attempt entra.Attempt, reply url.Values) (_ entra.SignIn, err error) {
	if !c.madeByNew() {
		return entra.SignIn{}, fault.NotMadeByNew(pkg)
	}
	defer c.users.Wire.Observer.SignInEnded(ctx, time.Now(), &err)
	result, err := c.flow.Redeem(ctx, attempt, reply)
	if err != nil {
		return entra.SignIn{}, err
	}
	return c.users.Keep(ctx, result)
}

// For returns the tokens of a signed-in account. When they cannot be had
// silently, the error is [entra.ErrInteractionRequired]: Begin again with the
// account and the error's Scopes, Claims and Tenant.
func (c *Client) For(account entra.Account) entra.Source {
	return signin.For(pkg, c.usersOrNil(), account)
}

// ResumeOptions describe a refresh token that was stored elsewhere.
type ResumeOptions struct {
	Scopes []string // instead of the client's
	Policy string   // the B2C policy that issued it, if not the authority's
	Tenant string   // where to sign in, if not the authority's tenant
}

// Resume signs a user in with a refresh token of this app that was stored
// elsewhere, such as by another library. From then on the cache rotates it.
func (c *Client) Resume(ctx context.Context, refreshToken string, opts ResumeOptions) (_ entra.SignIn, err error) {
	if !c.madeByNew() {
		return entra.SignIn{}, fault.NotMadeByNew(pkg)
	}
	defer c.users.Wire.Observer.SignInEnded(ctx, time.Now(), &err)
	result, err := c.users.Resume(ctx, refreshToken, entra.Request{Scopes: opts.Scopes, Tenant: opts.Tenant}, opts.Policy)
	if err != nil {
		return entra.SignIn{}, err
	}
	return c.users.Keep(ctx, result)
}

// SignOut forgets the account's tokens, and returns the URL that ends the
// browser's session at the service; it is empty if a standard provider has
// none. If the cache's Store could not be told, the URL comes with an error.
//
// The service does not revoke refresh tokens at sign-out, so a copy that you
// made of one still works. In B2C a user has an account for each policy that
// they went through, and only the one given is forgotten.
func (c *Client) SignOut(ctx context.Context, account entra.Account, opts entra.SignOutOptions) (logoutURL string, err error) {
	if !c.madeByNew() {
		return "", fault.NotMadeByNew(pkg)
	}
	return c.users.SignOut(ctx, c.users.Owner(account), account, opts)
}

func (c *Client) madeByNew() bool { return c.usersOrNil() != nil }

func (c *Client) usersOrNil() *signin.Users {
	if c == nil {
		return nil
	}
	return c.users
}
