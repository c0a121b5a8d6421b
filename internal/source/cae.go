package source

import (
	"context"

	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/internal/wire"
)

type withoutCAEKey struct{}

// WithoutCAE marks a call whose caller cannot answer the challenges of continuous
// access evaluation, so that its token is asked for, and cached, without "cp1".
// A sign-in always sends "cp1", so a user's token without it needs a refresh.
//
// The mark is in the context, and not in the Request, so that it passes through
// Sources of the user's own and changes nothing that they see.
func WithoutCAE(ctx context.Context) context.Context {
	if ctx == nil {
		return nil // the Source will say what is wrong
	}
	return context.WithValue(ctx, withoutCAEKey{}, true)
}

// DropsCAE reports whether the call leaves out a "cp1" that the app otherwise sends.
func (c *Client) DropsCAE(ctx context.Context) bool {
	return c.wireWithoutCAE != nil && ctx != nil && ctx.Value(withoutCAEKey{}) != nil
}

// wireFor returns the client through which the call asks for a token.
func (c *Client) wireFor(ctx context.Context) *wire.Client {
	if c.DropsCAE(ctx) {
		return c.wireWithoutCAE
	}
	return c.Wire
}

// variantFor returns the variant under which the call's token is cached.
func (c *Client) variantFor(ctx context.Context, variant cache.Variant) cache.Variant {
	if c.DropsCAE(ctx) {
		variant.Capabilities = c.capabilitiesWithoutCAE
	}
	return variant
}
