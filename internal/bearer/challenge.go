package bearer

import (
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/entra/entra/internal/foundation/authority"
)

// defaultRealm is for an API whose tokens come from no authority that is known here.
const defaultRealm = "api"

// challengePart matches a parameter or a bare word. Its groups are the comma
// before it, the name, the equals sign and the value.
var challengePart = regexp.MustCompile(`(\s*,)?[\s,]*([^\s,="]+)(?:\s*(=)\s*("(?:\\.|[^"\\])*"|[^\s,]*))?`)

func isMicrosofts(spec authority.Spec) bool {
	return spec.Kind == authority.Entra || spec.Kind == authority.ExternalID || spec.Kind == authority.B2C
}

// realmOf follows Microsoft's claims challenge, whose realm is the tenant, or
// empty where users of any tenant sign in.
func realmOf(spec authority.Spec) string {
	switch {
	case spec.MultiTenant():
		return ""
	case isMicrosofts(spec):
		return spec.Tenant
	case spec.Kind == authority.OIDC:
		return spec.Issuer
	}
	return defaultRealm
}

// nameAuthority makes the Bearer challenge of a 401 say where to sign in. It
// keeps whatever the challenge says already, and adds one if there is none.
func nameAuthority(header http.Header, spec authority.Spec) {
	challenges := header.Values("WWW-Authenticate")
	for i, challenge := range challenges {
		scheme, params, _ := strings.Cut(strings.TrimSpace(challenge), " ")
		if strings.EqualFold(scheme, "Bearer") {
			challenges = slices.Clone(challenges) // the handler may share its own among replies
			challenges[i] = withAuthority(params, spec)
			header[http.CanonicalHeaderKey("WWW-Authenticate")] = challenges
			return
		}
	}
	header.Add("WWW-Authenticate", withAuthority("", spec))
}

// withAuthority returns a challenge with params, a realm and an authorization_uri.
func withAuthority(params string, spec authority.Spec) string {
	values, end := readParams(params)
	var parts []string
	if end > 0 {
		parts = append(parts, params[:end])
	}
	if realm, ok := values["realm"]; ok {
		spec = inTenant(spec, realm)
	} else {
		parts = append(parts, format("realm", realmOf(spec)))
	}
	if _, ok := values["authorization_uri"]; !ok {
		parts = append(parts, format("authorization_uri", spec.Endpoint("/oauth2/v2.0/authorize")))
	}
	return "Bearer " + strings.Join(parts, ", ") + params[end:]
}

// readParams returns a challenge's parameters by their names in lower case, and
// where they end, as another scheme's challenge may follow in the same header.
func readParams(params string) (values map[string]string, end int) {
	values = map[string]string{}
	for _, match := range challengePart.FindAllStringSubmatchIndex(params, -1) {
		afterComma, hasValue := match[2] >= 0, match[6] >= 0
		if hasValue {
			name, value := params[match[4]:match[5]], params[match[8]:match[9]]
			values[strings.ToLower(name)] = strings.Trim(value, `"`)
		} else if afterComma {
			return values, match[0]
		}
	}
	return values, len(params)
}

// inTenant moves an Entra authority to a tenant, if that is an ID or a domain name.
func inTenant(spec authority.Spec, name string) authority.Spec {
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

// quotable drops what section 3 forbids in a value.
func quotable(r rune) rune {
	if r < ' ' || r > '~' || r == '"' || r == '\\' {
		return -1
	}
	return r
}
