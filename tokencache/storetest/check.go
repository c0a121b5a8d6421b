package storetest

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/tokencache"
	"github.com/entra/entra/tokencache/internal/contract"
)

// Check tries store against what a cache needs of it, and returns an error with
// a line for each rule that it breaks:
//
//   - Swap changes a value only if it is old, and nil means absent.
//   - Any key is taken and kept apart from every other.
//   - Any bytes, up to 2 MiB, come back as they were, in a slice of their own.
//   - An empty value is told from an absent one, or refused with an error.
//   - Of concurrent Swaps from one value, exactly one succeeds.
//   - A value lasts for the ttl of the Swap that wrote it, to within a second.
//   - A canceled call does not pass for an absent value or a lost race.
//
// Check waits three seconds for values to expire. That takes no time inside a
// [testing/synctest] bubble, if the store goes by this process's clock. It uses
// random keys and deletes them, so the store need not be empty.
func Check(ctx context.Context, store tokencache.Store) error {
	if store == nil {
		return fault.Config("storetest: the Store is nil: pass the one to check")
	}
	if err := contract.CheckStart(ctx); err != nil {
		return err
	}
	var broken []error
	for _, rule := range rules {
		p := &probe{ctx: ctx, store: store}
		rule.check(p)
		if p.err != nil {
			broken = append(broken, fmt.Errorf("storetest: %s: %w", rule.name, p.err))
		}
		p.cleanUp()
	}
	return errors.Join(broken...)
}

// long is the ttl of values that must not expire during a check.
const long = 10 * time.Minute

// probe tries one rule. It keeps the first failure, as later ones follow from it.
type probe struct {
	ctx   context.Context
	store tokencache.Store
	keys  []string

	once sync.Once
	err  error
}

func (p *probe) fail(format string, args ...any) {
	p.once.Do(func() { p.err = fmt.Errorf(format, args...) })
}

// randomKey has the shape of a cache's keys.
func randomKey() string { return fmt.Sprintf("%x", sha256.Sum256([]byte(rand.Text()))) }

func (p *probe) key() string { return p.use(randomKey()) }

func (p *probe) use(key string) string {
	p.keys = append(p.keys, key)
	return key
}

// cleanUp does what it can: whatever is left expires.
func (p *probe) cleanUp() {
	for _, key := range p.keys {
		if value, _ := p.store.Get(p.ctx, key); value != nil {
			_, _ = p.store.Swap(p.ctx, key, value, nil, 0)
		}
	}
}

func (p *probe) get(key string) []byte {
	value, err := p.store.Get(p.ctx, key)
	if err != nil {
		p.fail("Get(%.80q) failed: %w", key, err)
	}
	return value
}

func (p *probe) swap(key string, old, next []byte, ttl time.Duration) bool {
	swapped, err := p.store.Swap(p.ctx, key, old, next, ttl)
	if err != nil {
		p.fail("Swap(%.80q) failed: %w", key, err)
	}
	return swapped
}

func (p *probe) wantGet(when, key string, want []byte) {
	if got := p.get(key); !contract.Same(got, want) {
		p.fail("%s, Get returned %s, want %s", when, describe(got), describe(want))
	}
}

func (p *probe) wantSwap(when, key string, old, next []byte, ttl time.Duration, want bool) {
	if got := p.swap(key, old, next, ttl); got != want {
		p.fail("%s, Swap from %s to %s reported %t, want %t", when, describe(old), describe(next), got, want)
	}
}

// put returns a new key that holds value.
func (p *probe) put(value []byte, ttl time.Duration) string {
	key := p.key()
	p.wantSwap("on a new key", key, nil, value, ttl, true)
	return key
}

func describe(value []byte) string {
	switch {
	case value == nil:
		return "nil"
	case len(value) > 20:
		return fmt.Sprintf("%d bytes", len(value))
	}
	return fmt.Sprintf("%q", value)
}
