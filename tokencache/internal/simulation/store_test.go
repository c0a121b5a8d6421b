package simulation

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/entra/entra/tokencache/storetest"
)

var errStoreFault = errors.New("the simulated Store failed")

// A store is the Store that all instances share. It notes all that it does.
type store struct {
	plan   *plan
	values storetest.Memory

	mu        sync.Mutex
	keys      map[string]*keyHistory
	holders   map[string]*process // who goes by each name in a lease
	malformed error               // of a value that is not a record
}

// A keyHistory is all that happened to one key.
type keyHistory struct {
	// number places the key in a shard. It counts keys in the order of first
	// use, because a web session's key differs each time that a seed runs.
	number   int
	calls    []*storeCall
	versions []*version
}

// A version is a value that the Store held.
type version struct {
	span
	record
	writer *process
}

// A storeCall is a Get or a Swap.
type storeCall struct {
	span     // it ends when the call returns or has run for StoreTimeout
	process  *process
	write    bool
	effect   storeEffect
	answered bool     // in time, and with no error
	canceled bool     // by its context, before StoreTimeout
	version  *version // that it read or wrote, if any
}

func newStore(p *plan) *store {
	return &store{plan: p, keys: map[string]*keyHistory{}, holders: map[string]*process{}}
}

// history needs the lock while the run goes on.
func (s *store) history(key string) *keyHistory {
	if s.keys[key] == nil {
		s.keys[key] = &keyHistory{number: len(s.keys)}
	}
	return s.keys[key]
}

// begin notes a call, and decides its fault and how long it takes without one.
func (s *store) begin(p *process, key string, write bool) (*storeCall, storeFault, time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	history := s.history(key)
	c := &storeCall{span: span{now(), never}, process: p, write: write}
	history.calls = append(history.calls, c)

	// Each call has its own dice, so that other keys' calls do not change its luck.
	d := dice{rand.New(rand.NewPCG(s.plan.seed, uint64(history.number)<<32|uint64(len(history.calls))))}
	latency := d.between(500*time.Microsecond, 4*time.Millisecond)
	for _, f := range s.plan.storeFaults {
		reachesMethod := f.reads
		if write {
			reachesMethod = f.writes
		}
		reached := reachesMethod && f.contains(c.start) && f.reachesInstance(p.instance) && f.reachesKey(history.number)
		if reached && d.chance(f.share) {
			c.effect = f.effect
			return c, f, latency
		}
	}
	return c, storeFault{}, latency
}

// serve runs one call. It calls act, under the lock, when the call takes effect.
func (s *store) serve(ctx context.Context, p *process, key string, write bool, act func() *version) error {
	c, fault, latency := s.begin(p, key, write)
	err := fault.strike(ctx, latency, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		c.version = act()
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	limit := c.start + s.plan.storeTimeout
	c.end = min(now(), limit)
	c.canceled = ctx.Err() != nil && now() < limit
	c.answered = err == nil && ctx.Err() == nil && now() < limit
	return err
}

// strike gives a call the fault's effect. The zero fault has none.
func (f storeFault) strike(ctx context.Context, latency time.Duration, act func()) error {
	if err := sleep(ctx, latency); err != nil {
		return err
	}
	switch f.effect {
	case storeHangs:
		<-ctx.Done()
		return ctx.Err()
	case storeFails:
		return errStoreFault
	case storeIsSlow:
		if err := sleep(ctx, f.delay); err != nil {
			return err
		}
		act()
	case storeAnswersLate:
		act()
		return sleep(ctx, f.delay)
	case storeOverruns:
		act()
		time.Sleep(f.delay)
	case storeAppliesLate:
		time.AfterFunc(f.delay, act)
		return errStoreFault
	case storeLosesReplies:
		act()
		return errStoreFault
	case storeWorks:
		act()
	}
	return nil
}

// noteVersion records a value that has just been written.
func (s *store) noteVersion(p *process, key string, value []byte, ttl time.Duration) *version {
	r, err := parseRecord(value)
	if err != nil {
		s.malformed = err
	}
	for _, lease := range r.Leases {
		if s.holders[lease.Holder] == nil {
			s.holders[lease.Holder] = p
		}
	}
	history := s.history(key)
	if last := history.at(now()); last != nil {
		last.end = now()
	}
	v := &version{span{now(), now() + ttl}, r, p}
	history.versions = append(history.versions, v)
	return v
}

// at returns the version that the Store held at a moment, or nil.
func (h *keyHistory) at(m moment) *version {
	for i := len(h.versions) - 1; i >= 0; i-- {
		if h.versions[i].contains(m) {
			return h.versions[i]
		}
	}
	return nil
}

// A storeClient is one process's tokencache.Store.
type storeClient struct {
	store   *store
	process *process

	// afterStop takes the calls of a process that has stopped. Its goroutines
	// cannot be killed, so they finish their work where nobody sees it.
	afterStop storetest.Memory
}

func (c *storeClient) Get(ctx context.Context, key string) ([]byte, error) {
	if c.process.hasStopped() {
		return c.afterStop.Get(ctx, key)
	}
	var value []byte
	err := c.store.serve(ctx, c.process, key, false, func() *version {
		value, _ = c.store.values.Get(context.Background(), key) // it fails only if its context ends
		return c.store.history(key).at(now())
	})
	if err != nil {
		return nil, err
	}
	return value, nil
}

func (c *storeClient) Swap(ctx context.Context, key string, old, next []byte, ttl time.Duration) (bool, error) {
	if c.process.hasStopped() {
		return c.afterStop.Swap(ctx, key, old, next, ttl)
	}
	var swapped bool
	err := c.store.serve(ctx, c.process, key, true, func() *version {
		var err error
		swapped, err = c.store.values.Swap(context.Background(), key, old, next, ttl)
		if err != nil {
			c.store.malformed = err
		}
		if !swapped {
			return nil
		}
		return c.store.noteVersion(c.process, key, next, ttl)
	})
	if err != nil {
		return false, err
	}
	return swapped, nil
}
