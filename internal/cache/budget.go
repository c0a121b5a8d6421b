package cache

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/entra/entra/internal/flight"
)

// budget is how much longer one call may wait for the Store. It starts at
// StoreTimeout, and each wait takes from it, so a call that needs several loads and
// saves is not delayed by each in full.
type budget struct {
	store *store
	left  atomic.Int64
}

// budgetKey is the context key of the budget that WithSharedBudget shares.
type budgetKey struct{ cache *Cache }

// WithSharedBudget returns a context under which all calls to the cache share one
// budget. It is for a public call that makes several.
func (c *Cache) WithSharedBudget(ctx context.Context) context.Context {
	if ctx == nil || c.store == nil {
		return ctx
	}
	return context.WithValue(ctx, budgetKey{c}, c.budgetOf(ctx))
}

func (c *Cache) budgetOf(ctx context.Context) *budget {
	if shared, ok := ctx.Value(budgetKey{c}).(*budget); ok {
		return shared
	}
	return c.newBudget()
}

func (c *Cache) newBudget() *budget {
	b := &budget{store: c.store}
	if c.store != nil {
		b.left.Store(int64(c.store.timeout))
	}
	return b
}

func (b *budget) remaining() time.Duration { return max(time.Duration(b.left.Load()), 0) }

func (b *budget) spend(d time.Duration) { b.left.Add(-int64(d)) }

// wait returns the status of op, or the outcome stillRunning if the budget or ctx
// ends first. A nil op is one that was not needed.
func (b *budget) wait(ctx context.Context, op *operation) status {
	if op == nil {
		return status{}
	}
	began := time.Now()
	timer := time.NewTimer(b.remaining())
	defer timer.Stop()
	select {
	case <-op.done:
	case <-timer.C:
	case <-ctx.Done():
	}
	b.spend(time.Since(began))
	if op.pastDeadline() {
		<-op.done // it is timing out just now, and the caller's next step should see that
	}
	switch {
	case op.ended():
		return op.status
	case ctx.Err() != nil:
		return status{stillRunning, ctx.Err()}
	}
	return status{stillRunning, b.store.noAnswer()}
}

// waitIfTime is wait for a caller that can do without op. It uses at most half of
// the time that ctx has left.
func (b *budget) waitIfTime(ctx context.Context, op *operation) status {
	if op == nil {
		return status{}
	}
	ctx, cancel := halfwayToDeadline(ctx)
	defer cancel()
	return b.wait(ctx, op)
}

// waitForRepair waits for the save that a load began, if it has begun one.
func (b *budget) waitForRepair(ctx context.Context, load *operation) {
	if load.ended() {
		b.waitIfTime(ctx, load.repair)
	}
}

// sleep pauses for d. It reports false if that is more than is left, or ctx ends.
func (b *budget) sleep(ctx context.Context, d time.Duration) bool {
	if b.remaining() <= d {
		return false
	}
	b.spend(d)
	return flight.Sleep(ctx, d) == nil
}

// halfwayToDeadline returns a context that ends halfway to ctx's deadline, which leaves
// the caller time to use its token.
func halfwayToDeadline(ctx context.Context) (context.Context, context.CancelFunc) {
	deadline, ok := ctx.Deadline()
	if !ok {
		return ctx, func() {}
	}
	return context.WithTimeout(ctx, time.Until(deadline)/2)
}
