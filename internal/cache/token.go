package cache

import (
	"cmp"
	"context"
	"errors"
	"time"
	"unique"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/flight"
)

const maxLooks = 8

// errLookAgain means that the record changed while a caller waited. It reaches
// the user only after maxLooks such changes in a row.
var errLookAgain = fault.New(entra.ErrUnavailable, "entra: the sign-in kept changing during its refresh: try again")

// tokenCall is one caller's way to a token.
type tokenCall struct {
	*openRecord
	job      *Job
	variant  unique.Handle[string]
	budget   *budget
	arrived  time.Time
	renewing instant // when the due token that this call renews was issued
	refusal  error   // the service's, if it told this call that the refresh token is dead, or ended its session
}

// Token returns the job's token: from memory, the Store or the service.
func (c *Cache) Token(ctx context.Context, job Job) (entra.Token, error) {
	if err := job.Owner.check(ctx); err != nil {
		return entra.Token{}, err
	}
	t := tokenCall{openRecord: c.open(job.Owner), job: &job, variant: job.Variant.key(), budget: c.budgetOf(ctx), arrived: time.Now()}
	defer t.close()
	if c.store != nil && !job.Owner.signsIn() && c.store.silent() {
		t.budget = &budget{store: c.store}
	}
	for range maxLooks {
		token, err := t.look(ctx)
		if !errors.Is(err, errLookAgain) {
			return token, err
		}
	}
	return entra.Token{}, errLookAgain
}

func (t *tokenCall) look(ctx context.Context) (entra.Token, error) {
	cached, err := t.servable(ctx)
	switch {
	case err != nil:
		return entra.Token{}, err
	case cached != nil && !cached.due(time.Now()):
		return cached.token(), nil
	case cached != nil:
		t.renewing = cached.issued
		return t.renewEarly(ctx)
	case t.lacksRefreshToken():
		return entra.Token{}, t.findRefreshToken(ctx)
	case t.lastRefusal() != nil:
		return entra.Token{}, t.repeatRefusal(ctx)
	case ctx.Err() != nil:
		return entra.Token{}, fault.Abandoned(ctx)
	}
	f, _ := t.startFetch(ctx, t.job, t.variant)
	token, err := t.await(ctx, f)
	if err != nil && t.cached() != nil {
		return entra.Token{}, errLookAgain // a token came by another way meanwhile
	}
	return token, err
}

// cached returns the valid token in memory that answers the job, or nil.
func (t *tokenCall) cached() *slot {
	s := t.current()
	return t.cache.answerTo(t.job, t.variant, &s)
}

func (c *Cache) answerTo(job *Job, variant unique.Handle[string], s *state) *slot {
	if token := c.validToken(s, variant); token != nil && job.accepts(token) {
		return token
	}
	return nil
}

// servable is cached, after the recheck that may show a sign-out.
func (t *tokenCall) servable(ctx context.Context) (*slot, error) {
	if t.cached() == nil {
		return nil, nil
	}
	if err := t.recheck(ctx, t.budget); err != nil {
		return nil, err
	}
	return t.cached(), nil
}

// lacksRefreshToken reports whether the job needs a refresh token that memory does not have.
func (t *tokenCall) lacksRefreshToken() bool {
	if !t.owner.signsIn() {
		return false
	}
	if s := t.current(); !s.hasRefreshToken() {
		return true
	}
	r := t.lastRefusal()
	return r != nil && r.maybeSpent
}

// renewEarly starts the renewal of a token that is due but valid. Only the caller
// that starts it waits, and briefly. A failure is nobody's error.
func (t *tokenCall) renewEarly(ctx context.Context) (entra.Token, error) {
	if t.lacksRefreshToken() || t.lastRefusal() != nil {
		t.postponeRenewal(t.variant)
	} else if f, joined := t.startFetch(ctx, t.job, t.variant); !joined && t.mayWaitForRenewal() {
		if token, err := t.awaitBriefly(ctx, f); err == nil {
			return token, nil
		}
	}
	// Meanwhile the token may have expired, or its user signed out.
	cached, err := t.servable(ctx)
	if cached == nil {
		return entra.Token{}, cmp.Or[error](err, errLookAgain)
	}
	return cached.token(), nil
}

