package challenge

import (
	"net/http"
	"slices"
	"strings"

	"github.com/entra/entra/internal/foundation/authority"
)

// defaultRealm is for an API whose tokens come from no authority that is known here.
const defaultRealm = "api"

// Bearer returns a challenge. Params are names and values in turn.
func Bearer(params ...string) string { return scheme + " " + format(params...) }

// IsWord reports whether s can stand unchanged in a parameter's list of values, as a scope must.
func IsWord(s string) bool { return scopePattern.MatchString(s) }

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

// Hints are what a 401 tells its caller about getting a token. Any may be zero.
type Hints struct {
	Authority   authority.Spec // named only if it is Microsoft's
	MetadataURL string         // RFC 9728, section 5.1
	Scopes      []string
}

// AddTo completes the Bearer challenge in header, and adds one if there is none.
func (h Hints) AddTo(header http.Header) {
	challenges := header.Values(headerName)
	for i, challenge := range challenges {
		name, _, _ := strings.Cut(strings.TrimSpace(challenge), " ")
		if strings.EqualFold(name, scheme) {
			challenges = slices.Clone(challenges) // the handler may share its own among replies
			challenges[i] = h.Complete(challenge)
			header[http.CanonicalHeaderKey(headerName)] = challenges
			return
		}
	}
	header.Add(headerName, h.Complete(scheme))
}

// Complete adds the hints to a Bearer challenge. It keeps whatever that says already.
func (h Hints) Complete(challenge string) string {
	_, params, _ := strings.Cut(strings.TrimSpace(challenge), " ")
	values, end := readParams(params)
	var pieces []string
	if end > 0 {
		pieces = append(pieces, params[:end])
	}
	addMissing := func(name, value string) {
		if _, ok := values[name]; !ok {
			pieces = append(pieces, format(name, value))
		}
	}
	if h.Authority.IsMicrosoft() {
		addMissing("realm", Realm(h.Authority))
		addMissing("authorization_uri", InTenant(h.Authority, values["realm"]).Endpoint("/oauth2/v2.0/authorize"))
	}
	if h.MetadataURL != "" {
		addMissing("resource_metadata", h.MetadataURL)
	}
	if len(h.Scopes) > 0 {
		addMissing("scope", strings.Join(h.Scopes, " "))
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
