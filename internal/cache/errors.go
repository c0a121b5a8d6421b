package cache

import (
	"context"
	"errors"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
)

// ErrNoSignIn is the cause when the cache holds no sign-in for an owner.
var ErrNoSignIn = errors.New("the user signed out, or the cache no longer has the sign-in")

// ErrSignedOut is a second cause, beside ErrNoSignIn, when the user signed out and
// that sign-out is not waiting to be stored.
var ErrSignedOut = errors.New("the sign-out is stored")

// check finds the caller's mistakes in a call for o.
func (o Owner) check(ctx context.Context) error {
	if err := fault.CheckContext(ctx, "entra"); err != nil {
		return err
	}
	if o.empty() {
		return fault.Config("entra: the account, assertion or key is empty: pass the one that the sign-in or the caller gave you")
	}
	return nil
}

func storeDown(ctx context.Context, cause error) error {
	if ctx.Err() != nil {
		return fault.Abandoned(ctx)
	}
	return fault.New(entra.ErrUnavailable, "entra: the cache's store failed (%w): try again when it is back", cause)
}

// withNoSignIn returns a copy of the service's error that has ErrNoSignIn as a cause too.
func withNoSignIn(err error) error {
	e, ok := errors.AsType[*entra.Error](err)
	if !ok {
		return err
	}
	ended := *e
	ended.Err = errors.Join(e.Err, ErrNoSignIn)
	return &ended
}

// whyNoSignIn is the error for a state that has no sign-in after a load.
func (s *state) whyNoSignIn(ctx context.Context, load status) error {
	sawSignOut := s.signedOut && !s.lapsed
	outOfTime := ctx.Err() != nil
	blameStore := outOfTime || !sawSignOut
	if load.unanswered() && blameStore {
		return storeDown(ctx, load.cause)
	}
	kind := entra.ErrInteractionRequired
	if sawSignOut && s.pending == nothingPending {
		kind = errors.Join(kind, ErrSignedOut)
	}
	return fault.New(kind, "entra: %w: sign the user in again", ErrNoSignIn)
}
