// Package observe tells the user's Observe function and logger what the library does.
// Call it with no lock held, as both are the user's code.
package observe

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
)

// Func is a user's Observe.
type Func = func(context.Context, entra.Event)

// Observer sends one client's events. Its zero value does nothing.
type Observer struct {
	observe Func
	log     *slog.Logger
	pkg     string
}

// New returns the observer of a client of pkg. Both observe and log may be nil.
func New(pkg string, observe Func, log *slog.Logger) Observer {
	return Observer{observe: observe, log: log, pkg: pkg}
}

type contextKey struct{}

// Lend returns a context in which [Observer.OrLent] finds o. A credential is made
// before the flows that use it, so this is how its requests reach their observers.
func (o *Observer) Lend(ctx context.Context) context.Context {
	return context.WithValue(ctx, contextKey{}, o)
}

// OrLent returns o or, if that is the zero value, the observer that was lent to ctx.
func (o *Observer) OrLent(ctx context.Context) *Observer {
	if lent, ok := ctx.Value(contextKey{}).(*Observer); ok && o.pkg == "" {
		return lent
	}
	return o
}

// On reports whether there is an Observe to call.
func (o *Observer) On() bool { return o.observe != nil }

// Hit reports a token that memory served at once. It is small enough to be inlined.
func (o *Observer) Hit(ctx context.Context) {
	if o.observe != nil {
		o.Served(ctx, entra.FromMemory, 0)
	}
}

// Served reports a token that was served.
func (o *Observer) Served(ctx context.Context, from entra.TokenOrigin, took time.Duration) {
	o.Send(ctx, &entra.Event{Kind: entra.EventToken, From: from, Duration: took})
}

// Ended reports the end of something that took time. Err is nil for a success.
func (o *Observer) Ended(ctx context.Context, kind entra.EventKind, began time.Time, err error) {
	if o.On() {
		o.Send(ctx, &entra.Event{Kind: kind, Reason: fault.ReasonOf(err), Duration: time.Since(began)})
	}
}

// SignInEnded is Ended for a deferred call, which reads the sign-in's error once there is one.
func (o *Observer) SignInEnded(ctx context.Context, began time.Time, err *error) {
	o.Ended(ctx, entra.EventSignIn, began, *err)
}

// Happened is Ended for an event that has no duration.
func (o *Observer) Happened(ctx context.Context, kind entra.EventKind, err error) {
	if o.On() {
		o.Send(ctx, &entra.Event{Kind: kind, Reason: fault.ReasonOf(err)})
	}
}

// Send fills in the event's Package and Outcome, and calls Observe. It recovers
// from a panic there. On a goroutine of the library's, that would end the process,
// and on the caller's it could lose a sign-in whose code is already spent.
func (o *Observer) Send(ctx context.Context, event *entra.Event) {
	if !o.On() {
		return
	}
	if ctx == nil { // A cache hit needs no context, but the user's function may.
		ctx = context.Background()
	}
	event.Package, event.Outcome = o.pkg, outcomeOf(event.Reason)
	defer func() {
		if cause := recover(); cause != nil && o.log != nil {
			// The panic's value is left out: it may hold a secret.
			o.log.ErrorContext(ctx, "entra: Observe panicked, so an event is lost: fix it", "panic", fmt.Sprintf("%T", cause))
		}
	}()
	o.observe(ctx, *event)
}

func outcomeOf(reason entra.Reason) entra.Outcome {
	switch reason {
	case "":
		return entra.OutcomeOK
	case entra.ReasonUnavailable, entra.ReasonThrottled, entra.ReasonTimeout, entra.ReasonAbandoned,
		entra.ReasonInvalidResponse, entra.ReasonConfig, entra.ReasonUnreadable, entra.ReasonDropped, entra.ReasonOther:
		return entra.OutcomeFailed
	default:
		return entra.OutcomeRefused
	}
}
