// Package trust decides whether a token is genuine, current and meant for this
// app. It serves package verify and the ID tokens of every flow.
package trust

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/bounded"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/claims"
	"github.com/entra/entra/internal/foundation/jose"
	"github.com/entra/entra/internal/wire"
)

// Verifier checks the tokens of one app's authority.
type Verifier struct {
	wire    *wire.Client
	leeway  time.Duration
	keySets *bounded.Map[wire.Document, *wire.Published[keySet]]
}

// New returns a Verifier that has fetched nothing yet.
func New(w *wire.Client, leeway time.Duration) *Verifier {
	return &Verifier{w, leeway, bounded.New[wire.Document, *wire.Published[keySet]](wire.MaxDocuments)}
}

// Verified is a token that passed every check but the app's tenant filter.
type Verified struct {
	Identity entra.Identity

	// keysAreCurrent reports whether the keys that verified the token are still the ones in use.
	keysAreCurrent func(context.Context, time.Time) bool
}

// NewVerified records that id was verified with keys, which came from published.
func NewVerified[T any](id entra.Identity, published *wire.Published[T], keys *T) *Verified {
	keysAreCurrent := func(ctx context.Context, now time.Time) bool {
		current := published.Fresh(now)
		// Fresh returns nil when the keys are due, so the token gets a full check,
		// which fetches them. While fetches fail, that would verify a signature on
		// every request. So compare with the old keys, for as long as Get returns them.
		if current == nil && published.Failing(now) {
			current, _ = published.Get(ctx) // the full check reports any error
		}
		return current == keys
	}
	return &Verified{id, keysAreCurrent}
}

// CheckTenant returns the token's identity if the app's AllowTenant allows its
// tenant. The answer is never remembered, as AllowTenant may change its mind.
func (v *Verified) CheckTenant(ctx context.Context, w *wire.Client) (entra.Identity, error) {
	if err := w.CheckTenant(ctx, v.Identity.TenantID, fault.ErrRefusedTenant); err != nil {
		return entra.Identity{}, err
	}
	return v.Identity, nil
}

// IDToken verifies an ID token that a flow got from spec, by this machine's clock.
// The nonce is the caller's to check.
func (v *Verifier) IDToken(ctx context.Context, raw string, spec authority.Spec) (entra.Identity, error) {
	return v.IDTokenOfReply(ctx, wire.Reply{IDToken: raw}, spec)
}

// IDTokenOfReply is IDToken for the ID token of a reply. The token endpoint has
// only just issued that, so times that fail by this machine's clock are judged by
// the reply's Date. A reply that came through a browser has none.
func (v *Verifier) IDTokenOfReply(ctx context.Context, reply wire.Reply, spec authority.Spec) (entra.Identity, error) {
	verified, err := v.check(ctx, reply.IDToken, []authority.Spec{spec}, idTokenRule(v.wire, fromReply), reply.Date)
	if err != nil {
		return entra.Identity{}, err
	}
	return verified.CheckTenant(ctx, v.wire)
}

// check verifies that raw passes rule, and that one of the authorities issued it.
// The checks that need no keys come first. Date is the service's own time, or zero.
func (v *Verifier) check(ctx context.Context, raw string, authorities []authority.Spec, rule Rule, date time.Time) (*Verified, error) {
	kind := v.wire.Authority.Kind
	set, token, err := claims.Parse(raw, kind)
	if err != nil {
		return nil, v.invalid(entra.ReasonMalformed, "%v: send the token alone, as it was issued", err)
	}
	if !signsWith(kind, token.Header.Algorithm) {
		return nil, v.invalid(entra.ReasonSignature, "its algorithm %.20q is not one that the authority signs with", token.Header.Algorithm)
	}
	if problem := rule(set); problem != nil {
		return nil, problem.Err(v.wire.Package)
	}
	if kind == authority.B2C {
		authorities, err = v.matchingPolicies(authorities, set)
		if err != nil {
			return nil, err
		}
	}
	var failure error
	for _, spec := range authorities {
		verified, err := v.checkIssuedBy(ctx, spec, set, token, date)
		if err == nil {
			return verified, nil
		}
		// Report the first failure, unless a later one is an outage or an expiry:
		// the first may say only that the token is another authority's.
		saysMore := errors.Is(err, entra.ErrUnavailable) || errors.Is(err, entra.ErrExpired)
		if failure == nil || saysMore {
			failure = err
		}
	}
	return nil, failure
}

