package cache

import (
	"context"
	"sync/atomic"
	"time"
	"unique"

	"github.com/entra/entra/internal/flight"
)

// renewalPause is the pause after a failed renewal of a token that is still valid.
const renewalPause = 30 * time.Second

// fetch is one request to the service, shared by all callers with the same fetchKey.
type fetch struct {
	*openRecord
	job     *Job
	key     fetchKey
	queue   *fetchQueue
	waiters atomic.Int64 // how many callers wait for it now

	done   chan struct{}
	result fetchResult // set before done is closed
}

// fetchKey holds all that two of an owner's jobs must have in common to share a
// fetch.
type fetchKey struct {
	variant          unique.Handle[string]
	claims           string
	refusedTokenHash string
	force            bool
	generation       uint64 // so that no fetch is shared across a sign-in or sign-out
}

// fetchResult is how a fetch ended.
type fetchResult struct {
	sent bool // false if the request had become needless
	Tokens
	err          error
	endedSession bool       // the service's refusal ended the web session
	generation   uint64     // the one that the tokens belong to
	save         *operation // the save that stores them, or nil
}

// startFetch joins the fetch under way for the job, or else begins one with ctx's values.
func (o *openRecord) startFetch(ctx context.Context, job *Job, variant unique.Handle[string]) (f *fetch, joined bool) {
	o.cache.mu.Lock()
	defer o.cache.mu.Unlock()
	key := fetchKey{variant: variant, claims: job.Claims, refusedTokenHash: job.RefusedTokenHash, force: job.Force, generation: o.state.generation}
	if f := o.fetches[key]; f != nil {
		return f, true
	}
	f = &fetch{openRecord: o, job: job, key: key, queue: o.joinQueueLocked(variant), done: make(chan struct{})}
	if o.fetches == nil {
		o.fetches = map[fetchKey]*fetch{}
	}
	o.fetches[key] = f
	o.users++
	go f.run(context.WithoutCancel(ctx))
	return f, false
}

// run is the fetch's goroutine. It waits for its turn and for the lease, sends the
// request if that is still needed, and puts the result into memory.
func (f *fetch) run(ctx context.Context) {
	queued := time.Now()
	f.queue.turn <- struct{}{}
	defer func() { <-f.queue.turn }()

	// A queue must not grow without bound behind a slow service.
	abandoned := f.waiters.Load() == 0 && time.Since(queued) > flight.Timeout
	if !abandoned && f.cache.store != nil {
		f.acquireLease(ctx)
	}
	before := f.current()
	replaced := f.cache.validToken(&before, f.key.variant)
	if !abandoned && !f.needless(&before) {
		f.send(ctx, &before)
	}
	oldTokenServes := f.cache.tokenForJob(f.job, f.key.variant, &before) != nil && !f.endsSession()
	if f.result.err != nil && oldTokenServes {
		f.cache.warn(ctx, "entra: a token could not be renewed early, and is served until it expires", f.result.err)
	}
	f.finish(ctx, &before, replaced)
}

// needless reports whether the token has come by another way, or cannot be asked for.
func (f *fetch) needless(s *state) bool {
	if token := f.cache.tokenForJob(f.job, f.key.variant, s); token != nil && !token.due(time.Now()) {
		return true
	}
	return f.owner.signsIn() && !s.hasRefreshToken()
}

// send asks the service, and renews the lease for as long as that takes. The
// request's time limit starts here, so time in the queue does not count against it.
func (f *fetch) send(ctx context.Context, before *state) {
	var spent signInState
	if before.signIn != nil {
		spent = *before.signIn
	}
	f.cache.requests.Add(1)
	request := flight.Launch(ctx, flight.Timeout, func(ctx context.Context) (Tokens, error) {
		return f.job.Fetch(ctx, spent.SignIn, spent.refreshToken)
	}, func() {})
	// A transport or credential that ignores its context must not keep the turn for ever.
	limited, cancel := context.WithTimeout(ctx, flight.Timeout+time.Second)
	defer cancel()
	f.renewLeaseUntil(limited, request.Done())
	f.result.Tokens, f.result.err = request.Wait(limited)
	f.result.sent = true
	f.result.generation = before.generation
}

