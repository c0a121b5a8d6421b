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
	q := f.queue
	if !f.needsLease() {
		return
	}
	if !f.claimsLease() {
		loaded := f.knows() || f.loadWithin(ctx, q.firstTry, q.budget)
		if !f.needsLease() {
			return
		}
		if f.leaseBlocker() == "" || !loaded {
			f.setClaim(&claim{name: q.lease})
		}
		if loaded && f.claimsLease() {
			q.budget.wait(q.firstTry, f.save(ctx))
		}
		q.endFirstTry()
	}
	if f.leaseBlocker() != "" {
		f.waitForLease(ctx)
	}
}

// waitForLease polls while another process has the lease. That counts as the
// service's time, so each poll starts a new budget.
func (f *fetch) waitForLease(ctx context.Context) {
	q, began := f.queue, time.Now()
	if f.claimsLease() {
		f.setClaim(nil) // it may be this process that must give way
		f.save(ctx)
	}
	progress, lastProgress := f.leaseProgress(), began
	for pause := firstPoll; ; pause = min(2*pause, steadyPoll) {
		time.Sleep(pause)
		b, polled := f.cache.newBudget(), time.Now()
		loaded := f.loadWithin(ctx, ctx, b)
		if latest := f.leaseProgress(); latest != progress {
			progress, lastProgress = latest, time.Now()
		}
		if !f.needsLease() {
			return
		}
		mine := claim{name: q.lease}
		if time.Since(lastProgress) >= overruleAfter {
			mine.overrules = progress.blocker
		}
		if !loaded || progress.blocker == mine.overrules {
			f.setClaim(&mine)
			gaveUp := !loaded || !b.wait(ctx, f.save(ctx)).ok()
			if gaveUp || f.leaseBlocker() == "" {
				f.setClaim(&claim{name: q.lease})
				f.result.storeTime = time.Since(polled)
				return
			}
			f.setClaim(nil) // another process was quicker
		}
		if q.lease == refreshLease && time.Since(began) >= askNextAfter {
			f.setClaim(&claim{name: nextLease}) // the next poll stores it
		}
	}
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
