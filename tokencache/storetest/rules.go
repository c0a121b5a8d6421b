package storetest

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/entra/entra/tokencache/internal/contract"
)

var rules = []struct {
	name  string
	check func(*probe)
}{
	{"Swap must compare", compares},
	{"keys must be kept apart", keepsKeysApart},
	{"bytes must come back unchanged", keepsBytes},
	{"slices must not be shared", copies},
	{"empty must not pass for absent", tellsEmptyFromAbsent},
	{"Swap must be atomic", isAtomic},
	{"values must last for their ttl", expires},
	{"a canceled call must not mislead", reportsCancellation},
}

// These return new slices, which a broken store cannot spoil for the next check.
func one() []byte { return []byte("one") }
func two() []byte { return []byte("two") }

func compares(p *probe) {
	for _, held := range [][]byte{nil, one()} {
		for _, old := range [][]byte{nil, one(), two(), []byte("ONE"), []byte("on"), []byte("one ")} {
			for _, next := range [][]byte{nil, one(), two()} {
				key, when := p.key(), "on a value of "+describe(held)
				if held != nil {
					p.wantSwap("on a new key", key, nil, one(), long, true)
				}
				ttl, want, match := long, held, contract.Same(held, old)
				if next == nil {
					ttl = 0
				}
				if match {
					want = next
				}
				p.wantSwap(when, key, old, next, ttl, match)
				p.wantGet(fmt.Sprintf("after a Swap from %s to %s %s", describe(old), describe(next), when), key, want)
			}
		}
	}
}

func keepsKeysApart(p *probe) {
	stem, padding := randomKey()[:63], strings.Repeat("k", 300)
	endings := []string{
		"a", "b", "A", "a ", "a/b", "a/../b", `a\b`, "*", "{a}", "%61", "é", "a\x00", "\xff",
		padding + "a", padding + "b",
	}
	for _, end := range endings {
		p.use(stem + end)
	}
	for i, key := range p.keys {
		p.wantSwap(fmt.Sprintf("on the new key %.80q", key), key, nil, fmt.Append(nil, i), long, true)
	}
	for i, key := range p.keys {
		p.wantGet(fmt.Sprintf("for the key %.80q", key), key, fmt.Append(nil, i))
	}
}

func keepsBytes(p *probe) {
	for _, size := range []int{1, 100, 70_000, 2 << 20} {
		value := make([]byte, size)
		_, _ = rand.Read(value)
		value[0], value[size-1] = 0, '\n'
		key := p.put(bytes.Clone(value), long)
		p.wantGet("after a write", key, value)

		near := bytes.Clone(value)
		near[size-1]++
		p.wantSwap("when old differs in its last byte", key, near, one(), long, false)
		p.wantSwap("when old is the value", key, value, one(), long, true)
		p.wantGet("after a write of another length", key, one())
	}
}

func copies(p *probe) {
	value := one()
	key := p.put(value, long)
	clear(value)
	p.wantGet("after the slice given to Swap was changed", key, one())
	clear(p.get(key))
	p.wantGet("after the slice from Get was changed", key, one())
}

func tellsEmptyFromAbsent(p *probe) {
	key := p.key()
	if swapped, _ := p.store.Swap(p.ctx, key, []byte{}, one(), long); swapped {
		p.fail("Swap from an empty value succeeded on an absent key")
	}
	if _, err := p.store.Swap(p.ctx, key, nil, []byte{}, long); err != nil {
		p.wantGet("after an empty value was refused", key, nil)
		return
	}
	p.wantGet("after an empty value was taken", key, []byte{})
	p.wantSwap("on an empty value", key, nil, one(), long, false)
	p.wantSwap("on an empty value", key, []byte{}, one(), long, true)
}

// isAtomic races to create, replace and delete, for each of which a store may
// have other code. In odd rounds the racers write the same bytes.
func isAtomic(p *probe) {
	const racers, rounds = 8, 30
	for round := range rounds {
		key := p.key()
		var held []byte
		for _, step := range []string{"create", "replace", "delete"} {
			var wg sync.WaitGroup
			var winners atomic.Int32
			var won atomic.Pointer[[]byte]
			start := make(chan struct{})
			for racer := range racers {
				var next []byte
				if step != "delete" {
					next = fmt.Append(nil, step, racer*(1-round%2))
				}
				wg.Go(func() {
					<-start
					if p.swap(key, held, next, long) {
						winners.Add(1)
						won.Store(&next)
					}
					seen := p.get(key)
					if seen == nil && next != nil {
						p.fail("Get returned nil during a race to %s", step)
					}
				})
			}
			close(start)
			wg.Wait()
			if n := winners.Load(); n != 1 {
				p.fail("%d of %d concurrent Swaps to %s one value succeeded, want 1", n, racers, step)
				return
			}
			held = *won.Load()
			p.wantGet("after a race to "+step, key, held)
		}
	}
}

func expires(p *probe) {
	const short, slack = 2 * time.Second, time.Second
	shortened, kept := p.put(one(), long), p.put(one(), long)
	p.wantSwap("to shorten a ttl", shortened, one(), two(), short, true)
	p.wantSwap("when old is wrong", kept, two(), two(), short, false)
	toGet, toCreate, toReplace, unextended := p.put(one(), short), p.put(one(), short), p.put(one(), short), p.put(one(), short)
	p.wantSwap("when old is wrong", unextended, two(), two(), long, false)

	// On a slow machine the value may rightly have expired before it is renewed.
	began := time.Now()
	extended := p.put(one(), short)
	renewed := p.swap(extended, one(), one(), long)
	if !renewed && time.Since(began) < short-slack {
		p.fail("a value with a ttl of %s was gone at once", short)
	}

	select {
	case <-time.After(short + slack):
	case <-p.ctx.Done():
		p.fail("stopped waiting: %w", p.ctx.Err())
		return
	}
	p.wantGet("after the ttl", toGet, nil)
	p.wantSwap("after the ttl", toCreate, nil, two(), long, true)
	p.wantGet("after an expired value was written over", toCreate, two())
	p.wantSwap("after the ttl", toReplace, one(), two(), long, false)
	p.wantGet("after a Swap shortened the ttl", shortened, nil)
	p.wantGet("after a failed Swap with a longer ttl", unextended, nil)
	p.wantGet("after a failed Swap with a shorter ttl", kept, one())
	if renewed {
		p.wantGet("after a Swap extended the ttl", extended, one())
	}
}

// reportsCancellation lets a store ignore the context, as one that never waits may.
func reportsCancellation(p *probe) {
	key := p.put(one(), long)
	ctx, cancel := context.WithCancel(p.ctx)
	cancel()
	value, err := p.store.Get(ctx, key)
	if err == nil && !contract.Same(value, one()) {
		p.fail("Get returned %s and no error, want the value or an error", describe(value))
	}
	swapped, err := p.store.Swap(ctx, key, one(), two(), long)
	if err == nil && !swapped {
		p.fail("Swap reported false and no error, want true or an error")
	}
}
