package wire

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/flight"
)

// The pace is that of Microsoft's guidance on signing-key rollover.
const (
	freshFor     = time.Hour
	searchEvery  = 5 * time.Minute
	longestPause = 30 * time.Second // after failures
	freeFailures = 2                // that are retried without a pause
)

// The authority may have withdrawn a key, so old keys are trusted less and less.
const (
	keysStaleAfter  = 2 * time.Hour
	keysExpireAfter = 7 * 24 * time.Hour
	staleKeysWait   = 5 * time.Second
)

// Published is the copy.
type Published[T any] struct {
	load    func(context.Context) (*T, error)
	log     *slog.Logger
	isKeys  bool
	held    atomic.Pointer[fetched[T]]
	flights flight.Group[struct{}, *T]

	mu         sync.Mutex
	failures   int
	failure    error
	failedAt   time.Time
	fetchBegan time.Time
	pauseUntil time.Time
	nextSearch time.Time
}

type fetched[T any] struct {
	value   *T
	fetched time.Time
}

// age takes the worse of two clocks. The monotonic one stops while a laptop
// sleeps, and the wall clock can be set back, even to before the fetch.
func (h *fetched[T]) age(now time.Time) time.Duration {
	byWallClock := time.Duration(now.UnixNano() - h.fetched.UnixNano())
	return max(now.Sub(h.fetched), byWallClock.Abs())
}

// NewPublished returns a Value that load fills on first use. It outlasts any outage.
func NewPublished[T any](log *slog.Logger, load func(context.Context) (*T, error)) *Published[T] {
	return &Published[T]{load: load, log: log}
}

// NewPublishedKeys is New for signing keys, which outlast an outage by seven days at most.
func NewPublishedKeys[T any](log *slog.Logger, load func(context.Context) (*T, error)) *Published[T] {
	return &Published[T]{load: load, log: log, isKeys: true}
}

// Fresh returns the copy if no fetch is due, else nil.
func (v *Published[T]) Fresh(now time.Time) *T {
	if h := v.held.Load(); h != nil && h.age(now) < freshFor {
		return h.value
	}
	return nil
}

// freshness decides who waits for a fetch, and whether the copy serves if none comes.
type freshness int

const (
	fresh   freshness = iota // no fetch is due
	due                      // the caller that begins the fetch waits briefly
	stale                    // every caller waits for the fetch's first five seconds
	failing                  // a fetch has failed since the keys fell due, so nobody waits
	missing                  // nothing may serve, so every caller waits for the whole fetch
)

// state needs v.mu.
func (v *Published[T]) state(h *fetched[T], now time.Time) freshness {
	switch {
	case h == nil:
		return missing
	case h.age(now) < freshFor:
		return fresh
	case !v.isKeys:
		return due
	case h.age(now) >= keysExpireAfter:
		return missing
	case v.failure != nil && h.age(v.failedAt) >= freshFor:
		return failing
	case h.age(now) > keysStaleAfter:
		return stale
	}
	return due
}

// Failing reports whether the last keys serve because a newer fetch has failed.
// [Value.Get] then returns them at once.
func (v *Published[T]) Failing(now time.Time) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.state(v.held.Load(), now) == failing
}

// Get returns the copy, and fetches a new one if that is due. It fails if no
// copy may serve, or if ctx ends while the keys are too old to use unchecked.
func (v *Published[T]) Get(ctx context.Context) (*T, error) {
	if ctx == nil {
		return nil, fault.NilContext("entra")
	}
	now := time.Now()
	if value := v.Fresh(now); value != nil {
		return value, nil
	}
	v.mu.Lock()
	old := v.held.Load()
	state := v.state(old, now)
	var call *flight.Call[*T]
	var began bool
	if state != fresh && !now.Before(v.pauseUntil) {
		call, began = v.start(ctx, now, v.fetch)
	}
	failure, fetchBegan := v.failure, v.fetchBegan
	v.mu.Unlock()

	switch {
	case state == missing && call == nil:
		return nil, failure
	case state == missing:
		return call.Wait(ctx)
	case state == stale && call != nil:
		if value, err := call.WaitUntil(ctx, fetchBegan.Add(staleKeysWait)); err == nil {
			return value, nil
		}
		// Otherwise a caller could get the old keys by hanging up.
		if ctx.Err() != nil {
			return nil, fault.Abandoned(ctx)
		}
	case state == due && began:
		if value, err := call.WaitUntil(ctx, now.Add(flight.Patience)); err == nil {
			return value, nil
		}
	}
	return v.held.Load().value, nil
}

// start joins the fetch under way, or begins one. It needs v.mu.
func (v *Published[T]) start(ctx context.Context, now time.Time, fetch func(context.Context) (*T, error)) (call *flight.Call[*T], began bool) {
	call, began = v.flights.Start(ctx, struct{}{}, fetch)
	if began {
		v.fetchBegan = now
	}
	return call, began
}

// Search is Get for a caller that needs something in the copy, such as a key.
// If has does not find it, Search fetches again, unless another search did so
// in vain within five minutes. It returns the best copy either way.
func (v *Published[T]) Search(ctx context.Context, has func(*T) bool) (*T, error) {
	before := v.held.Load()
	value, err := v.Get(ctx)
	if err != nil || has(value) || before == nil || before.value != value {
		return value, err
	}
	v.mu.Lock()
	call := v.flights.Join(struct{}{})
	now := time.Now()
	if call == nil && v.held.Load().value == value && !now.Before(v.nextSearch) && !now.Before(v.pauseUntil) {
		v.nextSearch = now.Add(searchEvery)
		call, _ = v.start(ctx, now, func(ctx context.Context) (*T, error) { return v.search(ctx, has) })
	}
	v.mu.Unlock()
	if call != nil {
		if _, err := call.Wait(ctx); err != nil && ctx.Err() != nil {
			return nil, err
		}
	}
	return v.held.Load().value, nil
}

func (v *Published[T]) search(ctx context.Context, has func(*T) bool) (*T, error) {
	value, err := v.fetch(ctx)
	found := err == nil && has(value)
	v.mu.Lock()
	defer v.mu.Unlock()
	switch {
	case err != nil:
		v.nextSearch = time.Now().Add(longestPause)
	case found: // only the authority can bring this about, so it costs nothing
		v.nextSearch = time.Time{}
	}
	return value, err
}

func (v *Published[T]) fetch(ctx context.Context) (*T, error) {
	value, err := v.load(ctx)
	if err != nil {
		if v.noteFailure(err) != missing {
			v.log.WarnContext(ctx, "entra: keeping the authority's last known metadata and keys", "error", err)
		}
		return nil, err
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.failure, v.failures, v.pauseUntil = nil, 0, time.Time{}
	v.held.Store(&fetched[T]{value, time.Now()})
	return value, nil
}

// noteFailure slows further fetches, and returns the state that the copy is left in.
func (v *Published[T]) noteFailure(err error) freshness {
	v.mu.Lock()
	defer v.mu.Unlock()
	now := time.Now()
	v.failure, v.failedAt = err, now
	v.failures++
	if v.failures > freeFailures {
		doublings := min(v.failures-freeFailures-1, 5)
		v.pauseUntil = now.Add(min(time.Second<<doublings, longestPause))
	}
	return v.state(v.held.Load(), now)
}
