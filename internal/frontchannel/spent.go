package frontchannel

import (
	"github.com/entra/entra"
	"github.com/entra/entra/internal/bounded"
	"github.com/entra/entra/internal/fault"
)

const maxSpent = 20_000

// Spent remembers the latest attempts that this process completed. The service
// takes a code only once, but a reply that carries tokens never goes back to it.
type Spent struct {
	nonces *bounded.Map[string, struct{}]
}

// NewSpent returns an empty Spent.
func NewSpent() Spent { return Spent{bounded.New[string, struct{}](maxSpent)} }

// Spend refuses an attempt that it has seen before.
func (s Spent) Spend(pkg string, pending Pending) error {
	first := false
	s.nonces.GetOrCreate(pending.Nonce, func() struct{} {
		first = true
		return struct{}{}
	})
	if !first {
		return fault.New(entra.ErrExpired, "%s: the attempt has been completed already: begin again", pkg)
	}
	return nil
}
