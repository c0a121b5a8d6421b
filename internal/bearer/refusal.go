package bearer

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/challenge"
	"github.com/entra/entra/internal/observe"
)

var (
	errNoToken       = fault.Because(entra.ErrInvalidToken, entra.ReasonNoToken)
	errSeveralTokens = fault.Because(entra.ErrInvalidToken, entra.ReasonMalformed)
)

// Refusal is the answer to a caller whose token passed, and whose request then
// failed with err. obo.WriteError documents it.
func Refusal(err error) entra.Refusal {
	failure, isEntraError := errors.AsType[*entra.Error](err)
	if failure == nil {
		failure = &entra.Error{}
	}
	switch {
	case errors.Is(err, entra.ErrUnavailable):
		return entra.Refusal{Status: http.StatusServiceUnavailable, Err: err, RetryAfter: max(failure.RetryAfter, 0)}
	case errors.Is(err, entra.ErrDenied):
		return entra.Refusal{Status: http.StatusForbidden, Err: err}
	case errors.Is(err, entra.ErrConsentRequired):
		// This comes before a claims challenge, as a sign-in with the claims alone would fail again.
		params := append(realm(failure), "error", challenge.ConsentRequired, "scope", strings.Join(failure.Scopes, " "))
		if failure.Claims != "" {
			params = append(params, "claims", challenge.EncodeClaims(failure.Claims))
		}
		return unauthorized(err, params...)
	case errors.Is(err, entra.ErrInteractionRequired) && failure.Claims != "":
		params := append(realm(failure), "error", challenge.InsufficientClaims, "claims", challenge.EncodeClaims(failure.Claims))
		return unauthorized(err, params...)
	case errors.Is(err, entra.ErrInteractionRequired):
		return unauthorized(err, append(realm(failure), "error", challenge.InteractionRequired)...)
	case errors.Is(err, entra.ErrInvalidToken), errors.Is(err, entra.ErrExpired):
		return invalidToken(err)
	case errors.Is(err, entra.ErrInvalidResponse):
		return entra.Refusal{Status: http.StatusBadGateway, Err: err}
	case isEntraError:
		return entra.Refusal{Status: http.StatusInternalServerError, Err: err}
	}
	return entra.Refusal{Status: foreignStatus(err), Err: err}
}

// NoToken is the answer to a caller who sent none. RFC 6750 has no error code for
// that (section 3.1) but requires a parameter (section 3), so the challenge names the realm.
func (api *API) NoToken() entra.Refusal {
	err := fault.New(errNoToken, "entra: the request has no bearer token: send one in the Authorization header")
	return api.withHints(unauthorized(err, "realm", challenge.Realm(api.Authority)), "")
}

// TokenRefusal logs why a token did not pass, and returns the answer.
func (api *API) TokenRefusal(ctx context.Context, err error) entra.Refusal {
	switch {
	case errors.Is(err, entra.ErrUnavailable):
		api.Log.WarnContext(ctx, "entra: a caller's token could not be checked", observe.ReasonAttr(err), observe.ErrorAttr(err))
		return Refusal(err)
	case errors.Is(err, entra.ErrConfig): // a new token would not help the caller
		api.Log.ErrorContext(ctx, "entra: a caller's token could not be checked", observe.ReasonAttr(err), observe.ErrorAttr(err))
		return entra.Refusal{Status: http.StatusInternalServerError, Err: err}
	}
	api.Log.InfoContext(ctx, "entra: a caller's token was refused", observe.ReasonAttr(err), observe.ErrorAttr(err))
	return api.withHints(invalidToken(err), "")
}

// RuleRefusal logs why a caller did not pass a rule, and returns the answer.
func (api *API) RuleRefusal(ctx context.Context, caller entra.Identity, err error) entra.Refusal {
	refusal := Refusal(err)
	if refusal.Status == http.StatusForbidden {
		refusal.Challenge = api.insufficientScope(err)
	}
	level, message := slog.LevelInfo, "entra: a caller was refused"
	switch {
	case refusal.Status == http.StatusInternalServerError:
		level, message = slog.LevelError, "entra: a caller's request failed"
	case refusal.Status > http.StatusInternalServerError:
		level, message = slog.LevelWarn, "entra: a caller's request failed"
	}
	api.Log.Log(ctx, level, message, "status", refusal.Status, observe.ReasonAttr(err), observe.ErrorAttr(err),
		"tenant", caller.TenantID, "object_id", caller.ObjectID, "client_id", caller.ClientID)
	return api.withHints(refusal, caller.TenantID)
}

func invalidRequest() entra.Refusal {
	const description = "Send one Authorization header with one bearer token."
	return entra.Refusal{
		Status:    http.StatusBadRequest,
		Err:       fault.New(errSeveralTokens, "entra: the request has several tokens: send one Authorization header with one token"),
		Challenge: challenge.Bearer("error", "invalid_request", "error_description", description),
	}
}

// invalidToken tells the caller to get a new token.
func invalidToken(err error) entra.Refusal {
	description := "The token is not valid."
	if errors.Is(err, entra.ErrExpired) {
		description = "The token has expired."
	}
	return unauthorized(err, "error", "invalid_token", "error_description", description)
}

// unauthorized is a 401 with a challenge. Params are names and values in turn.
func unauthorized(err error, params ...string) entra.Refusal {
	return entra.Refusal{Status: http.StatusUnauthorized, Err: err, Challenge: challenge.Bearer(params...)}
}

// realm names the tenant that the user must sign in to, if the error knows it.
func realm(failure *entra.Error) []string {
	if failure.Tenant == "" {
		return nil
	}
	return []string{"realm", failure.Tenant}
}

// foreignStatus is the status for an error that is not this library's. A match
// on net.Error would not do: every error of a system call is one.
func foreignStatus(err error) int {
	request, inRequest := errors.AsType[*url.Error](err)
	connection, inConnection := errors.AsType[*net.OpError](err)
	requestTimedOut := inRequest && request.Timeout()
	connectionTimedOut := inConnection && connection.Timeout()
	requestFailed := inRequest && request.Op != "parse" // a URL that does not parse is this app's fault
	switch {
	case errors.Is(err, context.DeadlineExceeded), requestTimedOut, connectionTimedOut:
		return http.StatusGatewayTimeout
	case requestFailed, inConnection:
		return http.StatusBadGateway
	}
	return http.StatusInternalServerError
}
