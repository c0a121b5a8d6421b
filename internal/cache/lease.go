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
	refreshLease = ""
	// nextLease is held by the process that gets the refresh lease next. Without
	// it, a process with a long queue would keep the others out.
	nextLease = "next"
)

// lease is one process's right to make a request. It lives in the record, so
// the swap that takes it also proves that the holder has the latest refresh token.
type lease struct {
	name   string
	holder string
	until  instant
}

// claim is a lease that this process wants. Each save takes or renews it if it can.
type claim struct {
	name      string
	overrules string // the holder whose lease is taken even though it has not ended
}

// blocker returns the other process that stands between self and a lease, or "".
func blocker(leases []lease, name, self string, now time.Time) string {
	holderOf := func(name string) string {
		i := slices.IndexFunc(leases, func(l lease) bool { return l.name == name && l.holder != self && l.until > instantOf(now) })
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

// nextLeases returns the leases to store in place of the unexpired ones in old.
func nextLeases(old []lease, self string, claims []claim, now time.Time) []lease {
	claimed := func(l lease) bool { return slices.ContainsFunc(claims, func(c claim) bool { return c.name == l.name }) }
	next := slices.DeleteFunc(slices.Clone(old), func(l lease) bool { return l.holder == self && !claimed(l) })
	for _, c := range claims {
		fresh := lease{c.name, self, instantOf(now.Add(leaseLife))}
		i := slices.IndexFunc(next, func(l lease) bool { return l.name == c.name })
		other := blocker(next, c.name, self, now)
		switch {
		case i >= 0 && next[i].holder == self:
			if fresh.until-next[i].until >= instant(leaseRenewal/2) {
				next[i] = fresh
			}
		case other != "" && other != c.overrules:
		case i >= 0:
			next[i] = fresh
		default:
			next = append(next, fresh)
		}
	}
	return next
}
