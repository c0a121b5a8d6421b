package bench

import (
	"testing"
	"time"
)

// stride is a prime that walks through the users out of their order in memory.
const stride = 7919

// step is one operation for user i.
type step func(i int) error

type contender struct {
	name string
	do   step
}

// race gives the contenders turns of 25 ms, so that a machine whose speed
// drifts slows them all alike. It reports each one's time, and for the last
// its allocations and how many times faster it is than a peer, or slower than "floor".
func race(b *testing.B, users int, contenders ...contender) {
	raceAfter(b, users, func(int) {}, contenders...)
}

// raceAfter is race with something to prepare for each call, which is not timed.
func raceAfter(b *testing.B, users int, prepare func(i int), contenders ...contender) {
	const turn, batch = 25 * time.Millisecond, 16
	spent, calls := make([]time.Duration, len(contenders)), make([]int, len(contenders))
	call := func(c int) {
		if err := contenders[c].do(calls[c] * stride % users); err != nil {
			b.Fatal(err)
		}
		calls[c]++
	}
	timeBatch := func(c int) time.Duration {
		for n := range batch {
			prepare((calls[c] + n) * stride % users)
		}
		began := time.Now()
		for range batch {
			call(c)
		}
		return time.Since(began)
	}
	for b.Loop() {
		for c := range contenders {
			for end := spent[c] + turn; spent[c] < end; {
				spent[c] += timeBatch(c)
			}
		}
	}
	each := func(c int) float64 { return float64(spent[c]) / float64(calls[c]) }
	last := len(contenders) - 1
	for c, peer := range contenders[:last] {
		b.ReportMetric(each(c), peer.name+"-ns")
		if peer.name == "floor" {
			b.ReportMetric(each(last)/each(c), "x-floor-time")
		} else {
			b.ReportMetric(each(c)/each(last), "x-"+peer.name+"-speed")
		}
	}
	b.ReportMetric(each(last), "ns/op")
	b.ReportMetric(testing.AllocsPerRun(100, func() { call(last) }), "allocs")
}
