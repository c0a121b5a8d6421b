package groups

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/bounded"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/flight"
)

const (
	answerLifetime = 5 * time.Minute
	maxAnswers     = 100_000
	maxRequests    = 32               // under way at once
	maxLookups     = 4096             // under way, or waiting for their turn
	lookupTimeout  = 20 * time.Second // for the turn, the token and Graph's reply
)

// extent says how much of a list of groups is looked up.
type extent int

const (
	untilAllKnown extent = iota
	untilOneFound
)

// lookups stands between callers and Graph: it keeps answers, shares requests and limits them.
type lookups struct {
	graph    graph
	answers  *bounded.Map[answerKey, answer]
	failures failures

	flights flight.Group[digest, outcome] // by member
	count   atomic.Int64                  // of flights
	turns   chan struct{}                 // holds a value for each request under way
}

type answerKey struct {
	member digest
	group  [36]byte
}

type answer struct {
	isMember bool
	until    time.Time
}

// outcome is the result of one lookup: an answer for each group asked about, or a failure.
type outcome struct {
	isMember map[string]bool
	err      error
}

func newLookups(g graph) *lookups {
	return &lookups{
		graph:    g,
		answers:  bounded.New[answerKey, answer](maxAnswers),
		failures: failures{kept: bounded.New[digest, failure](maxFailures)},
		turns:    make(chan struct{}, maxRequests),
	}
}

// find returns the set of wanted groups that m is in.
func (l *lookups) find(ctx context.Context, m member, wanted []string, until extent) (map[string]bool, error) {
	found := map[string]bool{}
	unknown := slices.Clone(wanted)
	var latest map[string]bool // used as it is, so that an eviction cannot undo a lookup
	for {
		unknown = slices.DeleteFunc(unknown, func(id string) bool {
			isMember, known := latest[id]
			if !known {
				isMember, known = l.kept(m, id)
			}
			if isMember {
				found[id] = true
			}
			return known
		})
		foundEnough := until == untilOneFound && len(found) > 0
		if foundEnough || len(unknown) == 0 {
			return found, nil
		}
		var err error
		latest, err = l.share(ctx, m, slices.Clone(unknown[:min(len(unknown), maxGroupIDs)]))
		if err != nil {
			return nil, err
		}
	}
}

func (l *lookups) kept(m member, id string) (isMember, known bool) {
	kept, ok := l.answers.Get(keyOf(m, id))
	if !ok || !time.Now().Before(kept.until) {
		return false, false
	}
	return kept.isMember, true
}

func keyOf(m member, id string) answerKey {
	key := answerKey{member: m.key}
	copy(key.group[:], id)
	return key
}

// share looks up ids, or else waits for the member's lookup that is under way.
// That one may be about other groups, so the answers may lack some or all of ids.
func (l *lookups) share(ctx context.Context, m member, ids []string) (map[string]bool, error) {
	if ctx.Err() != nil {
		return nil, fault.Abandoned(ctx)
	}
	if err := l.failures.recent(m); err != nil {
		return nil, err
	}
	call, began := l.flights.Start(ctx, m.key, func(ctx context.Context) (outcome, error) {
		isMember, err := l.lookUp(ctx, m, ids)
		return outcome{isMember, err}, nil
	})
	// The deadline is for a transport that ignores its context.
	result, err := call.WaitUntil(ctx, time.Now().Add(lookupTimeout+time.Second))
	if err != nil {
		return nil, err
	}
	// Another's failure may be due to its token. If it holds for this one too, failures has it.
	if !began {
		return result.isMember, nil
	}
	return result.isMember, result.err
}

// lookUp waits for its turn, asks Graph, and keeps the answers or the failure.
func (l *lookups) lookUp(ctx context.Context, m member, ids []string) (map[string]bool, error) {
	// A lookup that ended just before this one began may have brought the answers.
	if isMember, known := l.kept(m, ids[0]); known {
		return map[string]bool{ids[0]: isMember}, nil
	}
	count := l.count.Add(1)
	defer l.count.Add(-1)
	if count > maxLookups {
		return nil, l.failures.keep(m, errBusy)
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	select {
	case l.turns <- struct{}{}:
		defer func() { <-l.turns }()
	case <-ctx.Done():
		return nil, l.failures.keep(m, errBusy)
	}
	// Graph may have throttled the tenant during the wait.
	if err := l.failures.recent(m); err != nil {
		return nil, err
	}

	until := time.Now().Add(answerLifetime).Round(0)
	isMember, failed := l.graph.checkMemberGroups(ctx, m, ids)
	if failed != nil {
		return nil, l.failures.keep(m, failed)
	}
	for _, id := range ids {
		l.answers.Put(keyOf(m, id), answer{isMember[id], until}, bounded.Weight{Cost: 1, Until: until})
	}
	return isMember, nil
}

var errBusy = fault.New(entra.ErrUnavailable, "groups: too many callers are waiting for Microsoft Graph: try again later")
