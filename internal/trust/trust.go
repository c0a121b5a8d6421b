// Package trust decides whether a token is genuine, current and meant for this
// app. It serves package verify and the ID tokens of every flow.
package trust

import (
	"context"
	"errors"
	"fmt"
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
	sources *bounded.Map[wire.Document, *wire.Published[keySet]]
}

// New returns a Verifier that has fetched nothing yet.
func New(w *wire.Client, leeway time.Duration) *Verifier {
	return &Verifier{w, leeway, bounded.New[wire.Document, *wire.Published[keySet]](wire.MaxDocuments)}
}

// Verified is a token that passed every check but the app's tenant filter.
type Verified struct {
	Identity entra.Identity

	sameKeys func(context.Context, time.Time) bool
}

// NewVerified records that id was verified with keys, which came from source.
func NewVerified[T any](id entra.Identity, source *wire.Published[T], keys *T) *Verified {
	return &Verified{id, func(ctx context.Context, now time.Time) bool {
		current := source.Fresh(now)
		// A fetch that is due is left to a full check. In an outage that would
		// check every signature again, so there the proof stays with the last keys.
		if current == nil && source.Failing(now) {
			current, _ = source.Get(ctx) // the full check reports any error
		}
		return current == keys
	}}
}

// IDToken verifies an ID token that a flow got from at, by this machine's clock.
// The nonce is the caller's to check.
func (v *Verifier) IDToken(ctx context.Context, raw string, spec authority.Spec) (entra.Identity, error) {
	return v.IDTokenOfReply(ctx, wire.Reply{IDToken: raw}, spec)
}

// IDTokenOfReply is IDToken for the ID token of a reply. The token endpoint has
// only just issued that, so times that fail by this machine's clock are judged by
// the reply's Date. A reply that came through a browser has none.
func (v *Verifier) IDTokenOfReply(ctx context.Context, reply wire.Reply, spec authority.Spec) (entra.Identity, error) {
	proof, err := v.check(ctx, reply.IDToken, []authority.Spec{spec}, idTokenRule(v.wire, fromReply), reply.Date)
	if err == nil {
		err = v.wire.CheckTenant(ctx, proof.Identity.TenantID, fault.ErrRefusedTenant)
	}
	if err != nil {
		return entra.Identity{}, err
	}
	return proof.Identity, nil
}

// check verifies that one of the authorities issued raw, and that it meets rule.
// Date is the service's own time, or zero.
func (v *Verifier) check(ctx context.Context, raw string, authorities []authority.Spec, rule Rule, date time.Time) (*Verified, error) {
	kind := v.wire.Authority.Kind
	set, token, err := claims.Parse(raw, kind)
	if err != nil {
		return nil, v.invalid("%v: send the token alone, as it was issued", err)
	}
	algorithm := token.Header.Algorithm
	allowed := algorithm == "RS256"
	if kind == authority.OIDC {
		allowed = jose.Allowed(algorithm)
	}
	if !allowed {
		return nil, v.invalid("its algorithm %.20q is not one that the authority signs with", algorithm)
	}
	if problem := rule(set); problem != "" {
		return nil, v.invalid("%s", problem)
	}
	if kind == authority.B2C {
		if authorities, err = v.forPolicy(authorities, set); err != nil {
			return nil, err
		}
	}
	var failure error
	for _, spec := range authorities {
		proof, err := v.checkAt(ctx, spec, set, token, date)
		if err == nil {
			return proof, nil
		}
		if failure == nil || errors.Is(err, entra.ErrUnavailable) || errors.Is(err, entra.ErrExpired) {
			failure = err
		}
	}
	return nil, failure
}

// forPolicy picks among the app's own B2C policies and hosts, so that a token
// can never name where its keys come from.
func (v *Verifier) forPolicy(all []authority.Spec, set *claims.Set) ([]authority.Spec, error) {
	base := all[0].Base
	for _, spec := range all {
		if strings.HasPrefix(set.Issuer, spec.Base+"/") {
			base = spec.Base
		}
	}
	picked := slices.DeleteFunc(slices.Clone(all), func(spec authority.Spec) bool {
		return spec.Base != base || set.Policy != "" && !strings.EqualFold(spec.Policy, set.Policy)
	})
	if len(picked) == 0 {
		return nil, v.invalid("its policy %.100q is not the one asked for, or one of Config.Policies", set.Policy)
	}
	return picked, nil
}

