package authority

import (
	"errors"
	"fmt"
	"strings"

	"github.com/entra/entra/internal/foundation/pasted"
)

// New describes a tenant of one of Microsoft's services.
func New(kind Kind, tenant string) Spec {
	s := Spec{Kind: kind}
	tenant, err := CleanTenant(tenant)
	if err != nil {
		return s.fail(err)
	}
	s.Tenant = tenant
	if kind == Entra {
		return s
	}
	if isTenantAlias(tenant) {
		return s.fail(fmt.Errorf("B2C and External ID have no %q: name your own tenant", tenant))
	}
	// A full domain or host gives the cloud, and the short name is kept.
	for i, c := range clouds {
		for _, suffix := range []string{c.domain, c.b2c, c.ciam} {
			name, found := strings.CutSuffix(tenant, suffix)
			hasSuffix := found && suffix != ""
			if hasSuffix && !strings.Contains(name, ".") {
				s.Cloud, s.Tenant = i, name
			}
		}
	}
	return s
}

// NewOIDC describes a standard provider by its issuer.
func NewOIDC(issuer string) Spec {
	s := Spec{Kind: OIDC}
	u, err := PastedURL(issuer)
	if err != nil {
		return s.fail(fmt.Errorf("the issuer cannot be used: %w", err))
	}
	if u.RawQuery != "" || u.Fragment != "" {
		return s.fail(errors.New("the issuer has a query or a fragment: remove it"))
	}
	s.Issuer = Origin(u) + strings.TrimSuffix(u.EscapedPath(), wellKnown)
	return s
}

// In moves s to a cloud.
func (s Spec) In(cloud int) Spec {
	if s.Kind == OIDC {
		return s.fail(errors.New("an OIDC authority has no cloud: remove In"))
	}
	s.Cloud = cloud
	return s
}

// At moves s to a host.
func (s Spec) At(host string) Spec {
	if s.Kind == OIDC {
		return s.fail(errors.New("an OIDC authority's host is its issuer's: remove At"))
	}
	u, err := PastedURL(host)
	if err != nil {
		return s.fail(fmt.Errorf("the authority's host cannot be used: %w", err))
	}
	if strings.Trim(u.Path, "/") != "" || u.RawQuery != "" || u.Fragment != "" {
		return s.fail(errors.New("the authority's host has a path or a query: give the host alone, or use entra.ParseAuthority"))
	}
	s.Base = Origin(u)
	return s
}

// WithPolicy gives s another B2C policy.
func (s Spec) WithPolicy(policy string) Spec {
	if s.Kind != B2C {
		return s.fail(errors.New("only B2C has policies: remove the policy, or use entra.B2C"))
	}
	if pasted.Trim(policy) == "" {
		s.Policy = "" // Resolve reports this, unless a later call supplies a policy
		return s
	}
	policy, err := CleanPolicy(policy)
	if err != nil {
		return s.fail(err)
	}
	s.Policy = policy
	return s
}

// fail keeps the first mistake for Resolve to report.
func (s Spec) fail(err error) Spec {
	if s.Problem == "" {
		s.Problem = err.Error()
	}
	return s
}
