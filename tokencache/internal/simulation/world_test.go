package simulation

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

// A world runs a plan. Afterwards it is the history that the checks read.
type world struct {
	*plan
	store   *store
	service *service
	steps   sync.WaitGroup

	mu        sync.Mutex
	processes []*process // all that ever ran
	running   []*process // by instance
	owners    []*owner
	regulars  map[ownerKind][]*owner // by a step's index; a browser's is its latest session, or nil
	crowd     []*owner
	calls     []*call
	logouts   [ownersOfKind]int // of each user at the service
	err       error             // the simulation's own
}

// run must be called in a new bubble of testing/synctest.
func run(ctx context.Context, p plan, s *signer) (*world, error) {
	w := &world{plan: &p, store: newStore(&p), service: newService(&p, s), running: make([]*process, p.instances)}
	w.addOwners()
	for instance := range p.instances {
		if err := w.restart(instance); err != nil {
			return nil, err
		}
	}
	for _, s := range p.steps {
		time.Sleep(s.at - now())
		w.steps.Go(func() { w.noteError(w.take(ctx, s)) })
	}
	w.steps.Wait()
	w.noteError(w.askOnceMore(ctx))

	// What a stopped process still does can reach neither the Store nor the service.
	for _, p := range w.running {
		p.stop()
	}
	time.Sleep(5 * time.Minute)
	return w, errors.Join(w.err, w.store.malformed)
}

func (w *world) addOwners() {
	w.regulars = map[ownerKind][]*owner{webSession: make([]*owner, ownersOfKind)}
	for i := range ownersOfKind {
		tenant := []string{homeTenant, guestTenant}[i]
		expiry := []moment{time.Hour, playTime * 2 / 3}[i]
		token := newAssertion(i, "regular", expiry)
		job := fmt.Sprint("job-", i)
		for _, o := range []*owner{
			{kind: account, id: accountID(i), key: keyByID(account, accountID(i)), ends: never},
			{kind: longRunning, id: job, key: keyBySecret(longRunning, job), ends: never},
			{kind: assertion, id: token, key: keyBySecret(assertion, token), ends: expiry},
			{kind: app, id: tenant, key: keyByID(app, tenant), ends: never},
		} {
			o.name, o.user = fmt.Sprint(o.kind, "-", i), i
			w.regulars[o.kind] = append(w.regulars[o.kind], o)
			w.owners = append(w.owners, o)
			if !o.canSignOut() {
				w.service.accept(o.id, proof{owner: o})
			}
		}
	}
	for i := range crowdSize {
		job := fmt.Sprint("crowd-", i)
		w.crowd = append(w.crowd, &owner{name: job, kind: longRunning, id: job, key: keyBySecret(longRunning, job), ends: never})
	}
	w.owners = append(w.owners, w.crowd...)
}

func (w *world) take(ctx context.Context, s step) error {
	if s.patience > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, s.patience)
		defer cancel()
	}
	p, o := w.cast(s)
	switch {
	case s.action == flushAndRestart:
		w.flush(ctx, p)
		return w.restart(s.instance)
	case s.action == crashAndRestart:
		return w.restart(s.instance)
	case s.action == crowdSignsIn:
		w.forCrowd(func(o *owner) { w.signIn(ctx, p, o) })
	case s.action == crowdSignsOut:
		w.forCrowd(func(o *owner) { w.signOut(ctx, p, o) })
	case s.action == signIn && s.kind == webSession:
		return w.signInBrowser(ctx, p, s.index)
	case o == nil: // the browser has had no session yet
	case s.action == signIn:
		w.signIn(ctx, p, o)
	case s.action == signOut:
		w.signOut(ctx, p, o)
	case s.action == frontChannelLogout:
		w.logOut(ctx, p, o)
	case s.action == askForToken:
		w.askForToken(ctx, p, o, s.request)
	}
	return nil
}

// cast returns the process and the owner, if any, that a step means now.
func (w *world) cast(s step) (*process, *owner) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if s.kind == "" {
		return w.running[s.instance], nil
	}
	return w.running[s.instance], w.regulars[s.kind][s.index]
}

func (w *world) forCrowd(do func(*owner)) {
	for _, o := range w.crowd {
		w.steps.Go(func() { do(o) })
		time.Sleep(7 * time.Millisecond)
	}
}

// askOnceMore waits until the faults are a minute past. Then every instance asks
// for every owner, and a new instance proves that each refresh token works.
func (w *world) askOnceMore(ctx context.Context) error {
	calm := max(now(), playTime)
	for _, f := range w.storeFaults {
		calm = max(calm, f.felt(w.storeTimeout).end)
	}
	time.Sleep(calm + signOutDelay + time.Second - now())

	used := slices.DeleteFunc(slices.Clone(w.owners), func(o *owner) bool { return o.key == "" || len(o.calls) == 0 })
	for _, p := range w.running {
		for _, o := range used {
			w.askForToken(ctx, p, o, request{variant: usualVariant})
		}
		w.flush(ctx, p)
		w.flush(ctx, p) // the first may have reported a loss
	}
	if err := w.restart(0); err != nil {
		return err
	}
	for _, o := range used {
		w.askForToken(ctx, w.running[0], o, request{variant: usualVariant, force: true})
	}
	time.Sleep(time.Second)
	return nil
}

func (w *world) restart(instance int) error {
	time.Sleep(time.Microsecond) // a call that has just returned did not outlive its process
	w.mu.Lock()
	defer w.mu.Unlock()
	p, err := w.newProcess(instance)
	if err != nil {
		return err
	}
	if old := w.running[instance]; old != nil {
		old.stop()
	}
	w.running[instance] = p
	w.processes = append(w.processes, p)
	return nil
}

// newSession returns the owner for a browser's next sign-in, and its session so
// far. In half of the runs, both browsers have one session at the service.
func (w *world) newSession(browser int) (next, old *owner) {
	w.mu.Lock()
	defer w.mu.Unlock()
	user := browser * int(w.seed%2)
	next = &owner{name: fmt.Sprint("session-", len(w.owners)), kind: webSession, user: user, sid: w.currentSID(user), ends: never}
	w.owners = append(w.owners, next)
	return next, w.regulars[webSession][browser]
}

func (w *world) currentSID(user int) string { return fmt.Sprint("sid-", user, "-", w.logouts[user]) }

// endAtService ends the service's own session, so that later sign-ins have a new sid.
func (w *world) endAtService(o *owner) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if o.sid == w.currentSID(o.user) {
		w.logouts[o.user]++
	}
}

func (w *world) keepSession(browser int, o *owner) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.regulars[webSession][browser] = o
}

func (w *world) sessionsOf(sid string) []*owner {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(w.owners), func(o *owner) bool { return o.sid != sid })
}

// noteSignOut notes a call that may end a web session besides its own owner's.
func (w *world) noteSignOut(o *owner, c *call) {
	w.mu.Lock()
	defer w.mu.Unlock()
	o.signOuts = append(o.signOuts, c)
}

func (w *world) noteError(err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.err = errors.Join(w.err, err)
}
