package cache

import (
	"context"
	"errors"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
)

// A provider may accept each refresh token only once, and then issues a new one:
// its successor. When it refuses a token, another process may just have spent it,
// and the successor may be on its way to the Store.
const (
	// successorWait is how long the successor has to arrive, and the pause between looks for it.
	successorWait = 300 * time.Millisecond
	// outageWait replaces it within outageMemory of a failure of the Store, when the
	// other process must first reconnect and work through its pending writes.
	outageWait   = 5 * time.Second
	outageMemory = 30 * time.Second
)

// findRefreshToken looks in the Store for the sign-in or refresh token that memory
// lacks. It returns errStartOver if it finds one, and else says why there is none.
func (t *tokenCall) findRefreshToken(ctx context.Context) error {
	found := func() bool { return !t.lacksRefreshToken() || t.cached() != nil }
	load := t.loadLatest(ctx, t.budget, found)
	for load.ok() && !found() && t.successorMayCome() {
		if !t.budget.sleep(ctx, successorWait) {
			break
		}
		again := t.loadLatest(ctx, t.budget, found)
		if again.outcome == stillRunning {
			break
		}
		load = again
	}
	if found() {
		return errStartOver
	}
	return t.whyNoRefreshToken(ctx, load)
}

func (t *tokenCall) successorMayCome() bool {
	if t.cache.store == nil {
		return false
	}
	return time.Since(t.refusedAt().time()) < successorWait || t.outageMayHideSuccessor()
}

func (t *tokenCall) outageMayHideSuccessor() bool {
	store := t.cache.store
	failedLately := store != nil && store.lastFailure.within(outageMemory)
	return failedLately && time.Since(t.refusedAt().time()) < outageWait
}

// refusedAt returns when the service refused the refresh token to this process, or zero.
func (t *tokenCall) refusedAt() instant {
	s := t.current()
	if s.signIn != nil && !s.hasRefreshToken() {
		return s.signIn.refusedAt
	}
	if r := t.lastRefusal(); r != nil {
		return instantOf(r.refusedAt)
	}
	return 0
}

// whyNoRefreshToken asks for a sign-in only if no fault of the Store could be
// hiding a refresh token, as an outage must not sign the user out.
func (t *tokenCall) whyNoRefreshToken(ctx context.Context, load status) error {
	s := t.current()
	switch {
	case s.signIn == nil && errors.Is(t.refusal, ErrNoSignIn):
		return t.refusal
	case s.signIn == nil:
		return s.whyNoSignIn(ctx, load)
	case load.unanswered():
		return storeDown(ctx, load.cause)
	case t.outageMayHideSuccessor():
		return storeDown(ctx, t.cache.store.lastCause())
	case t.refusedAt() != 0 && s.pending != nothingPending:
		// A Store that does not take this process's write may not have taken the successor either.
		return storeDown(ctx, t.cache.store.lastCause())
	case t.refusal != nil:
		return t.refusal
	}
	if r := t.lastRefusal(); r != nil {
		return r.err
	}
	return fault.New(entra.ErrInteractionRequired, "entra: the sign-in has no refresh token, or it has expired or was revoked: sign the user in again")
}
