package cache

import (
	"time"
	"unique"

	"github.com/entra/entra"
)

// entry is a state as the map holds it. It repeats what a hit on the first token
// needs, since each pointer that a hit follows is a wait for memory. With the
// map's own fields it fills exactly three cache lines: 8 bytes more cost a hit 4%.
type entry struct {
	*state
	recheckAt instant

	variant     unique.Handle[string]
	labels      unique.Handle[labels]
	accessToken string // empty if there is no token
	expiry      time.Time
	hitUntil    instant
}

type labels struct{ scope, tenantID string }

func newEntry(s *state) entry {
	e := entry{state: s, recheckAt: s.recheckAt()}
	if len(s.slots) > 0 {
		first := &s.slots[0]
		e.variant, e.accessToken, e.expiry, e.hitUntil = first.variant, first.accessToken, first.expiry, s.lastHit(first)
		e.labels = unique.Make(labels{first.scope.Value(), first.tenantID.Value()})
	}
	return e
}

// lastHit is when a token is due or expires, or its record ends.
func (r *record) lastHit(token *slot) instant {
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
		other := e.slotOf(key)
		if other == nil || wall >= e.lastHit(other) || other.expired(now) {
			return entra.Token{}, "", false
		}
		return other.token(), other.tenantID.Value(), true
	}
	// The wall clock decides hitUntil, and the monotonic one expiry: see passed.
	if wall >= e.hitUntil || !now.Before(e.expiry) {
		return entra.Token{}, "", false
	}
	labels := e.labels.Value()
	return entra.Token{AccessToken: e.accessToken, Expiry: e.expiry.Round(0), Scope: labels.scope}, labels.tenantID, true
}

// slotOf returns the token of an encoded variant, or nil.
func (r *record) slotOf(variant []byte) *slot {
	for i := range r.slots {
		if r.slots[i].variant.Value() == string(variant) {
			return &r.slots[i]
		}
	}
	return nil
}

// signInHit returns the owner's sign-in, if there is nothing else to do. It takes no lock.
func (c *Cache) signInHit(owner Owner) (SignIn, bool) {
	e, ok := c.memory.Get(owner)
	if !ok || e.grant == nil {
		return SignIn{}, false
	}
	if now := instantOf(time.Now()); c.needsRecheck(e.recheckAt, now) || now >= e.until() {
		return SignIn{}, false
	}
	return e.grant.SignIn, true
}

// Holds reports whether memory has a valid token of the variant, due or not.
func (c *Cache) Holds(owner Owner, v *Variant) bool {
	e, ok := c.memory.Get(owner)
	return ok && c.validToken(e.state, v.key()) != nil
}
