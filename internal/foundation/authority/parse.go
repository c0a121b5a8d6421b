package authority

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
)

const wellKnown = "/.well-known/openid-configuration"

// ErrForeign marks a URL with nothing of Microsoft's about it.
var ErrForeign = errors.New("its host is not Microsoft's, so its kind is ambiguous")

// ErrAmbiguous marks a URL that names a tenant, but not its service or cloud.
var ErrAmbiguous = errors.New("it is ambiguous")

// endpointStarts are the segments at which a pasted endpoint stops being its authority.
var endpointStarts = []string{"v2.0", "oauth2", ".well-known", "discovery", "adminconsent"}

// Parse reads an authority, or any endpoint below one, as people paste it.
func Parse(raw string) (Spec, error) {
	if tenant := CleanID(raw); IsGUID(tenant) || isTenantAlias(tenant) {
		return New(Entra, tenant), nil
	}
	u, err := PastedURL(raw)
	if err != nil {
		return Spec{}, err
	}
	path := strings.FieldsFunc(u.Path, func(r rune) bool { return r == '/' })
	if end := slices.IndexFunc(path, startsEndpoint); end >= 0 {
		path = path[:end]
	}
	s, err := classify(u, path)
	if err != nil {
		return Spec{}, err
	}
	if s.Base == "https://"+s.ownHost() {
		s.Base = "" // equal to what the constructor gives
	}
	if _, err := s.Resolve(); err != nil {
		return Spec{}, err
	}
	return s, nil
}

func startsEndpoint(segment string) bool {
	return slices.Contains(endpointStarts, strings.ToLower(segment))
}

// classify tells the service from the host of u. Path is the segments of u before any endpoint.
func classify(u *url.URL, path []string) (Spec, error) {
	host := strings.ToLower(u.Hostname())
	for i, c := range clouds {
		switch {
		case c.isLoginHost(host):
			return parseLoginHost(u, path, i)
		case strings.HasSuffix(host, c.b2c):
			return parseB2CHost(u, path, i)
		case c.ciam != "" && strings.HasSuffix(host, c.ciam):
			return parseExternalIDHost(u, path)
		}
	}
	return parseOtherHost(u, path)
}

func parseLoginHost(u *url.URL, path []string, cloud int) (Spec, error) {
	if hasPolicy(u, path) {
		return Spec{}, fmt.Errorf("B2C is no longer served from %s: use entra.B2C(tenant, policy)", strings.ToLower(u.Hostname()))
	}
	if len(path) != 1 {
		return Spec{}, errors.New("it does not name one tenant: end it with the tenant's ID or domain, or with organizations")
	}
	spec := New(Entra, path[0]).In(cloud)
	if _, usualPort := CloudAt(Origin(u)); !usualPort {
		return spec.At(Origin(u)), nil
	}
	return spec, nil
}

func parseB2CHost(u *url.URL, path []string, cloud int) (Spec, error) {
	spec, err := parseB2C(u, path)
	if err != nil {
		return Spec{}, err
	}
	// New cut the tenant's domain to its short name. If that domain is of another
	// cloud than the host, put it back, or Resolve would add the host's cloud's.
	domain := spec.Tenant + clouds[spec.Cloud].domain
	pathHasDomain := slices.ContainsFunc(path, func(segment string) bool { return strings.EqualFold(segment, domain) })
	if spec.Cloud != cloud && pathHasDomain {
		spec.Tenant = domain
	}
	return spec.In(cloud), nil
}

func parseExternalIDHost(u *url.URL, path []string) (Spec, error) {
	if len(path) > 1 {
		return Spec{}, errors.New("it has more than a tenant in its path: use entra.ExternalID(name)")
	}
	tenant := strings.ToLower(u.Hostname())
	if len(path) == 1 {
		tenant = path[0]
	}
	return New(ExternalID, tenant).At(Origin(u)), nil
}

// parseOtherHost reads a URL whose host does not tell the service, such as a custom domain.
func parseOtherHost(u *url.URL, path []string) (Spec, error) {
	host := strings.ToLower(u.Hostname())
	tenantLike := len(path) == 1 && namesTenant(path[0])
	const constructors = "use entra.OIDC(issuer) for a standard provider, or entra.Tenant, entra.ExternalID or entra.B2C with .At(host)"
	switch {
	case hasPolicy(u, path):
		return parseB2C(u, path)
	case host == "sts.windows.net":
		return Spec{}, fmt.Errorf("%w, as sts.windows.net is the issuer of two clouds and the authority of none: use entra.Tenant(id), with .In(entra.USGovernment) if need be", ErrAmbiguous)
	case host == "sts.chinacloudapi.cn":
		return Spec{}, errors.New("sts.chinacloudapi.cn is an issuer, not an authority: use https://login.chinacloudapi.cn with the same tenant")
	case isInitialDomain(host):
		return Spec{}, fmt.Errorf("%w, as it is a tenant's domain and not a URL: use entra.Tenant, entra.ExternalID or entra.B2C", ErrAmbiguous)
	case tenantLike && IsLoopback(host):
		return New(Entra, path[0]).At(Origin(u)), nil
	case tenantLike:
		return Spec{}, fmt.Errorf("%w, as several services put a tenant on a custom domain: %s", ErrAmbiguous, constructors)
	}
	return Spec{}, fmt.Errorf("%w: %s", ErrForeign, constructors)
}

// CloudAt returns the cloud whose login host is at origin.
func CloudAt(origin string) (cloud int, ok bool) {
	host := strings.TrimPrefix(origin, "https://")
	for i, c := range clouds {
		if c.isLoginHost(host) {
			return i, true
		}
	}
	return 0, false
}

func namesTenant(segment string) bool {
	return IsGUID(segment) || isTenantAlias(segment) || isInitialDomain(segment)
}

// isInitialDomain reports whether s is a domain that Microsoft gives a new tenant.
func isInitialDomain(s string) bool {
	return slices.ContainsFunc(clouds[:], func(c cloud) bool { return strings.HasSuffix(strings.ToLower(s), c.domain) })
}

func isTenantAlias(s string) bool {
	return slices.Contains([]string{"common", "organizations", "consumers"}, strings.ToLower(s))
}

func hasPolicy(u *url.URL, path []string) bool {
	return slices.ContainsFunc(append([]string{u.Query().Get("p")}, path...), func(p string) bool {
		return strings.HasPrefix(strings.ToLower(p), "b2c_1")
	})
}

func parseB2C(u *url.URL, path []string) (Spec, error) {
	form := PolicyInPath
	queryPolicy := u.Query().Get("p")
	switch {
	case len(path) == 3 && strings.EqualFold(path[0], "tfp"):
		form, path = PolicyInTFP, path[1:]
	case len(path) == 1 && queryPolicy != "":
		form, path = PolicyInQuery, []string{path[0], queryPolicy}
	case len(path) != 2:
		return Spec{}, errors.New("a B2C authority names a tenant and a policy: use https://host/tenant/policy, or entra.B2C(tenant, policy)")
	}
	s := New(B2C, path[0]).WithPolicy(path[1]).At(Origin(u))
	s.Form = form
	return s, nil
}
