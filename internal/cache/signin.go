package cache

import (
	"context"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
)

// Save records a new sign-in, which expires at ends unless that is zero. The same
// person's other tokens stay. A Store that fails is no error: the sign-in is in
// memory, and is written when the Store returns.
func (c *Cache) Save(ctx context.Context, owner Owner, in SignIn, v Variant, got Tokens, ends time.Time) error {
	if err := owner.check(ctx); err != nil {
		return err
	}
	ctx, cancel := halfwayToDeadline(ctx)
	defer cancel()
	variant := v.key()
	c.change(ctx, owner, func(o *openRecord, now time.Time) record {
		if r := o.reservation; r != nil {
			o.state.checked = max(o.state.checked, instantOf(r.began))
			return r.session(o.state.record, in, variant, &got, ends)
		}
		o.state.checked = instantOf(now) // no earlier sign-out applies to it
		return o.state.afterSignIn(in, variant, &got, ends, now)
	})
	return nil
}

// Link adds a web session to the list of a ServiceSID owner. If the list then has
// more than limit sessions, it drops the oldest and returns them, and the caller
// must end those.
func (c *Cache) Link(ctx context.Context, owner Owner, session string, limit int, ends time.Time) (dropped []string, err error) {
	if err := owner.check(ctx); err != nil {
		return nil, err
	}
	c.change(ctx, owner, func(o *openRecord, now time.Time) (next record) {
		next, dropped = o.state.afterLink(session, limit, ends, now)
		return next
	})
	return dropped, nil
}

// SignOut replaces the owner's record with a tombstone, and returns the sign-in
// that it held. An error from the Store means that other processes may still
// serve the owner; this one does not, and keeps trying to store the tombstone.
func (c *Cache) SignOut(ctx context.Context, owner Owner) (SignIn, error) {
	return c.SignOutUntil(ctx, owner, time.Now().Add(refreshTokenLife))
}

// SignOutUntil is SignOut for a sign-in that is known to end by latestEnd, so
// that the tombstone need not last longer.
func (c *Cache) SignOutUntil(ctx context.Context, owner Owner, latestEnd time.Time) (was SignIn, err error) {
	if err := owner.check(ctx); err != nil {
		return SignIn{}, err
	}
	result := c.change(ctx, owner, func(o *openRecord, now time.Time) record {
		if o.state.signIn != nil {
			was = o.state.signIn.SignIn
		}
		return o.state.afterSignOut(latestEnd, now)
	})
	switch result.outcome {
	case answered:
		return was, nil
	case newerRelease:
		return was, fault.New(entra.ErrUnavailable, "entra: the sign-out was not stored, as a newer release wrote the user's record: upgrade this instance, or sign out on a newer one")
	}
	return was, fault.New(entra.ErrUnavailable, "entra: the sign-out holds in this process but was not stored (%w): try again when the cache's store is back", result.cause)
}

// change loads the record, changes it in memory and saves it. The change is made
// even if the Store fails or ctx ends, and is then left to the retries. The function
// next runs under cache.mu.
func (c *Cache) change(ctx context.Context, owner Owner, next func(*openRecord, time.Time) record) status {
	o, b := c.open(owner), c.budgetOf(ctx)
	defer o.close()
	if c.store != nil {
		load, _ := o.load(ctx)
		b.wait(ctx, load)
	}
	c.mu.Lock()
	o.currentLocked() // drops what has expired, before next reads the state
	o.changeLocked(next(o, time.Now()))
	save := o.saveLocked(ctx)
	c.mu.Unlock()
	result := b.wait(ctx, save)
	if result.outcome == stillRunning {
		o.retryLater()
	}
	return result
}

// SignedIn returns the owner's sign-in. The error has the cause ErrNoSignIn if
// there is none, and is entra.ErrUnavailable if a failing Store may hold one.
func (c *Cache) SignedIn(ctx context.Context, owner Owner) (SignIn, error) {
	if err := owner.check(ctx); err != nil {
		return SignIn{}, err
	}
	if in, ok := c.signInHit(owner); ok {
		return in, nil
	}
	o, b := c.open(owner), c.budgetOf(ctx)
	defer o.close()
	hasSignIn := func() bool { return o.current().signIn != nil }
	var load status
	if !hasSignIn() {
		load = o.loadLatest(ctx, b, hasSignIn)
	}
	if hasSignIn() {
		if err := o.recheck(ctx, b); err != nil {
			return SignIn{}, err
		}
	}
	s := o.current()
	if s.signIn == nil {
		return SignIn{}, s.whyNoSignIn(ctx, load)
	}
	return s.signIn.SignIn, nil
}

// SignedInFirst is SignedIn as the first step of a call. Under the context that it
// returns, the later steps get what is left of the budget. A hit allocates nothing.
func (c *Cache) SignedInFirst(ctx context.Context, owner Owner) (context.Context, SignIn, error) {
	in, hit := c.signInHit(owner)
	if hit && ctx != nil {
		return ctx, in, nil
	}
	ctx = c.WithSharedBudget(ctx)
	in, err := c.SignedIn(ctx, owner)
	return ctx, in, err
}

// LatestSignIn is SignedIn, but it asks the Store even if the copy in memory is
// recent. If the Store does not answer, it returns that copy beside the error.
func (c *Cache) LatestSignIn(ctx context.Context, owner Owner) (SignIn, error) {
	if err := owner.check(ctx); err != nil {
		return SignIn{}, err
	}
	o := c.open(owner)
	defer o.close()
	load := o.loadLatest(ctx, c.budgetOf(ctx), func() bool { return false })
	s := o.current()
	switch {
	case s.signIn == nil:
		return SignIn{}, s.whyNoSignIn(ctx, load)
	case load.unanswered():
		return s.signIn.SignIn, storeDown(ctx, load.cause)
	default:
		return s.signIn.SignIn, nil
	}
}
