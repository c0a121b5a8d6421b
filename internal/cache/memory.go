package cache

import (
	"time"

	"github.com/entra/entra/internal/bounded"
)

// state is an owner's record, together with what this process knows of the Store's
// copy. An openRecord changes its own state, and publishes copies for hits to read.
// A published copy never changes.
type state struct {
	record
	// generation is unique in the cache, and changes with each sign-in and
	// sign-out. A token that was asked for in one generation is not for the next.
	generation uint64
	checked    instant // when the Store was last asked for the record
	readFailed bool    // the Store gave no answer at that time
	memoryOnly bool    // the Store holds a newer release's record, so this one is not saved
	pending    pendingWrite
	// signedOutAt is the epoch of a pending sign-out, which a sign-in may have followed.
	signedOutAt instant
}

// pendingWrite is the kind of change that memory has and the Store lacks. Access
// tokens do not count, as they can be fetched again.
type pendingWrite uint8

const (
	nothingPending pendingWrite = iota
	pendingSignIn               // a sign-in or a rotated refresh token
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
	c.putLocked(o.owner, &s)
}

func (c *Cache) putLocked(owner Owner, s *state) {
	weight := s.weight(owner)
	notInStore := c.store == nil || s.memoryOnly
	onlyCopy := s.signIn != nil && notInStore
	switch {
	case s.pending == pendingSignOut && s.signedOut:
		weight.Rank = bounded.Vital
	case s.pending != nothingPending, onlyCopy:
		weight.Rank = bounded.Precious
	}
	c.memory.Put(owner, newEntry(s), weight)
	c.restoreSignOutsLocked()
}

// restoreSignOutsLocked puts back the tombstones that forgetLocked left in signOutsToRestore.
func (c *Cache) restoreSignOutsLocked() {
	for owner, tombstone := range c.signOutsToRestore {
		delete(c.signOutsToRestore, owner)
		c.putLocked(owner, tombstone)
	}
}

// weight returns the state's size in memory and its expiry. putLocked adds the rank.
func (s *state) weight(owner Owner) bounded.Weight {
	const stateSize, entrySize, ownerSize, retrySize = 112, 96, 80, 256
	cost := bounded.Overhead + stateSize + entrySize + ownerSize + bounded.Heap(len(owner.id)+len(owner.policy)) + s.heapSize()
	if s.pending != nothingPending {
		return bounded.Weight{Cost: cost + retrySize, Until: s.storedUntil().time()}
	}
	return bounded.Weight{Cost: cost, Until: s.until().time()}
}

// onDrop is called for each entry that memory evicts or lets expire, with c.mu held.
func (c *Cache) onDrop(owner Owner, e entry) {
	switch {
	case owner.space == overflowSpace:
		c.overflowTokens--
	case c.opened[owner] == nil: // else the record lives on until it is closed
		c.forgetLocked(owner, e.state)
	}
}

// forgetLocked cleans up after a state that is neither in memory nor open any more.
// It counts a pending write as lost, and ends the owner's retries unless a sign-out
// must still be stored.
func (c *Cache) forgetLocked(owner Owner, s *state) {
	dropped := c.countDroppedLocked(s)
	signInCarriedSignOut := s.pending == pendingSignOut && !s.signedOut
	if !dropped || !signInCarriedSignOut {
		c.retries.remove(owner)
		return
	}
	// The lost sign-in had followed a pending sign-out, which must still be stored.
	// Memory cannot be changed from inside onDrop, so the tombstone is put back later.
	tombstone := *s
	tombstone.record = record{epoch: s.signedOutAt, ends: s.storedUntil(), signedOut: true}
	tombstone.generation = c.serial.Add(1)
	c.signOutsToRestore[owner] = &tombstone
}

// countDroppedLocked reports whether dropping s loses a pending write, and counts it
// if so.
func (c *Cache) countDroppedLocked(s *state) bool {
	if s.pending == nothingPending || s.storedUntil() <= instantOf(time.Now()) {
		return false
	}
	c.droppedWrites.total++
	c.scheduleRetriesLocked() // which logs the loss, outside the lock
	return true
}
