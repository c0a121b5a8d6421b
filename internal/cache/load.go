package cache

import (
	"context"
	"time"
)

// operation is one load or save that runs in the background. Any number of callers
// may wait for it, and no caller's context ends it.
type operation struct {
	done     chan struct{}
	deadline time.Time // of a load only

	// These are set before done is closed.
	status status
	repair *operation // the save that a load began, as the Store lacked what memory had
}

func newOperation() *operation { return &operation{done: make(chan struct{})} }

func (op *operation) end(result status) {
	op.status = result
	close(op.done)
}

func (op *operation) ended() bool { return isClosed(op.done) }

func (op *operation) pastDeadline() bool {
	return !op.deadline.IsZero() && !time.Now().Before(op.deadline)
}

func isClosed(done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	default:
		return false
	}
}

// load reads the record from the Store and merges it into memory. It joins the
// load under way if there is one.
func (o *openRecord) load(ctx context.Context) (op *operation, joined bool) {
	c := o.cache
	c.mu.Lock()
	defer c.mu.Unlock()
	if o.loading != nil {
		return o.loading, true
	}
	began, swapsBefore := time.Now(), o.swaps
	op = newOperation()
	op.deadline = began.Add(c.store.timeout)
	o.loading = op
	o.users++
	ctx = context.WithoutCancel(ctx)
	go func() {
		found, result := c.store.read(ctx, o.owner.storeKey())
		if result.outcome == timedOut && !o.owner.signsIn() {
			c.store.noteTimeout()
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		o.loading = nil
		if o.swaps == swapsBefore { // otherwise a swap has ended meanwhile, and knows better
			o.lastSeen, o.knowsStored = found, result.ok()
		}
		o.mergeLocked(found.record, result, began)
		if result.ok() {
			op.repair = o.repairLocked(ctx)
		}
		op.end(result)
		o.closeLocked()
	}()
	return op, false
}

// mergeLocked applies the result of a load to memory, and wakes the callers that
// wait for a change.
func (o *openRecord) mergeLocked(found record, result status, began time.Time) {
	before := o.currentLocked()
	o.state.markChecked(began, result)
	switch result.outcome {
	case answered:
		found.prune(time.Now())
		local := before.record
		if before.pending != nothingPending {
			local = withSessions(local, found)
		}
		o.setRecordLocked(merge(local, found))
		o.state.memoryOnly = false
		o.noteStoredLocked(found)
	case newerRelease:
		if !before.memoryOnly {
			// What replaced this copy may be a sign-out, so the copy goes.
			o.cache.countDroppedLocked(&before)
			o.setRecordLocked(record{})
			o.state.pending, o.state.memoryOnly = nothingPending, true
		}
	default:
		o.retryLaterLocked()
	}
	o.publishLocked()
	if o.recordChanged != nil && !sameRecord(&before.record, &o.state.record) {
		close(o.recordChanged)
		o.recordChanged = nil
	}
}

// repairLocked starts a save if the Store lacks something that memory has, as
// after a loss of data or a change of keys. It returns the save if a caller should
// wait for it, which it should not for a write that has failed before.
func (o *openRecord) repairLocked(ctx context.Context) *operation {
	if o.savingLocked() || !o.knowsStored {
		return nil
	}
	if _, differs := o.nextToStoreLocked(); !differs {
		return nil
	}
	save := o.saveLocked(ctx)
	if o.state.pending != nothingPending {
		return nil
	}
	return save
}

// loadLatest waits for a load that began after this call did, so that it sees
// whatever was stored before. If it first joins an earlier load, and enough then
// reports that the caller has what it needs, it starts no second one.
func (o *openRecord) loadLatest(ctx context.Context, b *budget, enough func() bool) status {
	if o.cache.store == nil {
		return status{}
	}
	load, joined := o.load(ctx)
	result := b.wait(ctx, load)
	mayBeOutdated := joined && result.outcome != stillRunning
	if mayBeOutdated && !enough() {
		load, _ = o.load(ctx)
		result = b.wait(ctx, load)
	}
	b.waitForRepair(ctx, load)
	return result
}
