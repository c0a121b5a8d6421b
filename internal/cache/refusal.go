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

// refusalKey names the requests that would get the same refusal. It holds the
// generation, so that a new sign-in forgets the refusal.
type refusalKey struct {
	generation uint64
	variant    unique.Handle[string]
	claims     uint64
}

// rememberedRefusal is the service's refusal of a refresh, which calls get for
// refusalLife without a request being sent.
type rememberedRefusal struct {
	err        error
	refusedAt  time.Time
	maybeSpent bool    // see Tokens.MaybeSpent
	rotatedAt  instant // of the refresh token that was refused
}

func (c *Cache) rememberRefusal(key refusalKey, r rememberedRefusal) {
	c.refusals.Put(key, r, bounded.Weight{Cost: 1, Until: r.refusedAt.Add(refusalLife)})
}

// lastRefusal returns the service's last answer to the job if that still stands, or else nil.
func (t *tokenCall) lastRefusal() *rememberedRefusal {
	s := t.current()
	r, ok := t.cache.refusals.Get(refusalKey{s.generation, t.variant, t.job.claimsHash()})
	if !ok || s.signIn == nil {
		return nil
	}
	if hasPassed(r.refusedAt.Add(refusalLife), time.Now()) {
		return nil
	}
	if r.maybeSpent && s.signIn.rotatedAt != r.rotatedAt {
		return nil // a new refresh token has come since
	}
	return &r
}

// repeatRefusal returns the remembered refusal, unless the user has signed in
// again on another instance.
func (t *tokenCall) repeatRefusal(ctx context.Context) error {
	refusalIsOver := func() bool { return t.lastRefusal() == nil || t.cached() != nil }
	t.loadLatest(ctx, t.budget, refusalIsOver)
	if r := t.lastRefusal(); r != nil && t.cached() == nil {
		return r.err
	}
	return errStartOver
}
