package cache

import (
	"context"
	"time"
)

const (
	firstPoll  = 10 * time.Millisecond
	steadyPoll = 250 * time.Millisecond
	// askNextAfter is how long a process waits for the refresh lease before it asks to be next.
	askNextAfter = 5 * time.Second
	// overruleAfter is how long a holder may get nowhere before its lease is
	// taken, whatever its clock says.
	overruleAfter = 40 * time.Second
)

// acquireLease returns once the queue holds its lease, or the request has become
// needless, or the Store has failed and each process is on its own.
func (f *fetch) acquireLease(ctx context.Context) {
	if !f.needsLease() {
		return
	}
	q := f.queue
	if !f.claimsLease() && !q.wasBlocked {
		f.tryFirst(ctx)
	}
	stillWaiting := q.wasBlocked && !f.claimsLease()
	blocked := stillWaiting || f.leaseBlocker() != ""
	if blocked && f.needsLease() {
		q.wasBlocked = true
		f.waitForLease(ctx)
	}
}

// tryFirst is the queue's first try for its lease, whose time counts as the Store's.
func (f *fetch) tryFirst(ctx context.Context) {
	q := f.queue
	loaded := f.knows() || f.loadWithin(ctx, q.firstTry, q.budget)
	if !f.needsLease() {
		return // the next turn goes on with the try
	}
	defer q.endFirstTry()
	if f.leaseBlocker() != "" {
		q.wasBlocked = true
		return
	}
	f.setClaim(&claim{name: q.lease})
	if loaded {
		q.budget.wait(q.firstTry, f.save(ctx))
	}
}

// waitForLease polls while another process has the lease. That counts as the
// service's time, so each poll starts a new budget.
func (f *fetch) waitForLease(ctx context.Context) {
	if f.claimsLease() {
		f.setClaim(nil)
		f.save(ctx) // which gives way, if this process holds the lease and another is next
	}
	began := time.Now()
	progress, lastProgress := f.leaseProgress(), began
	for pause := firstPoll; ; pause = min(2*pause, steadyPoll) {
		time.Sleep(pause)
		b, polled := f.cache.newBudget(), time.Now()
		loaded := f.loadWithin(ctx, ctx, b)
		if !f.needsLease() {
			return
		}
		if latest := f.leaseProgress(); latest != progress {
			progress, lastProgress = latest, time.Now()
		}
		mayTake := progress.blocker == "" || time.Since(lastProgress) >= overruleAfter
		goAhead := !loaded
		if loaded && mayTake {
			goAhead = f.take(ctx, b, progress.blocker)
		}
		if goAhead {
			f.setClaim(&claim{name: f.queue.lease})
			f.result.storeTime = time.Since(polled)
			return
		}
		if f.queue.lease == refreshLease && time.Since(began) >= askNextAfter {
			f.setClaim(&claim{name: nextLease}) // the next poll stores it
		}
	}
}

// take tries for the lease, even against the holder in overrules. It reports
// false only if another process was quicker.
func (f *fetch) take(ctx context.Context, b *budget, overrules string) bool {
	f.setClaim(&claim{f.queue.lease, overrules})
	saved := b.wait(ctx, f.save(ctx))
	if saved.ok() && f.leaseBlocker() != "" {
		f.setClaim(nil)
		return false
	}
	return true
}

// needsLease is false for a request that is needless, or whose token the Store
// would not hold and that spends no refresh token.
func (f *fetch) needsLease() bool {
	s := f.current()
	sharesResult := f.owner.signsIn() || f.cache.hasRoom(&s.record, f.key.variant)
	return sharesResult && !f.needless(&s)
}

// loadWithin reports whether a load answered before waiting ended or b was spent.
func (f *fetch) loadWithin(ctx, waiting context.Context, b *budget) bool {
	load, _ := f.load(ctx)
	return b.wait(waiting, load).ok()
}

func (o *openRecord) knows() bool {
	o.cache.mu.Lock()
	defer o.cache.mu.Unlock()
	return o.knowsStored
}

// leaseProgress changes when another process gets on with its requests.
type leaseProgress struct {
	blocker string // empty if there is none, or the Store has failed since it was seen
	rotated instant
}

func (f *fetch) leaseProgress() (p leaseProgress) {
	f.cache.mu.Lock()
	defer f.cache.mu.Unlock()
	if f.knowsStored {
		p.blocker = blocker(f.stored.record.leases, f.queue.lease, f.cache.holder, time.Now())
	}
	if f.state.grant != nil {
		p.rotated = f.state.grant.rotated
	}
	return p
}

func (f *fetch) leaseBlocker() string { return f.leaseProgress().blocker }

// claimsLease reports whether the queue holds its lease, or has gone ahead without it.
func (f *fetch) claimsLease() bool {
	f.cache.mu.Lock()
	defer f.cache.mu.Unlock()
	c := f.leaseClaims[f.queue]
	return c != nil && c.name == f.queue.lease
}

// setClaim says which lease the queue wants, or none for nil.
func (f *fetch) setClaim(c *claim) {
	f.cache.mu.Lock()
	defer f.cache.mu.Unlock()
	if f.leaseClaims == nil {
		f.leaseClaims = map[*fetchQueue]*claim{}
	}
	f.leaseClaims[f.queue] = c
}

func (o *openRecord) claimsLocked() (claims []claim) {
	for _, c := range o.leaseClaims {
		if c != nil {
			claims = append(claims, *c)
		}
	}
	return claims
}

// renewLeaseUntil saves at intervals, which renews the lease or takes it late.
func (f *fetch) renewLeaseUntil(ctx context.Context, done <-chan struct{}) {
	if !f.claimsLease() {
		return
	}
	ticker := time.NewTicker(leaseRenewal)
	defer ticker.Stop()
	for {
		select {
		case <-done:
			return
		case <-ticker.C:
			f.save(ctx)
		}
	}
}