func (v *Verifier) checkAt(ctx context.Context, spec authority.Spec, set *claims.Set, token jose.Token, date time.Time) (*Verified, error) {
	// An API's registration picks its tokens' version. B2C says 1.0 but has no v1 metadata.
	v1 := set.Version == "1.0" && (spec.Kind == authority.Entra || spec.Kind == authority.ExternalID)
	source := v.source(spec, v1)
	keys, err := source.Search(ctx, func(keys *keySet) bool {
		_, problem := tenantOf(set, keys, spec)
		return problem != "" || keys.has(token) // another issuer's token is no reason to fetch
	})
	if err != nil {
		return nil, err
	}
	tenantID, problem := tenantOf(set, keys, spec)
	if problem != "" {
		return nil, v.invalid("%s", problem)
	}
	named := keys.named(token.Header)
	if len(named) == 0 {
		return nil, v.invalid("its key is not one of the authority's: if the app has a signing key of its own, set App.CustomSigningKeys")
	}
	if !slices.ContainsFunc(named, func(key jose.Key) bool { return signsFor(key, set.Issuer, tenantID, v1) && token.Verify(key) }) {
		return nil, v.invalid("its signature is wrong, or its key belongs to another issuer")
	}
	if err := v.current(set, date); err != nil {
		return nil, err
	}
	return NewVerified(Identity(set, tenantID), source, keys), nil
}

// tenantOf returns the token's tenant if its issuer, its tid and the authority agree.
func tenantOf(set *claims.Set, keys *keySet, spec authority.Spec) (tenantID, problem string) {
	issuer, tenantID, claimed := keys.Issuer, keys.TenantID, strings.ToLower(set.TenantID)
	switch spec.Kind {
	case authority.OIDC:
		tenantID = claimed
	case authority.B2C: // a custom policy may put another directory's ID in tid
	default:
		var template bool
		if issuer, template = wire.FillIssuer(issuer, set.TenantID); template {
			if !authority.IsGUID(claimed) || !spec.MultiTenant() && spec.TenantID() == "" {
				return "", "its tenant cannot be established: its tid, and a single tenant's authority, must be a GUID"
			}
			tenantID = claimed
		}
		if claimed != "" && tenantID == "" {
			return "", fmt.Sprintf("the authority's issuer %.200q names no tenant: check the authority or, for a standard provider, use entra.OIDC", issuer)
		}
		if claimed != "" && claimed != tenantID {
			return "", fmt.Sprintf("it is for tenant %.40q, not %q", claimed, tenantID)
		}
	}
	switch wanted := spec.TenantID(); {
	case set.Issuer != issuer:
		return "", fmt.Sprintf("its issuer is %.200q, not %q: check the authority", set.Issuer, issuer)
	case wanted != "" && tenantID != wanted:
		return "", fmt.Sprintf("it is for tenant %q, not %q", tenantID, wanted)
	case spec.Tenant == "organizations" && tenantID == authority.PersonalTenant:
		return "", `it is a personal account's: use the authority "common" to accept those`
	}
	return tenantID, ""
}

// signsFor applies a key's own issuer, which keeps the keys of personal
// accounts from vouching for any other tenant.
func signsFor(key jose.Key, issuer, tenantID string, v1 bool) bool {
	own, _ := wire.FillIssuer(key.Issuer, tenantID)
	// Keys name the v2 issuer, even for a v1 token.
	return own == "" || own == issuer || v1 && wire.IssuerTenant(own) == tenantID
}

// Identity is the public face of claims that have been verified.
func Identity(set *claims.Set, tenantID string) entra.Identity {
	id := entra.Identity{
		Issuer: set.Issuer, Subject: set.Subject, TenantID: tenantID, ObjectID: set.ObjectID, ClientID: set.CallingApp,
		Name: set.Name, Username: set.Username, Email: set.Email, Policy: set.Policy, Expiry: set.Expiry,
	}
	if id.ClientID == "" && len(set.Audience) == 1 { // an ID token is issued to its audience
		id.ClientID = set.Audience[0]
	}
	claims.Attach(&id, set)
	return id
}

// Invalid is the error of a token that failed a check.
func Invalid(pkg, format string, args ...any) error {
	return fault.New(entra.ErrInvalidToken, "%s: the token is refused, as %s", pkg, fmt.Sprintf(format, args...))
}

func (v *Verifier) invalid(format string, args ...any) error {
	return Invalid(v.wire.Package, format, args...)
}
