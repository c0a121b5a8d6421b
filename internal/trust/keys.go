package trust

import (
	"context"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/jose"
	"github.com/entra/entra/internal/wire"
)

// keySet is an issuer and its keys, as fetched at one time.
type keySet struct {
	*wire.Metadata
	keys []jose.Key
}

// named returns the keys that a token's header points to.
func (s *keySet) named(h jose.Header) []jose.Key {
	if h.KeyID == "" { // allowed when there is no choice (OpenID Connect Core, section 10.1)
		if len(s.keys) == 1 {
			return s.keys
		}
		return nil
	}
	var named []jose.Key
	for _, key := range s.keys {
		if key.ID == h.KeyID || key.Thumbprint == h.KeyID {
			named = append(named, key)
		}
	}
	return named
}

// has reports whether the token's key is in the set. Where keys have no IDs,
// only the signature shows a rollover.
func (s *keySet) has(token jose.Token) bool {
	named := s.named(token.Header)
	return len(named) > 0 && (token.Header.KeyID != "" || token.Verify(named[0]))
}

// Prefetch makes sure of the keys for at, before a proof that works once is spent.
func (v *Verifier) Prefetch(ctx context.Context, spec authority.Spec) error {
	_, err := v.source(spec, false).Get(ctx)
	return err
}

// source returns the keys for the tokens of at.
func (v *Verifier) source(spec authority.Spec, v1 bool) *wire.Published[keySet] {
	if own := v.wire.Authority; spec.Kind == authority.Entra && spec != own && authority.IsGUID(spec.Tenant) {
		// The app's own document may cover that tenant, which saves one for each.
		source := v.source(own, v1)
		if keys := source.Fresh(time.Now()); own.MultiTenant() || keys != nil && keys.TenantID == spec.Tenant {
			return source
		}
	}
	doc := wire.Document{Authority: spec, V1: v1}
	return v.sources.GetOrCreate(doc, func() *wire.Published[keySet] {
		return wire.NewPublishedKeys(v.wire.Log, func(ctx context.Context) (*keySet, error) {
			keys, err := v.fetch(ctx, doc)
			if err != nil {
				return nil, fault.Unavailable("entra: the authority's signing keys cannot be fetched", err)
			}
			return keys, nil
		})
	})
}

func (v *Verifier) fetch(ctx context.Context, doc wire.Document) (*keySet, error) {
	metadata, err := v.wire.Discover(ctx, doc)
	if err != nil {
		return nil, err
	}
	response, err := v.wire.HTTP.Do(ctx, wire.Call{URL: metadata.KeysURL})
	if err != nil {
		return nil, err
	}
	keys, err := jose.ParseKeySet(response.Body)
	if err != nil {
		return nil, fault.New(entra.ErrInvalidResponse, "entra: the reply from %s is of no use, as %v: check any proxy on the way", metadata.KeysURL, err)
	}
	keys = ofCloud(keys, cloudOf(doc.Authority, metadata))
	if len(keys) == 0 {
		return nil, fault.New(entra.ErrInvalidResponse, "entra: the keys at %s all belong to another cloud: check the authority's cloud, and any proxy on the way", metadata.KeysURL)
	}
	return &keySet{metadata, keys}, nil
}
