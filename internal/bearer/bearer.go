// Package bearer is an API's side of RFC 6750: it reads the caller's token,
// and answers a failure without saying more than the caller needs.
package bearer

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"net/http"
	"strconv"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/challenge"
)

type identityKey struct{}

type verifyFunc = func(ctx context.Context, token string) (entra.Identity, error)

// FromContext returns the identity that Middleware verified.
func FromContext(ctx context.Context) (entra.Identity, bool) {
	id, ok := ctx.Value(identityKey{}).(*entra.Identity)
	if !ok {
		return entra.Identity{}, false
	}
	return *id, true
}

// Middleware lets a request through to next if verify passes its token. Spec is
// where callers get their tokens, or zero for a portal.
func Middleware(log *slog.Logger, spec authority.Spec, verify verifyFunc, next http.Handler) http.Handler {
	next = OrNotFound(next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// The writer needs the caller's tenant for a 401. The context points to the
		// writer's copy of the identity, which saves an allocation.
		reply := &writer{ResponseWriter: w, spec: &spec}
		if spec.IsMicrosoft() {
			w = reply.wrapped()
		}
		scheme, token, _ := strings.Cut(strings.TrimSpace(r.Header.Get("Authorization")), " ")
		token = strings.TrimSpace(token)
		isBearer := strings.EqualFold(scheme, "Bearer")
		twoHeaders := len(r.Header.Values("Authorization")) > 1
		twoTokens := isBearer && strings.Contains(token, " ")
		if twoHeaders || twoTokens {
			const description = "Send one Authorization header with one bearer token."
			Refuse(w, http.StatusBadRequest, "error", "invalid_request", "error_description", description)
			return
		}
		// Excel and Power BI send "Bearer" alone, to learn where to sign in.
		if !isBearer || token == "" {
			NoToken(w, spec)
			return
		}
		id, err := verify(r.Context(), token)
		switch {
		case err == nil:
			reply.caller = id
			next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), identityKey{}, &reply.caller)))
		case errors.Is(err, entra.ErrUnavailable):
			log.WarnContext(r.Context(), "entra: a caller's token could not be checked", "error", err)
			Unavailable(w, err)
		case errors.Is(err, entra.ErrConfig): // a new token would not help the caller
			log.ErrorContext(r.Context(), "entra: a caller's token could not be checked", "error", err)
			Status(w, http.StatusInternalServerError)
		default:
			log.InfoContext(r.Context(), "entra: a caller's token was refused", "error", err)
			InvalidToken(w, err)
		}
	})
}

// NoToken answers a caller who sent none. RFC 6750 has no error code for that
// (section 3.1) but requires a parameter (section 3), so the challenge names the realm.
func NoToken(w http.ResponseWriter, spec authority.Spec) {
	Refuse(w, http.StatusUnauthorized, "realm", challenge.Realm(spec))
}

// OrNotFound returns next, or for nil a handler that answers 404.
func OrNotFound(next http.Handler) http.Handler {
	if next == nil {
		return http.NotFoundHandler()
	}
	return next
}

// InvalidToken tells the caller to get a new token.
func InvalidToken(w http.ResponseWriter, err error) {
	description := "The token is not valid."
	if errors.Is(err, entra.ErrExpired) {
		description = "The token has expired."
	}
	Refuse(w, http.StatusUnauthorized, "error", "invalid_token", "error_description", description)
}

// DemandClaims answers with a claims challenge. Params are further names and values in turn.
func DemandClaims(w http.ResponseWriter, claims string, params ...string) {
	params = append(params, "error", challenge.InsufficientClaims, "claims", challenge.EncodeClaims(claims))
	Refuse(w, http.StatusUnauthorized, params...)
}

// Unavailable tells the caller to try later, with Retry-After if err has a delay.
func Unavailable(w http.ResponseWriter, err error) {
	if e, ok := errors.AsType[*entra.Error](err); ok && e.RetryAfter > 0 {
		w.Header().Set("Retry-After", strconv.Itoa(int(math.Ceil(e.RetryAfter.Seconds()))))
	}
	Status(w, http.StatusServiceUnavailable)
}

// Refuse answers with a Bearer challenge. Params are names and values in turn.
func Refuse(w http.ResponseWriter, status int, params ...string) {
	challenge.Set(w.Header(), params...)
	Status(w, status)
}

// Status answers with a status and its name.
func Status(w http.ResponseWriter, status int) {
	w.Header().Set("Cache-Control", "no-store")
	http.Error(w, http.StatusText(status), status)
}
