package cache

import (
	"context"
	"time"
	"unique"

	"github.com/entra/entra/internal/bounded"
)

// A refusal that leaves the refresh token alive for other tenants and resources
// would be sent to the service again by every call, so it is remembered.
const (
	refusalLife = 30 * time.Second
	maxRefusals = 10_000
)

// refusalKey holds the generation, so that a new sign-in forgets the refusal.
type refusalKey struct {
	generation uint64
	variant    unique.Handle[string]
	claims     uint64
}

type refusal struct {
	err        error
	at         time.Time
	maybeSpent bool    // see Tokens.MaybeSpent
	rotated    instant // of the refresh token that was refused
}

func (c *Cache) rememberRefusal(key refusalKey, r refusal) {
	c.refusals.Put(key, r, bounded.Weight{Cost: 1, Until: r.at.Add(refusalLife)})
}

// lastRefusal returns the service's last answer to the job if that still stands, or else nil.
func (t *tokenCall) lastRefusal() *refusal {
	s := t.current()
	r, ok := t.cache.refusals.Get(refusalKey{s.generation, t.variant, t.job.claimsHash()})
	if !ok || s.grant == nil || passed(r.at.Add(refusalLife), time.Now()) {
		return nil
	}
	if r.maybeSpent && s.grant.rotated != r.rotated {
		return nil // its successor has come
	}
	return &r
}

// repeatRefusal returns the remembered refusal, unless the user has signed in
// again on another instance.
func (t *tokenCall) repeatRefusal(ctx context.Context) error {
	mended := func() bool { return t.lastRefusal() == nil || t.cached() != nil }
	t.loadLatest(ctx, t.budget, mended)
	if r := t.lastRefusal(); r != nil && t.cached() == nil {
		return r.err
	}
	return errLookAgain
}
