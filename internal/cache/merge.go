package cache

import (
	"cmp"
	"slices"
	"strings"
)

// merge reconciles two copies of a record. Every process reaches the same result
// in any order, so a write that had to wait out an outage neither loses a newer
// refresh token nor undoes a sign-out. Leases are not merged.
func merge(local, inStore record) record {
	local.leases, inStore.leases = nil, nil
	order := compareEpochs(&local, &inStore)
	switch {
	case order < 0:
		return supersede(inStore, local)
	case order > 0:
		return supersede(local, inStore)
	}
	merged := local
	merged.ends = max(local.ends, inStore.ends)
	if inStore.signIn != nil {
		merged.signIn = laterSignIn(local.signIn, inStore.signIn)
		if !slices.Equal(local.signIn.Sessions, inStore.signIn.Sessions) {
			merged.signIn = inStore.signIn // two lists of sessions have the same epoch, so the Store's wins
		}
		merged = merged.outliving(max(local.signIn.replacedUntil, inStore.signIn.replacedUntil))
	}
	for _, token := range inStore.tokens {
		i := slices.IndexFunc(merged.tokens, func(t cachedToken) bool { return t.variant == token.variant })
		if i < 0 || compareTokens(merged.tokens[i], token) < 0 {
			merged.put(token)
		}
	}
	return merged
}

// supersede returns the later of two sign-ins or sign-outs. The process that made it
// may never have seen the earlier one, so it takes from that a rotated refresh token
// that it had inherited, and how long the Store must keep it.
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
	case r.signIn != nil && r.signIn.replacedUntil < until:
		longer := *r.signIn
		longer.replacedUntil = until
		r.signIn = &longer
	}
	return r
}

// withRotationOf matters for a sign-in that brought no refresh token, and so
// inherited that of the earlier sign-in. If a refresh of the earlier one has
// replaced that token since, r takes the new token.
func (r record) withRotationOf(earlier record) record {
	if !r.hasRefreshToken() || !earlier.hasRefreshToken() {
		return r
	}
	inherited := r.signIn.rotatedAt < r.epoch
	rotatedSince := earlier.signIn.rotatedAt > r.signIn.rotatedAt
	if !inherited || !rotatedSince || !sameAccount(r.signIn.Account, earlier.signIn.Account) {
		return r
	}
	rotated := *r.signIn
	rotated.refreshToken, rotated.rotatedAt, rotated.until = earlier.signIn.refreshToken, earlier.signIn.rotatedAt, earlier.signIn.until
	r.signIn = &rotated
	return r
}

// withSessions joins a list of web sessions that is not stored yet to the Store's
// list. A plain merge would keep only the later list, and a logout would then miss
// the sessions of the other.
func withSessions(local, inStore record) record {
	if local.signIn == nil || inStore.signIn == nil {
		return local
	}
	storedSessions := inStore.signIn.Sessions
	onlyLocal := without(local.signIn.Sessions, func(s string) bool { return slices.Contains(storedSessions, s) })
	storedHasAll := len(onlyLocal) == 0 && local.epoch <= inStore.epoch
	if len(local.signIn.Sessions) == 0 || storedHasAll {
		return local
	}
	joined := &signInState{SignIn: SignIn{Sessions: slices.Concat(storedSessions, onlyLocal)}}
	return record{epoch: max(local.epoch, inStore.epoch) + 1, ends: max(local.ends, inStore.ends), signIn: joined}
}

// sameRecord reports whether a Store would hold the same for both.
func sameRecord(a, b *record) bool {
	sameToken := func(x, y cachedToken) bool { return x.variant == y.variant && compareTokens(x, y) == 0 }
	if !sameSignIn(a, b) || a.ends != b.ends {
		return false
	}
	return slices.EqualFunc(a.tokens, b.tokens, sameToken) && slices.Equal(a.leases, b.leases)
}

// sameSignIn reports whether two records agree in all that cannot be fetched again.
func sameSignIn(a, b *record) bool {
	switch {
	case compareEpochs(a, b) != 0:
		return false
	case a.signedOut:
		return a.ends == b.ends
	case a.signIn == nil:
		return true
	}
	return compareRefreshTokens(a.signIn, b.signIn) == 0 &&
		a.signIn.replacedUntil == b.signIn.replacedUntil &&
		slices.Equal(a.signIn.Sessions, b.signIn.Sessions)
}

// compareTokens puts the later of two tokens of one variant last.
func compareTokens(a, b cachedToken) int {
	return cmp.Or(cmp.Compare(a.issued, b.issued), cmp.Compare(a.header, b.header))
}

// compareEpochs puts the later sign-in or sign-out last. It is zero only for two
// copies of the same one. At equal times a sign-out wins, and the account ID decides
// between sign-ins, so that all processes agree.
func compareEpochs(a, b *record) int {
	person := func(r *record) string {
		if r.signIn == nil {
			return ""
		}
		return "+" + r.signIn.Account.ID
	}
	return cmp.Or(cmp.Compare(a.epoch, b.epoch), compareBools(a.signedOut, b.signedOut), strings.Compare(person(a), person(b)))
}

// laterSignIn returns the one with the later refresh token or, of two with the
// same, the one that used it last.
func laterSignIn(a, b *signInState) *signInState {
	if cmp.Or(compareRefreshTokens(a, b), cmp.Compare(a.until, b.until)) < 0 {
		return b
	}
	return a
}

// compareRefreshTokens puts the later refresh token last. Of two copies with the
// same rotation time, one that knows the token to be dead is the later.
func compareRefreshTokens(a, b *signInState) int {
	return cmp.Or(
		cmp.Compare(a.rotatedAt, b.rotatedAt),
		compareBools(a.refreshToken == "", b.refreshToken == ""),
		strings.Compare(a.refreshToken, b.refreshToken),
	)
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
