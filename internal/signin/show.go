package signin

import (
	"context"
	"errors"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flight"
)

// lingering is how long a callback may go on after the sign-in, as one that
// plays the browser does to read the last page.
const lingering = time.Second

// ShowWhile runs wait beside show, a user's callback that may block for as long as
// its window is open. If show fails first, that ends wait and is the error.
func ShowWhile(ctx context.Context, show func(context.Context) error, wait func(context.Context) (entra.SignIn, error)) (entra.SignIn, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	shown := make(chan struct{})
	go func() {
		_, err := flight.Within(ctx, longestTurn, func(ctx context.Context) (struct{}, error) { return struct{}{}, show(ctx) })
		if err != nil {
			cancel(err)
		}
		close(shown)
	}()
	in, err := wait(ctx)
	if errors.Is(err, context.Canceled) && ctx.Err() != nil {
		return entra.SignIn{}, context.Cause(ctx)
	}
	timer := time.NewTimer(lingering)
	defer timer.Stop()
	select {
	case <-shown:
	case <-timer.C:
	}
	return in, err
}
