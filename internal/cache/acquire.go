package cache

import (
	"context"
	"slices"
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
	if q.stage == untried {
		f.tryFirst(ctx)
	}
	if q.stage == proceeding && f.leaseBlocker() != "" {
		// Another process has the lease or is next, so this one gives way.
		q.stage = waiting
		f.setClaim(nil)
		f.save(ctx)
	}
	if q.stage == waiting && f.needsLease() {
		f.waitForLease(ctx)
	}
}

// tryFirst is the queue's first try for its lease.
func (f *fetch) tryFirst(ctx context.Context) {
	if !f.knows() || f.leaseBlocker() != "" { // a lease that was seen earlier may have ended
		load, _ := f.load(ctx)
		if !f.queue.wait(load).ok() {
			f.proceed()
			return
		}
	}
	if !f.needsLease() {
		return // the next turn goes on with the try
	}
	f.queue.stage = waiting
	if f.leaseBlocker() == "" {
		f.take(ctx, "")
	}
}

// waitForLease polls while another process has the lease, which counts as the
// service's time. No caller's budget cuts a poll short: to go ahead against a
// lease that is known to be held would spend a refresh token twice.
func (f *fetch) waitForLease(ctx context.Context) {
	began := time.Now()
	progress, lastProgress := f.leaseProgress(), began
	for pause := firstPoll; ; pause = min(2*pause, steadyPoll) {
		time.Sleep(pause)
		polled := time.Now()
		load, _ := f.load(ctx)
		<-load.done
		latest := f.leaseProgress()
		if latest.blocker == "" {
			f.queue.charge(polled)
		}
		if !f.needsLease() {
			return
		}
		if !load.status.ok() {
			f.proceed()
			return
		}

		// A holder that goes on although this process is next is of the first
		// release, which never gives way. Its progress earns it no more time.
		advanced := latest.blocker != progress.blocker || latest.rotated != progress.rotated
		if advanced && !progress.isNext {
			lastProgress = time.Now()
		}
		progress = latest
		if latest.blocker == "" || time.Since(lastProgress) >= overruleAfter {
			f.take(ctx, latest.blocker)
		}
		if f.queue.stage == proceeding {
			return
		}
		if f.queue.lease == refreshLease && time.Since(began) >= askNextAfter {
			f.setClaim(&claim{name: nextLease}) // the next poll stores it
		}
	}
}

// take tries for the lease, even against the holder in overrules. The queue
// then proceeds, unless another process was quicker.
func (f *fetch) take(ctx context.Context, overrules string) {
	f.setClaim(&claim{f.queue.lease, overrules})
	saved := f.queue.wait(f.save(ctx))
	if saved.ok() && f.leaseBlocker() != "" {
		f.setClaim(nil)
		return
	}
	f.proceed()
}

// needsLease is false for a request that is needless, or whose token the Store
// would not hold and that spends no refresh token.
func (f *fetch) needsLease() bool {
	s := f.current()
	sharesResult := f.owner.signsIn() || f.cache.hasRoom(&s.record, f.key.variant)
	return sharesResult && !f.needless(&s)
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
	isNext  bool // this process holds nextLease
}

func (f *fetch) leaseProgress() (p leaseProgress) {
	f.cache.mu.Lock()
	defer f.cache.mu.Unlock()
	if f.knowsStored {
		leases, self := f.stored.record.leases, f.cache.holder
		p.blocker = blocker(leases, f.queue.lease, self, time.Now())
		p.isNext = slices.ContainsFunc(leases, func(l lease) bool { return l.name == nextLease && l.holder == self })
	}
	if f.state.grant != nil {
		p.rotated = f.state.grant.rotated
	}
	return p
}

func (f *fetch) leaseBlocker() string { return f.leaseProgress().blocker }

// proceed lets the queue's requests go. If it lacks the lease, each save tries for it.
func (f *fetch) proceed() {
	f.queue.stage = proceeding
	f.setClaim(&claim{name: f.queue.lease})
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
	if f.queue.stage != proceeding {
		return
	}
	ticker := time.NewTicker(leaseRenewal)
	defer ticker.Stop()
	for {
		select {
		case <-done:
			return
		case <-ctx.Done():
			return
		case <-ticker.C:
			f.save(ctx)
		}
	}
}