// mayWaitForRenewal is false where that would be a wait for the Store that a
// caller with a valid token is spared.
func (t *tokenCall) mayWaitForRenewal() bool {
	if t.cache.store == nil {
		return true
	}
	return t.owner.signsIn() && !t.current().readFailed
}

// await returns the result of a fetch, once that is stored or the budget is spent.
func (t *tokenCall) await(ctx context.Context, f *fetch) (entra.Token, error) {
	if err := t.waitUntilDone(ctx, f); err != nil {
		return entra.Token{}, err
	}
	brief, cancel := halfOf(ctx)
	defer cancel()
	t.waitUntilStored(brief, f)
	return t.resultOf(ctx, f)
}

// awaitBriefly is await for a caller that has a valid token to fall back on.
func (t *tokenCall) awaitBriefly(ctx context.Context, f *fetch) (entra.Token, error) {
	brief, cancel := halfOf(ctx)
	defer cancel()
	brief, cancel = context.WithDeadline(brief, t.arrived.Add(flight.Patience))
	defer cancel()
	if err := t.waitUntilDone(brief, f); err != nil {
		return entra.Token{}, err
	}
	t.waitUntilStored(brief, f)
	return t.resultOf(ctx, f)
}

func (t *tokenCall) waitUntilStored(ctx context.Context, f *fetch) {
	if !f.result.sent && !t.owner.signsIn() {
		return // it has found a valid token
	}
	if t.budget.wait(ctx, f.result.save).outcome == late {
		t.retryLater()
	}
}

// resultOf returns what an ended fetch got, if that is still the caller's.
func (t *tokenCall) resultOf(ctx context.Context, f *fetch) (entra.Token, error) {
	result := &f.result
	if !result.sent {
		return entra.Token{}, errLookAgain
	}
	if t.owner.signsIn() && result.err == nil {
		if err := t.recheck(ctx, t.budget); err != nil {
			return entra.Token{}, err
		}
	}
	expiry := result.Token.Expiry
	switch {
	case t.current().generation != result.generation:
		return entra.Token{}, errLookAgain
	case result.Dead, result.MaybeSpent, result.endedSession:
		t.refusal = result.err
		return entra.Token{}, errLookAgain
	case result.err != nil:
		return entra.Token{}, result.err
	case !expiry.IsZero() && passed(expiry, time.Now()):
		return entra.Token{}, fault.New(entra.ErrUnavailable, "entra: the token expired while it was being stored: try again")
	}
	return result.Token, nil
}

// waitUntilDone waits for a fetch, or until a load brings the token or a sign-out.
func (t *tokenCall) waitUntilDone(ctx context.Context, f *fetch) error {
	f.waiters.Add(1)
	defer f.waiters.Add(-1)
	if t.cache.store != nil {
		defer f.queue.addCaller(t.budget)()
	}
	for {
		news, changed := t.watch(f)
		if changed {
			return errLookAgain
		}
		select {
		case <-f.done:
			return nil
		case <-news:
		case <-ctx.Done():
			return fault.Abandoned(ctx)
		}
	}
}

// watch reports whether the caller has no more need of f, which is still under
// way. Otherwise it returns a channel that is closed when that may have changed.
func (t *tokenCall) watch(f *fetch) (news <-chan struct{}, changed bool) {
	t.cache.mu.Lock()
	defer t.cache.mu.Unlock()
	if isClosed(f.done) {
		return nil, false
	}
	s := t.currentLocked()
	if cached := t.cache.answerTo(t.job, t.variant, &s); cached != nil && cached.issued != t.renewing {
		return nil, true
	}
	if t.owner.signsIn() && s.grant == nil {
		return nil, true
	}
	if t.news == nil {
		t.news = make(chan struct{})
	}
	return t.news, false
}
