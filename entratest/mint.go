package entratest

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"time"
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

// AccessToken mints an access token without a sign-in. With no options it is the ready user's,
// for the ready app as an API, and serves as that app's on-behalf-of assertion.
func (s *Server) AccessToken(opts TokenOptions) (string, error) {
	at, g, err := s.mintingGrant(opts)
	if err != nil {
		return "", err
	}
	api := cmp.Or(opts.API, g.tenant.web)
	permissions := opts.Permissions
	if permissions == nil {
		if permissions = union(api.config().Scopes, api.config().AdminScopes); opts.AppOnly {
			permissions = api.config().Roles
		}
	}
	life := cmp.Or(opts.Lifetime, g.accessLifetime())
	return s.mint(at.accessToken(g, resource{api: api}, permissions, opts.V1 || api.config().V1, life), opts, life)
}

// IDToken mints an ID token without a sign-in.
func (s *Server) IDToken(opts TokenOptions) (string, error) {
	if opts.AppOnly || opts.API != nil {
		return "", errors.New("entratest: an ID token is a user's, for a Client: leave out AppOnly and API")
	}
	at, g, err := s.mintingGrant(opts)
	if err != nil {
		return "", err
	}
	life := cmp.Or(opts.Lifetime, s.lifetimes.Load().IDToken)
	return s.mint(at.idToken(g, opts.V1, life), opts, life)
}

func (s *Server) mint(d draft, opts TokenOptions, life time.Duration) (string, error) {
	if opts.Expired {
		stamp(d.claims, s.now().Add(-time.Hour-life), life)
	}
	overlay(d.claims, opts.Claims)
	maps.Copy(d.header, opts.Header)
	d.forged = d.forged || opts.Forged
	return s.sign(d)
}

// issuingTenant is the first tenant that the options point to.
func (s *Server) issuingTenant(opts TokenOptions) (*Tenant, error) {
	var named []*Tenant
	if opts.Tenant != nil {
		named = append(named, opts.Tenant)
	}
	if opts.User != nil {
		named = append(named, opts.User.tenant)
	}
	for _, app := range []*Registration{opts.API, opts.Client} {
		if app != nil {
			named = append(named, app.tenant)
		}
	}
	for _, t := range named {
		if !s.owns(t) {
			return nil, errors.New("entratest: the token's user, apps and tenant must be this server's")
		}
	}
	return append(named, s.home)[0], nil
}

func (s *Server) mintingGrant(opts TokenOptions) (site, *grant, error) {
	t, err := s.issuingTenant(opts)
	if err != nil {
		return site{}, nil, err
	}
	at := t.site()
	if opts.Policy != "" {
		if at.policy = findPolicy(t.cfg.Policies, opts.Policy); at.policy == nil {
			return at, nil, fmt.Errorf("entratest: %s has no policy %q: set Tenant to one that has", t.Domain(), opts.Policy)
		}
	}
	g := &grant{
		app: cmp.Or(opts.Client, t.web), tenant: t, policy: at.policy, scopes: scopeSet{oidc: oidcScopes},
		proof: bySecret, mfa: opts.MFA, nonce: opts.Nonce, authTime: s.now(),
	}
	if opts.AppOnly {
		return at, g, nil
	}
	if g.user = t.member(cmp.Or(opts.User, t.user)); g.user == nil {
		return at, nil, fmt.Errorf("entratest: %s is not in %s: Invite the user first", opts.User.Username(), t.Domain())
	}
	g.epoch = g.user.home.epoch.Load()
	return at, g, nil
}
