package cache

import (
	"context"
	"time"

	"github.com/entra/entra/internal/fault"
)

// Another process may sign a user out, so the copy in memory is compared with the
// Store from time to time. That is a recheck.
//
// A copy's age counts from the start of the last call that asked the Store for it.
const (
	// recheckAfter is the age at which a caller starts a load, and does not wait for it.
	recheckAfter = 40 * time.Second
	// recheckFailedAfter replaces it for a sign-in whose read failed.
	recheckFailedAfter = 5 * time.Second
	// waitAfter is the age at which callers wait for the load if they have time.
	// The rest of the minute is for another process to store a pending sign-out
	// once the Store is back.
	waitAfter = 45 * time.Second
	// maxAge is the age at which a copy is not served until the load has ended.
	maxAge = time.Minute
)

func (s *state) recheckAt() instant {
	if s.readFailed && s.signIn != nil {
		return s.checked + instant(recheckFailedAfter)
	}
	return s.checked + instant(recheckAfter)
}

func (c *Cache) needsRecheck(recheckAt, now instant) bool {
	left := time.Duration(recheckAt - now)
	clockWasSetBack := left > recheckAfter
	isTime := left <= 0 || clockWasSetBack
	return c.store != nil && isTime
}

func (s *state) age(now time.Time) time.Duration {
	if s.checked > instantOf(now) { // the clock was set back
		return maxAge
	}
	return time.Duration(instantOf(now) - s.checked)
}

// markChecked notes a call to the Store that began at the given time.
func (s *state) markChecked(began time.Time, result status) {
	clockWasSetBack := s.checked > instantOf(time.Now())
	if instantOf(began) > s.checked || clockWasSetBack {
		s.checked = instantOf(began)
	}
	s.readFailed = result.unanswered()
}

// recheck is called before a copy is served. It starts a load if one is due, and
// waits for it if the copy may have been signed out for too long. A Store that
// fails leaves the copy as it is: the only error is the end of ctx.
func (o *openRecord) recheck(ctx context.Context, b *budget) error {
	current, now := o.current(), time.Now()
	if !o.cache.needsRecheck(current.recheckAt(), instantOf(now)) {
		return nil
	}
	load, _ := o.load(ctx)
	age := current.age(now)
	switch {
	case !o.owner.signsIn():
		return nil
	case age >= maxAge:
		// The caller waits even if its budget is spent. The load has its own time limit.
		select {
		case <-load.done:
			b.spend(time.Since(now))
		case <-ctx.Done():
			return fault.Abandoned(ctx)
		}
	case age < waitAfter, current.readFailed:
		return nil
	default:
		b.waitIfTime(ctx, load)
	}
	b.waitForRepair(ctx, load)
	return nil
}
