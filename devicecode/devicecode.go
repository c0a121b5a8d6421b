package devicecode

import (
	"context"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/signin"
	"github.com/entra/entra/tokencache"
)

const pkg = "devicecode"

// Config describes the program's sign-ins.
type Config struct {
	// Show puts the code before the person, as by printing its Message. It is
	// required. It runs on a goroutine of its own and may block: its context
	// ends when the code is of no more use. An error from it ends the sign-in.
	Show func(context.Context, Code) error

	// Scopes are those of any Request that names none. The client adds openid,
	// profile and offline_access.
	Scopes []string

	// Cache holds the tokens. Nil means a private one in memory.
	Cache *tokencache.Cache

	// Profile names the sign-in in the Cache, for a program that keeps several
	// accounts. Empty means "default". Package loopback has the same profiles,
	// so a program can offer both ways to sign in.
	Profile string
}

// Client is the [entra.Source] of the program's user. It is safe for concurrent use.
type Client struct{ profile *signin.Profile }

// New checks its input and sends nothing.
func New(app entra.App, cfg Config) (*Client, error) {
	users, err := signin.New(pkg, app, cfg.Cache, cfg.Scopes)
	if err != nil {
		return nil, err
	}
	switch {
	case users.Wire.Authority.Kind == authority.B2C:
		return nil, fault.Config("devicecode: B2C has no device code flow: use loopback")
	case cfg.Show == nil:
		return nil, fault.Config("devicecode: Config.Show is nil, so nobody would see the code: give a function that prints Code.Message")
	}
	if users.Wire.Authority.Kind != authority.OIDC {
		users.Wire = users.Wire.Public() // a refresh with a credential gets AADSTS700025
	}
	return &Client{signin.NewProfile(users, cfg.Profile, flow{users, cfg.Show}.signIn)}, nil
}

// Token returns a token silently if it can. If the user must sign in, consent
// or pass a challenge, it shows a code and waits, and then accepts only the
// user who was signed in.
//
// Concurrent calls share one code, which lasts while any of them waits. The
// wait counts against ctx, so before calls with short timeouts, get a first
// token with a long one.
func (c *Client) Token(ctx context.Context, req entra.Request) (entra.Token, error) {
	return c.user().Token(ctx, req)
}

// Silent returns the same tokens, for when nobody is there to ask. Where Token
// would show a code, its error is [entra.ErrInteractionRequired].
func (c *Client) Silent() entra.Source { return c.user().Silent() }

// SignIn shows a code even if a user is signed in, and is how a person switches
// accounts: whoever enters it replaces that user. A Tenant in req becomes
// the tenant of requests that name none. A failure changes nothing.
func (c *Client) SignIn(ctx context.Context, req entra.Request) (entra.SignIn, error) {
	return c.user().SignIn(ctx, entra.SignInOptions{Scopes: req.Scopes, Claims: req.Claims, Tenant: req.Tenant})
}

// Account returns who is signed in, without asking the service. If nobody is,
// the error is [entra.ErrInteractionRequired].
func (c *Client) Account(ctx context.Context) (entra.Account, error) { return c.user().Account(ctx) }

// SignOut forgets the user's tokens, and returns the URL that ends a browser's
// session at the service; it is empty if a standard provider has none. If the
// cache's Store could not be told, the URL comes with an error.
func (c *Client) SignOut(ctx context.Context, opts entra.SignOutOptions) (logoutURL string, err error) {
	return c.user().SignOut(ctx, opts)
}

// user returns the profile that does all of the work, or for a nil or zero Client one that fails.
func (c *Client) user() *signin.Profile {
	if c == nil || c.profile == nil {
		return signin.UnmadeProfile(pkg)
	}
	return c.profile
}
