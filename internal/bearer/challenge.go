package bearer

import (
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/entra/entra/internal/authority"
)

// defaultRealm is for an API whose tokens come from no authority that is known here.
const defaultRealm = "api"

var (
	realmParam = regexp.MustCompile(`(?i)(?:^|[\s,])realm\s*=\s*"?([^",\s]*)`)
	uriParam   = regexp.MustCompile(`(?i)(?:^|[\s,])authorization_uri\s*=`)
)

func isMicrosofts(at authority.Spec) bool {
	return at.Kind == authority.Entra || at.Kind == authority.ExternalID || at.Kind == authority.B2C
}

// realmOf follows Microsoft's claims challenge, whose realm is the tenant, or
// empty where users of any tenant sign in.
func realmOf(at authority.Spec) string {
	switch {
	case at.MultiTenant():
		return ""
	case isMicrosofts(at):
		return at.Tenant
	case at.Kind == authority.OIDC:
		return at.Issuer
	}
	return defaultRealm
}

// nameAuthority makes the Bearer challenge of a 401 say where to sign in. It
// keeps whatever the challenge says already, and adds one if there is none.
func nameAuthority(header http.Header, at authority.Spec) {
	challenges := header.Values("WWW-Authenticate")
	for i, challenge := range challenges {
		scheme, params, _ := strings.Cut(strings.TrimSpace(challenge), " ")
		if strings.EqualFold(scheme, "Bearer") {
			challenges = slices.Clone(challenges) // the handler may share its own among replies
			challenges[i] = withAuthority(params, at)
			header[http.CanonicalHeaderKey("WWW-Authenticate")] = challenges
			return
		}
	}
	header.Add("WWW-Authenticate", withAuthority("", at))
}

// withAuthority returns a challenge with params, a realm and an authorization_uri.
func withAuthority(params string, at authority.Spec) string {
	var parts []string
	if params != "" {
		parts = append(parts, params)
	}
	realm := realmParam.FindStringSubmatch(params)
	if realm == nil {
		parts = append(parts, format("realm", realmOf(at)))
	} else {
		at = inTenant(at, realm[1])
	}
	if !uriParam.MatchString(params) {
		parts = append(parts, format("authorization_uri", at.Endpoint("/oauth2/v2.0/authorize")))
	}
	return "Bearer " + strings.Join(parts, ", ")
}

// inTenant moves an Entra authority to a tenant, if that is an ID or a domain name.
func inTenant(at authority.Spec, name string) authority.Spec {
	tenant, err := authority.CleanTenant(name)
	if err != nil || at.Kind != authority.Entra {
		return at
	}
	if authority.IsGUID(tenant) || strings.Contains(tenant, ".") {
		at.Tenant = tenant
	}
	return at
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
