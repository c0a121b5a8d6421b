package simulation

import (
	"errors"
	"slices"
	"time"

	"github.com/entra/entra"
)

// checkToken judges what a call gave its caller.
func (v *verdict) checkToken(c *call) {
	if c.err != nil {
		return
	}
	if c.kind == lookUpCall {
		v.expect(rightToken, c.user == objectID(c.owner.user), c, "it found user %s", c.user)
	}
	if c.scope == "" { // the call returns no token
		return
	}
	x := v.source(c)
	if x == nil {
		v.expect(rightToken, false, c, "the service never issued its token")
		return
	}
	v.countIf(rightToken, x.end < c.start)
	v.expect(rightToken, x.owner == c.owner && x.variant == c.variant, c, "it got the token of %v", x)

	v.countIf(neverExpired, slices.ContainsFunc(c.owner.exchanges, func(old *exchange) bool {
		return old.delivered && old.variant == c.variant && old.expiry <= c.end
	}))
	v.expect(neverExpired, c.end < x.expiry, c, "its token expired at %s", seconds(x.expiry))
	v.expect(neverExpired, c.start < c.owner.ends, c, "its assertion expired at %s", seconds(c.owner.ends))
	v.expect(neverExpired, c.token.Expiry.Sub(origin) <= x.expiry, c, "its Expiry is later than the service's")

	if !c.bypassesCache() {
		v.checkClaimsReplace(c, x)
		return
	}
	// The caller may have joined a request whose reply was still being stored.
	isNew := x.end >= c.start-v.storeTimeout
	v.countIf(bypassIsNoHit, servedBefore(c, c.start))
	v.expect(bypassIsNoHit, isNew && x.claims == c.claims, c, "it got the token of %v", x)
}

// checkClaimsReplace sees that an instance does not go back to a token that an API challenged.
func (v *verdict) checkClaimsReplace(c *call, served *exchange) {
	for _, earlier := range c.owner.calls {
		answeredChallenge := earlier.claims != "" && earlier.succeeded() && earlier.end < c.start
		if !answeredChallenge || earlier.process != c.process || earlier.variant != c.variant {
			continue
		}
		replacement := v.source(earlier)
		if replacement == nil || !v.stillInMemory(earlier, replacement.signIn, c) {
			continue
		}
		v.countIf(claimsReplace, true)
		v.expect(claimsReplace, served.end >= replacement.start, c, "it got the token of %v, after %v", served, earlier)
	}
}

// checkSharing looks for two requests for the same token at once.
func (v *verdict) checkSharing(o *owner) {
	for i, x := range o.exchanges {
		if !v.shouldBeShared(x) {
			continue
		}
		waiting := 0
		for _, c := range o.calls {
			if c.kind == tokenCall && c.variant == x.variant && c.contains(x.end) {
				waiting++
			}
		}
		v.countIf(sharedRequest, waiting > 1)
		for _, other := range o.exchanges[:i] {
			together := other.end > x.start && other.variant == x.variant && other.signIn == x.signIn
			if together && v.shouldBeShared(other) && !v.overruledLease(x) {
				v.expect(sharedRequest, false, x, "it overlaps %v", other)
			}
		}
	}
}

// shouldBeShared reports whether x served a plain miss, and could hold a lease throughout.
func (v *verdict) shouldBeShared(x *exchange) bool {
	isSignIn := x.signIn != nil && !x.rotates
	if isSignIn || x.claims != "" || x.process.stoppedAt() <= x.end {
		return false
	}
	if x.owner.kind == assertion && x.end >= x.owner.ends {
		return false // a record ends with its assertion, and its leases with it
	}
	// The request may be a second attempt, or have waited for its turn.
	lately := x.withLead(2 * time.Minute)
	forced := slices.ContainsFunc(x.owner.calls, func(c *call) bool { return c.force && c.overlaps(lately) })
	return !forced && v.storeHealthy(x.process, x.owner.key, lately) && !v.skipsSilentStore(x)
}

// overruledLease reports whether other processes had held a lease on x's key for
// as long as a process waits for one, when x or its first attempt began.
func (v *verdict) overruledLease(x *exchange) bool {
	held := v.leases(x.owner.key, func(p *process) bool { return p != x.process })
	for _, began := range []moment{x.start, x.start - attemptTimeout - retryPause} {
		waited := span{began - leaseWait, began - leasePoll}
		if waited.without(held) == 0 {
			return true
		}
	}
	return false
}

// skipsSilentStore reports whether x is for an app or an assertion, and for a
// call that began just after the read for another such owner had timed out.
func (v *verdict) skipsSilentStore(x *exchange) bool {
	if x.owner.canSignOut() {
		return false
	}
	for _, o := range slices.Concat(v.regulars[app], v.regulars[assertion]) {
		for _, read := range v.store.history(o.key).calls {
			timedOut := read.process == x.process && !read.write && read.length() == v.storeTimeout
			if !timedOut {
				continue
			}
			silence := span{read.end, read.end + silencePause}
			calledThen := slices.ContainsFunc(x.owner.calls, func(c *call) bool {
				return c.process == x.process && silence.contains(c.start) && x.withLead(signOutDelay).contains(c.start)
			})
			if calledThen {
				return true
			}
		}
	}
	return false
}

// checkCalmCall sees that faults leave nothing behind. Whether a demand to sign
// in was right is for checkSignInKept to say.
func (v *verdict) checkCalmCall(c *call) {
	lately := c.withLead(signOutDelay)
	calm := v.serviceHealthy(lately) && !slices.ContainsFunc(v.storeFaults, func(f storeFault) bool {
		return f.felt(v.storeTimeout).overlaps(lately)
	})
	if !calm || c.ranOutOfTime() || c.end >= c.owner.ends {
		return
	}
	mustSignIn := c.asksForOwner() && c.owner.canSignOut() && errors.Is(c.err, entra.ErrInteractionRequired)
	v.countIf(calmCallsWork, c.before.StoreErrors > 0)
	v.expect(calmCallsWork, c.err == nil || mustSignIn, c, "nothing had failed for a minute")
}

func (v *verdict) checkMemory(c *call) {
	v.countIf(withinMaxBytes, c.after.Evictions > c.before.Evictions)
	v.expect(withinMaxBytes, c.after.Bytes <= v.maxBytes, c, "the cache then had %d bytes", c.after.Bytes)
}
