package cache

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"time"
	"unique"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/bounded"
	"github.com/entra/entra/internal/foundation/authheader"
)

const (
	// refreshTokenLife is how long an unused refresh token is kept, which is as long as
	// Entra accepts one. A tombstone lasts as long, so that it outlives every copy of
	// the sign-in that it ended.
	refreshTokenLife = 90 * 24 * time.Hour
	// maxTokens is how many access tokens a record holds. The first release
	// takes a stored record with more for a damaged one.
	maxTokens = 128
)

// An instant is a time on the wall clock, in nanoseconds since 1970. The
// monotonic clock stops while a laptop sleeps, and means nothing to other machines.
type instant int64

func instantOf(t time.Time) instant {
	if t.IsZero() {
		return 0
	}
	if t.Unix() >= math.MaxInt64/int64(time.Second) { // a token can claim any year
		return math.MaxInt64
	}
	return instant(t.UnixNano())
}

func (i instant) time() time.Time { return time.Unix(0, int64(i)) }

// reached reports whether i has come. The zero instant stands for never.
func (i instant) reached(now time.Time) bool { return i != 0 && instantOf(now) >= i }

// after returns now, or just later than i if the clocks disagree, so that a
// change always orders after the state that it was made from.
func (i instant) after(now time.Time) instant { return max(instantOf(now), i+1) }

// SignIn is what the cache keeps of a user's sign-in apart from the access and
// refresh tokens.
type SignIn struct {
	Account          entra.Account
	Person           string   // who the ID token named, to compare later ones with
	HasHomeAccountID bool     // Account.ID came from client_info
	LogoutHint       string   // the ID token's login_hint
	IDToken          string   // of a web session only
	Sessions         []string // of a ServiceSID owner only
	SID              string   // of a web session: the ServiceSID owner that lists it; not stored
}

// signInState is the part of a record that cannot be fetched again: who signed in,
// and the refresh token that gets their access tokens.
type signInState struct {
	SignIn
	// refreshToken is empty if the service sent none, or has said that it is dead.
	refreshToken string
	// rotatedAt is when the refresh token came, so that a merge can keep the later
	// of two. It is zero for a web session that never had one.
	rotatedAt instant
	// until is when the sign-in is dropped, unless it is used before then.
	until instant
	// replacedUntil is how long other processes may hold copies of the record that
	// this sign-in replaced. The Store keeps this one at least as long.
	replacedUntil instant
	// refusedAt is when the service told this process that the refresh token is
	// dead. It is not stored.
	refusedAt instant
}

// cachedToken is one access token in a record. Its variant, scope and tenant are
// interned, because most owners have the same ones.
type cachedToken struct {
	variant   unique.Handle[string]
	scope     unique.Handle[string]
	tenantID  unique.Handle[string] // the tenant that issued it, if known
	header    authheader.Value      // the access token, ready to send
	expiry    time.Time
	refreshAt instant // when it is due for renewal
	retryAt   instant // when to try again after a failed renewal; not stored
	issued    instant // when the cache got it, so that a merge can keep the later of two
	claims    uint64  // the hash of the Job.Claims that it was fetched with, or zero; not stored
}

// hasPassed reports whether t has come by either the monotonic or the wall clock.
// The first stops while the machine sleeps, and the second can be set back.
func hasPassed(t, now time.Time) bool { return !now.Before(t) || instantOf(now) >= instantOf(t) }

func (t *cachedToken) expired(now time.Time) bool { return hasPassed(t.expiry, now) }

func (t *cachedToken) dueAt() instant { return max(t.refreshAt, t.retryAt) }

func (t *cachedToken) due(now time.Time) bool { return instantOf(now) >= t.dueAt() }

func (t *cachedToken) token() entra.Token {
	return entra.Token{AccessToken: t.header.Token(), Expiry: t.expiry.Round(0), Scope: t.scope.Value()}
}

// record is all that is known of one owner: a sign-in with its access tokens, access
// tokens alone, or a tombstone. It is the unit that a Store reads and writes.
//
// Copies of a record share its slices and its signInState, so a change replaces
// those and never writes into them.
type record struct {
	// epoch is when the sign-in or sign-out happened that the record belongs to. Of
	// two copies with different epochs, the later one wins.
	epoch     instant
	ends      instant       // when the whole record expires; zero if no time is set
	signedOut bool          // the record is a tombstone
	lapsed    bool          // the tombstone is for a sign-in that expired, not for a sign-out; not stored
	signIn    *signInState  // nil in a tombstone, and for an owner that does not sign in
	tokens    []cachedToken // sorted by variant
	leases    []lease
}

