// Package fault makes the *entra.Error of a failure that the library finds
// itself. A message starts with its package, and gives the cause and the cure.
package fault

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/entra/entra"
)

// These errors match two of entra's kinds at once.
var (
	ErrExpiredToken  = errors.Join(entra.ErrInvalidToken, entra.ErrExpired)
	ErrRefusedTenant = errors.Join(entra.ErrInvalidToken, entra.ErrDenied)
)

// ErrScope is the cause of a denial whose Error.Scopes are this API's own, which
// a rule wanted. A challenge may name those, and not a downstream API's.
var ErrScope = errors.New("the caller lacks a scope")

// oneLine is for the text of a cause, which has several lines if errors.Join made it.
var oneLine = strings.NewReplacer("\r\n", " ", "\n", " ", "\r", " ")

// ErrAuthContext is the cause of a step-up that authz.AuthContext asks for. Its
// claims name the access token, and a site must ask for them in the ID token instead.
var ErrAuthContext = errors.New("the user has not met the authentication context")

// New returns an error of one of entra's kinds. A %w in format keeps the cause.
func New(kind error, format string, args ...any) *entra.Error {
	cause := fmt.Errorf(format, args...)
	if errors.Unwrap(cause) != nil {
		kind = errors.Join(kind, cause)
	}
	return &entra.Error{Description: oneLine.Replace(cause.Error()), Err: kind}
}

// Config returns an entra.ErrConfig.
func Config(format string, args ...any) *entra.Error { return New(entra.ErrConfig, format, args...) }

// Abandoned is the error of a caller whose context ended while it waited.
func Abandoned(ctx context.Context) *entra.Error {
	return New(entra.ErrUnavailable, "entra: stopped waiting: %w", ctx.Err())
}

// WithRequest returns a copy of err that says what a new sign-in must ask for.
// Claims that err already has stay, as the service sent them after the request's.
func WithRequest(err error, scopes []string, tenant, claims string) error {
	e, ok := errors.AsType[*entra.Error](err)
	if !ok {
		return err
	}
	amended := *e
	amended.Scopes, amended.Tenant = slices.Clone(scopes), tenant
	if amended.Claims == "" && errors.Is(e, entra.ErrInteractionRequired) {
		amended.Claims = claims
	}
	return &amended
}

// Unavailable makes cause an entra.ErrUnavailable too, with its details kept.
func Unavailable(what string, cause error) *entra.Error {
	e := &entra.Error{
		Description: what + ": " + oneLine.Replace(strings.TrimPrefix(cause.Error(), "entra: ")),
		Err:         errors.Join(entra.ErrUnavailable, cause),
	}
	if inner, ok := errors.AsType[*entra.Error](cause); ok {
		e.RetryAfter, e.TraceID, e.CorrelationID = inner.RetryAfter, inner.TraceID, inner.CorrelationID
	}
	return e
}

// Recast gives e another kind, for an OAuth error code that has a meaning of its
// own in one flow. The code moves into the text, because in Error.Code it would
// make the result match the usual kind too.
func Recast(e *entra.Error, kind error, what, cure string) *entra.Error {
	recast := New(kind, "%s (%s %.200q): %s", what, e.Code, e.Description, cure)
	recast.TraceID, recast.CorrelationID, recast.Timestamp = e.TraceID, e.CorrelationID, e.Timestamp
	recast.Scopes, recast.Tenant = e.Scopes, e.Tenant
	return recast
}

// userKinds are the kinds of error that flows and programs take to be about the
// user, or about the user's token.
var userKinds = []error{
	entra.ErrInteractionRequired, entra.ErrCanceled, entra.ErrPasswordReset, entra.ErrBadPassword,
	entra.ErrDenied, entra.ErrExpired, entra.ErrInvalidToken,
}

// IsAboutUser reports whether a caller would blame its user for err. The failure
// of an app's credential must not have such a kind.
func IsAboutUser(err error) bool {
	return slices.ContainsFunc(userKinds, func(kind error) bool { return errors.Is(err, kind) })
}
