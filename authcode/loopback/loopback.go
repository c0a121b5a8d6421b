package loopback

import (
	"context"
	"io"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/signin"
	"github.com/entra/entra/tokencache"
)

const pkg = "loopback"

// Config describes the program's sign-ins. Its zero value is ready, except in B2C.
type Config struct {
	// Scopes are those of any Request that names none. The client adds openid,
	// profile and offline_access. In B2C the client ID is the scope of the
	// app's own API.
	Scopes []string

	// Cache holds the tokens. Nil means a private one in memory.
	Cache *tokencache.Cache

	// Profile names the sign-in in the Cache, for a program that keeps several
	// accounts. Empty means "default". Package devicecode has the same
	// profiles, so a program can offer both ways to sign in.
	Profile string

	// RedirectURI is an http address on loopback, as registered. Empty means
	// http://localhost. Without a port, each sign-in takes a free one.
	RedirectURI string

	// ResponseMode is query, the default, or form_post, which keeps the code out
	// of the browser's history but makes some browsers warn of an insecure form.
	ResponseMode entra.ResponseMode

	// Open opens or shows the sign-in page's URL. It runs on a goroutine of its
	// own and may block: its context ends after the sign-in.
	//
	// Nil means the system's browser, through github.com/pkg/browser, whose
	// Stdout and Stderr are then set to nil so that nothing is printed. On a
	// system that lacks xdg-open, the programs in BROWSER are tried first.
	Open func(ctx context.Context, url string) error

	// Output, such as os.Stderr, is told the URL before each sign-in, for the
	// person to open if no browser appears. Without it, an error from Open ends
	// the sign-in with [entra.ErrInteractionRequired].
	Output io.Writer
}

// Client is the [entra.Source] of the program's user. It is safe for concurrent use.
type Client struct{ profile *signin.Profile }

// New checks its input. It sends nothing and opens no port.
func New(app entra.App, cfg Config) (*Client, error) {
	users, err := signin.New(pkg, app, cfg.Cache, cfg.Scopes)
	if err != nil {
		return nil, err
	}
	redirect, err := parseRedirect(cfg.RedirectURI)
	if err != nil {
		return nil, err
	}
	switch {
	case redirect.port == 0 && users.Wire.Authority.Kind == authority.B2C:
		return nil, fault.Config("loopback: B2C takes only a port that is registered: set Config.RedirectURI to an address such as http://localhost:8400")
	case cfg.ResponseMode == entra.ResponseFragment:
		return nil, fault.Config("loopback: a browser does not send a fragment to the listener: use entra.ResponseQuery or entra.ResponseFormPost")
	}
	code, err := signin.NewCodeFlow(users, redirect.text, cfg.ResponseMode, false)
	if err != nil {
		return nil, err
	}
	f := &flow{users: users, redirect: redirect, code: code, open: cfg.Open, output: cfg.Output}
	if f.open == nil {
		f.open = openBrowser
	}
	return &Client{signin.NewProfile(users, cfg.Profile, f.signIn)}, nil
}

// Token returns a token silently if it can. If the user must sign in, consent
// or pass a challenge, it opens the browser and waits, and then accepts only
// the user who was signed in.
//
// Concurrent calls share one sign-in, which lasts while any of them waits. The
// wait counts against ctx, so before calls with short timeouts, get a first
// token with a long one.
func (c *Client) Token(ctx context.Context, req entra.Request) (entra.Token, error) {
	return c.user().Token(ctx, req)
}

// Silent returns the same tokens, for when nobody is there to ask. Where Token
// would open the browser, its error is [entra.ErrInteractionRequired].
func (c *Client) Silent() entra.Source { return c.user().Silent() }

// SignIn opens the browser even if a user is signed in, and is how a person
// switches accounts: whoever signs in replaces that user. A Tenant in opts
// becomes the tenant of requests that name none. A failure changes nothing.
//
// Entra ID shows its account picker, unless opts has a prompt, a hint or an
// account. Elsewhere, [entra.PromptLogin] gets past the browser's session.
func (c *Client) SignIn(ctx context.Context, opts entra.SignInOptions) (entra.SignIn, error) {
	return c.user().SignIn(ctx, opts)
}

// Account returns who is signed in, without asking the service. If nobody is,
// the error is [entra.ErrInteractionRequired].
func (c *Client) Account(ctx context.Context) (entra.Account, error) { return c.user().Account(ctx) }

// SignOut forgets the user's tokens, and returns the URL that ends the
// browser's session at the service, which it does not open; it is empty if a
// standard provider has none. If the cache's Store could not be told, the URL
// comes with an error.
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
