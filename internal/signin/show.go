package signin

import (
	"context"
	"errors"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flight"
)

// showGrace is how long show may go on after the sign-in has ended. A callback that
// acts as the browser needs that time to read the last page.
const showGrace = time.Second

// ShowWhile runs wait beside show, a user's callback that may block for as long as
// its window is open. If show fails first, that ends wait and is the error.
func ShowWhile(ctx context.Context, show func(context.Context) error, wait func(context.Context) (entra.SignIn, error)) (entra.SignIn, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	shown := make(chan struct{})
	go func() {
		_, err := flight.Within(ctx, longestInteraction, func(ctx context.Context) (struct{}, error) { return struct{}{}, show(ctx) })
		if err != nil {
			cancel(err)
		}
		close(shown)
	}()
	signedIn, err := wait(ctx)
	if errors.Is(err, context.Canceled) && ctx.Err() != nil {
		return entra.SignIn{}, context.Cause(ctx)
	}
	timer := time.NewTimer(showGrace)
	defer timer.Stop()
	select {
	case <-shown:
	case <-timer.C:
	}
	return signedIn, err
}
