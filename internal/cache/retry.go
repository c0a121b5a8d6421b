package cache

import (
	"container/list"
	"context"
	"fmt"
	"github.com/entra/entra"
	"time"
)

// Retries come in rounds. A timer starts each round, so that nothing needs Close.
const retryEvery = time.Second

// retryClass is the kind of work that must be retried for an owner. Each class has
// workers of its own, so keys that hang in one class hold up no other.
type retryClass int

const (
	retrySignOut retryClass = iota // save a sign-out
	retrySignIn                    // save a sign-in or a rotated refresh token
	retryRead                      // load a sign-in, which another process may have ended
	noRetry
)

// retryRules limit the load that each class puts on a failing Store.
var retryRules = [noRetry]struct {
	minWorkers, maxWorkers int
	failuresPerRound       int // after which workers wait for the next round
	roundsApart            int // between two tries for one owner
	giveUpAfter            int // rounds; zero for never
}{
	retrySignOut: {minWorkers: 8, maxWorkers: 256, failuresPerRound: 1024, roundsApart: 1},
	retrySignIn:  {minWorkers: 8, maxWorkers: 8, failuresPerRound: 64, roundsApart: 1},
	retryRead:    {minWorkers: 4, maxWorkers: 4, failuresPerRound: 16, roundsApart: 10, giveUpAfter: 600},
}

// retries holds the owners whose load or save failed, or outlasted its caller. An
// owner is in at most one queue. cache.mu guards it.
type retries struct {
	queues    [noRetry]retryQueue
	byOwner   map[Owner]*list.Element
	round     int
	scheduled bool // a timer is set for the next round
}

// retryQueue is the owners of one class, and the workers that retry them.
type retryQueue struct {
	waiting    list.List // of *retry, the longest untried first
	workers    int
	lateRounds int // how many rounds in a row began with workers still busy
	failures   int // in this round
}

// retry is one owner's place in a retryQueue.
type retry struct {
	owner        Owner
	class        retryClass
	added, tried int // the rounds in which it was queued, and last tried
	running      bool
}

func (o *openRecord) retryClassLocked() retryClass {
	s := &o.state
	switch {
	case s.pending == pendingSignOut:
		return retrySignOut
	case s.pending == pendingSignIn:
		return retrySignIn
	case s.readFailed && s.signIn != nil:
		return retryRead
	}
	return noRetry
}

// retryLater queues the owner, if it has anything to write or to read.
func (o *openRecord) retryLater() {
	o.cache.mu.Lock()
	defer o.cache.mu.Unlock()
	o.retryLaterLocked()
}

func (o *openRecord) retryLaterLocked() {
	r, class := &o.cache.retries, o.retryClassLocked()
	if class != noRetry && r.byOwner[o.owner] == nil {
		r.add(o.owner, class)
		o.cache.scheduleRetriesLocked()
	}
}

func (r *retries) add(owner Owner, class retryClass) {
	if r.byOwner == nil {
		r.byOwner = map[Owner]*list.Element{}
	}
	r.byOwner[owner] = r.queues[class].waiting.PushBack(&retry{owner: owner, class: class, added: r.round, tried: r.round})
}

func (r *retries) remove(owner Owner) {
	element := r.byOwner[owner]
	if element == nil {
		return
	}
	r.queues[element.Value.(*retry).class].waiting.Remove(element)
	delete(r.byOwner, owner)
	if len(r.byOwner) == 0 {
		r.byOwner = nil // a map keeps the size of its largest burst
	}
}

// reclassify moves an owner that is queued to another class, or out for noRetry.
func (r *retries) reclassify(owner Owner, class retryClass) {
	element := r.byOwner[owner]
	if element == nil || element.Value.(*retry).class == class {
		return
	}
	r.remove(owner)
	if class != noRetry {
		r.add(owner, class)
	}
}

func (r *retries) pendingWrites() int {
	return r.queues[retrySignOut].waiting.Len() + r.queues[retrySignIn].waiting.Len()
}

// workersFor returns how many workers a class may have. For sign-outs the number
// doubles with each round that begins with workers still busy, up to one worker for
// three owners. So every sign-out is tried soon, even if most keys hang.
func (r *retries) workersFor(class retryClass) int {
	rule, q := retryRules[class], &r.queues[class]
	queued := q.waiting.Len()
	grown := min(rule.minWorkers<<min(q.lateRounds, 8), (queued+2)/3, rule.maxWorkers)
	return min(max(grown, rule.minWorkers), queued)
}

