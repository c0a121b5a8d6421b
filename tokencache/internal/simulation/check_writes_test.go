package simulation

import (
	"fmt"
	"slices"
)

// A write is a change that a process has to bring to the Store.
type write struct {
	fmt.Stringer // the call or request that made it
	process      *process
	key          string
	made         span
	stored       moment // or replaced by a later change
	dropped      int64  // the process's DroppedWrites before it
	signOut      *call  // if it is one
}

func (v *verdict) checkWrites() {
	for _, o := range v.owners {
		for _, w := range slices.Concat(v.signInWrites(o), v.signOutWrites(o), v.rotationWrites(o)) {
			v.checkPending(w)
			v.checkFlushes(w)
		}
	}
	for _, p := range v.processes {
		v.checkFlushRecovers(p)
	}
}

// writeOf returns the write that a call made, and sees that a healthy Store had it in time.
func (v *verdict) writeOf(c *call, key string, stored moment) write {
	if v.storeHealthyFor(c) {
		v.countIf(storedOnReturn, true)
		v.expect(storedOnReturn, stored <= c.end, c, "it was stored at %s", seconds(stored))
	}
	return write{Stringer: c, process: c.process, key: key, made: c.span, stored: stored, dropped: droppedWrites(c.before)}
}

func (v *verdict) signInWrites(o *owner) []write {
	var writes []write
	for _, in := range o.signIns {
		if !in.succeeded() {
			continue
		}
		writes = append(writes, v.writeOf(in, o.key, v.signInStored(in)))
		if o.kind == webSession {
			// A session that has ended needs no place in the index.
			linked := min(v.linkStored(o), v.signOutStored(o, in))
			writes = append(writes, v.writeOf(in, keyByID(logoutIndex, o.sid), linked))
		}
	}
	return writes
}

func (v *verdict) signOutWrites(o *owner) []write {
	var writes []write
	for _, out := range o.signOuts {
		// To end a web session twice may write nothing the second time.
		repeats := o.kind == webSession && slices.ContainsFunc(o.signOuts, func(other *call) bool {
			return other != out && other.process == out.process && other.start <= out.end
		})
		if repeats || !v.promisesToEnd(out, o) {
			continue
		}
		w := v.writeOf(out, o.key, v.signOutStored(o, out))
		w.signOut = out
		writes = append(writes, w)

		// A browser is not told whether its sign-out was stored.
		reportsErrors := o.kind != webSession || out.kind == logoutCall
		if reportsErrors {
			v.countIf(signOutHonest, !v.storeHealthyFor(out))
			v.expect(signOutHonest, out.err != nil || w.stored <= out.end, out, "that of %s was stored at %s", o.name, seconds(w.stored))
		}
	}
	return writes
}

func (v *verdict) rotationWrites(o *owner) []write {
	var writes []write
	for _, x := range o.exchanges {
		// A later sign-in or sign-out makes the rotation worthless.
		if !x.rotates || !x.delivered || v.anyBetween(slices.Concat(o.signIns, o.signOuts), x.signIn, x.end) {
			continue
		}
		w := write{Stringer: x, process: x.process, key: o.key, made: x.span, stored: v.rotationStored(x), dropped: x.dropped}
		writes = append(writes, w)
		for _, c := range o.calls {
			if v.waitsForRotation(c, x) {
				v.writeOf(c, o.key, w.stored)
			}
		}
	}
	return writes
}

// waitsForRotation reports whether x is surely the call's own request, and the
// call had no reason to return before the new refresh token was stored.
func (v *verdict) waitsForRotation(c *call, x *exchange) bool {
	gotItsToken := c.process == x.process && c.succeeded() && c.start <= x.start && v.source(c) == x
	if !gotItsToken {
		return false
	}
	// A caller leaves when its patience with a renewal ends, or to keep half of its time.
	if c.length() == renewalPatience || c.length() >= (c.deadline-c.start)/2 {
		return false
	}
	// A request with Claims or ForceRefresh also puts its token where plain calls find it.
	return c.bypassesCache() || !slices.ContainsFunc(c.owner.calls, func(other *call) bool {
		return other.bypassesCache() && other.process == c.process && other.variant == c.variant && other.overlaps(c.withLead(signOutDelay))
	})
}

func (w write) lossReported() bool { return droppedWrites(w.process.last) > w.dropped }

// checkPending sees that a write is stored within the first healthy minute that its process has.
func (v *verdict) checkPending(w write) {
	if w.stored <= w.made.end+v.storeTimeout {
		return
	}
	healthy := span{w.made.end, w.made.end + signOutDelay}
	for !v.storeHealthy(w.process, w.key, healthy) {
		healthy = span{healthy.start + v.storeTimeout, healthy.end + v.storeTimeout}
	}
	if w.process.stoppedAt() <= healthy.end {
		return
	}
	inTime := w.stored <= healthy.end
	v.countIf(pendingIsStored, true)
	v.expect(pendingIsStored, inTime || w.lossReported(), w, "it was stored at %s, though its key was healthy from %v", seconds(w.stored), healthy)
	if w.signOut != nil && w.lossReported() {
		v.countIf(signOutKeptLast, true)
		v.expect(signOutKeptLast, inTime || v.mayDropSignOut(w.signOut), w, "it was stored at %s", seconds(w.stored))
	}
}

// checkFlushes judges each Flush after a write. One may rely on an earlier one's report of a loss.
func (v *verdict) checkFlushes(w write) {
	reported := false
	for _, flush := range w.process.flushes {
		if flush.outlivedProcess() || flush.end < w.made.start {
			continue
		}
		if flush.start > w.made.end {
			v.countIf(flushIsHonest, w.stored > flush.start)
			v.expect(flushIsHonest, flush.err != nil || w.stored <= flush.end || reported, flush, "%v was stored at %s", w, seconds(w.stored))
		}
		if flush.err != nil && droppedWrites(flush.after) > w.dropped {
			reported = true
		}
	}
}

func (v *verdict) checkFlushRecovers(p *process) {
	var reported int64
	for _, flush := range p.flushes {
		lost := droppedWrites(flush.after)
		lately := flush.withLead(signOutDelay)
		calm := v.storeHealthy(p, "", lately) && v.serviceHealthy(lately)
		if calm && !flush.outlivedProcess() && !flush.ranOutOfTime() {
			v.countIf(flushRecovers, flush.before.StoreErrors > 0)
			v.expect(flushRecovers, flush.err == nil || lost > reported, flush, "no write was lost since the last Flush")
		}
		if flush.err != nil {
			reported = lost
		}
	}
}
