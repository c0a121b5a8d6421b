package cache

import (
	"time"
	"unique"

	"github.com/entra/entra"
)

// entry is what Cache.memory holds for an owner: its state, and a copy of all that a
// hit on the first token needs. The copy saves following pointers, each of which can
// miss the processor's cache. With the map's own fields an entry fills exactly three
// cache lines, and 8 more bytes make a hit 4% slower.
type entry struct {
	*state
	recheckAt instant

	variant     unique.Handle[string]
	labels      unique.Handle[tokenLabels]
	accessToken string // empty if there is no token
	expiry      time.Time
	hitUntil    instant
}

// tokenLabels is the scope and tenant of a token, interned as one value to keep
// entry small.
type tokenLabels struct{ scope, tenantID string }

func newEntry(s *state) entry {
	e := entry{state: s, recheckAt: s.recheckAt()}
	if len(s.tokens) > 0 {
		first := &s.tokens[0]
		e.variant, e.accessToken, e.expiry, e.hitUntil = first.variant, first.accessToken, first.expiry, s.hitDeadline(first)
		e.labels = unique.Make(tokenLabels{first.scope.Value(), first.tenantID.Value()})
	}
	return e
}

// hitDeadline is when a token stops being a hit: it is due or expires, or its record
// ends.
func (r *record) hitDeadline(token *cachedToken) instant {
	last := min(token.dueAt(), instantOf(token.expiry))
	if r.ends != 0 {
		return min(last, r.ends)
	}
	return last
}

// Hit returns a token that can be served with nothing else to do, and its
// tenant. It takes no lock and allocates nothing.
func (c *Cache) Hit(owner Owner, v *Variant) (token entra.Token, tenantID string, ok bool) {
	e, _ := c.memory.Get(owner)
	if e.accessToken == "" {
		return entra.Token{}, "", false
	}
	now := time.Now()
	wall := instantOf(now)
	if c.needsRecheck(e.recheckAt, wall) {
		return entra.Token{}, "", false
	}
	key := v.append(make([]byte, 0, 512))
	if e.variant.Value() != string(key) {
		other := e.tokenOf(key)
		if other == nil {
			return entra.Token{}, "", false
		}
		if wall >= e.hitDeadline(other) || other.expired(now) {
			return entra.Token{}, "", false
		}
		return other.token(), other.tenantID.Value(), true
	}
	// The wall clock decides hitUntil, and the monotonic one expiry: see hasPassed.
	if wall >= e.hitUntil || !now.Before(e.expiry) {
		return entra.Token{}, "", false
	}
	labels := e.labels.Value()
	return entra.Token{AccessToken: e.accessToken, Expiry: e.expiry.Round(0), Scope: labels.scope}, labels.tenantID, true
}

// tokenOf returns the token of an encoded variant, or nil.
func (r *record) tokenOf(variant []byte) *cachedToken {
	for i := range r.tokens {
		if r.tokens[i].variant.Value() == string(variant) {
			return &r.tokens[i]
		}
	}
	return nil
}

// signInHit returns the owner's sign-in if memory has it and no recheck is due. It
// takes no lock.
func (c *Cache) signInHit(owner Owner) (SignIn, bool) {
	e, ok := c.memory.Get(owner)
	if !ok || e.signIn == nil {
		return SignIn{}, false
	}
	now := instantOf(time.Now())
	if c.needsRecheck(e.recheckAt, now) || now >= e.until() {
		return SignIn{}, false
	}
	return e.signIn.SignIn, true
}

// Holds reports whether memory has a valid token of the variant, due or not.
func (c *Cache) Holds(owner Owner, v *Variant) bool {
	e, ok := c.memory.Get(owner)
	return ok && c.validToken(e.state, v.key()) != nil
}
