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

// longestTurn is beyond each flow's own limit.
const longestTurn = 24 * time.Hour

// wish is the token that a turn is for.
type wish struct{ scopes, tenant, claims string }

// turn is one interaction. It lasts as long as someone waits for it, so the
// page or the code in front of the person outlives the caller who caused it.
type turn struct {
	wish    *wish // nil for an explicit sign-in, which is never shared
	call    *flight.Call[entra.SignIn]
	cancel  context.CancelFunc
	waiters int // once it is zero, the turn is ending and takes no more
}

// turns lets one interaction run at a time.
type turns struct {
	ended atomic.Uint64 // how many have

	mu      sync.Mutex
	current *turn
}

// take waits for the turn under way, or else runs one. Mine is false if the
// outcome is not that of the caller's wish, or if a turn has ended since the
// count was seen: the caller must then look again at what it needs.
func (ts *turns) take(ctx context.Context, seen uint64, w *wish, run func(context.Context) (entra.SignIn, error)) (_ entra.SignIn, mine bool, _ error) {
	if ctx.Err() != nil {
		return entra.SignIn{}, true, fault.Abandoned(ctx)
	}
	ts.mu.Lock()
	t := ts.current
	switch {
	case ts.ended.Load() != seen:
		ts.mu.Unlock()
		return entra.SignIn{}, false, nil
	case t == nil:
		t, mine = ts.begin(ctx, w, run), true
	case t.waiters == 0:
		ts.mu.Unlock()
		_, _ = t.call.Wait(ctx) // its failure is another caller's cancellation
		return entra.SignIn{}, false, nil
	default:
		mine = w != nil && t.wish != nil && *w == *t.wish
	}
	t.waiters++
	ts.mu.Unlock()

	in, err := t.call.Wait(ctx)
	ts.leave(t)
	return in, mine, err
}

func (ts *turns) begin(ctx context.Context, w *wish, run func(context.Context) (entra.SignIn, error)) *turn {
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	ts.current = &turn{wish: w, cancel: cancel, call: flight.Launch(ctx, longestTurn, run, func() {
		ts.mu.Lock()
		defer ts.mu.Unlock()
		ts.current = nil
		ts.ended.Add(1)
	})}
	return ts.current
}

// leave has the last waiter end the turn, and see its port freed.
func (ts *turns) leave(t *turn) {
	ts.mu.Lock()
	t.waiters--
	last := t.waiters == 0
	ts.mu.Unlock()
	if last {
		t.cancel()
		_, _ = t.call.WaitUntil(context.Background(), time.Now().Add(flight.Patience))
	}
}
