package simulation

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"time"
)

// A moment is the time since the run began.
type moment = time.Duration

// never is later than every moment, and leaves room to add to it.
const never moment = math.MaxInt64 / 2

// origin is where the clock of testing/synctest starts.
var origin = time.Date(2000, time.January, 1, 0, 0, 0, 0, time.UTC)

func now() moment { return time.Since(origin) }

// A span is a stretch of time, with both of its ends.
type span struct{ start, end moment }

func (s span) length() time.Duration { return s.end - s.start }

func (s span) contains(m moment) bool { return s.start <= m && m <= s.end }

func (s span) overlaps(other span) bool { return s.start <= other.end && other.start <= s.end }

// withLead returns the span with an earlier start.
func (s span) withLead(lead time.Duration) span { return span{s.start - lead, s.end} }

// without returns how much of the span none of the others covers.
func (s span) without(others []span) time.Duration {
	slices.SortFunc(others, func(a, b span) int { return cmp.Compare(a.start, b.start) })
	var uncovered time.Duration
	reached := s.start
	for _, other := range others {
		if !s.overlaps(other) {
			continue
		}
		uncovered += max(other.start-reached, 0)
		reached = max(reached, other.end)
	}
	return uncovered + max(s.end-reached, 0)
}

func (s span) String() string { return seconds(s.start) + " to " + seconds(s.end) }

func seconds(m moment) string {
	if m >= never {
		return "never"
	}
	return fmt.Sprintf("%.3f", m.Seconds())
}

// sleep waits for d, or returns the error of a context that ends sooner.
func sleep(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
