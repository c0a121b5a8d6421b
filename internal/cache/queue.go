package cache

import (
	"context"
	"time"
	"unique"
)

// fetchQueue makes fetches run one at a time, under one lease. All fetches of an
// owner who signs in are in one queue, because a provider may accept each refresh
// token only once. Any other fetch has a queue to itself.
//
// The queue takes its lease once and keeps it from turn to turn, so that the Store's
// delays do not add up.
type fetchQueue struct {
	cache *Cache
	lease string        // the name of the lease that its fetches need
	turn  chan struct{} // a channel, as waiting for a mutex would stop the clock of testing/synctest
	stage leaseStage    // only the fetch whose turn it is uses this

	// These are under cache.mu.
	members     int // the fetches that run or wait for their turn
	callers     map[*queueCaller]struct{}
	stopWaiting func() // nil unless the queue is waiting for the Store
}

// leaseStage is how far a queue has got with its lease.
type leaseStage uint8

const (
	untried    leaseStage = iota // it has not tried for the lease yet
	waiting                      // it waits for another process's lease to end
	proceeding                   // it sends requests: with the lease, or without it because the Store failed
)

func (o *openRecord) joinQueueLocked(variant unique.Handle[string]) *fetchQueue {
	q := o.refreshQueue
	if q == nil {
		q = &fetchQueue{cache: o.cache, lease: variant.Value(), turn: make(chan struct{}, 1), callers: map[*queueCaller]struct{}{}}
	}
	if o.owner.signsIn() && o.refreshQueue == nil {
		q.lease, o.refreshQueue = refreshLease, q
	}
	q.members++
	return q
}

func (o *openRecord) leaveQueueLocked(q *fetchQueue) {
	q.members--
	if q.members == 0 {
		delete(o.wantedLeases, q)
		o.refreshQueue = nil
	}
}

// addCaller makes the queue's waits for the Store count against b, until remove is called.
func (q *fetchQueue) addCaller(b *budget) (remove func()) {
	q.cache.mu.Lock()
	defer q.cache.mu.Unlock()
	caller := &queueCaller{budget: b, joined: time.Now()}
	q.callers[caller] = struct{}{}
	if q.stopWaiting != nil {
		caller.startClock(q.stopWaiting)
	}
	return func() {
		q.cache.mu.Lock()
		defer q.cache.mu.Unlock()
		caller.stopClock()
		delete(q.callers, caller)
	}
}

// wait waits for op, but no longer than any of the queue's callers may.
func (q *fetchQueue) wait(op *operation) status {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	q.cache.mu.Lock()
	q.stopWaiting = stop
	for caller := range q.callers {
		caller.startClock(stop)
	}
	q.cache.mu.Unlock()

	result := q.cache.newBudget().wait(ctx, op)

	q.cache.mu.Lock()
	defer q.cache.mu.Unlock()
	q.stopWaiting = nil
	for caller := range q.callers {
		caller.stopClock()
	}
	return result
}

// charge takes a wait that is over, and that began at the given time, out of each caller's budget.
func (q *fetchQueue) charge(began time.Time) {
	q.cache.mu.Lock()
	defer q.cache.mu.Unlock()
	for caller := range q.callers {
		caller.budget.spend(min(time.Since(began), time.Since(caller.joined)))
	}
}

// queueCaller is a caller that waits for one of a queue's fetches. Its clock runs
// while the queue waits for the Store, and that time comes out of its budget.
// cache.mu guards it.
type queueCaller struct {
	budget *budget
	joined time.Time
	since  time.Time   // when its clock started
	timer  *time.Timer // nil unless the queue is waiting for the Store
}

func (c *queueCaller) startClock(onSpent func()) {
	c.since, c.timer = time.Now(), time.AfterFunc(c.budget.remaining(), onSpent)
}

func (c *queueCaller) stopClock() {
	if c.timer != nil {
		c.timer.Stop()
		c.timer = nil
		c.budget.spend(time.Since(c.since))
	}
}
