package ropc

import (
	"context"
	"net/url"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/signin"
	"github.com/entra/entra/tokencache"
)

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
	users, err := signin.New("ropc", app, cfg.Cache, cfg.Scopes)
	if err == nil {
		err = takesPasswords(users.Wire.Authority)
	}
	if err != nil {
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
func (c *Client) SignIn(ctx context.Context, username, password string, req entra.Request) (entra.SignIn, error) {
	if ctx == nil {
		return entra.SignIn{}, fault.NilContext("ropc")
	}
	u := c.users
	a, err := u.Resolve(ctx, req, "", "")
	if err != nil {
		return entra.SignIn{}, err
	}
	form, err := grant(a.Authority, strings.TrimSpace(username), password)
	if err == nil {
		err = u.Prepare(ctx, a)
	}
	if err != nil {
		return entra.SignIn{}, err
	}
	scopes, err := u.WithSignInScopes(ctx, a.Scopes, true)
	if err != nil {
		return entra.SignIn{}, err
	}
	g := u.UserGrant(a, form, scopes)
	g.Once = true
	result, err := u.Redeem(ctx, signin.Demands{Request: a}, g)
	if err != nil {
		return entra.SignIn{}, err
	}
	return u.Keep(ctx, result)
}

// For returns the tokens of a signed-in account, which it renews without the
// password. When it cannot, the error is [entra.ErrInteractionRequired].
func (c *Client) For(account entra.Account) entra.Source { return c.users.For(account) }

// SignOut forgets the account's tokens. This flow starts no session in a
// browser, so the URL that would end one matters only if the app also uses
// another flow. If the cache's Store could not be told, it comes with an error.
//
// The service does not revoke refresh tokens at sign-out, so a copy that you
// made of one still works.
func (c *Client) SignOut(ctx context.Context, account entra.Account, opts entra.SignOutOptions) (logoutURL string, err error) {
	if ctx == nil {
		return "", fault.NilContext("ropc")
	}
	return c.users.SignOut(ctx, c.users.Owner(account), account, opts)
}

// grant is the request of RFC 6749, section 4.3.2, unless it is hopeless.
func grant(spec authority.Spec, username, password string) (url.Values, error) {
	if err := takesPasswords(spec); err != nil {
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

func takesPasswords(spec authority.Spec) error {
	mayBePersonal := spec.Tenant == "common" || spec.TenantID() == authority.PersonalTenant
	if spec.Kind == authority.Entra && mayBePersonal {
		return fault.Config(`ropc: authority %q cannot take a password: use "organizations" or the ID of a work tenant`, spec.Tenant)
	}
	return nil
}
