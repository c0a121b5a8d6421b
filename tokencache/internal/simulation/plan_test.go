package simulation

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"
)

const (
	// playTime is how long calls, restarts and faults go on.
	playTime = 10 * time.Minute

	roomyBytes = 256 << 20
	crowdSize  = 24
)

// settings hold for a whole run.
type settings struct {
	seed         uint64
	instances    int
	storeTimeout time.Duration
	maxBytes     int64
	tokenLife    time.Duration
	singleUse    bool // a refresh token works once
}

// A plan is all that a seed decides.
type plan struct {
	settings
	storeFaults   []storeFault
	serviceFaults []serviceFault
	steps         []step
}

type action int

const (
	askForToken action = iota
	signIn
	signOut
	frontChannelLogout
	crowdSignsIn  // many long-running sessions start at once
	crowdSignsOut // and end at once
	flushAndRestart
	crashAndRestart
)

// A step is one thing that a user or an operator does.
type step struct {
	at       moment
	action   action
	instance int
	kind     ownerKind
	index    int // among the owners of that kind
	request  request
	patience time.Duration // zero for no deadline
}

// A request is an entra.Request that can be compared.
type request struct {
	variant
	claims string
	force  bool
}

// A variant tells an owner's tokens apart.
type variant struct{ scope, tenant string }

func (r request) bypassesCache() bool { return r.force || r.claims != "" }

// dice make the random choices of a plan.
type dice struct{ *rand.Rand }

func (d dice) chance(share float64) bool { return d.Float64() < share }

func (d dice) between(least, most time.Duration) time.Duration {
	return least + time.Duration(d.Int64N(int64(most-least)))
}

func pick[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

func newPlan(seed uint64) plan {
	d := dice{rand.New(rand.NewPCG(seed, 0))}
	p := plan{settings: settings{
		seed:         seed,
		instances:    pick(d, 2, 3),
		storeTimeout: pick(d, 2*time.Second, 2*time.Second, time.Second),
		maxBytes:     pick[int64](d, roomyBytes, roomyBytes, roomyBytes, 32<<10, 8<<10),
		tokenLife:    pick(d, 2*time.Minute, 6*time.Minute, time.Hour),
		singleUse:    d.chance(0.5),
	}}
	for range 1 + d.IntN(6) {
		p.storeFaults = append(p.storeFaults, newStoreFault(d, p.settings))
	}
	for range d.IntN(4) {
		p.serviceFaults = append(p.serviceFaults, newServiceFault(d))
	}
	p.addSignIns(d)
	p.addTokenCalls(d)
	p.addRestarts(d)
	if p.maxBytes < roomyBytes || d.chance(0.15) {
		p.addBacklog(d)
	}
	slices.SortStableFunc(p.steps, func(a, b step) int { return cmp.Compare(a.at, b.at) })
	return p
}

func (p *plan) add(d dice, s step) {
	s.instance = d.IntN(p.instances)
	p.steps = append(p.steps, s)
}

// addSignIns has each user sign in early, and then out and in again at times.
func (p *plan) addSignIns(d dice) {
	for _, kind := range []ownerKind{account, longRunning, webSession} {
		for index := range ownersOfKind {
			at := d.between(0, 20*time.Second)
			for at < playTime {
				p.add(d, step{at: at, action: signIn, kind: kind, index: index})
				at += d.between(time.Second, 7*time.Minute)
				if at >= playTime || d.chance(0.2) {
					continue
				}
				leave := step{at: at, action: signOut, kind: kind, index: index}
				if kind == webSession {
					leave.action = pick(d, signOut, frontChannelLogout)
				} else if d.chance(0.1) {
					leave.patience = d.between(time.Millisecond, time.Second)
				}
				p.add(d, leave)
				at += pick(d, d.between(0, 5*time.Second), d.between(time.Minute, 4*time.Minute), d.between(time.Minute, 4*time.Minute))
			}
		}
	}
}

// addTokenCalls adds bursts of calls for one owner, which often overlap.
func (p *plan) addTokenCalls(d dice) {
	for range 90 {
		burst := step{
			at:    d.between(0, playTime),
			kind:  pick(d, account, account, longRunning, longRunning, webSession, webSession, assertion, app),
			index: d.IntN(ownersOfKind),
		}
		spread := pick(d, 10*time.Millisecond, time.Second, 5*time.Second)
		for range 1 + d.IntN(4) {
			burst.at += d.between(0, spread)
			burst.request = newRequest(d)
			burst.patience = 0
			if d.chance(0.2) {
				burst.patience = d.between(time.Millisecond, 1500*time.Millisecond)
			}
			p.add(d, burst)
		}
	}
}

func newRequest(d dice) request {
	r := request{variant: usualVariant}
	if d.chance(0.2) {
		r.scope = otherScope
	}
	if d.chance(0.15) {
		r.tenant = guestTenant
	}
	r.force = d.chance(0.06)
	if d.chance(0.05) {
		r.claims = `{"access_token":{"acrs":{"essential":true,"value":"` + pick(d, "c1", "c2") + `"}}}`
	}
	return r
}

// addRestarts stops and starts instances, often while the Store has a fault.
func (p *plan) addRestarts(d dice) {
	for range d.IntN(3) {
		fault := pick(d, p.storeFaults...)
		at := pick(d, d.between(fault.start, fault.end), d.between(0, playTime))
		p.add(d, step{at: at, action: pick(d, flushAndRestart, crashAndRestart)})
	}
}

// addBacklog gives one instance many writes during a fault, a sign-out first.
func (p *plan) addBacklog(d dice) {
	fault := pick(d, p.storeFaults...)
	if d.chance(0.7) {
		fault.effect = pick(d, storeHangs, storeFails)
		fault.shard, fault.shards, fault.share, fault.writes = 0, 1, 1, true
		p.storeFaults = append(p.storeFaults, fault)
	}
	instance := max(fault.instance, 0)
	first := d.between(fault.start, fault.end)
	p.steps = append(p.steps,
		step{at: first, instance: instance, action: signOut, kind: pick(d, account, longRunning, webSession)},
		step{at: d.between(first, fault.end), instance: instance, action: crowdSignsIn},
	)
	if d.chance(0.5) {
		p.steps = append(p.steps,
			step{at: d.between(0, fault.start), instance: d.IntN(p.instances), action: crowdSignsIn},
			step{at: d.between(fault.start, fault.end), instance: instance, action: crowdSignsOut},
		)
	}
}
