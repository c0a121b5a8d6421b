package simulation

import (
	"errors"
	"slices"

	"github.com/entra/entra"
)

// tombstoneBytes is more than a pending sign-out can take of MaxBytes.
const tombstoneBytes = 1 << 10

// checkSignOuts sees that a call served nobody whom a sign-out should have stopped.
func (v *verdict) checkSignOuts(c *call) {
	for _, out := range c.owner.signOuts {
		if out.end >= c.start || !v.endsWhatWasAsked(out, c) {
			continue
		}
		rule, applies := v.signOutRule(out, c)
		if applies {
			v.countIf(rule, servedBefore(c, out.start))
			v.expect(rule, c.err != nil, c, "it was served after %v, stored at %s", out, seconds(v.signOutStored(c.owner, out)))
		}
	}
}

// endsWhatWasAsked is false if the owner may have signed in again since. A new
// long-running session may be another user's, so it never revives older tokens.
func (v *verdict) endsWhatWasAsked(out, c *call) bool {
	if x := v.source(c); x != nil && c.owner.kind == longRunning {
		return x.signIn.end < out.start
	}
	return !v.anyBetween(c.owner.signIns, out, c.end)
}

// signOutRule returns the promise, if any, by which a sign-out must stop a later call.
func (v *verdict) signOutRule(out, c *call) (promise, bool) {
	o := c.owner
	stored := v.signOutStored(o, out)
	lastMinute := c.withLead(signOutDelay)
	wasPending := stored > out.end
	mayBeDropped := wasPending && v.mayDropSignOut(out)
	promised := v.promisesToEnd(out, o) && !mayBeDropped

	if promised && out.process == c.process {
		return signOutAtHome, true
	}
	storeIsBack := out.end <= lastMinute.start && v.storeHealthy(out.process, o.key, lastMinute) && v.storeHealthy(c.process, o.key, lastMinute)
	lostAtRestart := out.process.stoppedAt() < min(stored, c.start)
	if promised && wasPending && storeIsBack && !lostAtRestart {
		return pendingSignOut, true
	}
	sawIt := slices.ContainsFunc(v.reads(c), func(r *storeCall) bool {
		return r.answered && r.start > stored && r.end < c.start
	})
	couldRead := stored <= lastMinute.start && !v.readFailed(c, lastMinute.start)
	return storedSignOut, sawIt || couldRead
}

// promisesToEnd reports whether a call's result means that an owner is signed out, stored or not.
func (v *verdict) promisesToEnd(out *call, o *owner) bool {
	switch {
	case out.outlivedProcess() || out.ranOutOfTime():
		return false
	case out.kind == signOutCall:
		return out.err == nil || errors.Is(out.err, entra.ErrUnavailable)
	case out.kind == logoutCall:
		return out.err == nil && v.logoutKnows(out, o)
	}
	return out.err == nil // a sign-in in the same browser
}

// logoutKnows reports whether a front-channel logout could find a session. A
// sign-in that is still pending is known to its own instance only.
func (v *verdict) logoutKnows(logout *call, o *owner) bool {
	if len(o.signIns) == 0 {
		return false
	}
	in := o.signIns[0]
	if !in.succeeded() || in.end >= logout.start {
		return false
	}
	if in.process == logout.process && droppedWrites(logout.after) == droppedWrites(in.before) {
		return true
	}
	return max(v.signInStored(in), v.linkStored(o)) < logout.start
}

// linkStored returns when the index for front-channel logout first listed a session.
func (w *world) linkStored(o *owner) moment {
	return w.firstStored(keyByID(logoutIndex, o.sid), func(v *version) bool {
		return slices.ContainsFunc(v.Grant.Sessions, func(id string) bool { return keyByID(webSession, id) == o.key })
	})
}

// mayDropSignOut reports whether the process reported a loss, and at some moment
// from this sign-out on had enough of them pending to fill MaxBytes by themselves.
func (v *verdict) mayDropSignOut(out *call) bool {
	if droppedWrites(out.process.last) == droppedWrites(out.before) {
		return false
	}
	var waits []span
	for _, o := range v.owners {
		for _, other := range o.signOuts {
			if other.process == out.process {
				waits = append(waits, span{other.start, max(other.end, v.signOutStored(o, other))})
			}
		}
	}
	return slices.ContainsFunc(waits, func(latest span) bool {
		var bytes int64
		for _, wait := range waits {
			if wait.contains(latest.start) {
				bytes += tombstoneBytes
			}
		}
		return latest.start >= out.start && bytes > v.maxBytes
	})
}
