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
	if end := slices.IndexFunc(path, func(p string) bool { return slices.Contains(endpointStarts, strings.ToLower(p)) }); end >= 0 {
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

func classify(u *url.URL, path []string) (Spec, error) {
	host, origin := strings.ToLower(u.Hostname()), Origin(u)
	for i, c := range clouds {
		switch {
		case host == c.login || slices.Contains(c.aliases, host):
			if hasPolicy(u, path) {
				return Spec{}, fmt.Errorf("B2C is no longer served from %s: use entra.B2C(tenant, policy)", host)
			}
			if len(path) != 1 {
				return Spec{}, errors.New("it does not name one tenant: end it with the tenant's ID or domain, or with organizations")
			}
			if _, own := CloudAt(origin); !own { // another port
				return New(Entra, path[0]).In(i).At(origin), nil
			}
			return New(Entra, path[0]).In(i), nil
		case strings.HasSuffix(host, c.b2c):
			s, err := parseB2C(u, path)
			if domain := clouds[s.Cloud].domain; s.Cloud != i && slices.ContainsFunc(path, func(p string) bool { return strings.EqualFold(p, s.Tenant+domain) }) {
				s.Tenant += domain // the URL's own, which the host's cloud must not replace
			}
			return s.In(i), err
		case c.ciam != "" && strings.HasSuffix(host, c.ciam):
			if len(path) > 1 {
				return Spec{}, errors.New("it has more than a tenant in its path: use entra.ExternalID(name)")
			}
			return New(ExternalID, append(path, host)[0]).At(origin), nil
		}
	}
	tenantLike := len(path) == 1 && (IsGUID(path[0]) || isTenantAlias(path[0]) || isInitialDomain(path[0]))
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
		return New(Entra, path[0]).At(origin), nil
	case tenantLike:
		return Spec{}, fmt.Errorf("%w, as several services put a tenant on a custom domain: %s", ErrAmbiguous, constructors)
	}
	return Spec{}, fmt.Errorf("%w: %s", ErrForeign, constructors)
}

// CloudAt returns the cloud whose login host is at origin.
func CloudAt(origin string) (cloud int, ok bool) {
	host := strings.TrimPrefix(origin, "https://")
	for i, c := range clouds {
		if host == c.login || slices.Contains(c.aliases, host) {
			return i, true
		}
	}
	return 0, false
}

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
	switch p := u.Query().Get("p"); {
	case len(path) == 3 && strings.EqualFold(path[0], "tfp"):
		form, path = PolicyInTFP, path[1:]
	case len(path) == 1 && p != "":
		form, path = PolicyInQuery, []string{path[0], p}
	case len(path) != 2:
		return Spec{}, errors.New("a B2C authority names a tenant and a policy: use https://host/tenant/policy, or entra.B2C(tenant, policy)")
	}
	s := New(B2C, path[0]).WithPolicy(path[1]).At(Origin(u))
	s.Form = form
	return s, nil
}