// finish puts the result into memory, and starts a save. That also renews the
// lease, or gives it up if the queue is empty.
func (f *fetch) finish(ctx context.Context, before *state, replaced *cachedToken) {
	f.cache.mu.Lock()
	defer f.cache.mu.Unlock()
	previous := f.currentLocked().record
	if f.result.sent {
		f.changeLocked(f.withResultLocked(before, replaced))
		f.actOnRefusalLocked(before)
		f.lastFetched = f.result.Token.AccessToken
	}
	_, usedLease := f.wantedLeases[f.queue]
	f.leaveQueueLocked(f.queue)
	if usedLease || !sameRecord(&previous, &f.state.record) {
		f.result.save = f.saveLocked(ctx)
	}
	delete(f.fetches, f.key)
	close(f.done)
	f.closeLocked()
}

// withResultLocked returns the current record with the service's answer applied.
// before is the state when the request was sent, and replaced is the token that was
// valid then, or nil.
func (f *fetch) withResultLocked(before *state, replaced *cachedToken) record {
	current, got, now := f.currentLocked(), &f.result.Tokens, time.Now()
	if current.generation != before.generation {
		// The owner signed in or out meanwhile, so the access token is dropped. A new
		// sign-in that inherited the spent refresh token still needs its successor.
		return current.withRotationOf(before.afterRefresh(before.signIn, got, now))
	}
	next := current.afterRefresh(before.signIn, got, now)
	if f.result.err != nil {
		return f.withRenewalPostponedLocked(next, f.key.variant)
	}
	var lastIssued instant
	if latest := f.cache.validToken(&current, f.key.variant); latest != nil {
		cameMeanwhile := replaced == nil || replaced.issued != latest.issued
		if cameMeanwhile && f.job.Claims == "" {
			// That token may satisfy a claims challenge, and this one was fetched without claims.
			return next
		}
		lastIssued = latest.issued
	}
	token, ok := got.toCache(f.key.variant, lastIssued.after(now))
	if !ok {
		return next
	}
	token.claims = f.job.claimsHash()
	next.ends = max(next.ends, instantOf(f.job.Ends))
	return f.withTokenLocked(next, token)
}

func (f *fetch) endsSession() bool { return f.result.EndsSession && f.owner.isWebSession() }

// actOnRefusalLocked ends a web session whose user the service has revoked or
// disabled, and remembers a refusal that would only come again.
func (f *fetch) actOnRefusalLocked(before *state) {
	result := &f.result
	switch {
	case f.state.generation != result.generation: // it concerns an earlier sign-in
	case f.endsSession():
		now := time.Now()
		f.changeLocked(f.state.afterSignOut(now, now))
		result.endedSession = true
		result.generation = f.state.generation
		result.err = withNoSignIn(result.err)
	case result.Lasting && !result.RefreshTokenDead:
		key := refusalKey{result.generation, f.key.variant, f.job.claimsHash()}
		f.cache.rememberRefusal(key, rememberedRefusal{
			err:        result.err,
			refusedAt:  time.Now(),
			maybeSpent: result.MaybeSpent,
			rotatedAt:  before.signIn.rotatedAt,
		})
	}
}

// postponeRenewal lets a due token be served as a hit for a while.
func (o *openRecord) postponeRenewal(variant unique.Handle[string]) {
	o.cache.mu.Lock()
	defer o.cache.mu.Unlock()
	o.changeLocked(o.withRenewalPostponedLocked(o.currentLocked().record, variant))
}

func (o *openRecord) withRenewalPostponedLocked(r record, variant unique.Handle[string]) record {
	now := time.Now()
	token := o.cache.validToken(&o.state, variant)
	if token == nil || !token.due(now) {
		return r
	}
	postponed := *token
	postponed.retryAt = instantOf(now.Add(renewalPause))
	return o.withTokenLocked(r, postponed)
}
