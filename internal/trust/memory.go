package trust

import (
	"context"
	"strings"
	"time"

	"github.com/entra/entra/internal/bounded"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/claims"
	"github.com/entra/entra/internal/foundation/jose"
)

// Memory checks tokens of one kind, and remembers those that passed so that
// their signatures are checked once.
type Memory struct {
	pkg    string
	leeway time.Duration
	check  func(context.Context, string) (*Verified, error)
	proofs *bounded.Map[string, *Verified] // by the whole token
}

// NewMemory returns a Memory of at most maxBytes for the tokens that pass check.
func NewMemory(pkg string, leeway time.Duration, maxBytes int64, check func(context.Context, string) (*Verified, error)) *Memory {
	return &Memory{pkg, leeway, check, bounded.New[string, *Verified](maxBytes)}
}

// Remembering returns a Memory for callers' tokens, which are judged by this machine's clock alone.
func (v *Verifier) Remembering(authorities []authority.Spec, rule Rule, maxBytes int64) *Memory {
	return NewMemory(v.wire.Package, v.leeway, maxBytes, func(ctx context.Context, raw string) (*Verified, error) {
		return v.check(ctx, raw, authorities, rule, time.Time{})
	})
}

// Check verifies a token. A proof counts only while its key set is the current
// one, so any fetch of the keys, which may withdraw one, has tokens checked anew.
func (m *Memory) Check(ctx context.Context, raw string) (*Verified, error) {
	if len(raw) > jose.MaxToken {
		return m.check(ctx, raw)
	}
	if proof, ok := m.proofs.Get(raw); ok {
		now := time.Now()
		if proof.sameKeys(ctx, now) && Current(m.pkg, claims.Of(proof.Identity), now, m.leeway) == nil {
			return proof, nil
		}
		m.proofs.Delete(raw)
	}
	raw = strings.Clone(raw) // or it would hold on to whatever it was cut from
	proof, err := m.check(ctx, raw)
	if err != nil {
		return nil, err
	}
	const structs = 1024
	set := claims.Of(proof.Identity)
	m.proofs.Put(raw, proof, bounded.Weight{
		Cost:  bounded.Overhead + structs + 2*bounded.Heap(len(raw)) + bounded.Heap(set.Size()), // the token, its payload and its claims
		Until: set.Expiry.Add(m.leeway),
	})
	return proof, nil
}
