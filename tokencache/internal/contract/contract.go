// Package contract holds the rules that this library's stores have in common.
package contract

import (
	"bytes"
	"context"
	"time"

	"github.com/entra/entra/internal/fault"
)

// Same compares two values, of which nil is absent and empty is not.
func Same(a, b []byte) bool { return (a == nil) == (b == nil) && bytes.Equal(a, b) }

// CheckStart returns an error if ctx is nil or has ended, so that no call may start.
func CheckStart(ctx context.Context) error {
	if err := fault.CheckContext(ctx, "tokencache"); err != nil {
		return err
	}
	if ctx.Err() != nil {
		return fault.Abandoned(ctx)
	}
	return nil
}

// CheckSwap returns an error if a Swap may not start. A ttl that is not
// positive could mean "forever" or "already over". The first would keep tokens
// for good and the second would lose them, so it means neither.
func CheckSwap(ctx context.Context, next []byte, ttl time.Duration) error {
	if next != nil && ttl <= 0 {
		return fault.Config("tokencache: a value cannot be stored for %s: pass a positive ttl, or a nil value to delete", ttl)
	}
	return CheckStart(ctx)
}

// Milliseconds rounds a positive ttl up, so that it stays positive.
func Milliseconds(ttl time.Duration) int64 { return (ttl - 1).Milliseconds() + 1 }
