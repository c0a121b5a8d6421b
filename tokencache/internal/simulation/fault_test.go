package simulation

import (
	"fmt"
	"time"
)

// A storeEffect is what a fault does to a call of the Store.
type storeEffect string

const (
	storeWorks        storeEffect = ""
	storeHangs        storeEffect = "hangs"
	storeFails        storeEffect = "fails"
	storeIsSlow       storeEffect = "acts late"
	storeAnswersLate  storeEffect = "acts at once and answers late"
	storeOverruns     storeEffect = "answers late and ignores its context"
	storeAppliesLate  storeEffect = "fails and acts later"
	storeLosesReplies storeEffect = "acts and loses the reply"
)

const everyInstance = -1

// A storeFault strikes some of the calls that begin within its span.
type storeFault struct {
	span
	effect        storeEffect
	delay         time.Duration
	instance      int
	shard, shards int // it strikes the keys whose number leaves shard when divided by shards
	reads, writes bool
	share         float64 // of the calls that it could strike
}

func newStoreFault(d dice, s settings) storeFault {
	start := d.between(0, playTime-time.Minute)
	length := pick(d, d.between(time.Second, 20*time.Second), d.between(20*time.Second, 3*time.Minute), d.between(time.Minute, 3*time.Minute))
	f := storeFault{
		span:     span{start, min(start+length, playTime)},
		effect:   pick(d, storeHangs, storeHangs, storeFails, storeFails, storeIsSlow, storeAnswersLate, storeOverruns, storeAppliesLate, storeLosesReplies),
		delay:    pick(d, d.between(0, s.storeTimeout), s.storeTimeout*95/100, d.between(s.storeTimeout, 4*s.storeTimeout)),
		instance: pick(d, everyInstance, d.IntN(s.instances)),
		shards:   pick(d, 1, 1, 3, 8),
		share:    pick(d, 1, 1, 1, 0.5, 0.1),
	}
	f.shard = d.IntN(f.shards)
	onlyWrites := f.effect == storeAppliesLate || f.effect == storeLosesReplies || d.chance(0.2)
	f.reads = !onlyWrites
	f.writes = onlyWrites || d.chance(0.9)
	return f
}

func (f storeFault) reachesInstance(instance int) bool {
	return f.instance == everyInstance || f.instance == instance
}

func (f storeFault) reachesKey(number int) bool { return number%f.shards == f.shard }

// felt is the span in which a call that the fault struck may be under way.
func (f storeFault) felt(storeTimeout time.Duration) span {
	return span{f.start, f.end + max(f.delay, storeTimeout)}
}

func (f storeFault) String() string {
	where := "every instance"
	if f.instance != everyInstance {
		where = instanceName(f.instance)
	}
	return fmt.Sprintf("%v: the Store %s (delay %s) for %s, shard %d of %d, reads %t, writes %t, share %.1f",
		f.span, f.effect, seconds(f.delay), where, f.shard, f.shards, f.reads, f.writes, f.share)
}

// A serviceEffect is what a fault does to a token request. Only a slow service
// acts on the request, as no cache could save a rotation whose reply never comes.
type serviceEffect string

const (
	serviceWorks  serviceEffect = ""
	serviceIsSlow serviceEffect = "is slow"
	serviceFails  serviceEffect = "fails"
	serviceHangs  serviceEffect = "hangs"
)

// A serviceFault strikes every token request that begins within its span.
type serviceFault struct {
	span
	effect serviceEffect
	delay  time.Duration // under the 15 seconds after which a request is given up
}

func newServiceFault(d dice) serviceFault {
	start := d.between(0, playTime-time.Minute)
	return serviceFault{
		span:   span{start, min(start+d.between(5*time.Second, 2*time.Minute), playTime)},
		effect: pick(d, serviceIsSlow, serviceIsSlow, serviceFails, serviceHangs),
		delay:  pick(d, d.between(0, 3*time.Second), d.between(3*time.Second, 14*time.Second)),
	}
}

func (f serviceFault) String() string {
	return fmt.Sprintf("%v: the service %s (delay %s)", f.span, f.effect, seconds(f.delay))
}
