package simulation

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/entra/entra"
)

const (
	// retryPause comes between a request that failed and its second attempt.
	retryPause = 250 * time.Millisecond
	// leasePoll is how long a waiter may take to look at a lease again.
	leasePoll = 250 * time.Millisecond
)

// checkOldCopy sees that whatever can sign out was checked within the last minute.
func (v *verdict) checkOldCopy(c *call) {
	if c.err != nil || !c.owner.canSignOut() {
		return
	}
	since := c.start - signOutDelay
	checked := never // when the first such check was over
	for _, s := range v.store.history(c.owner.key).calls {
		wrote := s.answered && s.version != nil
		read := !s.write && !s.canceled
		if s.process == c.process && s.start >= since && (wrote || read) {
			checked = min(checked, s.end)
		}
	}
	for _, in := range c.owner.signIns {
		if in.process == c.process && in.end >= since {
			checked = min(checked, in.start)
		}
	}
	v.countIf(oldCopyIsRead, checked > c.start && servedBefore(c, since))
	v.expect(oldCopyIsRead, checked <= c.end, c, "no read of the last minute had answered, failed or run for StoreTimeout")
}

func (v *verdict) checkDeadline(c *call) {
	v.expect(deadlineIsKept, c.end <= c.deadline, c, "it returned after its deadline")
	if !c.ranOutOfTime() {
		return
	}
	// Whether a demand to sign in was right is for checkSignInKept to say.
	rightError := errors.Is(c.err, context.DeadlineExceeded) || errors.Is(c.err, entra.ErrInteractionRequired)
	v.expect(deadlineIsKept, rightError, c, "its error is not its context's")
	for _, r := range v.reads(c) {
		if r.contains(c.end) {
			v.countIf(deadlineIsKept, true)
			v.expect(deadlineIsKept, !r.canceled || r.end > c.end, c, "its read was canceled with it")
		}
	}
}

// A copyInMemory is what a process is known to hold when a call begins.
type copyInMemory struct {
	since       moment
	due, expiry moment // of the token; never for a look-up
}

// knownCopy returns the copy that an earlier call proves the process to have.
func (v *verdict) knownCopy(c *call) (copyInMemory, bool) {
	for _, earlier := range slices.Backward(c.owner.calls) {
		if earlier.process != c.process || !earlier.succeeded() || earlier.end >= c.start {
			continue
		}
		if c.kind == lookUpCall {
			return copyInMemory{earlier.end, never, never}, v.stillInMemory(earlier, c.owner.signIns[0], c)
		}
		x := v.source(earlier)
		if x == nil || x.variant != c.variant {
			continue
		}
		// A request that overlapped x may have replaced its token with one that expires sooner.
		expiry := x.expiry
		for _, other := range c.owner.exchanges {
			if other.issued && other.variant == x.variant && other.end+v.storeTimeout >= x.start {
				expiry = min(expiry, other.expiry)
			}
		}
		due := expiry - min(renewalMargin, v.tokenLife/2)
		return copyInMemory{earlier.end, due, min(expiry, c.owner.ends)}, v.stillInMemory(earlier, x.signIn, c)
	}
	return copyInMemory{}, false
}

// stillInMemory reports whether nothing can have removed what an earlier call
// left in memory by the end of c. The sign-in is nil for an owner that has none.
func (v *verdict) stillInMemory(earlier, in, c *call) bool {
	evicted := c.after.Evictions > earlier.before.Evictions || droppedWrites(c.after) > droppedWrites(earlier.before)
	if evicted || in == nil {
		return !evicted
	}
	return !v.anyBetween(c.owner.signIns, in, c.end) && !v.anyBetween(c.owner.signOuts, in, c.end)
}

// checkHit judges a call that memory could serve: whether it failed, and how long it waited.
func (v *verdict) checkHit(c *call) {
	held, known := v.knownCopy(c)
	if !known || c.bypassesCache() {
		return
	}
	var forRenewal, forRead time.Duration
	rule := appsNeverWait
	if c.owner.canSignOut() {
		rule = v.readRule(c, held)
	}
	if rule == validTokenWorks {
		forRead = v.storeTimeout
	}
	if c.start+forRead >= held.due {
		forRenewal = renewalPatience
	}
	if held.expiry <= c.start+forRead+forRenewal {
		return
	}
	storeFaulty := !v.storeHealthyFor(c)
	v.countIf(rule, storeFaulty && rule != validTokenWorks)
	v.expect(rule, c.length() <= forRead+forRenewal, c, "it waited for %s with a copy from %s", c.length(), seconds(held.since))

	reading := slices.ContainsFunc(v.reads(c), func(r *storeCall) bool { return r.contains(c.end) })
	leftDuringRead := c.ranOutOfTime() && forRead > 0 && reading
	v.countIf(validTokenWorks, storeFaulty || !v.serviceHealthy(c.span))
	v.expect(validTokenWorks, c.err == nil || leftDuringRead, c, "memory had a copy from %s, valid until %s", seconds(held.since), seconds(held.expiry))
}

// readRule returns the promise that spares a call the wait for a read, or else
// validTokenWorks, which allows that wait.
func (v *verdict) readRule(c *call, held copyInMemory) promise {
	for _, r := range slices.Backward(v.reads(c)) {
		age := c.start - r.start
		switch {
		case r.end >= c.start:
			continue
		case r.answered && age < recheckAfter && r.version != nil:
			return freshCopyIsHit
		case !r.answered && age < signOutDelay && r.start >= held.since:
			return failedReadSpare
		}
		break
	}
	return validTokenWorks
}

// checkStoreTime takes the service's time from a call. All the rest is the Store's.
func (v *verdict) checkStoreTime(c *call) {
	var serviceTime []span
	for _, x := range c.owner.exchanges {
		if x.process != c.process {
			continue
		}
		taken := x.span
		if x.effect == serviceFails || x.effect == serviceHangs {
			taken.end += retryPause
		}
		serviceTime = append(serviceTime, taken)
	}
	if c.kind == tokenCall {
		for _, held := range v.leases(c.owner.key, func(p *process) bool { return p != c.process }) {
			serviceTime = append(serviceTime, span{held.start, held.end + leasePoll})
		}
		var watching []span // in which a read is the next look at a lease that was found taken
		for _, read := range v.reads(c) {
			taken := v.foundLeaseTaken(read)
			if taken || slices.ContainsFunc(watching, func(s span) bool { return s.overlaps(read.span) }) {
				serviceTime = append(serviceTime, span{read.start, read.end + leasePoll})
			}
			if taken {
				watching = append(watching, span{read.end, read.end + leasePoll})
			}
		}
	}
	added := c.without(serviceTime)
	v.countIf(storeAddsLittle, added > v.storeTimeout/2)
	v.expect(storeAddsLittle, added <= v.storeTimeout, c, "%s of it were not the service's time", added)
}
