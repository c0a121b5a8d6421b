package implicit

import (
	"context"
	"slices"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/frontchannel"
	"github.com/entra/entra/internal/scope"
	"github.com/entra/entra/internal/signin"
	"github.com/entra/entra/tokencache"
)

const pkg = "implicit"

// Response says which tokens a sign-in asks for.
type Response int

// The responses.
const (
	// IDToken signs the user in, and gets no access token.
	IDToken Response = iota

	// AccessToken gets a token and signs nobody in. Nothing shows whose the
	// token is, or that it was issued to this app, so it is never cached.
	AccessToken

	// Both gets an ID token, and an access token that it vouches for.
	Both
)

// responseTypes are sent, and stored in attempts.
var responseTypes = []string{IDToken: "id_token", AccessToken: "token", Both: "id_token token"}

// Config describes the app's sign-ins.
type Config struct {
	// RedirectURI is where the reply arrives, exactly as registered. It is required.
	RedirectURI string

	// Scopes are those of the access token, and of any Request that names
	// none. For an ID token the client adds openid and profile. In B2C the
	// client ID is the scope of the app's own API.
	Scopes []string

	// Cache holds the tokens. Nil means a private one in memory.
	Cache *tokencache.Cache

	// Response defaults to IDToken.
	Response Response

	// ResponseMode defaults to form_post, which keeps tokens out of the address
	// bar and needs no script. That post comes from another site, so the cookie
	// that finds the attempt must be SameSite=None. With fragment, use [Relay].
	// Query is refused: it would leave tokens in logs.
	ResponseMode entra.ResponseMode
}

// Client signs users in. It is safe for concurrent use.
type Client struct {
	users    *signin.Users
	channel  *frontchannel.Channel
	spent    frontchannel.Spent
	response Response
}

// New checks its input and sends nothing. The app needs no Credential.
func New(app entra.App, cfg Config) (*Client, error) {
	if cfg.Response < IDToken || cfg.Response > Both {
		return nil, fault.Config("implicit: Config.Response %d is unknown: use implicit.IDToken, implicit.AccessToken or implicit.Both", cfg.Response)
	}
	users, err := signin.New(pkg, app, cfg.Cache, cfg.Scopes)
	if err != nil {
		return nil, err
	}
	channel, err := frontchannel.New(users.Client, pkg, cfg.RedirectURI, cfg.ResponseMode, entra.ResponseFormPost, true)
	if err != nil {
		return nil, err
	}
	filtersTenants := users.Wire.Authority.MultiTenant() && app.AllowTenant != nil
	if cfg.Response == AccessToken && filtersTenants {
		return nil, fault.Config("implicit: an access token alone does not show its tenant, so App.AllowTenant cannot be applied: use implicit.Both, or one tenant as the authority")
	}
	users.RedirectURI = channel.RedirectURI
	return &Client{users: users, channel: channel, spent: frontchannel.NewSpent(), response: cfg.Response}, nil
}

// Begin starts a sign-in. Send the browser to the attempt's URL.
//
// With opts.Account, a maximum age or essential id_token claims it always asks
// for an ID token, which alone can show that they were met. If opts.Account
// comes with opts.Scopes that name an API it asks for an access token too, so
// that an app can sign in with [IDToken] and get tokens later.
func (c *Client) Begin(ctx context.Context, opts entra.SignInOptions) (entra.Attempt, error) {
	if err := fault.CheckCall(ctx, pkg, c.madeByNew()); err != nil {
		return entra.Attempt{}, err
	}
	response := c.response
	if response == AccessToken && signin.NeedIDToken(opts) {
		response = Both
	}
	if opts.Account.ID != "" && namesAPI(opts.Scopes) {
		response = Both
	}
	scopes := opts.Scopes
	if scope.Empty(scopes) {
		scopes = c.users.Scopes
	}
	// A standard provider needs no API scope, as it issues a token for its own user info.
	lacksAPIScope := !namesAPI(scopes) && c.users.Wire.Authority.Kind != authority.OIDC
	if response != IDToken && lacksAPIScope {
		return entra.Attempt{}, fault.Config("implicit: an access token needs an API's scope: set Config.Scopes or SignInOptions.Scopes")
	}
	return c.channel.Begin(ctx, opts, frontchannel.FlowParams{
		ResponseType: responseTypes[response],
		Scopes: func(ctx context.Context, scopes []string) ([]string, error) {
			if response == AccessToken {
				return scopes, nil
			}
			return c.users.WithSignInScopes(ctx, scopes, false)
		},
	})
}

func namesAPI(scopes []string) bool {
	return slices.ContainsFunc(scope.Resources(scope.Clean(scopes)), func(s string) bool { return !strings.EqualFold(s, "email") })
}

// Renew is [Client.Begin] with prompt=none: it gets new tokens, or one for
// another API, and shows the user nothing. Only opts.Account can complete it.
// An [AccessToken] client has no accounts, and may give opts.LoginHint instead.
//
// Send the browser to the attempt's URL, or load that in a hidden frame, which
// fails where third-party cookies are blocked. If Complete then returns
// [entra.ErrInteractionRequired], call Begin with the same options.
func (c *Client) Renew(ctx context.Context, opts entra.SignInOptions) (entra.Attempt, error) {
	if err := fault.CheckCall(ctx, pkg, c.madeByNew()); err != nil {
		return entra.Attempt{}, err
	}
	switch {
	case opts.Account.ID == "" && c.response != AccessToken:
		return entra.Attempt{}, fault.Config("implicit: a renewal needs SignInOptions.Account: set it or, to sign in whoever has a session, call Begin with entra.PromptNone")
	case opts.Prompt != "" && opts.Prompt != entra.PromptNone:
		return entra.Attempt{}, fault.Config("implicit: a renewal shows no prompt: leave SignInOptions.Prompt empty, or call Begin")
	}
	opts.Prompt = entra.PromptNone
	return c.Begin(ctx, opts)
}

// For returns the access tokens that the account's sign-ins brought. For one
// that is missing or has expired, the error is [entra.ErrInteractionRequired]:
// call [Client.Renew] with the account and the error's Scopes and Claims.
func (c *Client) For(account entra.Account) entra.Source {
	return signin.For(pkg, c.usersOrNil(), account)
}

// SignOut forgets the account's tokens, and returns the URL that ends the
// browser's session at the service; it is empty if a standard provider has
// none. If the cache's Store could not be told, the URL comes with an error.
//
// An [AccessToken] client has no accounts: it passes the zero one.
func (c *Client) SignOut(ctx context.Context, account entra.Account, opts entra.SignOutOptions) (logoutURL string, err error) {
	if err := fault.CheckCall(ctx, pkg, c.madeByNew()); err != nil {
		return "", err
	}
	if c.response == AccessToken && account == (entra.Account{}) {
		return c.users.LogoutURL(ctx, "", "", opts)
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
