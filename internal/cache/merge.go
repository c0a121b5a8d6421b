package cache

import (
	"cmp"
	"slices"
	"strings"
)

// merge reconciles two copies of a record. Every process reaches the same result
// in any order, so a write that had to wait out an outage neither loses a newer
// refresh token nor undoes a sign-out. Leases are not merged.
func merge(mine, stored record) record {
	mine.leases, stored.leases = nil, nil
	switch order := compareEpochs(&mine, &stored); {
	case order < 0:
		return supersede(stored, mine)
	case order > 0:
		return supersede(mine, stored)
	}
	merged := mine
	merged.ends = max(mine.ends, stored.ends)
	if stored.grant != nil {
		merged.grant = laterGrant(mine.grant, stored.grant)
		if !slices.Equal(mine.grant.Sessions, stored.grant.Sessions) {
			merged.grant = stored.grant // two lists of one instant: the one that was stored counts
		}
		merged = merged.outliving(max(mine.grant.outlive, stored.grant.outlive))
	}
	for _, theirs := range stored.slots {
		i := slices.IndexFunc(merged.slots, func(s slot) bool { return s.variant == theirs.variant })
		if i < 0 || compareSlots(merged.slots[i], theirs) < 0 {
			merged.put(theirs)
		}
	}
	return merged
}

// supersede returns the later of two sign-ins or sign-outs, which may have been
// made without sight of the earlier one.
func supersede(later, earlier record) record {
	later = later.withRotationOf(earlier)
	if last := earlier.storedUntil(); last > later.storedUntil() {
		return later.outliving(last)
	}
	return later
}

// outliving returns r such that a Store keeps it until at least the given time.
func (r record) outliving(until instant) record {
	switch {
	case r.signedOut:
		r.ends = max(r.ends, until)
	case r.grant != nil && r.grant.outlive < until:
		longer := *r.grant
		longer.outlive = until
		r.grant = &longer
	}
	return r
}

// withRotationOf is for a sign-in that brought no refresh token, and so kept that
// of the earlier one. If the earlier one has rotated it since, r follows.
func (r record) withRotationOf(earlier record) record {
	if !r.hasRefreshToken() || !earlier.hasRefreshToken() {
		return r
	}
	inherited := r.grant.rotated < r.epoch
	rotatedSince := earlier.grant.rotated > r.grant.rotated
	if !inherited || !rotatedSince || !sameAccount(r.grant.Account, earlier.grant.Account) {
		return r
	}
	rotated := *r.grant
	rotated.refreshToken, rotated.rotated, rotated.until = earlier.grant.refreshToken, earlier.grant.rotated, earlier.grant.until
	r.grant = &rotated
	return r
}

// withSessions joins a list of web sessions that is not stored yet to the Store's
// list. The later list would win whole, and a session left out would miss its sign-out.
func withSessions(mine, stored record) record {
	if mine.grant == nil || stored.grant == nil {
		return mine
	}
	theirs := stored.grant.Sessions
	onlyMine := without(mine.grant.Sessions, func(s string) bool { return slices.Contains(theirs, s) })
	storedHasAll := len(onlyMine) == 0 && mine.epoch <= stored.epoch
	if len(mine.grant.Sessions) == 0 || storedHasAll {
		return mine
	}
	joined := &grant{SignIn: SignIn{Sessions: slices.Concat(theirs, onlyMine)}}
	return record{epoch: max(mine.epoch, stored.epoch) + 1, ends: max(mine.ends, stored.ends), grant: joined}
}

// sameRecord reports whether a Store would hold the same for both.
func sameRecord(a, b *record) bool {
	sameSlot := func(x, y slot) bool { return x.variant == y.variant && compareSlots(x, y) == 0 }
	return sameSignIn(a, b) && a.ends == b.ends && slices.EqualFunc(a.slots, b.slots, sameSlot) && slices.Equal(a.leases, b.leases)
}

// sameSignIn reports whether two records agree in all that cannot be fetched again.
func sameSignIn(a, b *record) bool {
	switch {
	case compareEpochs(a, b) != 0:
		return false
	case a.signedOut:
		return a.ends == b.ends
	case a.grant == nil:
		return true
	}
	return compareGrants(a.grant, b.grant) == 0 && a.grant.outlive == b.grant.outlive && slices.Equal(a.grant.Sessions, b.grant.Sessions)
}

// compareSlots puts the later of two tokens of one variant last.
func compareSlots(a, b slot) int {
	return cmp.Or(cmp.Compare(a.issued, b.issued), strings.Compare(a.accessToken, b.accessToken))
}

// compareEpochs is zero only for two copies of the same sign-in or sign-out.
func compareEpochs(a, b *record) int {
	person := func(r *record) string {
		if r.grant == nil {
			return ""
		}
		return "+" + r.grant.Account.ID
	}
	return cmp.Or(cmp.Compare(a.epoch, b.epoch), compareBools(a.signedOut, b.signedOut), strings.Compare(person(a), person(b)))
}

// laterGrant returns the one with the later refresh token or, of two with the
// same, the one that used it last.
func laterGrant(a, b *grant) *grant {
	if cmp.Or(compareGrants(a, b), cmp.Compare(a.until, b.until)) < 0 {
		return b
	}
	return a
}

// compareGrants puts the later refresh token last, and after a token its death.
func compareGrants(a, b *grant) int {
	return cmp.Or(cmp.Compare(a.rotated, b.rotated), compareBools(a.refreshToken == "", b.refreshToken == ""), strings.Compare(a.refreshToken, b.refreshToken))
}

func compareBools(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return 1
	}
	return -1
}
