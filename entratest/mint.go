package entratest

import (
	"time"

	"github.com/entra/entra/entratest/internal/jwt"
	"github.com/entra/entra/entratest/internal/login"
)

// TokenOptions describes a token to mint. Minting skips every check, consent included.
type TokenOptions struct {
	User   *User         // nil for the tenant's ready user
	API    *Registration // an access token's audience; nil for the tenant's ready app
	Client *Registration // the calling app, and an ID token's audience; nil for the ready app
	Tenant *Tenant       // the issuer; nil for that of User, API or Client, else the ready one
	Policy string        // in B2C; empty for the tenant's first

	// Permissions are bare names: scopes or, with AppOnly, app roles. Nil means all that the API
	// has, so use an empty list for none.
	Permissions []string

	AppOnly  bool // the client as itself, with no user
	V1       bool // version 1.0, whatever the API has registered
	MFA      bool
	Nonce    string
	Lifetime time.Duration // zero for the server's
	Expired  bool          // its life ended an hour ago
	Forged   bool          // it names the published key, but another signed it

	// Claims and Header are laid over the token's before it is signed, always with RS256. A nil
	// value removes a member.
	Claims, Header map[string]any
}

func (opts TokenOptions) convert() login.TokenOptions {
	return login.TokenOptions{
		User:        opts.User.unwrap(),
		API:         opts.API.unwrap(),
		Client:      opts.Client.unwrap(),
		Tenant:      opts.Tenant.unwrap(),
		Policy:      opts.Policy,
		Permissions: opts.Permissions,
		AppOnly:     opts.AppOnly,
		V1:          opts.V1,
		MFA:         opts.MFA,
		Nonce:       opts.Nonce,
		Lifetime:    opts.Lifetime,
		Changes:     opts.changes(),
	}
}

func (opts TokenOptions) changes() jwt.Changes {
	return jwt.Changes{Expired: opts.Expired, Forged: opts.Forged, Claims: opts.Claims, Header: opts.Header}
}

// AccessToken mints an access token without a sign-in. With no options it is the ready user's,
// for the ready app as an API, and serves as that app's on-behalf-of assertion.
func (s *Server) AccessToken(opts TokenOptions) (string, error) {
	return s.login.AccessToken(opts.convert())
}

// IDToken mints an ID token without a sign-in.
func (s *Server) IDToken(opts TokenOptions) (string, error) { return s.login.IDToken(opts.convert()) }
