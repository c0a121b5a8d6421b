package wire

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/flight"
	"github.com/entra/entra/internal/observe"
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
	keysOverdueAfter = 2 * time.Hour
	keysExpireAfter  = 7 * 24 * time.Hour
	overdueKeysWait  = 5 * time.Second
)

// Published is a copy of something that an authority publishes: its metadata or
// its keys. It is fetched on first use and when it is due, and callers share a fetch.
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
	value     *T
	fetchedAt time.Time
}

// age takes the worse of two clocks. The monotonic one stops while a laptop
// sleeps, and the wall clock can be set back, even to before the fetch.
func (held *fetched[T]) age(now time.Time) time.Duration {
	byWallClock := time.Duration(now.UnixNano() - held.fetchedAt.UnixNano())
	return max(now.Sub(held.fetchedAt), byWallClock.Abs())
}

// NewPublished returns a copy that load fills on first use. It outlasts any outage.
func NewPublished[T any](log *slog.Logger, load func(context.Context) (*T, error)) *Published[T] {
	return &Published[T]{load: load, log: log}
}

// NewPublishedKeys is NewPublished for signing keys, which outlast an outage by seven days at most.
func NewPublishedKeys[T any](log *slog.Logger, load func(context.Context) (*T, error)) *Published[T] {
	return &Published[T]{load: load, log: log, isKeys: true}
}

// Fresh returns the copy if no fetch is due, else nil.
func (p *Published[T]) Fresh(now time.Time) *T {
	if held := p.held.Load(); held != nil && held.age(now) < freshFor {
		return held.value
	}
	return nil
}

// freshness decides who waits for a fetch, and whether the copy serves if none comes.
type freshness int

const (
	fresh   freshness = iota // no fetch is due
	due                      // the caller that begins the fetch waits briefly
	overdue                  // every caller waits for the fetch's first five seconds
	failing                  // a fetch has failed since the keys fell due, so nobody waits
	missing                  // nothing may serve, so every caller waits for the whole fetch
)

// state returns the freshness of held, which may be nil. It needs p.mu.
func (p *Published[T]) state(held *fetched[T], now time.Time) freshness {
	switch {
	case held == nil:
		return missing
	case held.age(now) < freshFor:
		return fresh
	case !p.isKeys:
		return due
	case held.age(now) >= keysExpireAfter:
		return missing
	case p.failure != nil && held.age(p.failedAt) >= freshFor:
		return failing
	case held.age(now) > keysOverdueAfter:
		return overdue
	}
	return due
}

// Failing reports whether the last keys serve because a newer fetch has failed.
// [Published.Get] then returns them at once.
func (p *Published[T]) Failing(now time.Time) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.state(p.held.Load(), now) == failing
}

// Get returns the copy, and fetches a new one if that is due. It fails if no
// copy may serve, or if ctx ends while the keys are too old to use unchecked.
func (p *Published[T]) Get(ctx context.Context) (*T, error) {
	if ctx == nil {
		return nil, fault.NilContext("entra")
	}
	now := time.Now()
	if value := p.Fresh(now); value != nil {
		return value, nil
	}
	p.mu.Lock()
	old := p.held.Load()
	state := p.state(old, now)
	var call *flight.Call[*T]
	var began bool
	paused := now.Before(p.pauseUntil)
	if state != fresh && !paused {
		call, began = p.start(ctx, now, p.fetch)
	}
	failure, fetchBegan := p.failure, p.fetchBegan
	p.mu.Unlock()

	switch {
	case state == missing && call == nil:
		return nil, failure
	case state == missing:
		return call.Wait(ctx)
	case state == overdue && call != nil:
		if value, err := call.WaitUntil(ctx, fetchBegan.Add(overdueKeysWait)); err == nil {
			return value, nil
		}
		// Otherwise a caller could get the old keys by hanging up.
		if ctx.Err() != nil {
			return nil, fault.Abandoned(ctx)
		}
	case state == due && began:
		if value, err := call.WaitUntil(ctx, now.Add(flight.RenewalWait)); err == nil {
			return value, nil
		}
	}
	return p.held.Load().value, nil
}

// start joins the fetch under way, or begins one. It needs p.mu.
func (p *Published[T]) start(
	ctx context.Context, now time.Time, fetch func(context.Context) (*T, error),
) (call *flight.Call[*T], began bool) {
	call, began = p.flights.Start(ctx, struct{}{}, fetch)
	if began {
		p.fetchBegan = now
	}
	return call, began
}

// Search is Get for a caller that needs something in the copy, such as a key. If
// has does not find it, Search fetches again. After a fetch that does not bring
// it either, searches fetch nothing for five minutes, so that forged tokens cannot
// flood the authority. Search returns the newest copy, whether or not has found it.
func (p *Published[T]) Search(ctx context.Context, has func(*T) bool) (*T, error) {
	before := p.held.Load()
	value, err := p.Get(ctx)
	if err != nil {
		return value, err
	}
	if has(value) {
		return value, nil
	}
	justFetched := before == nil || before.value != value
	if justFetched {
		return value, nil
	}
	if call := p.joinOrStartSearch(ctx, value, has); call != nil {
		// If the fetch fails, the last copy serves. Only the caller's giving up is an error.
		if _, err := call.Wait(ctx); err != nil && ctx.Err() != nil {
			return nil, err
		}
	}
	return p.held.Load().value, nil
}

// joinOrStartSearch returns the fetch that may bring something newer than
// searched, or nil if there is none to wait for.
func (p *Published[T]) joinOrStartSearch(ctx context.Context, searched *T, has func(*T) bool) *flight.Call[*T] {
	p.mu.Lock()
	defer p.mu.Unlock()
	if call := p.flights.Join(struct{}{}); call != nil {
		return call
	}
	if p.held.Load().value != searched { // another fetch has just replaced it
		return nil
	}
	now := time.Now()
	if now.Before(p.nextSearch) || now.Before(p.pauseUntil) {
		return nil
	}
	p.nextSearch = now.Add(searchEvery)
	call, _ := p.start(ctx, now, func(ctx context.Context) (*T, error) { return p.fetchForSearch(ctx, has) })
	return call
}

// fetchForSearch fetches, and sets by the outcome when the next search may do so.
func (p *Published[T]) fetchForSearch(ctx context.Context, has func(*T) bool) (*T, error) {
	value, err := p.fetch(ctx)
	found := err == nil && has(value)
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case err != nil:
		p.nextSearch = time.Now().Add(longestPause)
	case found: // only the authority can publish what was missing, so no limit is needed
		p.nextSearch = time.Time{}
	}
	return value, err
}

func (p *Published[T]) fetch(ctx context.Context) (*T, error) {
	value, err := p.load(ctx)
	if err != nil {
		state := p.noteFailure(err)
		if state != missing {
			p.log.WarnContext(ctx, "entra: keeping the authority's last known metadata and keys", observe.ReasonAttr(err), observe.ErrorAttr(err))
		}
		return nil, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.failure, p.failures, p.pauseUntil = nil, 0, time.Time{}
	p.held.Store(&fetched[T]{value, time.Now()})
	return value, nil
}

// noteFailure slows further fetches, and returns the state that the copy is left in.
func (p *Published[T]) noteFailure(err error) freshness {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	p.failure, p.failedAt = err, now
	p.failures++
	if p.failures > freeFailures {
		doublings := min(p.failures-freeFailures-1, 5)
		p.pauseUntil = now.Add(min(time.Second<<doublings, longestPause))
	}
	return p.state(p.held.Load(), now)
}
