package cache

import (
	"context"
	"time"

	"github.com/entra/entra"
)

// observed is run for a job that has an Observe. It also says where the token came from.
func (t *tokenCall) observed(ctx context.Context) (entra.Token, error) {
	atArrival := t.cached()
	token, err := t.run(ctx)
	if err != nil {
		t.job.Observer.Ended(ctx, entra.EventToken, t.arrived, err)
		return token, err
	}
	t.job.Observer.Served(ctx, t.originOf(token, atArrival), time.Since(t.arrived))
	return token, nil
}

// originOf says where the call's token came from. AtArrival is the one that
// memory had when the call began, or nil.
func (t *tokenCall) originOf(token entra.Token, atArrival *cachedToken) entra.TokenOrigin {
	switch {
	case t.gotFromFetch:
		return entra.FromService
	case atArrival != nil && atArrival.header.Token() == token.AccessToken:
		return entra.FromMemory
	case t.cache.store == nil, t.justFetched(token): // another caller's request brought it meanwhile
		return entra.FromService
	}
	return entra.FromStore
}

// justFetched reports whether the owner's latest request from this process brought token.
func (o *openRecord) justFetched(token entra.Token) bool {
	o.cache.mu.Lock()
	defer o.cache.mu.Unlock()
	return o.lastFetched == token.AccessToken
}
