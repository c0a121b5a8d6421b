package entra

import (
	"fmt"

	"github.com/entra/entra/internal/foundation/authority"
)

// Authority is the service that signs users in and issues tokens. It is a
// comparable value, and its methods return changed copies.
//
// The constructors forgive what comes along with a pasted setting. They return
// no error: the New function of the flow reports any mistake as [ErrConfig].
type Authority authority.Opaque

// Cloud is one of Microsoft's separate installations of Entra ID.
type Cloud int

// The clouds.
const (
	Public Cloud = iota
	USGovernment
	China
)

// Tenant is a Microsoft Entra ID tenant, by GUID or domain name, or one of
// "common", "organizations" and "consumers".
func Tenant(id string) Authority {
	return authorityOf(authority.New(authority.Entra, id))
}

// B2C is an Azure AD B2C tenant ("contoso" or "contoso.onmicrosoft.com") with
// the user flow or custom policy that a sign-in runs unless it names another.
func B2C(tenant, policy string) Authority {
	return authorityOf(authority.New(authority.B2C, tenant).WithPolicy(policy))
}

// ExternalID is a Microsoft Entra External ID tenant: "contoso",
// "contoso.onmicrosoft.com" or its GUID. Outside the public cloud it needs [Authority.At].
func ExternalID(tenant string) Authority {
	return authorityOf(authority.New(authority.ExternalID, tenant))
}

// OIDC is any standard OpenID Connect provider. Its endpoints come from its
// discovery document, which must name the same issuer.
//
// Many providers give a refresh token only to a sign-in with [PromptConsent]
// (OpenID Connect Core, section 11).
func OIDC(issuer string) Authority {
	return authorityOf(authority.NewOIDC(issuer))
}

// ParseAuthority reads an authority's URL, or that of any endpoint below it. A
// B2C authority keeps the form that it came in: the policy in the path, after
// /tfp/ or in ?p=. If the kind of service cannot be told from the URL, the
// error says which constructor to use.
func ParseAuthority(url string) (Authority, error) {
	spec, err := authority.Parse(url)
	if err != nil {
		return Authority{}, &Error{
			Description: "entra: the authority cannot be used: " + err.Error(),
			Err:         fmt.Errorf("%w: %w", ErrConfig, err),
		}
	}
	return authorityOf(spec), nil
}

// In returns the same tenant in another cloud.
func (a Authority) In(c Cloud) Authority { return authorityOf(a.spec().In(int(c))) }

// At returns the same tenant on another host: a custom domain such as
// "login.contoso.com", or a loopback URL such as "http://127.0.0.1:8080".
func (a Authority) At(host string) Authority { return authorityOf(a.spec().At(host)) }

// WithPolicy returns the same B2C tenant with another policy.
func (a Authority) WithPolicy(policy string) Authority {
	return authorityOf(a.spec().WithPolicy(policy))
}

// String returns the authority's URL, or says what is wrong with it.
func (a Authority) String() string {
	spec, err := a.spec().Resolve()
	switch {
	case err != nil:
		return "invalid authority: " + err.Error()
	case spec.Kind == authority.OIDC:
		return spec.Issuer
	}
	return spec.Endpoint("")
}

func (a Authority) spec() authority.Spec { return authority.Open(authority.Opaque(a)) }

func authorityOf(spec authority.Spec) Authority { return Authority(authority.Close(spec)) }
