package wire

import (
	"cmp"
	"errors"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/jose"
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

// Failure returns the error that a response stands for, or nil for a success.
func Failure(r Response) *entra.Error {
	fields, _ := JSON(r.Body)
	e := ServiceError(fields)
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
	return e
}

// ServiceError reads the error of Entra, B2C, a portal or a standard provider
// from a reply or a redirect. It returns nil if there is none.
func ServiceError(fields Fields) *entra.Error {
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

// deadGrants are the codes with which a service says that a refresh token will
// never work again. Other refusals concern one resource, or pass.
var deadGrants = []string{
	"AADSTS70008", "AADSTS700082", "AADSTS700084", "AADSTS70043", "AADSTS50173", "AADSTS50133",
	"AADB2C90080", "AADB2C90129", "AADB2C90128",
}

// Verdict is what the refusal of a refresh means beyond that one request.
type Verdict struct {
	Dead        bool // the refresh token will never work again, for any tenant or resource
	EndsSession bool // the user was disabled, or their sign-ins were revoked
	Lasting     bool // the same request would be refused again just now
}

// JudgeRefresh reads the answer to a refresh. InOwnTenant says that it came from
// the tenant that the user signed in to.
func JudgeRefresh(err error, inOwnTenant bool) Verdict {
	e, ok := errors.AsType[*entra.Error](err)
	if !ok {
		return Verdict{}
	}
	return Verdict{
		Dead:        inOwnTenant && EndsGrant(err) && e.ServiceCode != "AADSTS70043",
		EndsSession: inOwnTenant && (e.ServiceCode == "AADSTS50173" || e.ServiceCode == "AADSTS50057"),
		Lasting:     EndsGrant(err),
	}
}

// EndsGrant reports whether err, the answer to a refresh, means that the refresh token is dead.
func EndsGrant(err error) bool {
	e, ok := errors.AsType[*entra.Error](err)
	switch {
	case !ok || !errors.Is(e, entra.ErrInteractionRequired):
		return false
	case e.SubCode == "bad_token", e.SubCode == "token_expired", slices.Contains(deadGrants, e.ServiceCode):
		return true
	}
	return BareInvalidGrant(e)
}

// BareInvalidGrant reports whether e says no more than a standard provider
// does of any grant that it refuses (RFC 6749, section 5.2).
func BareInvalidGrant(e *entra.Error) bool {
	return e.Code == "invalid_grant" && e.ServiceCode == "" && e.SubCode == "" && e.Claims == ""
}
