package cache

import (
	"context"
	"time"
	"unique"
)

// fetchQueue is fetches that take turns under one lease. All fetches of an owner
// who signs in are in one queue, as a provider may take each refresh token once.
// Any other fetch has a queue to itself.
//
// The queue asks for its lease once and keeps it from turn to turn, so that the
// Store's delays do not add up.
type fetchQueue struct {
	cache   *Cache
	lease   string
	turn    chan struct{} // a channel, as waiting for a mutex would stop the clock of testing/synctest
	members int           // under cache.mu

	// firstTry lasts until the Store has granted the lease, named another holder
	// or failed, or until a waiting caller's budget is spent.
	firstTry      context.Context
	stopFirstTry  context.CancelFunc
	firstTryEnded time.Time // under cache.mu
	budget        *budget   // of the first try, for when no caller waits

	wasBlocked bool // by another process's lease; only the fetch whose turn it is uses this
}

func (o *openRecord) joinQueueLocked(variant unique.Handle[string]) *fetchQueue {
	q := o.refreshQueue
	if q == nil {
		q = &fetchQueue{cache: o.cache, lease: variant.Value(), turn: make(chan struct{}, 1), budget: o.cache.newBudget()}
		q.firstTry, q.stopFirstTry = context.WithCancel(context.Background())
	}
	if o.owner.signsIn() && o.refreshQueue == nil {
		q.lease, o.refreshQueue = refreshLease, q
	}
	q.members++
	return q
}

// leaveQueueLocked reports whether a lease must now be given up.
func (o *openRecord) leaveQueueLocked(q *fetchQueue) (released bool) {
	q.members--
	if q.members > 0 {
		return false
	}
	_, released = o.leaseClaims[q]
	delete(o.leaseClaims, q)
	o.refreshQueue = nil
	return released
}

func (q *fetchQueue) endFirstTry() {
	q.cache.mu.Lock()
	defer q.cache.mu.Unlock()
	if q.firstTryEnded.IsZero() {
		q.firstTryEnded = time.Now()
		q.stopFirstTry()
	}
}

// limitFirstTry ends the first try when a caller's budget is spent. The caller
// runs the result when it stops waiting, which charges it for its part of that try.
func (q *fetchQueue) limitFirstTry(b *budget) (stop func()) {
	joined := time.Now()
	timer := time.AfterFunc(b.remaining(), q.endFirstTry)
	return func() {
		timer.Stop()
		q.cache.mu.Lock()
		defer q.cache.mu.Unlock()
		if q.firstTryEnded.IsZero() {
			b.spend(time.Since(joined))
		} else {
			b.spend(max(q.firstTryEnded.Sub(joined), 0))
		}
	}
}
