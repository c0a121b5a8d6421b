package cache

import "time"

// openRecord is an owner's record while any call or background work uses it, with
// the loads, saves and fetches under way. Like a file, it is opened and closed, and
// all who have it open share it. Its state stays valid even if memory evicts the
// record meanwhile.
//
// cache.mu guards all that changes in it. A method whose name ends in Locked needs
// that lock held.
type openRecord struct {
	cache *Cache
	owner Owner
	users int // how many calls and goroutines have it open
	state state

	lastSeen    snapshot // what the Store was last seen to hold
	knowsStored bool     // whether lastSeen can be used: not at first, nor after a failure or a lost swap
	swaps       int      // how many swaps have ended, so that a load can tell if one overtook it

	loading       *operation    // nil unless a load is under way
	plannedSaves  []*operation  // the saves that the swap under way is for
	nextSave      *operation    // the save that all changes made since then share
	recordChanged chan struct{} // closed when a load changes the record; nil if nobody listens

	reservation *Reservation // of a web session that is not saved yet

	fetches      map[fetchKey]*fetch
	refreshQueue *fetchQueue                  // the one queue of an owner that signs in; nil while it is empty
	wantedLeases map[*fetchQueue]*wantedLease // the leases that this process wants

	lastFetched string // the access token of the latest fetch: see originOf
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

// changeLocked applies and publishes a change that this process made, and marks it
// as a pending write if the Store needs it.
func (o *openRecord) changeLocked(next record) {
	needsStoring := o.cache.store != nil && !o.state.memoryOnly && !sameSignIn(&o.state.record, &next)
	isSignOut := next.signedOut && !next.lapsed
	switch {
	case needsStoring && isSignOut:
		o.state.pending, o.state.signedOutAt = pendingSignOut, next.epoch
	case needsStoring:
		// If a sign-out is still pending, this sign-in takes over its job of ending the
		// earlier sign-in in the Store, and so keeps its priority.
		o.state.pending = max(o.state.pending, pendingSignIn)
	}
	o.setRecordLocked(next)
	o.publishLocked()
}
