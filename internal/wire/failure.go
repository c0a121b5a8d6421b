package wire

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/foundation/errcode"
	"github.com/entra/entra/internal/foundation/jose"
)

const (
	maxErrorText    = 4 << 10
	maxErrorNumbers = 16
)

// B2C, and Entra in a redirect, give these only inside the description.
var (
	serviceCodeInText   = regexp.MustCompile(`\bAAD(?:STS|B2C)\d{1,9}\b`)
	traceIDInText       = regexp.MustCompile(`Trace ID: ([\w-]+)`)
	correlationIDInText = regexp.MustCompile(`Correlation ID: ([\w-]+)`)
	timestampInText     = regexp.MustCompile(`Timestamp: ([\d-]+ [\d:]+Z)`)
)

// The services' times, neither of which is RFC 3339. A portal's names no zone.
var timestampLayouts = []string{"2006-01-02 15:04:05Z", "1/2/2006 3:04:05 PM", time.RFC3339}

// structured are the members that read as their JSON when they are not strings.
var structured = []string{"claims", "error_codes", "scopes_supported", "authorization_response_iss_parameter_supported"}

// Fields returns a member of a reply as text, or "": url.Values.Get is one.
type Fields func(name string) string

// JSON returns the members of body, or false if it is not a JSON object. A
// number reads as its text, since the services send numbers in both forms.
func JSON(body []byte) (Fields, bool) {
	text := strings.TrimSpace(strings.TrimPrefix(string(body), "\ufeff"))
	if !strings.HasPrefix(text, "{") || jose.TooDeep(text) || !gjson.Valid(text) {
		return func(string) string { return "" }, false
	}
	return func(name string) string {
		switch member := gjson.Get(text, name); {
		case member.Type == gjson.String:
			// A copy, so that a cached token does not hold on to the whole reply.
			return strings.Clone(strings.ToValidUTF8(member.Str, "\ufffd"))
		case member.Type == gjson.Number && !strings.HasSuffix(name, "_token"), member.Type != gjson.Null && slices.Contains(structured, name):
			return strings.Clone(member.Raw)
		}
		return ""
	}, true
}

// Failure returns the error in the response to a request with no grant, or nil for a success.
func Failure(r Response) *entra.Error { return failureOf(r, errcode.Other) }

func failureOf(r Response, grant errcode.Grant) *entra.Error {
	fields, _ := JSON(r.Body)
	e := readError(fields)
	switch {
	case e != nil:
	case r.Status == http.StatusOK:
		return nil
	case r.Status == http.StatusTooManyRequests:
		e = &entra.Error{Description: "the service is throttling this app"}
	case r.Status >= http.StatusInternalServerError:
		e = &entra.Error{Description: "the service is failing"}
	case r.Status == http.StatusRequestTimeout:
		e = &entra.Error{Description: "the request timed out, so try again later", Err: entra.ErrUnavailable}
	case r.Status/100 == 3:
		e = &entra.Error{Description: "the service answered with a redirect, which is never followed, so check the authority's address", Err: entra.ErrInvalidResponse}
	default: // the body is left out: it may be anything
		e = &entra.Error{Description: "the reply is not the service's, so check the authority's address, tenant and policy, and any proxy on the way", Err: entra.ErrInvalidResponse}
	}
	e.StatusCode = r.Status
	explain(e, grant)
	return e
}

// ServiceError returns the error that came to a redirect URI, or nil if there is none.
func ServiceError(fields Fields) *entra.Error {
	e := readError(fields)
	if e != nil {
		explain(e, errcode.Redirect)
	}
	return e
}

