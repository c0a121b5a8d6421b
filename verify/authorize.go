package verify

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"slices"
	"sync"

	"github.com/entra/entra"
	"github.com/entra/entra/authz"
	"github.com/entra/entra/internal/bearer"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/scope"
)

// Authorize passes a request on if its caller passes the rule. It goes inside
// [Verifier.Middleware] or a portal's Middleware, or after [NewContext].
//
// A denial gets 403, a step-up 401 with a claims challenge, and a rule that
// could not decide 503. Any other error is answered as by obo.WriteError. The
// reason goes to App.Logger, not to the caller. Nobody passes a nil rule.
//
// It is for APIs, as are the Require functions. On a web site's page, which has a
// session and no bearer token, use webapp.Site.Authorize.
//
// With no Middleware outside it there is no App.Logger, so it logs to
// [slog.Default]. If there is no caller either, it answers 401 and logs the cure once.
func Authorize(rule authz.Rule) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		next = bearer.OrNotFound(next)
		var logCure sync.Once
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			ctx := r.Context()
			call := bearer.CallOf(ctx)
			if call == nil {
				api := withoutMiddleware()
				logCure.Do(func() { api.Log.ErrorContext(ctx, noCaller) })
				api.Refuse(w, r, api.NoToken())
				return
			}
			if err := rule.Check(ctx, *call.Caller); err != nil {
				api := call.API
				if api == nil {
					api = withoutMiddleware()
				}
				api.Observer.Happened(ctx, entra.EventRule, err)
				api.Refuse(w, r, api.RuleRefusal(ctx, *call.Caller, err))
				return
			}
			next.ServeHTTP(w, r)
		})
	}
}

const noCaller = "verify: a rule found no verified caller, so it answers 401: put Verifier.Middleware outside " +
	"Authorize and the Require functions; in a web site use Site.Authorize, and in a test verify.NewContext"

func withoutMiddleware() *bearer.API { return &bearer.API{Log: slog.Default()} }

// RequireScope answers 403 unless the caller has one of the delegated
// permissions, named as in the token: "Orders.Read", with no "api://" part. It
// goes inside Middleware. With no scopes, nobody passes.
//
// It is [Authorize] with [authz.Scope], except that "a b" means either scope.
func RequireScope(anyOf ...string) func(http.Handler) http.Handler {
	anyOf = cleanNames(anyOf)
	rule := authz.Scope(anyOf...)
	return Authorize(func(ctx context.Context, caller entra.Identity) error {
		err := rule(ctx, caller)
		if err == nil {
			return nil
		}
		// The challenge lists the scopes as they were given, even none or one twice.
		return &entra.Error{Description: err.Error(), Scopes: slices.Clone(anyOf), Err: errors.Join(err, fault.ErrScope)}
	})
}

// RequireRole is [RequireScope] for app roles, which apps and users can hold.
func RequireRole(anyOf ...string) func(http.Handler) http.Handler {
	return Authorize(authz.Role(anyOf...))
}

// RequireAuthContext demands one of the Conditional Access authentication
// contexts, such as "c1". A user without one gets a claims challenge for the
// first; an app, which cannot step up, gets 403. It goes inside Middleware.
//
// Every client is challenged, as a token shows the "cp1" capability only to an
// API that has registered the xms_cc claim. Entra grants a context freely while
// no policy is attached to it.
func RequireAuthContext(anyOf ...string) func(http.Handler) http.Handler {
	return Authorize(authz.AuthContext(cleanNames(anyOf)...))
}

// cleanNames splits pasted lists. It cleans each by itself, so that entries that
// differ only in case all stay: unlike in a request, case matters in a token.
func cleanNames(lists []string) []string {
	var names []string
	for _, list := range lists {
		names = append(names, scope.Clean([]string{list})...)
	}
	return names
}
