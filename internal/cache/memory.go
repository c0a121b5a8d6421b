package cache

import (
	"time"

	"github.com/entra/entra/internal/bounded"
)

// state is an owner's record as this process knows it. Once published, it never changes.
type state struct {
	record
	// generation is unique in the cache, and changes with each sign-in and
	// sign-out. A token that was asked for in one generation is not for the next.
	generation uint64
	checked    instant // when the Store was last asked for the record
	readFailed bool    // and gave no answer
	pending    pending
	memoryOnly bool // the Store holds a newer release's record
}

// pending is what memory has and the Store lacks. Access tokens do not count,
// as they can be fetched again.
type pending uint8

const (
	nothingPending pending = iota
	pendingSignIn          // or a rotated refresh token
	pendingSignOut
)

// publishLocked makes the state what hits see.
func (o *openRecord) publishLocked() {
	c, s := o.cache, o.state
	c.retries.reclassify(o.owner, o.retryClassLocked())
	// Without a Store, a tombstone matters only to the work under way.
	needless := s.signedOut && c.store == nil
	if s.empty() || needless {
		c.memory.Delete(o.owner)
		return
	}
	weight := s.weight(o.owner)
	switch {
	case s.pending == pendingSignOut:
		weight.Rank = bounded.Vital
	case s.pending == pendingSignIn:
		weight.Rank = bounded.Precious
	case s.grant != nil && c.store == nil, s.grant != nil && s.memoryOnly:
		weight.Rank = bounded.Precious
	}
	c.memory.Put(o.owner, newEntry(&s), weight)
}

// weight is that of an ordinary entry.
func (s *state) weight(owner Owner) bounded.Weight {
	const stateSize, entrySize, ownerSize, retrySize = 112, 96, 80, 256
	cost := bounded.Overhead + stateSize + entrySize + ownerSize + bounded.Heap(len(owner.id)+len(owner.policy)) + s.heap()
	if s.pending != nothingPending {
		return bounded.Weight{Cost: cost + retrySize, Until: s.storedUntil().time()}
	}
	return bounded.Weight{Cost: cost, Until: s.until().time()}
}

// onDrop hears of each entry that memory lets go, with c.mu held.
func (c *Cache) onDrop(owner Owner, e entry) {
	switch {
	case owner.space == overflowSpace:
		c.overflowTokens--
	case c.opened[owner] == nil: // else the record lives on until it is closed
		c.forgetLocked(owner, e.state)
	}
}

// forgetLocked settles a state that this process no longer holds anywhere.
func (c *Cache) forgetLocked(owner Owner, s *state) {
	c.retries.remove(owner)
	if s.pending != nothingPending && s.storedUntil() > at(time.Now()) {
		c.droppedWrites.total++
		c.scheduleRetriesLocked() // which logs the loss, outside the lock
	}
}
