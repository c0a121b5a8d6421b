package cache

import (
	"context"
	"errors"
	"time"
	"unique"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/flight"
)

// maxTries is how many times a call starts over before it gives up.
const maxTries = 8

// errStartOver means that the record changed while a caller waited, so the caller
// must look at it again. It reaches the user only after maxTries such changes in a
// row.
var errStartOver = fault.New(entra.ErrUnavailable, "entra: the sign-in kept changing during its refresh: try again")

// tokenCall is the state of one call to Cache.Token. It belongs to that caller
// alone, while the fetch that it waits for is shared.
type tokenCall struct {
	*openRecord
	job      *Job
	variant  unique.Handle[string]
	budget   *budget
	arrived  time.Time
	renewing instant // when the due token that this call renews was issued
	refusal  error   // the service's answer, if it rejected the refresh token or ended the session

	gotFromFetch bool // the token is the result of a fetch that this call waited for
}

// Token returns the job's token: from memory, the Store or the service.
func (c *Cache) Token(ctx context.Context, job Job) (entra.Token, error) {
	if err := job.Owner.check(ctx); err != nil {
		return entra.Token{}, err
	}
	call := tokenCall{
		openRecord: c.open(job.Owner),
		job:        &job,
		variant:    job.Variant.key(),
		budget:     c.budgetOf(ctx),
		arrived:    time.Now(),
	}
	defer call.close()
	maySkipStore := c.store != nil && !job.Owner.signsIn()
	if maySkipStore && c.store.seemsHung() {
		call.budget = &budget{store: c.store} // an empty budget, so the call does not wait for the Store
	}
	if job.Observer.On() {
		return call.observed(ctx)
	}
	return call.run(ctx)
}

// run tries until the record stays the same for a whole pass.
func (t *tokenCall) run(ctx context.Context) (entra.Token, error) {
	for range maxTries {
		token, err := t.try(ctx)
		if !errors.Is(err, errStartOver) {
			return token, err
		}
	}
	return entra.Token{}, errStartOver
}

// try makes one pass at getting the token. It returns errStartOver if the record
// changed meanwhile.
func (t *tokenCall) try(ctx context.Context) (entra.Token, error) {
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
		return entra.Token{}, errStartOver // a token came by another way meanwhile
	}
	return token, err
}

// cached returns the valid token in memory that answers the job, or nil.
func (t *tokenCall) cached() *cachedToken {
	s := t.current()
	return t.cache.tokenForJob(t.job, t.variant, &s)
}

// tokenForJob returns the valid token in s that the job accepts, or nil.
func (c *Cache) tokenForJob(job *Job, variant unique.Handle[string], s *state) *cachedToken {
	if token := c.validToken(s, variant); token != nil && job.accepts(token) {
		return token
	}
	return nil
}

// servable returns the cached token, or nil, after any recheck that is due. The
// recheck may find a sign-out, which removes the token.
func (t *tokenCall) servable(ctx context.Context) (*cachedToken, error) {
	if t.cached() == nil {
		return nil, nil
	}
	if err := t.recheck(ctx, t.budget); err != nil {
		return nil, err
	}
	return t.cached(), nil
}

// lacksRefreshToken reports whether the job needs a refresh token, and memory has
// none, or only one that the last refusal suggests is spent.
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
// that starts it waits, and briefly. If the renewal fails, callers get the valid
// token and no error.
func (t *tokenCall) renewEarly(ctx context.Context) (entra.Token, error) {
	if t.lacksRefreshToken() || t.lastRefusal() != nil {
		t.postponeRenewal(t.variant)
		return t.currentToken(ctx)
	}
	renewal, joined := t.startFetch(ctx, t.job, t.variant)
	if joined || !t.mayWaitForRenewal() {
		return t.currentToken(ctx)
	}
	token, err := t.awaitBriefly(ctx, renewal)
	if err != nil {
		return t.currentToken(ctx)
	}
	return token, nil
}

