package cache

import (
	"cmp"
	"slices"
	"time"
)

const (
	leaseLife    = 10 * time.Second // how long a dead holder blocks the others
	leaseRenewal = 3 * time.Second  // how often a live one renews
)

// The names of leases. Any other is a variant, which has line breaks in it.
const (
	// refreshLease is the one lease of an owner who signs in.
	refreshLease = ""
	// nextLease is held by the process that gets the refresh lease next. Without
	// it, a process with a long queue would keep the others out.
	nextLease = "next"
)

// lease is one process's right to send a request for an owner, so that other
// processes wait for its result and send none. It lives in the stored record, so the
// swap that takes it also shows that the holder has the latest refresh token.
type lease struct {
	name   string
	holder string
	until  instant
}

// wantedLease is a lease that this process wants to hold. Each save takes or renews
// it if it can.
type wantedLease struct {
	name      string
	overrules string // the holder whose lease is taken even though it has not ended
}

// blocker returns the other process whose lease keeps self from taking the named
// one, or "".
func blocker(leases []lease, name, self string, now time.Time) string {
	holderOf := func(name string) string {
		i := slices.IndexFunc(leases, func(l lease) bool {
			return l.name == name && l.holder != self && l.until > instantOf(now)
		})
		if i < 0 {
			return ""
		}
		return leases[i].holder
	}
	if name == refreshLease {
		return cmp.Or(holderOf(refreshLease), holderOf(nextLease))
	}
	return holderOf(name)
}

// leasesToStore returns the leases to store in place of the unexpired ones in old.
func leasesToStore(old []lease, self string, wanted []wantedLease, now time.Time) []lease {
	isWanted := func(l lease) bool {
		return slices.ContainsFunc(wanted, func(w wantedLease) bool { return w.name == l.name })
	}
	next := slices.DeleteFunc(slices.Clone(old), func(l lease) bool { return l.holder == self && !isWanted(l) })
	for _, want := range wanted {
		fresh := lease{want.name, self, instantOf(now.Add(leaseLife))}
		i := slices.IndexFunc(next, func(l lease) bool { return l.name == want.name })
		other := blocker(next, want.name, self, now)
		switch {
		case i >= 0 && next[i].holder == self:
			// A lease that was just renewed stays as it is, or every save would need a swap.
			if fresh.until-next[i].until >= instant(leaseRenewal/2) {
				next[i] = fresh
			}
		case other != "" && other != want.overrules:
		// Another process keeps it.
		case i >= 0:
			next[i] = fresh
		default:
			next = append(next, fresh)
		}
	}
	return next
}
