// Package authority holds the private parts of entra.Authority, and computes
// the endpoints of Microsoft's services from them.
package authority

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
)

// Kind is the service behind an authority.
type Kind uint8

// The kinds of authority. The zero Kind is an authority that was never set.
const (
	Entra Kind = iota + 1
	B2C
	ExternalID
	OIDC
)

// PolicyForm is where a B2C URL carries its policy.
type PolicyForm uint8

// The three forms of a B2C URL.
const (
	PolicyInPath  PolicyForm = iota // /{tenant}/{policy}/…
	PolicyInTFP                     // /tfp/{tenant}/{policy}/…
	PolicyInQuery                   // /{tenant}/…?p={policy}
)

// PersonalTenant is the tenant of personal Microsoft accounts, which
// "consumers" is an alias of.
const PersonalTenant = "9188040d-6c67-4c5b-b112-36a304b66dad"

// Spec is an authority as its user described it.
type Spec struct {
	Kind   Kind
	Cloud  int
	Tenant string
	Policy string
	Form   PolicyForm
	Base   string // scheme and host, when not the cloud's own
	Issuer string // OIDC only
	// Problem is the first mistake made in building the value. Constructors
	// return no error, so it waits here for a flow's New.
	Problem string
}

// Opaque is the underlying type of entra.Authority.
type Opaque struct{ spec Spec }

// Close hides a Spec.
func Close(s Spec) Opaque { return Opaque{s} }

// Open reveals a Spec.
func Open(o Opaque) Spec { return o.spec }

type cloud struct {
	login   string
	aliases []string
	b2c     string   // suffix of a B2C tenant's host
	ciam    string   // suffix of an External ID tenant's host, if the cloud has one
	domain  string   // suffix of a tenant's initial domain
	graph   []string // origins of Microsoft Graph, the usual one first

	exchangeAudience string // of a token that serves as a federated credential
}

// clouds is indexed by entra.Cloud.
var clouds = [...]cloud{
	{
		login:   "login.microsoftonline.com",
		aliases: []string{"login.windows.net", "login.microsoft.com"},
		b2c:     ".b2clogin.com",
		ciam:    ".ciamlogin.com",
		domain:  ".onmicrosoft.com",
		graph:   []string{"https://graph.microsoft.com"},

		exchangeAudience: "api://AzureADTokenExchange",
	},
	{
		login:   "login.microsoftonline.us",
		aliases: []string{"login.usgovcloudapi.net"},
		b2c:     ".b2clogin.us",
		domain:  ".onmicrosoft.us",
		graph:   []string{"https://graph.microsoft.us", "https://dod-graph.microsoft.us"},

		exchangeAudience: "api://AzureADTokenExchangeUSGov",
	},
	{
		login:   "login.chinacloudapi.cn",
		aliases: []string{"login.partner.microsoftonline.cn"},
		b2c:     ".b2clogin.cn",
		domain:  ".partner.onmschina.cn",
		graph:   []string{"https://microsoftgraph.chinacloudapi.cn"},

		exchangeAudience: "api://AzureADTokenExchangeChina",
	},
}

func (c cloud) isLoginHost(host string) bool {
	return host == c.login || slices.Contains(c.aliases, host)
}

// Resolve checks s and fills in its host and its tenant's full name. Only a
// resolved Spec has endpoints.
func (s Spec) Resolve() (Spec, error) {
	switch {
	case s.Problem != "":
		return s, errors.New(s.Problem)
	case s.Kind == 0:
		return s, errors.New("App.Authority is not set: use entra.Tenant, entra.B2C, entra.ExternalID or entra.OIDC")
	case s.Cloud < 0 || s.Cloud >= len(clouds):
		return s, errors.New("the cloud is unknown: use entra.Public, entra.USGovernment or entra.China")
	case s.Kind == OIDC:
		return s, nil
	case s.Kind == B2C && s.Policy == "":
		return s, errors.New("a B2C authority needs a policy: name a user flow, such as B2C_1_signin")
	}
	s.Tenant = s.fullName(s.Tenant)
	if s.Base != "" {
		return s, nil
	}
	host := s.ownHost()
	if host == "" {
		return s, fmt.Errorf("the host of tenant %q cannot be told from its name and cloud: add .At(host)", s.Tenant)
	}
	s.Base = "https://" + host
	return s, nil
}

// fullName completes the short name of a B2C or External ID tenant.
func (s Spec) fullName(tenant string) string {
	if s.HasSoleTenant() && !looksLikeGUID(tenant) && !strings.Contains(tenant, ".") {
		return tenant + clouds[s.Cloud].domain
	}
	return tenant
}

// WithTenant returns a resolved s with another name in the tenant's place. It
// takes the names that the constructors take.
func (s Spec) WithTenant(tenant string) (Spec, error) {
	tenant, err := CleanTenant(tenant)
	if err != nil {
		return s, err
	}
	if s.HasSoleTenant() {
		tenant = strings.TrimSuffix(tenant, clouds[s.Cloud].b2c)
		tenant = strings.TrimSuffix(tenant, clouds[s.Cloud].ciam)
	}
	s.Tenant = s.fullName(tenant)
	return s, nil
}

// IsMicrosoft reports whether s is of one of Microsoft's services.
func (s Spec) IsMicrosoft() bool { return s.Kind == Entra || s.Kind == ExternalID || s.Kind == B2C }

// HasSoleTenant reports whether s is of a service that issues tokens for the
// app's own tenant and no other.
func (s Spec) HasSoleTenant() bool { return s.Kind == B2C || s.Kind == ExternalID }

// ownHost is the host that Microsoft gives the tenant, or "" if it cannot be
// told from the tenant's name and cloud.
func (s Spec) ownHost() string {
	c := clouds[s.Cloud]
	name := strings.TrimSuffix(s.Tenant, c.domain)
	switch {
	case s.Kind == Entra:
		return c.login
	case strings.Contains(name, "."):
		return ""
	case s.Kind == B2C && !looksLikeGUID(name):
		return name + c.b2c
	case s.Kind == ExternalID && c.ciam != "":
		return name + c.ciam
	}
	return ""
}

// MultiTenant reports whether users of many tenants come in through s.
func (s Spec) MultiTenant() bool {
	anyTenant := s.Tenant == "common" || s.Tenant == "organizations"
	return s.Kind == Entra && anyTenant
}

// TenantID returns the tenant's GUID if the authority states it, else "".
func (s Spec) TenantID() string {
	switch {
	case s.Kind == Entra && s.Tenant == "consumers":
		return PersonalTenant
	case IsGUID(s.Tenant):
		return s.Tenant
	}
	return ""
}

// Endpoint returns the URL of path, such as "/oauth2/v2.0/token", below the authority.
func (s Spec) Endpoint(path string) string {
	switch {
	case s.Kind == OIDC:
		return strings.TrimSuffix(s.Issuer, "/") + path
	case s.Kind != B2C:
		return s.Base + "/" + s.Tenant + path
	case s.Form == PolicyInTFP:
		return s.Base + "/tfp/" + s.Tenant + "/" + s.Policy + path
	case s.Form == PolicyInQuery:
		return s.Base + "/" + s.Tenant + path + "?p=" + url.QueryEscape(s.Policy)
	}
	return s.Base + "/" + s.Tenant + "/" + s.Policy + path
}

// Name identifies the authority apart from its policy. It is part of stored
// cache keys and attempts, so it must never change.
func (s Spec) Name() string {
	if s.Kind == OIDC {
		return "oidc:" + strings.TrimSuffix(s.Issuer, "/")
	}
	return s.Base + "/" + s.Tenant
}
