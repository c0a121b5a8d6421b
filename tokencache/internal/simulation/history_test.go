package simulation

import (
	"slices"
	"time"
)

// The times that the manual gives.
const (
	signOutDelay    = time.Minute      // until a sign-out holds everywhere
	recheckAfter    = 45 * time.Second // until a copy is checked against the Store
	renewalPatience = 2 * time.Second  // that a caller with a valid token waits for a new one
	renewalMargin   = 5 * time.Minute
	leaseLife       = 10 * time.Second
	leaseWait       = 40 * time.Second // after which a holder that gets nowhere loses its lease
	attemptTimeout  = 15 * time.Second
	silencePause    = 5 * time.Second // for which apps and assertions do without a Store that hangs
)

// storeHealthy reports whether no fault could touch a process's calls for a
// key during a span. An empty key stands for every key.
func (w *world) storeHealthy(p *process, key string, during span) bool {
	return !slices.ContainsFunc(w.storeFaults, func(f storeFault) bool {
		reachesKey := key == "" || f.reachesKey(w.store.history(key).number)
		return reachesKey && f.reachesInstance(p.instance) && f.felt(w.storeTimeout).overlaps(during)
	})
}

// storeHealthyFor is storeHealthy for all the keys that a call may need.
func (w *world) storeHealthyFor(c *call) bool {
	if c.owner.kind == webSession && !c.asksForOwner() {
		return w.storeHealthy(c.process, "", c.span)
	}
	return w.storeHealthy(c.process, c.owner.key, c.span)
}

func (w *world) serviceHealthy(during span) bool {
	return !slices.ContainsFunc(w.serviceFaults, func(f serviceFault) bool { return f.overlaps(during) })
}

// reads returns the Gets of a call's key that its process began before the call ended.
func (w *world) reads(c *call) []*storeCall {
	var reads []*storeCall
	for _, s := range w.store.history(c.owner.key).calls {
		if s.process == c.process && !s.write && s.start <= c.end {
			reads = append(reads, s)
		}
	}
	return reads
}

// readFailed reports whether a Get of the call's key that began since a moment
// had failed, or run for StoreTimeout, when the call ended.
func (w *world) readFailed(c *call, since moment) bool {
	return slices.ContainsFunc(w.reads(c), func(r *storeCall) bool {
		return !r.answered && !r.canceled && r.start >= since && r.end <= c.end
	})
}

// firstStored returns when the Store first held a version that matches, or never.
func (w *world) firstStored(key string, matches func(*version) bool) moment {
	for _, v := range w.store.history(key).versions {
		if matches(v) {
			return v.start
		}
	}
	return never
}

// signInStored returns when the Store first held a sign-in, or a later sign-in or sign-out.
func (w *world) signInStored(in *call) moment {
	return w.firstStored(in.owner.key, func(v *version) bool { return v.Epoch.moment() >= in.start })
}

// signOutStored is signInStored for a sign-out. A web session signs in once, so
// any of its tombstones will do.
func (w *world) signOutStored(o *owner, out *call) moment {
	return w.firstStored(o.key, func(v *version) bool {
		if o.kind == webSession {
			return v.SignedOut
		}
		return v.Epoch.moment() >= out.start
	})
}

// rotationStored returns when the Store first held the refresh token that x
// issued, or a later one, or a later sign-in or sign-out.
func (w *world) rotationStored(x *exchange) moment {
	return w.firstStored(x.owner.key, func(v *version) bool {
		held := w.service.refreshTokens[v.Grant.RefreshToken]
		if held != nil && held.signIn == x.signIn {
			// Of two refreshes that overlap, either may count as the later.
			return held.number >= x.number || !w.singleUse && held.end >= x.start
		}
		if held != nil || v.SignedOut {
			return v.Epoch.moment() >= x.signIn.start
		}
		return v.Epoch.moment() > x.signIn.end
	})
}

// leases returns the spans in which the Store held a lease on a key for a process that matches.
func (w *world) leases(key string, matches func(*process) bool) []span {
	var spans []span
	for _, v := range w.store.history(key).versions {
		for _, lease := range v.Leases {
			held := span{v.start, min(v.end, lease.Until.moment(), v.start+leaseLife)}
			if held.length() > 0 && matches(w.store.holders[lease.Holder]) {
				spans = append(spans, held)
			}
		}
	}
	return spans
}

// foundLeaseTaken reports whether a read answered that another process holds a lease.
func (w *world) foundLeaseTaken(read *storeCall) bool {
	if !read.answered || read.version == nil {
		return false
	}
	for _, lease := range read.version.Leases {
		if w.store.holders[lease.Holder] != read.process && lease.Until.moment() > read.end {
			return true
		}
	}
	return false
}

// lastEffect is the latest moment at which a sign-in or sign-out may have taken
// effect. One whose caller left may go on without it.
func (w *world) lastEffect(c *call) moment {
	if c.ranOutOfTime() {
		return c.end + w.storeTimeout
	}
	return c.end
}

// anyBetween reports whether one of some sign-ins or sign-outs, other than
// first, may have taken effect after first did and before a moment.
func (w *world) anyBetween(calls []*call, first *call, until moment) bool {
	return slices.ContainsFunc(calls, func(c *call) bool {
		return c != first && w.lastEffect(c) >= first.start && c.start <= until
	})
}

// source returns the exchange that issued the token that a call returned, or nil.
func (w *world) source(c *call) *exchange { return w.service.accessTokens[c.token.AccessToken] }

// servedBefore reports whether the call's process had given out something of the owner's.
func servedBefore(c *call, until moment) bool {
	return slices.ContainsFunc(c.owner.calls, func(earlier *call) bool {
		gives := earlier.asksForOwner() || earlier.kind == signInCall
		return gives && earlier.process == c.process && earlier.succeeded() && earlier.end < until
	})
}
