package verify

import (
	"context"
	"errors"
	"net/http"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/bearer"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/wire"
)

// Middleware passes a request to next if it has a valid access token in its
// Authorization header. Otherwise it answers as RFC 6750 says. If the token could
// not be checked, it answers 503 for an outage and 500 for a wrong setting. The
// exact reason goes to App.Logger, not to the caller.
//
// At Microsoft's services every 401, even one that next writes, names the realm
// and the authorization_uri, from which clients learn where to sign in. It also
// names Config.Resource's metadata and Config.Scopes, at any service. For that
// next gets a wrapped ResponseWriter, which can still flush and be hijacked, and
// works with [http.ResponseController].
//
// With Config.Resource, it serves [Verifier.ResourceMetadata] at its well-known
// path, to anyone. Such a request never reaches next.
func (v *Verifier) Middleware(next http.Handler) http.Handler {
	if !v.madeByNew() {
		api := &bearer.API{Log: wire.Logger(nil)}
		return api.Middleware(v.sharedIdentity, next)
	}
	protected := v.api.Middleware(v.sharedIdentity, next)
	if v.metadata == nil {
		return protected
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL != nil && r.URL.Path == v.metadata.path {
			v.metadata.ServeHTTP(w, r)
			return
		}
		protected.ServeHTTP(w, r)
	})
}

// FromContext returns the caller that a Middleware verified, or that [NewContext] was given.
func FromContext(ctx context.Context) (entra.Identity, bool) { return bearer.FromContext(ctx) }

// NewContext returns ctx with a caller, for [FromContext] and [Authorize]. Use it
// after [Verifier.AccessToken] on another transport, or in a handler's unit test.
// It checks nothing, but an Identity that was built by hand passes no rule.
func NewContext(ctx context.Context, caller entra.Identity) context.Context {
	return bearer.NewContext(ctx, caller)
}

// Refusal returns the answer that Middleware or [Authorize] would give, for
// gRPC and other transports, and logs as they do. Err is the error of
// [Verifier.AccessToken], of a rule, or of an exchange in package obo. A nil
// error gives the zero Refusal.
//
// The challenge is complete: a 401 says where to sign in. An API of many tenants
// names the caller's, so put the caller in ctx with [NewContext] once there is one.
func (v *Verifier) Refusal(ctx context.Context, err error) entra.Refusal {
	if err == nil {
		return entra.Refusal{}
	}
	if !v.madeByNew() {
		return bearer.Refusal(fault.NotMadeByNew(pkg))
	}
	if ctx == nil {
		ctx = context.Background()
	}
	caller, hasCaller := FromContext(ctx)
	// A token from a tenant that is not allowed is ErrDenied too, and still gets 401.
	if !hasCaller && errors.Is(err, entra.ErrInvalidToken) {
		return v.api.TokenRefusal(ctx, err)
	}
	// AccessToken has sent the event of a token that could not be checked.
	couldNotCheck := errors.Is(err, entra.ErrUnavailable) || errors.Is(err, entra.ErrConfig)
	if hasCaller || !couldNotCheck {
		v.api.Observer.Happened(ctx, entra.EventRule, err)
	}
	return v.api.RuleRefusal(ctx, caller, err)
}
