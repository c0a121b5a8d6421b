package entra

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/entra/entra/internal/foundation/errcode"
	"github.com/entra/entra/internal/foundation/redact"
)

// The kinds of [Error], for [errors.Is]. Each says what to do next.
var (
	// ErrInteractionRequired means: sign the user in again, with [Error.Claims] if it is set.
	ErrInteractionRequired = errcode.ErrInteractionRequired
	// ErrConsentRequired means: sign the user in with [Error.Scopes]. It also is ErrInteractionRequired.
	ErrConsentRequired = errcode.ErrConsentRequired
	// ErrCanceled means that the user backed out.
	ErrCanceled = errcode.ErrCanceled
	// ErrPasswordReset means that a B2C user clicked "forgot password": run the reset policy.
	ErrPasswordReset = errcode.ErrPasswordReset
	// ErrBadPassword means that the user name or the password that the app sent is wrong.
	ErrBadPassword = errcode.ErrBadPassword
	// ErrDenied means that the user or the app is locked, disabled, unassigned
	// or blocked, or that the user has no account in the tenant, or is of a tenant
	// that the app does not serve. Signing in again won't help.
	ErrDenied = errcode.ErrDenied
	// ErrExpired means that an assertion, attempt or device code has run out:
	// get a new one. An expired token is this and ErrInvalidToken.
	ErrExpired = errcode.ErrExpired
	// ErrInvalidClient means that the service refused the app's registration, credential or request.
	ErrInvalidClient = errcode.ErrInvalidClient
	// ErrUnavailable means: try later, after [Error.RetryAfter] if it is set.
	ErrUnavailable = errcode.ErrUnavailable
	// ErrInvalidResponse means a reply with the wrong state, or an unreadable or oversized one.
	ErrInvalidResponse = errcode.ErrInvalidResponse
	// ErrInvalidToken means that a token failed verification.
	ErrInvalidToken = errcode.ErrInvalidToken
	// ErrConfig means a mistake of the caller's, found before anything was sent.
	ErrConfig = errcode.ErrConfig
)

// Error is a failure of this library or of the service. Match its kind with
// [errors.Is], and read its details with [errors.As]. Callers that waited for
// the same request share one Error, so do not change it.
type Error struct {
	// Code and SubCode are the service's "error" and "suberror", if it answered.
	Code, SubCode string

	// Description is the service's text, or else the library's own. A redirect
	// can be forged, so never show it as HTML.
	Description string

	ServiceCode string // such as AADSTS50079, AADB2C90118 or PortalSTS0001
	Numbers     []int  // the service's "error_codes"

	// Claims, Tenant and Scopes are what a new sign-in must ask for.
	Claims, Tenant string
	Scopes         []string

	StatusCode             int
	TraceID, CorrelationID string // for Microsoft's support
	Timestamp              time.Time
	RetryAfter             time.Duration

	// Err is the cause. Where the service's codes alone do not give the kind, as
	// when it depends on the grant that was sent, Err does.
	Err error
}

// Error says on one line what happened and what to do.
func (e *Error) Error() string {
	e = e.orZero()
	fromService := e.Code != "" || e.ServiceCode != "" || e.StatusCode != 0
	if !fromService {
		if e.Description == "" && e.Err != nil {
			return e.Err.Error()
		}
		return cmp.Or(e.Description, "entra: unknown error")
	}
	meaning := e.meaning()
	what := cmp.Or(meaning.What, e.summary(), "the service refused the request")
	code := cmp.Or(e.ServiceCode, e.Code, fmt.Sprint("HTTP ", e.StatusCode))
	text := fmt.Sprintf("entra: %s (%s)", what, redact.Excerpt(code))
	cure := meaning.Cure
	if e.RetryAfter > 0 {
		cure = fmt.Sprint("try again in ", e.RetryAfter.Round(time.Second))
	}
	if cure != "" {
		text += ": " + cure
	}
	if e.CorrelationID != "" {
		text += " [correlation ID " + redact.Excerpt(e.CorrelationID) + "]"
	}
	return text
}

// summary is the first line of Description, without the code and the IDs that
// the service puts around it.
func (e *Error) summary() string {
	text := strings.TrimPrefix(e.Description, e.ServiceCode+": ")
	text, _, _ = strings.Cut(text, "\r\n")
	text, _, _ = strings.Cut(text, " Trace ID:")
	return redact.Excerpt(strings.TrimPrefix(text, "entra: "))
}

// Unwrap returns Err.
func (e *Error) Unwrap() error { return e.orZero().Err }

// Is reports whether the service's codes make e the kind of error that target is.
func (e *Error) Is(target error) bool {
	kind := e.orZero().meaning().Kind
	return kind != nil && errors.Is(kind, target)
}

// meaning prefers a Meaning in Err to what the fields say, because the code that
// put it there knew which grant was sent.
func (e *Error) meaning() errcode.Meaning {
	if m, ok := ownMeaning(e.Err); ok {
		return m
	}
	return errcode.Refusal{
		Code: e.Code, SubCode: e.SubCode, ServiceCode: e.ServiceCode, Numbers: e.Numbers,
		Description: e.Description, Claims: e.Claims, StatusCode: e.StatusCode,
	}.Meaning(errcode.Unknown)
}

// ownMeaning finds the meaning in an Error's cause, to which a flow may have
// joined others. It unwraps nothing else, because a Meaning deeper in the chain
// belongs to another Error.
func ownMeaning(cause error) (errcode.Meaning, bool) {
	switch cause := cause.(type) { //nolint:errorlint // See above.
	case errcode.Meaning:
		return cause, true
	case interface{ Unwrap() []error }:
		for _, joined := range cause.Unwrap() {
			if m, ok := ownMeaning(joined); ok {
				return m, true
			}
		}
	}
	return errcode.Meaning{}, false
}

func (e *Error) orZero() *Error {
	if e == nil {
		return &Error{}
	}
	return e
}

func newError(kind error, format string, args ...any) *Error {
	return &Error{Description: "entra: " + fmt.Sprintf(format, args...), Err: kind}
}

func configError(format string, args ...any) *Error { return newError(ErrConfig, format, args...) }
