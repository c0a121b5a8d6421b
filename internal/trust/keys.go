package trust

import (
	"context"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/jose"
	"github.com/entra/entra/internal/observe"
	"github.com/entra/entra/internal/wire"
)

// keySet is an issuer and its keys, as fetched at one time.
type keySet struct {
	*wire.Metadata
	keys []jose.Key
}

// namedBy returns the keys that a token's header points to.
func (s *keySet) namedBy(header jose.Header) []jose.Key {
	if header.KeyID == "" { // allowed when there is no choice (OpenID Connect Core, section 10.1)
		if len(s.keys) == 1 {
			return s.keys
		}
		return nil
	}
	var named []jose.Key
	for _, key := range s.keys {
		if key.ID == header.KeyID || key.Thumbprint == header.KeyID {
			named = append(named, key)
		}
	}
	return named
}

// hasKeyOf reports whether the token's key is in the set.
func (s *keySet) hasKeyOf(token jose.Token) bool {
	candidates := s.namedBy(token.Header)
	if len(candidates) == 0 {
		return false
	}
	if token.Header.KeyID != "" {
		return true
	}
	// Without a key ID, only the signature shows that the key was replaced.
	return token.Verify(candidates[0])
}

// Prefetch fetches the keys of spec if they are missing or due. A flow calls it
// before it spends a grant that works once, so that an outage does not waste the grant.
func (v *Verifier) Prefetch(ctx context.Context, spec authority.Spec) error {
	_, err := v.keysFor(spec, false).Get(ctx)
	return err
}

// keysFor returns the keys for the tokens of spec. It fetches nothing.
func (v *Verifier) keysFor(spec authority.Spec, v1 bool) *wire.Published[keySet] {
	app := v.wire.Authority
	otherTenantByGUID := spec.Kind == authority.Entra && spec != app && authority.IsGUID(spec.Tenant)
	if otherTenantByGUID {
		// The keys of the app's authority may cover that tenant, which saves fetching a set for it.
		published := v.keysFor(app, v1)
		keys := published.Fresh(time.Now())
		sameTenant := keys != nil && keys.TenantID == spec.Tenant
		if app.MultiTenant() || sameTenant {
			return published
		}
	}
	doc := wire.Document{Authority: spec, V1: v1}
	return v.keySets.GetOrCreate(doc, func() *wire.Published[keySet] {
		return wire.NewPublishedKeys(v.wire.Log, func(ctx context.Context) (*keySet, error) {
			began := time.Now()
			keys, err := v.fetchKeys(ctx, doc)
			v.wire.Observer.KeysFetched(ctx, began, err)
			if err != nil {
				return nil, fault.Unavailable("entra: the authority's signing keys cannot be fetched", err)
			}
			return keys, nil
		})
	})
}

func (v *Verifier) fetchKeys(ctx context.Context, doc wire.Document) (*keySet, error) {
	metadata, err := v.wire.Discover(ctx, doc)
	if err != nil {
		return nil, err
	}
	response, err := v.wire.HTTP.Do(ctx, wire.Call{Endpoint: observe.Keys, URL: metadata.KeysURL})
	if err != nil {
		return nil, err
	}
	keys, err := jose.ParseKeySet(response.Body)
	if err != nil {
		return nil, fault.New(entra.ErrInvalidResponse, "entra: the reply from %s is of no use, as %v: check any proxy on the way", metadata.KeysURL, err)
	}
	keys = keysOfCloud(keys, cloudOf(doc.Authority, metadata))
	if len(keys) == 0 {
		return nil, fault.New(entra.ErrInvalidResponse, "entra: the keys at %s all belong to another cloud: check the authority's cloud, and any proxy on the way", metadata.KeysURL)
	}
	return &keySet{metadata, keys}, nil
}
