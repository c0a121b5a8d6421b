package challenge

import (
	"net/http"
	"slices"
	"strings"

	"github.com/entra/entra/internal/foundation/authority"
)

// defaultRealm is for an API whose tokens come from no authority that is known here.
const defaultRealm = "api"

// Set makes a Bearer challenge the only one in header. Params are names and values in turn.
func Set(header http.Header, params ...string) {
	header.Set(headerName, scheme+" "+format(params...))
}

// Realm returns the realm of an API whose tokens come from spec. As in Microsoft's
// claims challenge, it is the tenant, or empty where users of any tenant sign in.
func Realm(spec authority.Spec) string {
	switch {
	case spec.MultiTenant():
		return ""
	case spec.IsMicrosoft():
		return spec.Tenant
	case spec.Kind == authority.OIDC:
		return spec.Issuer
	}
	return defaultRealm
}

// NameAuthority makes the Bearer challenge of a 401 say where to sign in. It
// keeps whatever the challenge says already, and adds one if there is none.
func NameAuthority(header http.Header, spec authority.Spec) {
	challenges := header.Values(headerName)
	for i, challenge := range challenges {
		name, params, _ := strings.Cut(strings.TrimSpace(challenge), " ")
		if strings.EqualFold(name, scheme) {
			challenges = slices.Clone(challenges) // the handler may share its own among replies
			challenges[i] = withAuthority(params, spec)
			header[http.CanonicalHeaderKey(headerName)] = challenges
			return
		}
	}
	header.Add(headerName, withAuthority("", spec))
}

// withAuthority returns a challenge with params, a realm and an authorization_uri.
func withAuthority(params string, spec authority.Spec) string {
	values, end := readParams(params)
	var pieces []string
	if end > 0 {
		pieces = append(pieces, params[:end])
	}
	if realm, ok := values["realm"]; ok {
		spec = InTenant(spec, realm)
	} else {
		pieces = append(pieces, format("realm", Realm(spec)))
	}
	if _, ok := values["authorization_uri"]; !ok {
		pieces = append(pieces, format("authorization_uri", spec.Endpoint("/oauth2/v2.0/authorize")))
	}
	return scheme + " " + strings.Join(pieces, ", ") + params[end:]
}

// readParams returns a challenge's parameters by their names in lower case, and
// where they end, as another scheme's challenge may follow in the same header.
func readParams(params string) (values map[string]string, end int) {
	values = map[string]string{}
	for part := range parts(params) {
		switch {
		case part.isParam:
			values[part.name] = part.value
		case part.afterComma:
			return values, part.offset
		}
	}
	return values, len(params)
}

// InTenant moves an Entra authority to a tenant, if that is an ID or a domain name.
func InTenant(spec authority.Spec, name string) authority.Spec {
	tenant, err := authority.CleanTenant(name)
	if err != nil || spec.Kind != authority.Entra {
		return spec
	}
	if authority.IsGUID(tenant) || strings.Contains(tenant, ".") {
		spec.Tenant = tenant
	}
	return spec
}

// format writes a challenge's parameters, which are names and values in turn.
func format(params ...string) string {
	var pairs []string
	for i := 0; i+1 < len(params); i += 2 {
		pairs = append(pairs, params[i]+`="`+strings.Map(quotable, params[i+1])+`"`)
	}
	return strings.Join(pairs, ", ")
}

// quotable drops what RFC 6750, section 3, forbids in a value.
func quotable(r rune) rune {
	if r < ' ' || r > '~' || r == '"' || r == '\\' {
		return -1
	}
	return r
}
