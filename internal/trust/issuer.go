package trust

import (
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/claims"
	"github.com/entra/entra/internal/foundation/jose"
	"github.com/entra/entra/internal/wire"
)

// tenantOf returns the token's tenant if its issuer, its tid claim and the
// authority agree. Otherwise it says what is wrong.
func tenantOf(set *claims.Set, keys *keySet, spec authority.Spec) (tenantID string, problem *Problem) {
	issuer, tenantID, problem := expectedIssuer(set, keys.Metadata, spec)
	if problem != nil {
		return "", problem
	}
	if set.Issuer != issuer {
		return "", Problemf(entra.ReasonIssuer, "its issuer is %.200q, not %q: check the authority", set.Issuer, issuer)
	}
	if wanted := spec.TenantID(); wanted != "" && tenantID != wanted {
		return "", Problemf(entra.ReasonTenant, "it is for tenant %q, not %q", tenantID, wanted)
	}
	if spec.Tenant == "organizations" && tenantID == authority.PersonalTenant {
		return "", Problemf(entra.ReasonTenant, `it is a personal account's: use the authority "common" to accept those`)
	}
	return tenantID, nil
}

// expectedIssuer returns the issuer that the token must name, and the tenant
// that this issuer stands for.
func expectedIssuer(set *claims.Set, metadata *wire.Metadata, spec authority.Spec) (issuer, tenantID string, problem *Problem) {
	tid := strings.ToLower(set.TenantID)
	switch spec.Kind {
	case authority.OIDC: // a standard issuer names no tenant to compare tid with
		return metadata.Issuer, tid, nil
	case authority.B2C: // a custom policy may put another directory's ID in tid
		return metadata.Issuer, metadata.TenantID, nil
	}

	// The issuer of many tenants is a template, which the token's tid fills in.
	issuer, isTemplate := wire.FillIssuer(metadata.Issuer, set.TenantID)
	if isTemplate {
		// With only a domain name, nothing would tie tid to the authority's one tenant.
		onlyDomainKnown := !spec.MultiTenant() && spec.TenantID() == ""
		if !authority.IsGUID(tid) || onlyDomainKnown {
			return "", "", Problemf(entra.ReasonTenant, "its tenant cannot be established: its tid, and a single tenant's authority, must be a GUID")
		}
		return issuer, tid, nil
	}

	// Any other issuer is one tenant's. A token may leave tid out, but not contradict it.
	if tid == "" {
		return issuer, metadata.TenantID, nil
	}
	if metadata.TenantID == "" {
		return "", "", Problemf(entra.ReasonIssuer, "the authority's issuer %.200q names no tenant: check the authority or, for a standard provider, use entra.OIDC", issuer)
	}
	if tid != metadata.TenantID {
		return "", "", Problemf(entra.ReasonTenant, "it is for tenant %.40q, not %q", tid, metadata.TenantID)
	}
	return issuer, metadata.TenantID, nil
}

// maySignFor reports whether key may sign the tokens of issuer. A key can be
// limited to one issuer, which keeps the keys of personal accounts from signing
// for any other tenant.
func maySignFor(key jose.Key, issuer, tenantID string, v1 bool) bool {
	keyIssuer, _ := wire.FillIssuer(key.Issuer, tenantID)
	if keyIssuer == "" || keyIssuer == issuer {
		return true
	}
	// Keys name the v2 issuer, so for a v1 token only the tenants can be compared.
	return v1 && wire.IssuerTenant(keyIssuer) == tenantID
}
