package simulation

import (
	"errors"
	"slices"

	"github.com/entra/entra"
)

// checkSignInKept sees that a user who is signed in is not asked to sign in.
func (v *verdict) checkSignInKept(c *call) {
	in := v.knownSignIn(c)
	if in == nil {
		return
	}
	v.countIf(noSignInLost, c.after.StoreErrors > 0 || c.process != in.process)
	if !errors.Is(c.err, entra.ErrInteractionRequired) {
		return
	}
	excused := v.holdsOldTombstone(c, in) || v.rotationIsMissing(c, in)
	v.expect(noSignInLost, excused, c, "nothing has ended %v, stored at %s", in, seconds(v.signInStored(in)))
}

// knownSignIn returns the latest sign-in that the call's process must know of,
// unless a sign-out may have followed it.
func (v *verdict) knownSignIn(c *call) *call {
	for _, in := range slices.Backward(c.owner.signIns) {
		if !in.succeeded() || in.end >= c.start {
			continue
		}
		if v.anyBetween(c.owner.signOuts, in, c.end) {
			return nil
		}
		pendingHere := in.process == c.process && droppedWrites(c.after) == droppedWrites(in.before)
		if pendingHere || v.signInStored(in) < c.start {
			return in
		}
	}
	return nil
}

// holdsOldTombstone reports whether the process knew only of an earlier
// sign-out, and the Store did not tell it of the sign-in during the call.
func (v *verdict) holdsOldTombstone(c, in *call) bool {
	if in.process == c.process && c.after.Evictions == in.before.Evictions {
		return false
	}
	signedOutHere := slices.ContainsFunc(c.owner.signOuts, func(out *call) bool {
		return out.process == c.process && out.start < in.start
	})
	readTombstone := slices.ContainsFunc(v.reads(c), func(r *storeCall) bool {
		return r.answered && r.version != nil && r.version.SignedOut
	})
	return (signedOutHere || readTombstone) && v.readFailed(c, c.start-v.storeTimeout)
}

// rotationIsMissing reports whether a single-use refresh token was spent, and
// its successor was out of the call's reach in a way that the manual allows.
func (v *verdict) rotationIsMissing(c, in *call) bool {
	if !v.singleUse || c.kind != tokenCall {
		return false
	}
	return slices.ContainsFunc(c.owner.exchanges, func(x *exchange) bool {
		rotated := x.rotates && x.issued && x.start <= c.end && x.signIn.end >= in.start
		if !rotated {
			return false
		}
		stored := v.rotationStored(x)
		if stored < c.start {
			return false
		}
		if x.process == c.process {
			return x.delivered && droppedWrites(c.after) > x.dropped
		}
		// Only a stop excuses a request that was given up after the service had acted.
		if !x.delivered && x.process.stoppedAt() > x.end {
			return false
		}
		unprotected := v.leaseEnd(x)
		return unprotected < stored && unprotected <= c.end
	})
}

// leaseEnd returns when the lease for a request ended, which is the request's start if it had none.
func (w *world) leaseEnd(x *exchange) moment {
	end := x.start
	for _, held := range w.leases(x.owner.key, func(p *process) bool { return p == x.process }) {
		if held.contains(end) {
			end = held.end
		}
	}
	return end
}
