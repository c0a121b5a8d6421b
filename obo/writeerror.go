package obo

import (
	"context"
	"encoding/base64"
	"errors"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/bearer"
)

// WriteError answers the caller of a middle tier whose exchange, or whose call
// through [entra.HTTPClient], failed. The reply has none of the error's text,
// so log the error yourself. A nil error writes nothing. Behind
// verify.Middleware, a 401 also says where to sign in.
//
//	401  a claims challenge of the token service or the downstream API
//	401  the user must consent or sign in, or the caller's token is of no use
//	403  the user or the tenant is denied
//	503  the service is unavailable, with Retry-After if it is known
//	502  the service's reply was unreadable, or the downstream API unreachable
//	504  the downstream API timed out
//	500  anything else, such as this app's own credential being refused
func WriteError(w http.ResponseWriter, err error) {
	if w == nil || err == nil {
		return
	}
	failure, isEntraError := errors.AsType[*entra.Error](err)
	if failure == nil {
		failure = &entra.Error{}
	}
	switch {
	case errors.Is(err, entra.ErrUnavailable):
		bearer.Unavailable(w, err)
	case errors.Is(err, entra.ErrDenied):
		bearer.Status(w, http.StatusForbidden)
	case errors.Is(err, entra.ErrConsentRequired):
		// This comes before a claims challenge, as a sign-in with the claims alone would fail again.
		params := append(realm(failure), "error", "consent_required", "scope", strings.Join(failure.Scopes, " "))
		if failure.Claims != "" {
			params = append(params, "claims", base64.StdEncoding.EncodeToString([]byte(failure.Claims)))
		}
		bearer.Refuse(w, http.StatusUnauthorized, params...)
	case errors.Is(err, entra.ErrInteractionRequired) && failure.Claims != "":
		bearer.DemandClaims(w, failure.Claims, realm(failure)...)
	case errors.Is(err, entra.ErrInteractionRequired):
		bearer.Refuse(w, http.StatusUnauthorized, append(realm(failure), "error", "interaction_required")...)
	case errors.Is(err, entra.ErrInvalidToken), errors.Is(err, entra.ErrExpired):
		bearer.InvalidToken(w, err)
	case errors.Is(err, entra.ErrInvalidResponse):
		bearer.Status(w, http.StatusBadGateway)
	case isEntraError:
		bearer.Status(w, http.StatusInternalServerError)
	default:
		bearer.Status(w, foreignStatus(err))
	}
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
