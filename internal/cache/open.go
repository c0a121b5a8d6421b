package cache

import "time"

// openRecord is an owner's record while anyone works on it. Its state counts
// even if memory evicts the record meanwhile. cache.mu guards all that changes
// in it, and a method whose name ends in Locked needs that lock held.
type openRecord struct {
	cache *Cache
	owner Owner
	users int
	state state

	stored      stored // what the Store was last seen to hold
	knowsStored bool   // false at first, and after a failure or a lost swap
	swaps       int    // that have ended, to tell a load that a swap has outdated

	loading      *operation
	plannedSaves []*operation  // whose changes are in the swap under way
	nextSave     *operation    // shared by the changes since that swap was planned
	news         chan struct{} // closed when a load changes the record; nil if nobody listens

	reservation *Reservation // of a web session that is not saved yet

	fetches      map[fetchKey]*fetch
	refreshQueue *fetchQueue            // of an owner that signs in
	leaseClaims  map[*fetchQueue]*claim // the leases that this process wants
}

// open returns the owner's record, which the caller must close.
func (c *Cache) open(owner Owner) *openRecord {
	c.mu.Lock()
	defer c.mu.Unlock()
	o := c.opened[owner]
	if o == nil {
		o = &openRecord{cache: c, owner: owner}
		if e, ok := c.memory.Get(owner); ok {
			o.state = *e.state
		} else {
			o.state.generation = c.serial.Add(1)
		}
		if c.opened == nil {
			c.opened = map[Owner]*openRecord{}
		}
		c.opened[owner] = o
	}
	o.users++
	return o
}

func (o *openRecord) close() {
	o.cache.mu.Lock()
	defer o.cache.mu.Unlock()
	o.closeLocked()
}

func (o *openRecord) closeLocked() {
	c := o.cache
	o.users--
	if o.users > 0 {
		return
	}
	delete(c.opened, o.owner)
	if len(c.opened) == 0 {
		c.opened = nil // a map keeps the size of its largest burst
	}
	if !c.memory.Has(o.owner) {
		c.forgetLocked(o.owner, &o.state)
		c.restoreSignOutsLocked()
	}
}

// current returns the state, without what has expired.
func (o *openRecord) current() state {
	o.cache.mu.Lock()
	defer o.cache.mu.Unlock()
	return o.currentLocked()
}

func (o *openRecord) currentLocked() state {
	o.setRecordLocked(o.state.record)
	return o.state
}

// setRecordLocked replaces the record, and does not publish it yet.
func (o *openRecord) setRecordLocked(next record) {
	next.leases = nil // they count only in the Store
	next.prune(time.Now())
	if compareEpochs(&o.state.record, &next) != 0 {
		o.state.generation = o.cache.serial.Add(1)
	}
	o.state.record = next
}

// changeLocked makes a change of this process's own, and notes what the Store now lacks.
func (o *openRecord) changeLocked(next record) {
	needsStoring := o.cache.store != nil && !o.state.memoryOnly && !sameSignIn(&o.state.record, &next)
	switch {
	case needsStoring && next.signedOut && !next.lapsed:
		o.state.pending, o.state.signedOutAt = pendingSignOut, next.epoch
	case needsStoring:
		// A sign-in after a pending sign-out is all that still ends the earlier one.
		o.state.pending = max(o.state.pending, pendingSignIn)
	}
	o.setRecordLocked(next)
	o.publishLocked()
}
