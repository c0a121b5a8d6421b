package fault

import (
	"context"

	"github.com/entra/entra"
)

// CheckCall is the guard at the start of a public method. It refuses a client
// that is nil or zero, and a nil context.
func CheckCall(ctx context.Context, pkg string, madeByNew bool) error {
	if !madeByNew {
		return NotMadeByNew(pkg)
	}
	return CheckContext(ctx, pkg)
}

// CheckContext refuses a nil context.
func CheckContext(ctx context.Context, pkg string) error {
	if ctx == nil {
		return NilContext(pkg)
	}
	return nil
}

// NotMadeByNew is the error of a call on a nil or zero client.
func NotMadeByNew(pkg string) *entra.Error {
	return Config("%s: the client is nil or a zero value: make it with %s.New", pkg, pkg)
}

// NilContext is the error of a call that got no context. A hot path tests for
// nil itself and returns this, as the compiler does not inline CheckContext.
func NilContext(pkg string) *entra.Error {
	return Config("%s: the context is nil: pass the request's, or context.Background()", pkg)
}
