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
	// overruleAfter is how long a holder may make no progress before its lease is taken
	// from it, even if the lease has not expired.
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
		f.firstTryForLease(ctx)
	}
	if q.stage == proceeding && f.leaseBlocker() != "" {
		// Another process has the lease or is next, so this one gives way.
		q.stage = waiting
		f.wantLease(nil)
		f.save(ctx)
	}
	if q.stage == waiting && f.needsLease() {
		f.waitForLease(ctx)
	}
}

// firstTryForLease is the queue's first try for its lease.
func (f *fetch) firstTryForLease(ctx context.Context) {
	if !f.knowsStore() || f.leaseBlocker() != "" { // a lease that was seen earlier may have ended
		load, _ := f.load(ctx)
		if !f.queue.wait(load).ok() {
			f.proceed()
			return
		}
	}
	if !f.needsLease() {
		return // the stage stays untried, so the queue's next fetch tries again
	}
	f.queue.stage = waiting
	if f.leaseBlocker() == "" {
		f.takeLease(ctx, "")
	}
}

// waitForLease polls while another process has the lease. That time is spent waiting
// for the service, not for the Store, so it does not come out of the callers'
// budgets. Nor does a budget cut a poll short: to go ahead against a lease that is
// known to be held would spend a refresh token twice.
func (f *fetch) waitForLease(ctx context.Context) {
	began := time.Now()
	progress, lastProgress := f.leaseProgress(), began
	for pause := firstPoll; ; pause = min(2*pause, steadyPoll) {
		time.Sleep(pause)
		polled := time.Now()
		if pause == firstPoll {
			// The lease may have ended before this wait began, so if it is gone, the pause counts too.
			polled = began
		}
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

		// A holder that keeps refreshing although this process is next runs the first
		// release, which never gives way. Its progress does not restart the wait.
		advanced := latest.blocker != progress.blocker || latest.rotatedAt != progress.rotatedAt
		if advanced && !progress.isNext {
			lastProgress = time.Now()
		}
		progress = latest
		holderStalled := time.Since(lastProgress) >= overruleAfter
		if latest.blocker == "" || holderStalled {
			f.takeLease(ctx, latest.blocker)
		}
		if f.queue.stage == proceeding {
			return
		}
		if f.queue.lease == refreshLease && time.Since(began) >= askNextAfter {
			f.wantLease(&wantedLease{name: nextLease}) // the next poll stores it
		}
	}
}

// takeLease tries for the lease, even against the holder in overrules. The queue
// then proceeds, unless another process was quicker.
func (f *fetch) takeLease(ctx context.Context, overrules string) {
	f.wantLease(&wantedLease{f.queue.lease, overrules})
	saved := f.queue.wait(f.save(ctx))
	if saved.ok() && f.leaseBlocker() != "" {
		f.wantLease(nil)
		return
	}
	f.proceed()
}

// needsLease reports whether the request is still needed and concerns other
// processes. It does if it spends a refresh token, or if its token will be stored.
func (f *fetch) needsLease() bool {
	s := f.current()
	sharesResult := f.owner.signsIn() || f.cache.hasRoom(&s.record, f.key.variant)
	return sharesResult && !f.needless(&s)
}

// knowsStore reports whether lastSeen can be used.
func (o *openRecord) knowsStore() bool {
	o.cache.mu.Lock()
	defer o.cache.mu.Unlock()
	return o.knowsStored
}

// leaseProgress is what a waiting process can see of the lease's holder. If it
// differs between two polls, the holder is making progress.
type leaseProgress struct {
	blocker   string  // empty if there is none, or the Store has failed since it was seen
	rotatedAt instant // changes with each refresh token that the holder gets
	isNext    bool    // this process holds nextLease
}

func (f *fetch) leaseProgress() (p leaseProgress) {
	f.cache.mu.Lock()
	defer f.cache.mu.Unlock()
	if f.knowsStored {
		leases, self := f.lastSeen.record.leases, f.cache.holder
		p.blocker = blocker(leases, f.queue.lease, self, time.Now())
		p.isNext = slices.ContainsFunc(leases, func(l lease) bool { return l.name == nextLease && l.holder == self })
	}
	if f.state.signIn != nil {
		p.rotatedAt = f.state.signIn.rotatedAt
	}
	return p
}

func (f *fetch) leaseBlocker() string { return f.leaseProgress().blocker }

// proceed lets the queue's requests go. If it lacks the lease, each save tries for it.
func (f *fetch) proceed() {
	f.queue.stage = proceeding
	f.wantLease(&wantedLease{name: f.queue.lease})
}

// wantLease says which lease the queue wants, or none for nil. The next save acts on
// it.
func (f *fetch) wantLease(want *wantedLease) {
	f.cache.mu.Lock()
	defer f.cache.mu.Unlock()
	if f.wantedLeases == nil {
		f.wantedLeases = map[*fetchQueue]*wantedLease{}
	}
	f.wantedLeases[f.queue] = want
}

func (o *openRecord) wantedLeasesLocked() (wanted []wantedLease) {
	for _, want := range o.wantedLeases {
		if want != nil {
			wanted = append(wanted, *want)
		}
	}
	return wanted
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
