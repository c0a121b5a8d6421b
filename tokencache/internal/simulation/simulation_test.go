package simulation

import (
	"flag"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	defaultSeeds = 30
	// shownSeeds is how many seeds' failures are printed for each promise.
	shownSeeds = 5
)

var (
	seedCount  = flag.Uint64("seeds", defaultSeeds, "run the seeds from 1 to this one")
	onlySeed   = flag.Uint64("seed", 0, "run only this seed, and log its trace")
	traceOwner = flag.String("owner", "", "limit the trace to the owner of this name")
)

func TestTheCacheKeepsItsPromises(t *testing.T) {
	signer, err := newSigner()
	require.NoError(t, err)
	if *onlySeed != 0 {
		traceSeed(t, *onlySeed, signer)
		return
	}

	total := totals{tested: map[promise]int{}, failures: map[promise][]string{}}
	var lastSeed atomic.Uint64
	t.Run("seeds", func(t *testing.T) {
		for range runtime.GOMAXPROCS(0) {
			t.Run("worker", func(t *testing.T) {
				t.Parallel()
				for seed := lastSeed.Add(1); seed <= *seedCount; seed = lastSeed.Add(1) {
					total.add(simulate(t, seed, signer))
				}
			})
		}
	})

	for _, p := range promises {
		failures := total.failures[p]
		t.Logf("tested %7d times, broken in %4d of %d seeds: %s", total.tested[p], len(failures), *seedCount, p)
		slices.Sort(failures)
		for _, failure := range failures[:min(len(failures), shownSeeds)] {
			t.Error(failure)
		}
		if *seedCount >= defaultSeeds {
			assert.Positive(t, total.tested[p], "no seed put this to the test: %s", p)
		}
	}
}

// In this seed a process waits for a lease that has ended already, on a slow Store.
func TestAWaitForAnEndedLeaseCountsAgainstTheStoreTimeout(t *testing.T) {
	signer, err := newSigner()
	require.NoError(t, err)
	assert.Empty(t, simulate(t, 4803, signer).broken[storeAddsLittle])
}

func simulate(t *testing.T, seed uint64, s *signer) *verdict {
	var w *world
	synctest.Test(t, func(t *testing.T) {
		var err error
		w, err = run(t.Context(), newPlan(seed), s)
		require.NoError(t, err, "seed %d", seed)
	})
	return judge(w)
}

func traceSeed(t *testing.T, seed uint64, s *signer) {
	v := simulate(t, seed, s)
	t.Log(v.trace(*traceOwner))
	for _, p := range promises {
		for _, failure := range v.broken[p] {
			t.Errorf("BROKEN: %s: %s", p, failure)
		}
	}
}

// totals add up the verdicts of many seeds.
type totals struct {
	mu       sync.Mutex
	tested   map[promise]int
	failures map[promise][]string // the first of each seed
}

func (t *totals) add(v *verdict) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for p, count := range v.tested {
		t.tested[p] += count
	}
	for p, failures := range v.broken {
		t.failures[p] = append(t.failures[p], fmt.Sprintf("seed %5d: %s", v.seed, failures[0]))
	}
}
