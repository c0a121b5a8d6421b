package cache

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flight"
	"github.com/entra/entra/internal/seal"
)

// status says what the Store did with a load or a save.
type status struct {
	outcome outcome
	cause   error // nil if the Store answered
}

// outcome is the way in which a load or a save ended, as its caller sees it. The
// order matters to status.unanswered.
type outcome uint8

const (
	answered     outcome = iota // the record was read, or is stored
	newerRelease                // the Store holds a newer release's record, which must stay
	failed                      // the Store gave an error
	timedOut                    // the Store gave no answer within StoreTimeout
	stillRunning                // the caller stopped waiting, and the work goes on
)

func (s status) ok() bool { return s.outcome == answered }

// unanswered reports whether the Store might hold something that this process has not seen.
func (s status) unanswered() bool { return s.outcome >= failed }

// store wraps the user's Store. It limits the time of each call, encodes and seals
// records, and counts and logs failures.
type store struct {
	backend Store
	keys    *seal.Keys
	timeout time.Duration
	warn    func(context.Context, string, error)
	observe func(context.Context, entra.Reason, time.Duration)

	errors, unreadable               atomic.Int64
	lastAnswer, lastFailure, lastLog eventTime
	cause                            atomic.Pointer[error] // of the last failure
	lastHang                         eventTime             // see [store.seemsHung]
}

// eventTime is when something last happened. It is safe for concurrent use.
type eventTime struct{ instant atomic.Int64 }

func (m *eventTime) mark() { m.instant.Store(int64(instantOf(time.Now()))) }

// within reports whether the event happened in the last d.
func (m *eventTime) within(d time.Duration) bool {
	ago := time.Since(instant(m.instant.Load()).time())
	return 0 <= ago && ago < d
}

// snapshot is what the Store held for a key when this process last read or wrote it.
type snapshot struct {
	record      record
	value       []byte // the bytes as stored, which the next Swap must name as the old value
	mustRewrite bool   // the value is damaged, or sealed with an old key
}

// read treats a damaged record as an absent one, which the next write replaces.
func (s *store) read(ctx context.Context, key string) (snapshot, status) {
	began := time.Now()
	value, err := flight.Within(ctx, s.timeout, func(ctx context.Context) ([]byte, error) { return s.backend.Get(ctx, key) })
	result := s.statusOf(ctx, began, err)
	if !result.ok() || value == nil {
		return snapshot{}, result
	}
	found, oldKey, err := s.decode(key, value)
	if err != nil {
		s.unreadable.Add(1)
		s.observe(ctx, entra.ReasonUnreadable, time.Since(began))
		s.report(ctx, "entra: a record in the cache's store cannot be read", fmt.Errorf("record %s: %w", key, err))
	}
	if errors.Is(err, errNewer) {
		return snapshot{}, status{newerRelease, err}
	}
	return snapshot{record: found, value: value, mustRewrite: oldKey || err != nil}, status{}
}

// decode returns the record in a stored value, and whether an old key sealed it.
func (s *store) decode(key string, value []byte) (found record, oldKey bool, err error) {
	plain, oldKey, err := unwrap(s.keys, key, value)
	if err != nil {
		return record{}, false, err
	}
	found, err = unmarshal(key, plain)
	return found, oldKey, err
}

// encode returns the value to store for a record.
func (s *store) encode(key string, r *record) ([]byte, error) {
	plain, err := marshal(key, r)
	if err != nil {
		return nil, err
	}
	return wrap(s.keys, key, plain)
}

// swap replaces old with next, and returns what the Store then holds. It
// reports false with no failure if another process wrote first.
func (s *store) swap(ctx context.Context, key string, old snapshot, next record) (snapshot, bool, status) {
	began := time.Now()
	written := snapshot{record: next}
	var ttl time.Duration
	if !next.empty() {
		value, err := s.encode(key, &next)
		if err != nil {
			return snapshot{}, false, s.statusOf(ctx, began, err)
		}
		written.value = value
		ttl = max(time.Until(next.storedUntil().time()), time.Second)
	}
	swapped, err := flight.Within(ctx, s.timeout, func(ctx context.Context) (bool, error) {
		return s.backend.Swap(ctx, key, old.value, written.value, ttl)
	})
	return written, swapped && err == nil, s.statusOf(ctx, began, err)
}

// statusOf turns the end of a call into a status, and counts and logs a failure.
func (s *store) statusOf(ctx context.Context, began time.Time, err error) status {
	if err == nil {
		s.lastAnswer.mark()
		return status{}
	}
	result, reason := status{failed, err}, entra.ReasonUnavailable
	if errors.Is(err, context.DeadlineExceeded) {
		result, reason = status{timedOut, s.noAnswer()}, entra.ReasonTimeout
	}
	s.errors.Add(1)
	s.lastFailure.mark()
	s.cause.Store(&result.cause)
	s.observe(ctx, reason, time.Since(began))
	s.report(ctx, "entra: the cache's store failed", result.cause)
	return result
}

func (s *store) noAnswer() error { return fmt.Errorf("no answer within %s", s.timeout) }

// lastCause is the likely reason why a write is pending.
func (s *store) lastCause() error {
	if cause := s.cause.Load(); cause != nil {
		return *cause
	}
	return s.noAnswer()
}

// seemsHung reports whether the whole Store seems to hang: the read for an app or
// an assertion has just timed out, and nothing else has been answered since it
// began. Misses of such owners then ask the Store without waiting for it. At
// worst that costs a request, so it is never applied to owners that can sign out.
func (s *store) seemsHung() bool {
	return s.lastHang.within(5*time.Second) && s.lastAnswer.instant.Load() < s.lastHang.instant.Load()
}

// noteTimeout is called when the read for an app or an assertion has timed out.
func (s *store) noteTimeout() {
	if !s.lastAnswer.within(s.timeout) {
		s.lastHang.mark()
	}
}

// report logs about once a second at most: an outage fails every request.
func (s *store) report(ctx context.Context, message string, err error) {
	if !s.lastLog.within(time.Second) {
		s.lastLog.mark()
		s.warn(ctx, message, err)
	}
}
