// Package flight shares one call among the callers that want its result.
//
// It differs from x/sync/singleflight in what the cache needs: a caller learns
// whether it began the call, no caller's context ends it, and a panic in a
// user's callback becomes an error rather than the end of the process.
package flight

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
)

const (
	// Timeout is the longest that a shared call may run, whatever limits its steps have.
	Timeout = 2 * time.Minute
	// RenewalWait is how long a caller that holds a usable value waits for a newer one.
	RenewalWait = 2 * time.Second
)

// Group holds the calls under way, at most one for each key. Its zero value is ready.
type Group[K comparable, V any] struct {
	mu    sync.Mutex
	calls map[K]*Call[V]
}

// Call is one call under way, or done.
type Call[V any] struct {
	done  chan struct{}
	value V
	err   error
}

// Join returns the call under way for key, or nil.
func (g *Group[K, V]) Join(key K) *Call[V] {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.calls[key]
}

// Start joins the call under way for key, or else begins one with ctx's values.
func (g *Group[K, V]) Start(ctx context.Context, key K, run func(context.Context) (V, error)) (call *Call[V], began bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if call := g.calls[key]; call != nil {
		return call, false
	}
	if g.calls == nil {
		g.calls = map[K]*Call[V]{}
	}
	call = Launch(context.WithoutCancel(ctx), Timeout, run, func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		delete(g.calls, key)
		if len(g.calls) == 0 {
			g.calls = nil // a map keeps the size of its largest burst
		}
	})
	g.calls[key] = call
	return call, true
}

// Drain waits for the calls that are under way now.
func (g *Group[K, V]) Drain(ctx context.Context) error {
	g.mu.Lock()
	calls := slices.Collect(maps.Values(g.calls))
	g.mu.Unlock()
	for _, call := range calls {
		select {
		case <-call.done:
		case <-ctx.Done():
			return fault.Abandoned(ctx)
		}
	}
	return nil
}

// Within runs a user's code, and returns after limit even if that code ignores its context.
func Within[V any](ctx context.Context, limit time.Duration, run func(context.Context) (V, error)) (V, error) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	return Launch(ctx, limit, run, func() {}).Wait(ctx)
}

var errAborted = errors.New("entra: a callback (Credential, Store, AllowTenant or HTTP transport) panicked or exited: fix it")

// Launch calls run on a goroutine of its own, with a context that ends with ctx or
// after limit. When run is over it calls ended, before any waiter wakes.
func Launch[V any](ctx context.Context, limit time.Duration, run func(context.Context) (V, error), ended func()) *Call[V] {
	call := &Call[V]{done: make(chan struct{})}
	go func() {
		ctx, cancel := context.WithTimeout(ctx, limit)
		returned := false
		defer func() {
			// The panic's value is left out: it may hold a secret.
			cause := recover()
			if !returned {
				call.err = fault.New(entra.ErrUnavailable, "%w (%T)", errAborted, cause)
			}
			cancel()
			ended()
			close(call.done)
		}()
		call.value, call.err = run(ctx)
		returned = true
	}()
	return call
}

// Done is closed when the call has ended.
func (c *Call[V]) Done() <-chan struct{} { return c.done }

// Wait returns the call's result, or an error once ctx ends.
func (c *Call[V]) Wait(ctx context.Context) (V, error) {
	select {
	case <-c.done:
		return c.value, c.err
	case <-ctx.Done():
		var none V
		return none, fault.Abandoned(ctx)
	}
}

// WaitUntil is Wait with a deadline.
func (c *Call[V]) WaitUntil(ctx context.Context, deadline time.Time) (V, error) {
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	return c.Wait(ctx)
}

// Sleep waits for d, or returns an error once ctx ends.
func Sleep(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return fault.Abandoned(ctx)
	}
}
