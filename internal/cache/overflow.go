package cache

import (
	"encoding/binary"
	"time"
	"unique"
)

// A token that does not fit in its owner's record is an overflow token. It has
// an entry of its own in memory, and never reaches the Store.

// overflowSpace is no client's, so no caller can name an overflow token's entry.
var overflowSpace = NewSpace("overflow", "", "")

// overflowKey returns the key of an overflow token in memory. It holds the
// generation, which no other owner has, and which a sign-in or sign-out changes, so
// that the token cannot be found.
func (s *state) overflowKey(variant unique.Handle[string]) Owner {
	key := Owner{space: overflowSpace, id: variant.Value()}
	binary.BigEndian.PutUint64(key.digest[:], s.generation)
	return key
}

// validToken returns the unexpired token of a variant, wherever it is kept, or nil.
func (c *Cache) validToken(s *state, variant unique.Handle[string]) *cachedToken {
	now := time.Now()
	if token := s.valid(variant, now); token != nil {
		return token
	}
	if s.empty() || s.ends.reached(now) {
		return nil
	}
	if e, ok := c.memory.Get(s.overflowKey(variant)); ok {
		return e.valid(variant, now)
	}
	return nil
}

// hasRoom reports whether a token of the variant goes into the record itself.
func (c *Cache) hasRoom(r *record, variant unique.Handle[string]) bool {
	if r.valid(variant, time.Now()) != nil {
		return true
	}
	// With no Store, a record that outgrew memory would take its sign-in with it.
	tooLarge := c.store == nil && int64(r.heapSize()) > c.maxBytes/2
	return len(r.tokens) < maxTokens && !tooLarge
}

// withTokenLocked returns r with the token in it, or keeps that as an overflow token.
func (o *openRecord) withTokenLocked(r record, token cachedToken) record {
	c, key := o.cache, o.state.overflowKey(token.variant)
	if c.memory.Has(key) {
		c.memory.Delete(key)
		c.overflowTokens--
	}
	if c.hasRoom(&r, token.variant) {
		r.put(token)
		return r
	}
	alone := &state{record: record{ends: r.ends, tokens: []cachedToken{token}}}
	c.overflowTokens++
	c.putLocked(key, alone)
	return r
}
