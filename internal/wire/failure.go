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
		member := gjson.Get(text, name)
		if member.Type == gjson.String {
			// A copy, so that a cached token does not hold on to the whole reply.
			return strings.Clone(strings.ToValidUTF8(member.Str, "\ufffd"))
		}
		isNumber := member.Type == gjson.Number && !strings.HasSuffix(name, "_token") // a number is never a token
		isStructured := member.Type != gjson.Null && slices.Contains(structured, name)
		if isNumber || isStructured {
			return strings.Clone(member.Raw)
		}
		return ""
	}, true
}

// Failure returns the error in the response to a request with no grant, or nil for a success.
func Failure(r Response) *entra.Error { return failureOf(r, errcode.Other) }

func failureOf(response Response, grant errcode.Grant) *entra.Error {
	fields, _ := JSON(response.Body)
	failure := readError(fields)
	switch {
	case failure != nil: // the service has said what is wrong
	case response.Status == http.StatusOK:
		return nil
	case response.Status == http.StatusTooManyRequests:
		failure = &entra.Error{Description: "the service is throttling this app"}
	case response.Status >= http.StatusInternalServerError:
		failure = &entra.Error{Description: "the service is failing"}
	case response.Status == http.StatusRequestTimeout:
		failure = &entra.Error{Description: "the request timed out, so try again later", Err: entra.ErrUnavailable}
	case response.Status/100 == 3:
		failure = &entra.Error{Description: "the service answered with a redirect, which is never followed, so check the authority's address", Err: entra.ErrInvalidResponse}
	default: // the body is left out: it may be anything
		failure = &entra.Error{Description: "the reply is not the service's, so check the authority's address, tenant and policy, and any proxy on the way", Err: entra.ErrInvalidResponse}
	}
	failure.StatusCode = response.Status
	explain(failure, grant)
	return failure
}

// ServiceError returns the error that came to a redirect URI, or nil if there is none.
func ServiceError(fields Fields) *entra.Error {
	failure := readError(fields)
	if failure != nil {
		explain(failure, errcode.Redirect)
	}
	return failure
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
	failure := &entra.Error{Code: field("error"), ServiceCode: field("ErrorId")}
	if failure.Code == "" && failure.ServiceCode == "" {
		return nil
	}
	failure.SubCode = field("suberror", "error_subcode")
	failure.Description = field("error_description", "ErrorMessage")
	inText := func(pattern *regexp.Regexp) string {
		if match := pattern.FindStringSubmatch(failure.Description); match != nil {
			return match[len(match)-1]
		}
		return ""
	}
	for number := range strings.FieldsFuncSeq(field("error_codes"), func(r rune) bool { return r < '0' || r > '9' }) {
		if n, err := strconv.Atoi(number); err == nil && len(failure.Numbers) < maxErrorNumbers {
			failure.Numbers = append(failure.Numbers, n)
		}
	}
	failure.ServiceCode = cmp.Or(failure.ServiceCode, inText(serviceCodeInText))
	if failure.ServiceCode == "" && len(failure.Numbers) > 0 {
		failure.ServiceCode = "AADSTS" + strconv.Itoa(failure.Numbers[0])
	}
	if claims := fields("claims"); len(claims) <= MaxClaims {
		failure.Claims = claims
	}
	failure.TraceID = cmp.Or(field("trace_id"), inText(traceIDInText))
	failure.CorrelationID = cmp.Or(field("correlation_id", "CorrelationId"), inText(correlationIDInText))
	timestamp := cmp.Or(field("timestamp", "Timestamp"), inText(timestampInText))
	for _, layout := range timestampLayouts {
		if t, err := time.Parse(layout, timestamp); err == nil {
			failure.Timestamp = t
		}
	}
	return failure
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

// explain sets e.Err where the grant changes what a refusal means. Otherwise
// entra.Error works the meaning out from its own fields.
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
	RefreshTokenDead bool // the refresh token will never work again, for any tenant or resource
	EndsSession      bool // the user was disabled or deleted, or their sign-ins were revoked
	Lasting          bool // the same request would be refused again just now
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
		RefreshTokenDead: inOwnTenant && effect&errcode.RefreshTokenDead != 0,
		EndsSession:      inOwnTenant && effect&errcode.EndsSession != 0,
		Lasting:          effect&errcode.Lasting != 0,
	}
}

// BareInvalidGrant reports whether e says no more than a standard provider
// does of any grant that it refuses (RFC 6749, section 5.2).
func BareInvalidGrant(e *entra.Error) bool { return e.Code == "invalid_grant" && refusalOf(e).Bare() }
