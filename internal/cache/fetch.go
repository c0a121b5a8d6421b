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
	waiters atomic.Int64

	done   chan struct{}
	result fetchResult // set before done is closed
}

type fetchKey struct {
	variant         unique.Handle[string]
	claims, refused string
	force           bool
	generation      uint64 // that the caller saw
}

type fetchResult struct {
	sent bool // false if the request had become needless
	Tokens
	err          error
	endedSession bool       // as the service refused the user
	generation   uint64     // that the tokens belong to
	save         *operation // that stores them
}

// startFetch joins the fetch under way for the job, or else begins one with ctx's values.
func (o *openRecord) startFetch(ctx context.Context, job *Job, variant unique.Handle[string]) (f *fetch, joined bool) {
	o.cache.mu.Lock()
	defer o.cache.mu.Unlock()
	key := fetchKey{variant, job.Claims, job.Refused, job.Force, o.state.generation}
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
	oldTokenServes := f.cache.answerTo(f.job, f.key.variant, &before) != nil && !f.endsSession()
	if f.result.err != nil && oldTokenServes {
		f.cache.warn(ctx, "entra: a token could not be renewed early, and is served until it expires", f.result.err)
	}
	f.finish(ctx, &before, replaced)
}

// needless reports whether the token has come by another way, or cannot be asked for.
func (f *fetch) needless(s *state) bool {
	if token := f.cache.answerTo(f.job, f.key.variant, s); token != nil && !token.due(time.Now()) {
		return true
	}
	return f.owner.signsIn() && !s.hasRefreshToken()
}

// send asks the service, and renews the lease for as long as that takes. The
// request's time limit starts here, so time in the queue does not count against it.
func (f *fetch) send(ctx context.Context, before *state) {
	var spent grant
	if before.grant != nil {
		spent = *before.grant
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
	f.result.sent, f.result.generation = true, before.generation
}

// finish puts the result into memory, and starts a save. That also renews the
// lease, or gives it up if the queue is empty.
func (f *fetch) finish(ctx context.Context, before *state, replaced *slot) {
	f.cache.mu.Lock()
	defer f.cache.mu.Unlock()
	unchanged := f.currentLocked().record
	if f.result.sent {
		f.changeLocked(f.withResultLocked(before, replaced))
		f.actOnRefusalLocked(before)
	}
	_, usedLease := f.leaseClaims[f.queue]
	f.leaveQueueLocked(f.queue)
	if usedLease || !sameRecord(&unchanged, &f.state.record) {
		f.result.save = f.saveLocked(ctx)
	}
	delete(f.fetches, f.key)
	close(f.done)
	f.closeLocked()
}

// withResultLocked returns the record with what the service answered. The request
// was made from before, to replace the token replaced, which may be nil.
func (f *fetch) withResultLocked(before *state, replaced *slot) record {
	s, got, now := f.currentLocked(), &f.result.Tokens, time.Now()
	if s.generation != before.generation {
		return s.withRotationOf(before.afterRefresh(before.grant, got, now))
	}
	next := s.afterRefresh(before.grant, got, now)
	if f.result.err != nil {
		return f.withRenewalPostponedLocked(next, f.key.variant)
	}
	var lastIssued instant
	if latest := f.cache.validToken(&s, f.key.variant); latest != nil {
		cameMeanwhile := replaced == nil || replaced.issued != latest.issued
		if cameMeanwhile && f.job.Claims == "" {
			return next // that token may meet a challenge, which this one does not
		}
		lastIssued = latest.issued
	}
	token, ok := got.slot(f.key.variant, lastIssued.after(now))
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
		result.endedSession, result.generation, result.err = true, f.state.generation, withNoSignIn(result.err)
	case result.Lasting && !result.Dead:
		key := refusalKey{result.generation, f.key.variant, f.job.claimsHash()}
		f.cache.rememberRefusal(key, refusal{result.err, time.Now(), result.MaybeSpent, before.grant.rotated})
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