// signsWith reports whether a service of this kind signs with algorithm.
func signsWith(kind authority.Kind, algorithm string) bool {
	if kind == authority.OIDC {
		return jose.Allowed(algorithm)
	}
	return algorithm == "RS256"
}

// matchingPolicies returns those of the app's B2C authorities that have the
// token's host and policy. It only picks among the configured ones, so that a
// token can never name where its keys come from.
func (v *Verifier) matchingPolicies(configured []authority.Spec, set *claims.Set) ([]authority.Spec, error) {
	base := configured[0].Base
	for _, spec := range configured {
		if strings.HasPrefix(set.Issuer, spec.Base+"/") {
			base = spec.Base
		}
	}
	matching := slices.DeleteFunc(slices.Clone(configured), func(spec authority.Spec) bool {
		otherHost := spec.Base != base
		otherPolicy := set.Policy != "" && !strings.EqualFold(spec.Policy, set.Policy)
		return otherHost || otherPolicy
	})
	if len(matching) == 0 {
		return nil, v.invalid(entra.ReasonPolicy, "its policy %.100q is not the one asked for, or one of Config.Policies", set.Policy)
	}
	return matching, nil
}

// checkIssuedBy checks a token's issuer, tenant, signature and times against one authority.
func (v *Verifier) checkIssuedBy(
	ctx context.Context, spec authority.Spec, set *claims.Set, token jose.Token, date time.Time,
) (*Verified, error) {
	// An API's registration picks its tokens' version. B2C says 1.0 but has no v1 metadata.
	hasV1Metadata := spec.Kind == authority.Entra || spec.Kind == authority.ExternalID
	v1 := hasV1Metadata && set.Version == "1.0"
	published := v.keysFor(spec, v1)
	// Search may fetch the keys again if this function returns false.
	keys, err := published.Search(ctx, func(keys *keySet) bool {
		if _, problem := tenantOf(set, keys, spec); problem != nil {
			return true // newer keys would not help another issuer's token
		}
		return keys.hasKeyOf(token)
	})
	if err != nil {
		return nil, err
	}
	tenantID, problem := tenantOf(set, keys, spec)
	if problem != nil {
		return nil, problem.Err(v.wire.Package)
	}
	candidates := keys.namedBy(token.Header)
	if len(candidates) == 0 {
		return nil, v.invalid(entra.ReasonUnknownKey, "its key is not one of the authority's: if the app has a signing key of its own, set App.CustomSigningKeys")
	}
	signed := slices.ContainsFunc(candidates, func(key jose.Key) bool {
		return maySignFor(key, set.Issuer, tenantID, v1) && token.Verify(key)
	})
	if !signed {
		return nil, v.invalid(entra.ReasonSignature, "its signature is wrong, or its key belongs to another issuer")
	}
	if err := v.checkTimesByClockOrDate(set, date); err != nil {
		return nil, err
	}
	return NewVerified(Identity(set, tenantID), published, keys), nil
}

// Identity turns claims that have been verified into the public type.
func Identity(set *claims.Set, tenantID string) entra.Identity {
	id := entra.Identity{
		Issuer:   set.Issuer,
		Subject:  set.Subject,
		TenantID: tenantID,
		ObjectID: set.ObjectID,
		ClientID: set.CallingApp,
		Name:     set.Name,
		Username: set.Username,
		Email:    set.Email,
		Policy:   set.Policy,
		Expiry:   set.Expiry,
	}
	if id.ClientID == "" && len(set.Audience) == 1 { // an ID token is issued to its audience
		id.ClientID = set.Audience[0]
	}
	claims.Attach(&id, set)
	return id
}
