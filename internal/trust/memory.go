package trust

import (
	"context"
	"strings"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/bounded"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/claims"
	"github.com/entra/entra/internal/foundation/jose"
	"github.com/entra/entra/internal/observe"
)

// Memory checks tokens of one kind, and remembers those that passed so that
// their signatures are checked once.
type Memory struct {
	pkg    string
	leeway time.Duration
	check  func(context.Context, string) (*Verified, error)
	passed *bounded.Map[string, passedToken] // by the whole token
}

// passedToken points to the claims too, so that a hit waits for both at once.
type passedToken struct {
	verified *Verified
	claims   *claims.Set
}

// NewMemory returns a Memory of at most maxBytes for the tokens that pass check.
func NewMemory(pkg string, leeway time.Duration, maxBytes int64, check func(context.Context, string) (*Verified, error)) *Memory {
	return &Memory{pkg: pkg, leeway: leeway, check: check, passed: bounded.New[string, passedToken](maxBytes)}
}

// MemoryFor returns a Memory for callers' tokens, which are judged by this machine's clock alone.
func (v *Verifier) MemoryFor(authorities []authority.Spec, rule Rule, maxBytes int64) *Memory {
	return NewMemory(v.wire.Package, v.leeway, maxBytes, func(ctx context.Context, raw string) (*Verified, error) {
		return v.check(ctx, raw, authorities, rule, time.Time{})
	})
}

// Check verifies a token, or finds that it has passed before. A remembered token
// counts only while the keys that verified it are in use. Any fetch may withdraw
// a key, so after one every token is checked again.
func (m *Memory) Check(ctx context.Context, raw string) (*Verified, Effort, error) {
	now := time.Now()
	if len(raw) > jose.MaxToken { // it will be refused, so it is not worth hashing or copying
		verified, err := m.check(ctx, raw)
		return verified, Effort{took: time.Since(now)}, err
	}
	if passed, ok := m.passed.Get(raw); ok {
		inTime := CheckTimes(m.pkg, passed.claims, now, m.leeway) == nil
		keysAreCurrent := passed.verified.keysAreCurrent(ctx, now)
		if inTime && keysAreCurrent {
			return passed.verified, Effort{remembered: true}, nil
		}
		m.passed.Delete(raw)
	}
	raw = strings.Clone(raw) // or it would hold on to whatever it was cut from
	verified, err := m.check(ctx, raw)
	if err != nil {
		return nil, Effort{took: time.Since(now)}, err
	}
	const structBytes = 1024
	set := claims.Of(verified.Identity)
	// The token counts twice, as its decoded payload is kept too.
	m.passed.Put(raw, passedToken{verified, set}, bounded.Weight{
		Cost:  bounded.Overhead + structBytes + 2*bounded.Heap(len(raw)) + bounded.Heap(set.Size()),
		Until: set.Expiry.Add(m.leeway),
	})
	return verified, Effort{took: time.Since(now)}, nil
}

// Effort is what a [Memory.Check] took.
type Effort struct {
	remembered bool
	took       time.Duration // zero if remembered, which saves reading the clock again
}

// Report sends the event of a token whose checks, this one and any later ones, ended with err.
func (e Effort) Report(ctx context.Context, observer *observe.Observer, err error) {
	if observer.On() {
		e.send(ctx, observer, err)
	}
}

func (e Effort) send(ctx context.Context, observer *observe.Observer, err error) {
	event := entra.Event{Kind: entra.EventVerify, Reason: fault.ReasonOf(err), Duration: e.took}
	if e.remembered {
		event.From = entra.FromMemory
	}
	observer.Send(ctx, &event)
}
