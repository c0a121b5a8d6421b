package cache

import (
	"time"
	"unique"

	"github.com/entra/entra"
)

// entry is a state as the map holds it. It repeats what most hits need, since
// each pointer that a hit follows is a wait for memory.
type entry struct {
	*state
	recheckAt instant
	first     hit // of its first token; zero if it has none
}

// hit is the part of a slot that a hit reads.
type hit struct {
	variant, scope, tenantID unique.Handle[string]
	accessToken              string
	expiry                   time.Time
	until                    instant // when the token is due or expires, or its record ends
}

func newEntry(s *state) entry {
	e := entry{state: s, recheckAt: s.recheckAt()}
	if len(s.slots) > 0 {
		e.first = s.hitOf(&s.slots[0])
	}
	return e
}

func (s *state) hitOf(token *slot) hit {
	h := hit{token.variant, token.scope, token.tenantID, token.accessToken, token.expiry, min(token.dueAt(), at(token.expiry))}
	if s.ends != 0 {
		h.until = min(h.until, s.ends)
	}
	return h
}

// Hit returns a token that can be served with nothing else to do, and its
// tenant. It takes no lock and allocates nothing.
func (c *Cache) Hit(owner Owner, v *Variant) (token entra.Token, tenantID string, ok bool) {
	e, _ := c.memory.Get(owner)
	if e.first.accessToken == "" {
		return entra.Token{}, "", false
	}
	key, h := v.append(make([]byte, 0, 512)), &e.first
	if h.variant.Value() != string(key) {
		other := e.slotOf(key)
		if other == nil {
			return entra.Token{}, "", false
		}
		*h = e.hitOf(other)
	}
	now := time.Now()
	// The wall clock decides until, and the monotonic one expiry: see passed.
	if wall := at(now); c.needsRecheck(e.recheckAt, wall) || wall >= h.until || !now.Before(h.expiry) {
		return entra.Token{}, "", false
	}
	return entra.Token{AccessToken: h.accessToken, Expiry: h.expiry.Round(0), Scope: h.scope.Value()}, h.tenantID.Value(), true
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
	if now := at(time.Now()); c.needsRecheck(e.recheckAt, now) || now >= e.until() {
		return SignIn{}, false
	}
	return e.grant.SignIn, true
}

// Holds reports whether memory has a valid token of the variant, due or not.
func (c *Cache) Holds(owner Owner, v *Variant) bool {
	e, ok := c.memory.Get(owner)
	return ok && c.validToken(e.state, v.key()) != nil
}
