package cache

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"
)

// maxSwaps is how many swaps in a row a save may lose to other processes before it
// fails.
const maxSwaps = 20

var errContended = errors.New("it refused 20 swaps in a row")

// save starts to write all that memory holds now, and returns the operation to wait
// for. It returns nil without a Store.
func (o *openRecord) save(ctx context.Context) *operation {
	o.cache.mu.Lock()
	defer o.cache.mu.Unlock()
	return o.saveLocked(ctx)
}

func (o *openRecord) saveLocked(ctx context.Context) *operation {
	if o.cache.store == nil {
		return nil
	}
	if !o.savingLocked() {
		o.users++
		go o.runSaves(context.WithoutCancel(ctx))
	}
	if o.nextSave == nil {
		o.nextSave = newOperation()
	}
	return o.nextSave
}

func (o *openRecord) savingLocked() bool { return o.nextSave != nil || len(o.plannedSaves) > 0 }

func (o *openRecord) runSaves(ctx context.Context) {
	for more := true; more; {
		result := o.swapUntilStored(ctx)
		more = o.endSaves(result)
	}
}

// endSaves ends the saves that the last swap was for, and reports whether another waits.
func (o *openRecord) endSaves(result status) (more bool) {
	o.cache.mu.Lock()
	defer o.cache.mu.Unlock()
	if result.unanswered() {
		o.retryLaterLocked()
	}
	for _, save := range o.plannedSaves {
		save.end(result)
	}
	o.plannedSaves = nil
	if o.nextSave == nil {
		o.closeLocked()
	}
	return o.nextSave != nil
}

// swapUntilStored is the one place that writes to the Store.
func (o *openRecord) swapUntilStored(ctx context.Context) status {
	store, key := o.cache.store, o.owner.storeKey()
	for lost := 0; lost < maxSwaps; {
		plan := o.planSwap()
		if !plan.known {
			load, _ := o.load(ctx)
			<-load.done
			if !load.status.ok() {
				return load.status
			}
			continue
		}
		if !plan.needed {
			return status{}
		}
		began := time.Now()
		written, swapped, result := store.swap(ctx, key, plan.old, plan.next)
		o.afterSwap(written, swapped, began)
		if swapped || !result.ok() {
			return result
		}
		// Another process wrote first. The next round merges what it wrote.
		lost++
		if lost > 2 {
			time.Sleep(rand.N(time.Duration(lost) * time.Millisecond)) // a random pause keeps processes from colliding again
		}
	}
	return store.statusOf(ctx, time.Now(), errContended)
}

// swapPlan is the next step of a save. It is decided under the lock, and carried out
// without it.
type swapPlan struct {
	known  bool // false if a load must first find out what the Store holds
	needed bool // false if the Store holds the right record already
	old    snapshot
	next   record
}

func (o *openRecord) planSwap() swapPlan {
	o.cache.mu.Lock()
	defer o.cache.mu.Unlock()
	if o.nextSave != nil {
		o.plannedSaves, o.nextSave = append(o.plannedSaves, o.nextSave), nil
	}
	if !o.knowsStored {
		return swapPlan{}
	}
	next, differs := o.nextToStoreLocked()
	if !differs && o.state.pending != nothingPending {
		o.state.pending = nothingPending
		o.publishLocked()
	}
	return swapPlan{known: true, needed: differs, old: o.lastSeen, next: next}
}

// nextToStoreLocked returns what the Store should hold, and whether that differs from what it does.
func (o *openRecord) nextToStoreLocked() (next record, differs bool) {
	now, old := time.Now(), o.lastSeen.record
	old.prune(now)
	next = o.currentLocked().record
	if !next.signedOut {
		next.leases = leasesToStore(old.leases, o.cache.holder, o.wantedLeasesLocked(), now)
	}
	// A value that this process cannot read is not deleted: other keys may open it.
	mustReplace := o.lastSeen.mustRewrite && !next.empty()
	return next, mustReplace || !sameRecord(&old, &next)
}

func (o *openRecord) afterSwap(written snapshot, swapped bool, began time.Time) {
	o.cache.mu.Lock()
	defer o.cache.mu.Unlock()
	o.swaps++
	o.knowsStored = swapped
	if !swapped {
		return
	}
	o.lastSeen = written
	// The swap also proves that nobody else had changed the record.
	o.state.markChecked(began, status{})
	o.noteStoredLocked(written.record)
	o.publishLocked()
}

// noteStoredLocked ends a pending write if the Store is seen to hold it.
func (o *openRecord) noteStoredLocked(inStore record) {
	if sameSignIn(&inStore, &o.state.record) {
		o.state.pending = nothingPending
	}
}
