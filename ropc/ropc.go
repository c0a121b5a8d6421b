package ropc

import (
	"context"
	"net/url"
	"strings"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/signin"
	"github.com/entra/entra/tokencache"
)

const pkg = "ropc"

// Config describes the app's sign-ins. Its zero value is ready.
type Config struct {
	// Scopes are those of any Request that names none. The client adds openid,
	// profile and offline_access. In B2C the client ID is the scope of the
	// app's own API.
	Scopes []string

	// Cache holds the tokens. Nil means a private one in memory.
	Cache *tokencache.Cache
}

// Client signs users in. It is safe for concurrent use.
type Client struct{ users *signin.Users }

// New checks its input and sends nothing.
func New(app entra.App, cfg Config) (*Client, error) {
	users, err := signin.New(pkg, app, cfg.Cache, cfg.Scopes)
	if err != nil {
		return nil, err
	}
	if err := checkTakesPasswords(users.Wire.Authority); err != nil {
		return nil, err
	}
	return &Client{users}, nil
}

// SignIn sends the password, verifies the ID token, and caches the user's
// tokens for [Client.For].
//
// It always asks the service, so a success means that the password is right.
// The password is sent as given and is not kept. After a fault it is not sent
// again if it may have arrived, as each wrong try counts towards a lockout.
func (c *Client) SignIn(ctx context.Context, username, password string, req entra.Request) (_ entra.SignIn, err error) {
	if err := fault.CheckCall(ctx, pkg, c.madeByNew()); err != nil {
		return entra.SignIn{}, err
	}
	defer c.users.Wire.Observer.SignInEnded(ctx, time.Now(), &err)
	users := c.users
	resolved, err := users.Resolve(ctx, req, "", "")
	if err != nil {
		return entra.SignIn{}, err
	}
	form, err := passwordForm(resolved.Authority, strings.TrimSpace(username), password)
	if err != nil {
		return entra.SignIn{}, err
	}
	if err := users.Prepare(ctx, resolved); err != nil {
		return entra.SignIn{}, err
	}
	scopes, err := users.WithSignInScopes(ctx, resolved.Scopes, true)
	if err != nil {
		return entra.SignIn{}, err
	}
	grant := users.UserGrant(resolved, form, scopes)
	grant.Once = true
	result, err := users.Redeem(ctx, signin.Demands{Request: resolved}, grant)
	if err != nil {
		return entra.SignIn{}, err
	}
	return users.Keep(ctx, result)
}

// For returns the tokens of a signed-in account, which it renews without the
// password. When it cannot, the error is [entra.ErrInteractionRequired].
func (c *Client) For(account entra.Account) entra.Source {
	return signin.For(pkg, c.usersOrNil(), account)
}

// SignOut forgets the account's tokens. This flow starts no session in a
// browser, so the URL that would end one matters only if the app also uses
// another flow. If the cache's Store could not be told, it comes with an error.
//
// The service does not revoke refresh tokens at sign-out, so a copy that you
// made of one still works.
func (c *Client) SignOut(ctx context.Context, account entra.Account, opts entra.SignOutOptions) (logoutURL string, err error) {
	if err := fault.CheckCall(ctx, pkg, c.madeByNew()); err != nil {
		return "", err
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

// passwordForm is the request of RFC 6749, section 4.3.2. It refuses input that the service never accepts.
func passwordForm(spec authority.Spec, username, password string) (url.Values, error) {
	if err := checkTakesPasswords(spec); err != nil {
		return nil, err
	}
	switch {
	case username == "" || password == "":
		return nil, fault.Config("ropc: the user name or the password is empty: ask for both")
	case spec.Kind != authority.OIDC && password != strings.TrimSpace(password):
		return nil, fault.Config("ropc: the password begins or ends with white space, which this flow cannot take: remove a stray line break, or else change the password or sign in with a browser")
	}
	form := url.Values{"grant_type": {"password"}, "username": {username}, "password": {password}}
	if spec.Kind == authority.B2C {
		form.Set("response_type", "token id_token")
	}
	return form, nil
}

func checkTakesPasswords(spec authority.Spec) error {
	mayBePersonal := spec.Tenant == "common" || spec.TenantID() == authority.PersonalTenant
	if spec.Kind == authority.Entra && mayBePersonal {
		return fault.Config(`ropc: authority %q cannot take a password: use "organizations" or the ID of a work tenant`, spec.Tenant)
	}
	return nil
}