// currentToken returns the cached token to a caller that does not get a renewed one.
func (t *tokenCall) currentToken(ctx context.Context) (entra.Token, error) {
	// Meanwhile the token may have expired, or its user signed out.
	cached, err := t.servable(ctx)
	if err != nil {
		return entra.Token{}, err
	}
	if cached == nil {
		return entra.Token{}, errStartOver
	}
	return cached.token(), nil
}

// mayWaitForRenewal reports whether a caller that has a valid token should wait for
// the new one. With a Store, a renewal begins by waiting for the lease. Only an
// owner who signs in waits for that, and only if the Store answered the last load.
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
	brief, cancel := halfwayToDeadline(ctx)
	defer cancel()
	t.waitUntilStored(brief, f)
	return t.resultOf(ctx, f)
}

// awaitBriefly is await for a caller that has a valid token to fall back on.
func (t *tokenCall) awaitBriefly(ctx context.Context, f *fetch) (entra.Token, error) {
	brief, cancel := halfwayToDeadline(ctx)
	defer cancel()
	brief, cancel = context.WithDeadline(brief, t.arrived.Add(flight.RenewalWait))
	defer cancel()
	if err := t.waitUntilDone(brief, f); err != nil {
		return entra.Token{}, err
	}
	t.waitUntilStored(brief, f)
	return t.resultOf(ctx, f)
}

func (t *tokenCall) waitUntilStored(ctx context.Context, f *fetch) {
	if !f.result.sent && !t.owner.signsIn() {
		return // the fetch found a valid token in the record, so there is nothing new to store
	}
	if t.budget.wait(ctx, f.result.save).outcome == stillRunning {
		t.retryLater()
	}
}

// resultOf returns what an ended fetch got. It returns errStartOver instead if the
// owner has signed in or out since, as the token may then be another user's.
func (t *tokenCall) resultOf(ctx context.Context, f *fetch) (entra.Token, error) {
	result := &f.result
	if !result.sent {
		return entra.Token{}, errStartOver
	}
	if t.owner.signsIn() && result.err == nil {
		if err := t.recheck(ctx, t.budget); err != nil {
			return entra.Token{}, err
		}
	}
	expiry := result.Token.Expiry
	switch {
	case t.current().generation != result.generation:
		return entra.Token{}, errStartOver
	case result.RefreshTokenDead, result.MaybeSpent, result.endedSession:
		t.refusal = result.err
		return entra.Token{}, errStartOver
	case result.err != nil:
		return entra.Token{}, result.err
	case !expiry.IsZero() && hasPassed(expiry, time.Now()):
		return entra.Token{}, fault.New(entra.ErrUnavailable, "entra: the token expired while it was being stored: try again")
	}
	t.gotFromFetch = true
	return result.Token, nil
}

// waitUntilDone waits for a fetch, or until a load brings the token or a sign-out.
func (t *tokenCall) waitUntilDone(ctx context.Context, f *fetch) error {
	f.waiters.Add(1)
	defer f.waiters.Add(-1)
	if t.cache.store != nil {
		removeCaller := f.queue.addCaller(t.budget)
		defer removeCaller()
	}
	for {
		recordChanged, startOver := t.watch(f)
		if startOver {
			return errStartOver
		}
		select {
		case <-f.done:
			return nil
		case <-recordChanged:
		case <-ctx.Done():
			return fault.Abandoned(ctx)
		}
	}
}

// watch reports whether the caller has no more need of f, which is still under
// way. Otherwise it returns a channel that is closed when that may have changed.
func (t *tokenCall) watch(f *fetch) (recordChanged <-chan struct{}, startOver bool) {
	t.cache.mu.Lock()
	defer t.cache.mu.Unlock()
	if isClosed(f.done) {
		return nil, false
	}
	s := t.currentLocked()
	cached := t.cache.tokenForJob(t.job, t.variant, &s)
	gotNewToken := cached != nil && cached.issued != t.renewing
	if gotNewToken {
		return nil, true
	}
	if t.owner.signsIn() && s.signIn == nil {
		return nil, true
	}
	if t.recordChanged == nil {
		t.recordChanged = make(chan struct{})
	}
	return t.recordChanged, false
}
