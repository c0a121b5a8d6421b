package cache

import (
	"time"
	"unique"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/foundation/authheader"
)

// entry is what Cache.memory holds for an owner: its state, and a copy of all that a
// hit on the first token needs. The copy saves following pointers, each of which can
// miss the processor's cache. With the map's own fields an entry fills exactly three
// cache lines, and 8 more bytes make a hit 4% slower.
type entry struct {
	*state
	recheckAt instant

	variant  unique.Handle[string]
	labels   unique.Handle[tokenLabels]
	header   authheader.Value // empty if there is no token
	expiry   time.Time
	hitUntil instant
}

// tokenLabels is the scope and tenant of a token, interned as one value to keep
// entry small.
type tokenLabels struct{ scope, tenantID string }

func newEntry(s *state) entry {
	e := entry{state: s, recheckAt: s.recheckAt()}
	if len(s.tokens) > 0 {
		first := &s.tokens[0]
		e.variant, e.header, e.expiry, e.hitUntil = first.variant, first.header, first.expiry, s.hitDeadline(first)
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

// Hit is a token that can be served with nothing else to do.
type Hit struct {
	Header   authheader.Value
	TenantID string // the tenant that issued it, if known

	expiry time.Time
	scope  string
}

// Token returns the hit as a Source does.
func (h *Hit) Token() entra.Token {
	return entra.Token{AccessToken: h.Header.Token(), Expiry: h.expiry.Round(0), Scope: h.scope}
}

// Hit returns the owner's token of a variant, if it is a hit. It takes no lock and
// allocates nothing.
func (c *Cache) Hit(owner Owner, v *Variant) (Hit, bool) {
	e, _ := c.memory.Get(owner)
	if e.header == "" {
		return Hit{}, false
	}
	now := time.Now()
	wall := instantOf(now)
	if c.needsRecheck(e.recheckAt, wall) {
		return Hit{}, false
	}
	key := v.append(make([]byte, 0, 512))
	if e.variant.Value() != string(key) {
		other := e.tokenOf(key)
		if other == nil {
			return Hit{}, false
		}
		if wall >= e.hitDeadline(other) || other.expired(now) {
			return Hit{}, false
		}
		return Hit{Header: other.header, TenantID: other.tenantID.Value(), expiry: other.expiry, scope: other.scope.Value()}, true
	}
	// The wall clock decides hitUntil, and the monotonic one expiry: see hasPassed.
	if wall >= e.hitUntil || !now.Before(e.expiry) {
		return Hit{}, false
	}
	labels := e.labels.Value()
	return Hit{Header: e.header, TenantID: labels.tenantID, expiry: e.expiry, scope: labels.scope}, true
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
