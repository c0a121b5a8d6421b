package wire

import (
	"context"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
)

// TokenOnce is Token for a grant that must not reach the service twice. Sent is
// false only if it surely has not left this machine, so that it may be tried again.
func (c *Client) TokenOnce(ctx context.Context, grant Grant) (reply Reply, sent bool, err error) {
	if ctx != nil && ctx.Err() != nil {
		return Reply{}, false, fault.Abandoned(ctx)
	}
	// Adding the credential is the last step before each try, and only the last
	// try can have left. So a copy of the client watches that step.
	watched := *c
	authenticated := false
	watched.authenticate = func(ctx context.Context, request entra.TokenRequest) error {
		var err error
		if c.authenticate != nil {
			err = c.authenticate(ctx, request)
		}
		authenticated = err == nil
		return err
	}
	grant.Once = true
	reply, err = watched.Token(ctx, grant)
	return reply, authenticated && !neverLeft(err), err
}
