package login

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/entra/entra/entratest/internal/directory"
	"github.com/entra/entra/entratest/internal/fold"
	"github.com/entra/entra/entratest/internal/jwt"
)

// TokenOptions mirrors entratest.TokenOptions, which documents the fields.
type TokenOptions struct {
	User        *directory.User
	API         *directory.Registration
	Client      *directory.Registration
	Tenant      *directory.Tenant
	Policy      string
	Permissions []string
	AppOnly     bool
	V1          bool
	MFA         bool
	Nonce       string
	Lifetime    time.Duration
	jwt.Changes
}

// AccessToken mints an access token without a sign-in. With no options it is the ready user's,
// for the ready app as an API, and serves as that app's on-behalf-of assertion.
func (s *Service) AccessToken(opts TokenOptions) (string, error) {
	spec, grant, err := s.mintingGrant(opts)
	if err != nil {
		return "", err
	}
	api := cmp.Or(opts.API, grant.tenant.Web)
	permissions := opts.Permissions
	if permissions == nil {
		permissions = fold.Union(api.Config().Scopes, api.Config().AdminScopes)
		if opts.AppOnly {
			permissions = api.Config().Roles
		}
	}
	life := cmp.Or(opts.Lifetime, grant.accessLifetime())
	d := spec.accessToken(grant, directory.Resource{API: api}, permissions, opts.V1 || api.Config().V1, life)
	opts.Apply(&d, s.dir.Now(), life)
	return s.dir.Keys.Sign(d)
}

// IDToken mints an ID token without a sign-in.
func (s *Service) IDToken(opts TokenOptions) (string, error) {
	if opts.AppOnly || opts.API != nil {
		return "", errors.New("entratest: an ID token is a user's, for a Client: leave out AppOnly and API")
	}
	spec, grant, err := s.mintingGrant(opts)
	if err != nil {
		return "", err
	}
	life := cmp.Or(opts.Lifetime, s.dir.Lifetimes.Load().IDToken)
	d := spec.idToken(grant, opts.V1, life)
	opts.Apply(&d, s.dir.Now(), life)
	return s.dir.Keys.Sign(d)
}

// issuingTenant is the first tenant that the options point to.
func (s *Service) issuingTenant(opts TokenOptions) (*directory.Tenant, error) {
	var named []*directory.Tenant
	if opts.Tenant != nil {
		named = append(named, opts.Tenant)
	}
	if opts.User != nil {
		named = append(named, opts.User.Tenant)
	}
	for _, app := range []*directory.Registration{opts.API, opts.Client} {
		if app != nil {
			named = append(named, app.Tenant)
		}
	}
	for _, t := range named {
		if !s.dir.Owns(t) {
			return nil, errors.New("entratest: the token's user, apps and tenant must be this server's")
		}
	}
	if len(named) == 0 {
		return s.dir.Home, nil
	}
	return named[0], nil
}

func (s *Service) mintingGrant(opts TokenOptions) (authority, *grant, error) {
	tenant, err := s.issuingTenant(opts)
	if err != nil {
		return authority{}, nil, err
	}
	spec := authorityOf(tenant)
	if opts.Policy != "" {
		spec.policy = directory.FindPolicy(tenant.Config.Policies, opts.Policy)
		if spec.policy == nil {
			return spec, nil, fmt.Errorf("entratest: %s has no policy %q: set Tenant to one that has", tenant.Domain(), opts.Policy)
		}
	}
	grant := &grant{
		app:        cmp.Or(opts.Client, tenant.Web),
		tenant:     tenant,
		policy:     spec.policy,
		scopes:     directory.ScopeSet{OIDC: directory.OIDCScopes},
		clientAuth: bySecret,
		mfa:        opts.MFA,
		nonce:      opts.Nonce,
		authTime:   s.dir.Now(),
	}
	if opts.AppOnly {
		return spec, grant, nil
	}
	grant.user = tenant.Member(cmp.Or(opts.User, tenant.User))
	if grant.user == nil {
		return spec, nil, fmt.Errorf("entratest: %s is not in %s: Invite the user first", opts.User.Username(), tenant.Domain())
	}
	grant.epoch = grant.user.Home.Epoch.Load()
	return spec, grant, nil
}