// next returns the owner whose turn it is in a class, or nil if the round is over.
func (r *retries) next(class retryClass) *retry {
	q, rule := &r.queues[class], retryRules[class]
	if q.failures >= rule.failuresPerRound {
		return nil
	}
	for element := q.waiting.Front(); element != nil; element = element.Next() {
		item := element.Value.(*retry)
		if r.round-item.tried < rule.roundsApart {
			return nil
		}
		if !item.running {
			item.tried, item.running = r.round, true
			q.waiting.MoveToBack(element)
			return item
		}
	}
	return nil
}

func (c *Cache) scheduleRetriesLocked() {
	if !c.retries.scheduled {
		c.retries.scheduled = true
		time.AfterFunc(retryEvery, c.startRound)
	}
}

func (c *Cache) startRound() {
	c.logDroppedWrites()
	c.mu.Lock()
	defer c.mu.Unlock()
	r := &c.retries
	r.round++
	r.scheduled = false
	for class := range r.queues {
		q := &r.queues[class]
		q.failures = 0
		if q.workers > 0 {
			q.lateRounds++
		} else {
			q.lateRounds = 0
		}
	}
	unlogged := c.droppedWrites.logged < c.droppedWrites.total
	if len(r.byOwner) > 0 || unlogged {
		c.scheduleRetriesLocked()
	}
	// The other classes start when the sign-outs are done, or else a round later.
	signOutsHadARound := r.queues[retrySignOut].workers > 0
	c.startWorkersLocked(retrySignOut)
	if signOutsHadARound || r.queues[retrySignOut].workers == 0 {
		c.startWorkersLocked(retrySignIn, retryRead)
	}
}

func (c *Cache) startWorkersLocked(classes ...retryClass) {
	for _, class := range classes {
		queue := &c.retries.queues[class]
		for queue.workers < c.retries.workersFor(class) {
			item := c.retries.next(class)
			if item == nil {
				break
			}
			go c.work(item)
			queue.workers++
		}
	}
}

// work tries item, and then the others of its class until the round is over.
func (c *Cache) work(item *retry) {
	for item != nil {
		result := c.retryNow(context.Background(), item.owner, item.class)
		item = c.afterRetry(item, result)
	}
}

// retryNow tries once. A success takes the owner out of the queue by changing its state.
func (c *Cache) retryNow(ctx context.Context, owner Owner, class retryClass) status {
	o := c.open(owner)
	defer o.close()
	var op *operation
	if class == retryRead {
		op, _ = o.load(ctx)
	} else {
		op = o.save(ctx)
	}
	<-op.done
	return op.status
}

// afterRetry returns the worker's next owner, or nil if the worker is done.
func (c *Cache) afterRetry(item *retry, result status) *retry {
	c.mu.Lock()
	defer c.mu.Unlock()
	r, q := &c.retries, &c.retries.queues[item.class]
	item.running = false
	if result.unanswered() {
		q.failures++
	}
	limit := retryRules[item.class].giveUpAfter
	stillQueued := r.byOwner[item.owner] != nil && r.byOwner[item.owner].Value == item
	triedLongEnough := limit > 0 && r.round-item.added >= limit
	if stillQueued && triedLongEnough {
		r.remove(item.owner)
	}
	if next := r.next(item.class); next != nil {
		return next
	}
	q.workers--
	if item.class == retrySignOut && q.workers == 0 {
		c.startWorkersLocked(retrySignIn, retryRead)
	}
	return nil
}

func (c *Cache) logDroppedWrites() {
	c.mu.Lock()
	dropped := c.droppedWrites.total - c.droppedWrites.logged
	c.droppedWrites.logged = c.droppedWrites.total
	c.mu.Unlock()
	if dropped > 0 {
		c.storeFailed(context.Background(), entra.ReasonDropped, 0)
		c.warn(context.Background(), "entra: pending writes were dropped before the cache's store took them", errDropped(dropped))
	}
}

func errDropped(count int64) error {
	return fmt.Errorf("%d sign-ins, refresh tokens or sign-outs are lost, as memory had no room for them or a newer release owns their records: raise MaxBytes, or upgrade this instance", count)
}
