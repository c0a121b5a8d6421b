package signin

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/flight"
)

// longestInteraction only gives a goroutine a deadline. Each flow's own limit is shorter.
const longestInteraction = 24 * time.Hour

// tokenKey says which token an interaction is for. Callers with equal keys share one.
type tokenKey struct{ scopes, tenant, claims string }

// interaction is one sign-in in front of the person. It lasts as long as any caller
// waits for it, so its page or code stays usable if the caller who started it leaves.
type interaction struct {
	key     *tokenKey // nil for an explicit sign-in, which is never shared
	call    *flight.Call[entra.SignIn]
	cancel  context.CancelFunc
	waiters int // once it is zero, the interaction is ending and nobody may join it
}

// isFor reports whether the interaction gets the token that key names.
func (i *interaction) isFor(key *tokenKey) bool {
	return key != nil && i.key != nil && *key == *i.key
}

// interactions lets one interaction run at a time.
type interactions struct {
	ended atomic.Uint64 // how many have ended

	mu      sync.Mutex
	current *interaction
}

// joinOrStart waits for the interaction under way, or else starts one that calls run.
// EndedBefore is the count of ended interactions when the caller last looked at the cache.
//
// Answered reports whether the result is the answer to this call. It is false if the
// interaction was for something else, or if one has ended since the caller looked.
// The caller must then look at the cache again.
func (all *interactions) joinOrStart(
	ctx context.Context, endedBefore uint64, key *tokenKey, run func(context.Context) (entra.SignIn, error),
) (_ entra.SignIn, answered bool, _ error) {
	if ctx.Err() != nil {
		return entra.SignIn{}, true, fault.Abandoned(ctx)
	}
	all.mu.Lock()
	current := all.current
	switch {
	case all.ended.Load() != endedBefore:
		all.mu.Unlock()
		return entra.SignIn{}, false, nil
	case current == nil:
		current = all.start(ctx, key, run)
		answered = true
	case current.waiters == 0:
		all.mu.Unlock()
		_, _ = current.call.Wait(ctx) // Its error would only say that other callers left.
		return entra.SignIn{}, false, nil
	default:
		answered = current.isFor(key)
	}
	current.waiters++
	all.mu.Unlock()

	signedIn, err := current.call.Wait(ctx)
	all.leave(current)
	return signedIn, answered, err
}

// start makes a new interaction the current one. The caller holds the lock.
func (all *interactions) start(ctx context.Context, key *tokenKey, run func(context.Context) (entra.SignIn, error)) *interaction {
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	call := flight.Launch(ctx, longestInteraction, run, func() {
		all.mu.Lock()
		defer all.mu.Unlock()
		all.current = nil
		all.ended.Add(1)
	})
	all.current = &interaction{key: key, call: call, cancel: cancel}
	return all.current
}

// leave takes one waiter off an interaction. The last one cancels it and waits for
// it to end, so that a loopback port is free when that caller returns.
func (all *interactions) leave(joined *interaction) {
	all.mu.Lock()
	joined.waiters--
	last := joined.waiters == 0
	all.mu.Unlock()
	if last {
		joined.cancel()
		_, _ = joined.call.WaitUntil(context.Background(), time.Now().Add(flight.RenewalWait))
	}
}
