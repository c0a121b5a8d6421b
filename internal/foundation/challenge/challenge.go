// Package challenge reads and writes the Bearer challenges of WWW-Authenticate
// headers (RFC 6750, section 3), in which an API says why it refused a request.
package challenge

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/entra/entra/internal/foundation/errcode"
)

// The error codes of the challenges that a caller can act on.
const (
	InsufficientClaims  = "insufficient_claims"
	ConsentRequired     = "consent_required"
	InteractionRequired = "interaction_required"
)

const (
	headerName = "WWW-Authenticate"
	scheme     = "Bearer"

	maxHeaderBytes = 64 << 10 // of all the headers that Parse reads
)

var (
	errorCodePattern   = regexp.MustCompile(`^[\w.-]+$`)
	serviceCodePattern = regexp.MustCompile(`^AAD(STS|B2C)\d+`)
	scopePattern       = regexp.MustCompile(`^[!#-\[\]-~]+$`) // RFC 6749, section 3.3
)

// Challenge has the fields of entra.Challenge, which documents them.
type Challenge struct {
	Error  string
	Claims string
	Scopes []string
}

// Parse returns the first challenge that has claims, or else the first that
// asks for consent or a sign-in. It reports false if there is neither.
func Parse(header http.Header) (Challenge, bool) {
	var first Challenge
	budget := maxHeaderBytes
	for _, line := range linesOf(header) {
		if len(line) > budget {
			continue
		}
		budget -= len(line)
		for _, params := range bearerParams(line) {
			c := fromParams(params)
			if c.Claims != "" {
				return c, true
			}
			if first.Error == "" && c.Error != "" {
				first = c
			}
		}
	}
	return first, first.Error != ""
}

// linesOf returns the WWW-Authenticate headers, whatever the case of their name:
// gRPC's metadata is in lower case. The order is fixed, the canonical name first.
func linesOf(header http.Header) []string {
	canonical := http.CanonicalHeaderKey(headerName)
	var others []string
	for name := range header {
		if name != canonical && strings.EqualFold(name, headerName) {
			others = append(others, name)
		}
	}
	slices.Sort(others)
	lines := slices.Clone(header[canonical])
	for _, name := range others {
		lines = append(lines, header[name]...)
	}
	return lines
}

// bearerParams returns the parameters of each Bearer challenge in one header.
// Of a repeated parameter, the first counts.
func bearerParams(line string) []map[string]string {
	var all []map[string]string
	var current map[string]string // nil within another scheme
	for part := range parts(line) {
		switch {
		case part.isParam:
			_, repeated := current[part.name]
			if current != nil && !repeated {
				current[part.name] = part.value
			}
		case strings.EqualFold(part.name, scheme):
			current = map[string]string{}
			all = append(all, current)
		default:
			current = nil
		}
	}
	return all
}

// fromParams leaves both Claims and Error empty if params ask for nothing.
func fromParams(params map[string]string) Challenge {
	c := Challenge{Claims: decodeClaims(params["claims"])}
	scopes := params["scope"] + " " + strings.ReplaceAll(params["scopes"], ",", " ")
	for scope := range strings.FieldsSeq(scopes) {
		if scopePattern.MatchString(scope) {
			c.Scopes = append(c.Scopes, scope)
		}
	}
	code := params["error"]
	// Microsoft's on-behalf-of sample puts the token service's whole message in "error".
	relayed := errcode.Refusal{ServiceCode: serviceCodePattern.FindString(code)}.Meaning(errcode.Unknown)
	switch {
	case c.Claims != "":
		if errorCodePattern.MatchString(code) {
			c.Error = code
		}
	case code == ConsentRequired, params["proposedaction"] == "consent", errors.Is(relayed.Kind, errcode.ErrConsentRequired):
		c.Error = ConsentRequired
	case code == InteractionRequired, code == "login_required", errors.Is(relayed.Kind, errcode.ErrInteractionRequired):
		c.Error = InteractionRequired
	}
	return c
}

// EncodeClaims returns the value of a claims parameter. Padded standard base64
// is the one encoding that all of Microsoft's parsers read.
func EncodeClaims(claims string) string { return base64.StdEncoding.EncodeToString([]byte(claims)) }

// decodeClaims returns the JSON object that value holds, in base64 or raw, or else "".
func decodeClaims(value string) string {
	for _, encoding := range []*base64.Encoding{base64.RawStdEncoding, base64.RawURLEncoding} {
		if decoded, err := encoding.DecodeString(strings.TrimRight(value, "=")); err == nil {
			value = string(decoded)
			break
		}
	}
	value = strings.Trim(value, " \t\r\n")
	if !strings.HasPrefix(value, "{") || !utf8.ValidString(value) || !json.Valid([]byte(value)) {
		return ""
	}
	return value
}
