// Package bearer is an API's side of RFC 6750: it reads the caller's token,
// and answers a failure without saying more than the caller needs.
package bearer

import (
	"context"
	"log/slog"
	"net/http"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/foundation/authority"
)

// API says how one API logs and refuses. Only Log is required.
type API struct {
	Log         *slog.Logger
	Authority   authority.Spec // where callers get their tokens, or zero for a portal
	MetadataURL string         // of RFC 9728
	Scopes      []string       // to advertise, by their full names
	OnError     func(http.ResponseWriter, *http.Request, entra.Refusal)
}

// Call is what a context holds, so that one lookup finds the caller and the API.
type Call struct {
	Caller entra.Identity // zero until a token has passed
	API    *API           // nil if no Middleware has seen the request
}

type callKey struct{}

type verifyFunc = func(ctx context.Context, token string) (entra.Identity, error)

// CallOf returns the call that Middleware or NewContext put in ctx, or nil.
func CallOf(ctx context.Context) *Call {
	if ctx == nil {
		return nil
	}
	call, _ := ctx.Value(callKey{}).(*Call)
	return call
}

// FromContext returns the caller that Middleware or NewContext put in ctx.
func FromContext(ctx context.Context) (entra.Identity, bool) {
	call := CallOf(ctx)
	if call == nil {
		return entra.Identity{}, false
	}
	return call.Caller, true
}

// NewContext returns ctx with a caller. The API of a Middleware further out stays.
func NewContext(ctx context.Context, caller entra.Identity) context.Context {
	if ctx == nil {
		ctx = context.Background()
	}
	call := &Call{Caller: caller}
	if outer := CallOf(ctx); outer != nil {
		call.API = outer.API
	}
	return context.WithValue(ctx, callKey{}, call)
}

// Middleware lets a request through to next if verify passes its token.
func (api *API) Middleware(verify verifyFunc, next http.Handler) http.Handler {
	next = OrNotFound(next)
	hasHints := api.hasHints()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		scheme, token, _ := strings.Cut(strings.TrimSpace(r.Header.Get("Authorization")), " ")
		token = strings.TrimSpace(token)
		isBearer := strings.EqualFold(scheme, "Bearer")
		twoHeaders := len(r.Header.Values("Authorization")) > 1
		twoTokens := isBearer && strings.Contains(token, " ")
		if twoHeaders || twoTokens {
			api.Refuse(w, r, invalidRequest())
			return
		}
		// Excel and Power BI send "Bearer" alone, to learn where to sign in.
		if !isBearer || token == "" {
			api.Refuse(w, r, api.NoToken())
			return
		}
		caller, err := verify(r.Context(), token)
		if err != nil {
			api.Refuse(w, r, api.TokenRefusal(r.Context(), err))
			return
		}
		// The context points to the writer's copy of the call, which saves an allocation.
		reply := &writer{ResponseWriter: w, call: Call{Caller: caller, API: api}}
		if hasHints {
			w = reply.wrapped()
		}
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), callKey{}, &reply.call)))
	})
}

// OrNotFound returns next, or for nil a handler that answers 404.
func OrNotFound(next http.Handler) http.Handler {
	if next == nil {
		return http.NotFoundHandler()
	}
	return next
}

// Status answers with a status and its name.
func Status(w http.ResponseWriter, status int) {
	w.Header().Set("Cache-Control", "no-store")
	http.Error(w, http.StatusText(status), status)
}
