package groups

import (
	"cmp"
	"errors"
	"sync"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/bounded"
)

const (
	failureLifetime = 5 * time.Second // unless the service names a time
	maxFailures     = 10_000
)

// errThrottled is the cause of a failure that holds for a whole tenant.
var errThrottled = errors.New("the tenant is throttled")

// failures holds recent failures, which are repeated in place of a request.
type failures struct {
	mu   sync.Mutex // makes "is there a longer one? then keep that" one step
	kept *bounded.Map[digest, failure]
}

type failure struct {
	err   *entra.Error
	until time.Time
}

func tenantKey(m member) digest { return digestOf("tenant", m.tenantID) }
func tokenKey(m member) digest  { return digestOf("token", m.token) }

// recent returns the failure that holds for m, if there is one.
func (f *failures) recent(m member) error {
	for _, key := range []digest{tenantKey(m), m.key, tokenKey(m)} {
		kept, ok := f.kept.Get(key)
		if ok && time.Now().Before(kept.until) {
			return kept.current()
		}
	}
	return nil
}

// keep remembers err for all whom it concerns, and returns it.
func (f *failures) keep(m member, err *entra.Error) error {
	fresh := failure{err: err, until: time.Now().Add(cmp.Or(err.RetryAfter, failureLifetime)).Round(0)}
	weight := bounded.Weight{Cost: 1, Until: fresh.until}
	var key digest
	switch {
	case errors.Is(err, errThrottled):
		key = tenantKey(m)
		weight.Rank = bounded.Precious // so that many callers' failures do not end a throttle
	case errors.Is(err, entra.ErrUnavailable):
		key = m.key
	default:
		key = tokenKey(m) // so that a user who comes back with a better token is served at once
	}

	f.mu.Lock()
	defer f.mu.Unlock()
	earlier, ok := f.kept.Get(key)
	if ok && earlier.until.After(fresh.until) {
		return earlier.current()
	}
	f.kept.Put(key, fresh, weight)
	return err
}

// current returns the error, with what is left of its RetryAfter.
func (f failure) current() error {
	again := *f.err
	if again.RetryAfter > 0 {
		again.RetryAfter = time.Until(f.until)
	}
	return &again
}
