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
	"github.com/entra/entra/internal/observe"
)

// API says how one API logs and refuses. Only Log is required.
type API struct {
	Log         *slog.Logger
	Observer    observe.Observer
	Authority   authority.Spec // where callers get their tokens, or zero for a portal
	MetadataURL string         // of RFC 9728
	Scopes      []string       // to advertise, by their full names
	OnError     func(http.ResponseWriter, *http.Request, entra.Refusal)
}

// Call is what a context holds, so that one lookup finds the caller and the API.
type Call struct {
	Caller *entra.Identity // never nil; requests share it, so it is only read
	API    *API            // nil if no Middleware has seen the request
}

type callKey struct{}

// callContext does the job of context.WithValue, and can be part of a larger allocation.
type callContext struct {
	context.Context
	call Call
}

func (c *callContext) Value(key any) any {
	if key == (callKey{}) {
		return &c.call
	}
	return c.Context.Value(key)
}

// String keeps the caller out of a context that is printed.
func (c *callContext) String() string { return "entra.CallerContext" }

type verifyFunc = func(ctx context.Context, token string) (*entra.Identity, error)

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
	return *call.Caller, true
}

// NewContext returns ctx with a caller. The API of a Middleware further out stays.
func NewContext(ctx context.Context, caller entra.Identity) context.Context {
	if ctx == nil {
		ctx = context.Background()
	}
	call := Call{Caller: &caller}
	if outer := CallOf(ctx); outer != nil {
		call.API = outer.API
	}
	return &callContext{ctx, call}
}

// Middleware lets a request through to next if verify passes its token.
func (api *API) Middleware(verify verifyFunc, next http.Handler) http.Handler {
	next = OrNotFound(next)
	hasHints := api.hasHints()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		token, ok := tokenOf(r.Header)
		if !ok {
			api.refuseUnchecked(w, r, invalidRequest())
			return
		}
		// Excel and Power BI send "Bearer" alone, to learn where to sign in.
		if token == "" {
			api.refuseUnchecked(w, r, api.NoToken())
			return
		}
		caller, err := verify(r.Context(), token)
		if err != nil {
			api.Refuse(w, r, api.TokenRefusal(r.Context(), err))
			return
		}
		passed := newPassedRequest(w, r, Call{Caller: caller, API: api})
		if hasHints {
			w = passed.writer.wrapped()
		}
		next.ServeHTTP(w, &passed.request)
	})
}

// refuseUnchecked refuses a request that has no one token to check. It logs at
// debug level, as many clients begin that way to learn where to sign in.
func (api *API) refuseUnchecked(w http.ResponseWriter, r *http.Request, refusal entra.Refusal) {
	api.Log.DebugContext(r.Context(), "entra: a request was refused", observe.ReasonAttr(refusal.Err), observe.ErrorAttr(refusal.Err))
	api.Observer.Happened(r.Context(), entra.EventVerify, refusal.Err)
	api.Refuse(w, r, refusal)
}

// passedRequest holds all that the next handler is given, in one allocation.
type passedRequest struct {
	ctx     callContext
	writer  writer
	request http.Request
}

func newPassedRequest(w http.ResponseWriter, r *http.Request, call Call) *passedRequest {
	passed := &passedRequest{ctx: callContext{r.Context(), call}}
	passed.writer = writer{ResponseWriter: w, call: &passed.ctx.call}
	passed.request = *r.WithContext(&passed.ctx)
	return passed
}

// tokenOf returns the bearer token in header, or "" if there is none. It reports
// false if there are several tokens or Authorization headers.
func tokenOf(header http.Header) (token string, ok bool) {
	values := header["Authorization"]
	if len(values) == 0 {
		return "", true
	}
	if len(values) > 1 {
		return "", false
	}
	scheme, token, _ := strings.Cut(strings.TrimSpace(values[0]), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return "", true
	}
	token = strings.TrimSpace(token)
	return token, !strings.Contains(token, " ")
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
