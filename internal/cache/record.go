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
)

const (
	// grantLife is how long an unused refresh token is kept, which is as long
	// as Entra's last. A tombstone lasts as long, to outlive every copy.
	grantLife = 90 * 24 * time.Hour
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

// reached is false for the zero instant, which stands for never.
func (i instant) reached(now time.Time) bool { return i != 0 && instantOf(now) >= i }

// after returns now, or just later than i if the clocks disagree, so that a
// change always orders after the state that it was made from.
func (i instant) after(now time.Time) instant { return max(instantOf(now), i+1) }

// SignIn is what is kept of a user's sign-in beside the tokens.
type SignIn struct {
	Account    entra.Account
	Person     string   // who the ID token named, to compare later ones with
	Home       bool     // Account.ID came from client_info
	LogoutHint string   // the ID token's login_hint
	IDToken    string   // of a web session only
	Sessions   []string // of a ServiceSID owner only
	SID        string   // of a web session: the ServiceSID owner that lists it; not stored
}

// grant is a sign-in with its refresh token.
type grant struct {
	SignIn
	refreshToken string  // empty if none came, or if it is dead
	rotated      instant // orders the refresh tokens of one sign-in; zero for a web session that got none
	until        instant
	outlive      instant // how long copies of what this sign-in replaced may last
	refusedAt    instant // when the service told this process that the token is dead; not stored
}

// slot is one access token. Its strings are interned, as most owners have the same.
type slot struct {
	variant     unique.Handle[string]
	scope       unique.Handle[string]
	tenantID    unique.Handle[string] // that issued it, if known
	accessToken string
	expiry      time.Time
	refreshAt   instant
	retryAt     instant // after a failed early refresh; not stored
	issued      instant
	claims      uint64 // the hash of those that it was asked with, or zero; not stored
}

// passed asks both clocks: one may have slept, and the other been set back.
func passed(t, now time.Time) bool { return !now.Before(t) || instantOf(now) >= instantOf(t) }

func (s *slot) expired(now time.Time) bool { return passed(s.expiry, now) }

func (s *slot) dueAt() instant { return max(s.refreshAt, s.retryAt) }

func (s *slot) due(now time.Time) bool { return instantOf(now) >= s.dueAt() }

func (s *slot) token() entra.Token {
	return entra.Token{AccessToken: s.accessToken, Expiry: s.expiry.Round(0), Scope: s.scope.Value()}
}

// record is all that is known of one owner. Its slices and its grant are shared
// between copies, so a change replaces them and never writes into them.
type record struct {
	epoch     instant // of the sign-in or sign-out that the rest belongs to
	ends      instant // when all of it is void; zero for no such time
	signedOut bool
	lapsed    bool // the sign-in ran out here, and nobody signed out; not stored
	grant     *grant
	slots     []slot // sorted by variant
	leases    []lease
}

// empty reports whether there is nothing to keep.
func (r *record) empty() bool { return r.until() == 0 }

func (r *record) hasRefreshToken() bool { return r.grant != nil && r.grant.refreshToken != "" }

// valid returns the unexpired token of a variant, or nil.
func (r *record) valid(variant unique.Handle[string], now time.Time) *slot {
	for i := range r.slots {
		if s := &r.slots[i]; s.variant == variant && !s.expired(now) && !r.ends.reached(now) {
			return s
		}
	}
	return nil
}

func (r *record) put(s slot) {
	slots := slices.Clone(r.slots)
	i, found := slices.BinarySearchFunc(slots, s, func(a, b slot) int { return strings.Compare(a.variant.Value(), b.variant.Value()) })
	if found {
		slots[i] = s
	} else {
		slots = slices.Insert(slots, i, s)
	}
	if len(slots) > maxTokens {
		oldest := slices.MinFunc(slots, func(a, b slot) int { return cmp.Compare(a.issued, b.issued) })
		slots = slices.DeleteFunc(slots, func(s slot) bool { return s.variant == oldest.variant })
	}
	r.slots = slots
}

// until is when the record is of no more use.
func (r *record) until() instant {
	if r.ends != 0 && (r.signedOut || r.grant != nil) {
		return r.ends
	}
	var last instant
	if r.grant != nil {
		last = r.grant.until
	}
	for i := range r.slots {
		last = max(last, instantOf(r.slots[i].expiry))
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
	if r.grant == nil {
		return r.until()
	}
	return max(r.until(), r.grant.outlive)
}

// prune drops what has expired.
func (r *record) prune(now time.Time) {
	switch ends := r.storedUntil(); {
	case ends <= instantOf(now):
		*r = record{}
		return
	case r.until() <= instantOf(now):
		// The sign-in has run out, but copies of the one before it may not have. A
		// tombstone from just before this sign-in ends those. It spares this one,
		// which another process may have renewed.
		*r = record{epoch: r.epoch - 1, ends: ends, signedOut: true, lapsed: true}
		return
	}
	r.slots = without(r.slots, func(s slot) bool { return s.expired(now) })
	r.leases = without(r.leases, func(l lease) bool { return l.until <= instantOf(now) })
}

func without[T any](list []T, drop func(T) bool) []T {
	if !slices.ContainsFunc(list, drop) {
		return list
	}
	return slices.DeleteFunc(slices.Clone(list), drop)
}

// heap estimates the memory that the record's parts take. It counts interned
// strings as if nobody shared them.
func (r *record) heap() int {
	const slotSize, grantSize, internedSize = 96, 256, 64
	size := cap(r.slots) * slotSize
	for i := range r.slots {
		s := &r.slots[i]
		size += bounded.Heap(len(s.accessToken)) + len(s.variant.Value()) + len(s.scope.Value()) + 2*internedSize
	}
	if g := r.grant; g != nil {
		a := g.Account
		size += grantSize
		for _, text := range append([]string{g.refreshToken, g.IDToken, g.Person, g.LogoutHint, g.SID, a.ID, a.TenantID, a.Username, a.Name, a.Policy}, g.Sessions...) {
			size += bounded.Heap(len(text))
		}
	}
	return size
}