// empty reports whether there is nothing to keep.
func (r *record) empty() bool { return r.until() == 0 }

func (r *record) hasRefreshToken() bool { return r.signIn != nil && r.signIn.refreshToken != "" }

// valid returns the unexpired token of a variant, or nil.
func (r *record) valid(variant unique.Handle[string], now time.Time) *cachedToken {
	for i := range r.tokens {
		token := &r.tokens[i]
		if token.variant != variant {
			continue
		}
		if !token.expired(now) && !r.ends.reached(now) {
			return token
		}
	}
	return nil
}

// put adds a token, or replaces the one of the same variant. If the record then has
// too many, the oldest goes.
func (r *record) put(token cachedToken) {
	byVariant := func(a, b cachedToken) int { return strings.Compare(a.variant.Value(), b.variant.Value()) }
	tokens := slices.Clone(r.tokens)
	i, found := slices.BinarySearchFunc(tokens, token, byVariant)
	if found {
		tokens[i] = token
	} else {
		tokens = slices.Insert(tokens, i, token)
	}
	if len(tokens) > maxTokens {
		oldest := slices.MinFunc(tokens, func(a, b cachedToken) int { return cmp.Compare(a.issued, b.issued) })
		tokens = slices.DeleteFunc(tokens, func(t cachedToken) bool { return t.variant == oldest.variant })
	}
	r.tokens = tokens
}

// until is when the record is of no more use.
func (r *record) until() instant {
	signedInOrOut := r.signedOut || r.signIn != nil
	if r.ends != 0 && signedInOrOut {
		return r.ends
	}
	var last instant
	if r.signIn != nil {
		last = r.signIn.until
	}
	for i := range r.tokens {
		last = max(last, instantOf(r.tokens[i].expiry))
	}
	for _, l := range r.leases {
		last = max(last, l.until)
	}
	if r.ends != 0 {
		return min(last, r.ends)
	}
	return last
}

// storedUntil is when a Store may drop the record. Any sooner, and an idle
// process would take that for a loss of data and bring back an earlier sign-in.
func (r *record) storedUntil() instant {
	if r.signIn == nil {
		return r.until()
	}
	return max(r.until(), r.signIn.replacedUntil)
}

// prune drops what has expired.
func (r *record) prune(now time.Time) {
	ends := r.storedUntil()
	switch {
	case ends <= instantOf(now):
		*r = record{}
		return
	case r.until() <= instantOf(now):
		// The sign-in has expired, but other processes may still hold the one before it. A
		// tombstone dated just before this sign-in ends those copies. It does not end this
		// sign-in, which another process may have renewed.
		*r = record{epoch: r.epoch - 1, ends: ends, signedOut: true, lapsed: true}
		return
	}
	r.tokens = without(r.tokens, func(s cachedToken) bool { return s.expired(now) })
	r.leases = without(r.leases, func(l lease) bool { return l.until <= instantOf(now) })
}

// without returns list less the items that drop selects. It never writes into list.
func without[T any](list []T, drop func(T) bool) []T {
	if !slices.ContainsFunc(list, drop) {
		return list
	}
	return slices.DeleteFunc(slices.Clone(list), drop)
}

// heapSize estimates the memory that the record's parts take. It counts interned
// strings as if nobody shared them.
func (r *record) heapSize() int {
	const tokenSize, signInSize, internedSize = 96, 256, 64
	size := cap(r.tokens) * tokenSize
	for i := range r.tokens {
		s := &r.tokens[i]
		size += bounded.Heap(len(s.header)) + len(s.variant.Value()) + len(s.scope.Value()) + 2*internedSize
	}
	if signIn := r.signIn; signIn != nil {
		account := signIn.Account
		size += signInSize
		texts := []string{
			signIn.refreshToken, signIn.IDToken, signIn.Person, signIn.LogoutHint, signIn.SID,
			account.ID, account.TenantID, account.Username, account.Name, account.Policy,
		}
		for _, text := range append(texts, signIn.Sessions...) {
			size += bounded.Heap(len(text))
		}
	}
	return size
}