// readError reads the error of Entra, B2C, a portal or a standard provider
// from a reply or a redirect. It returns nil if there is none.
func readError(fields Fields) *entra.Error {
	field := func(names ...string) string {
		for _, name := range names {
			if value := fields(name); value != "" {
				return strings.Clone(strings.ToValidUTF8(value[:min(len(value), maxErrorText)], ""))
			}
		}
		return ""
	}
	e := &entra.Error{Code: field("error"), ServiceCode: field("ErrorId")}
	if e.Code == "" && e.ServiceCode == "" {
		return nil
	}
	e.SubCode = field("suberror", "error_subcode")
	e.Description = field("error_description", "ErrorMessage")
	inText := func(pattern *regexp.Regexp) string {
		if match := pattern.FindStringSubmatch(e.Description); match != nil {
			return match[len(match)-1]
		}
		return ""
	}
	for number := range strings.FieldsFuncSeq(field("error_codes"), func(r rune) bool { return r < '0' || r > '9' }) {
		if n, err := strconv.Atoi(number); err == nil && len(e.Numbers) < maxErrorNumbers {
			e.Numbers = append(e.Numbers, n)
		}
	}
	if e.ServiceCode = cmp.Or(e.ServiceCode, inText(serviceCodeInText)); e.ServiceCode == "" && len(e.Numbers) > 0 {
		e.ServiceCode = "AADSTS" + strconv.Itoa(e.Numbers[0])
	}
	if claims := fields("claims"); len(claims) <= MaxClaims {
		e.Claims = claims
	}
	e.TraceID = cmp.Or(field("trace_id"), inText(traceIDInText))
	e.CorrelationID = cmp.Or(field("correlation_id", "CorrelationId"), inText(correlationIDInText))
	for _, layout := range timestampLayouts {
		if t, err := time.Parse(layout, cmp.Or(field("timestamp", "Timestamp"), inText(timestampInText))); err == nil {
			e.Timestamp = t
		}
	}
	return e
}

// grantTypes are the values of grant_type that the table of codes tells apart.
var grantTypes = map[string]errcode.Grant{
	"client_credentials": errcode.ClientCredentials,
	"refresh_token":      errcode.Refresh,
	"authorization_code": errcode.AuthorizationCode,
	"password":           errcode.Password,

	"urn:ietf:params:oauth:grant-type:jwt-bearer":  errcode.OnBehalfOf,
	"urn:ietf:params:oauth:grant-type:device_code": errcode.DeviceCode,
}

// judgeFor returns the [Call.Judge] of a request with this form.
func judgeFor(form url.Values) func(Response) *entra.Error {
	grant := cmp.Or(grantTypes[form.Get("grant_type")], errcode.Other)
	return func(r Response) *entra.Error { return failureOf(r, grant) }
}

// explain gives e its meaning as the answer to grant, if its fields alone would give another.
func explain(e *entra.Error, grant errcode.Grant) {
	refusal := refusalOf(e)
	meaning, byFields := refusal.Meaning(grant), refusal.Meaning(errcode.Unknown)
	byFields.Effect = meaning.Effect // callers never see the effect, so it is no difference
	if meaning != byFields {
		e.Err = meaning
	}
}

func refusalOf(e *entra.Error) errcode.Refusal {
	return errcode.Refusal{
		Code: e.Code, SubCode: e.SubCode, ServiceCode: e.ServiceCode, Numbers: e.Numbers,
		Description: e.Description, Claims: e.Claims, StatusCode: e.StatusCode,
	}
}

// Verdict is what the refusal of a refresh means beyond that one request.
type Verdict struct {
	Dead        bool // the refresh token will never work again, for any tenant or resource
	EndsSession bool // the user was disabled or deleted, or their sign-ins were revoked
	Lasting     bool // the same request would be refused again just now
}

// JudgeRefresh reads the answer to a refresh. InOwnTenant says that it came from
// the tenant that the user signed in to. Any other speaks only for itself.
func JudgeRefresh(err error, inOwnTenant bool) Verdict {
	e, _ := errors.AsType[*entra.Error](err)
	if e == nil {
		return Verdict{}
	}
	effect := refusalOf(e).Meaning(errcode.Refresh).Effect
	return Verdict{
		Dead:        inOwnTenant && effect&errcode.Dead != 0,
		EndsSession: inOwnTenant && effect&errcode.EndsSession != 0,
		Lasting:     effect&errcode.Lasting != 0,
	}
}

// BareInvalidGrant reports whether e says no more than a standard provider
// does of any grant that it refuses (RFC 6749, section 5.2).
func BareInvalidGrant(e *entra.Error) bool { return e.Code == "invalid_grant" && refusalOf(e).Bare() }
