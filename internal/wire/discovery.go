package wire

import (
	"context"
	"encoding/json"
	"net/url"
	"slices"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/observe"
)

// MaxDocuments is how many tenants' and policies' metadata a client keeps.
const MaxDocuments = 1000

// Endpoint is one of an authority's URLs, by its name in discovery.
type Endpoint string

// The endpoints.
const (
	Authorize  Endpoint = "authorization_endpoint"
	Token      Endpoint = "token_endpoint"
	DeviceCode Endpoint = "device_authorization_endpoint"
	Logout     Endpoint = "end_session_endpoint"
)

var microsoftPaths = map[Endpoint]string{
	Authorize:  "/oauth2/v2.0/authorize",
	Token:      "/oauth2/v2.0/token",
	DeviceCode: "/oauth2/v2.0/devicecode",
	Logout:     "/oauth2/v2.0/logout",
}

// inEvents is what events call the endpoints that take a grant.
var inEvents = map[Endpoint]observe.Endpoint{Token: observe.Token, DeviceCode: observe.DeviceCode}

// Document names a discovery document.
type Document struct {
	Authority authority.Spec
	V1        bool // Entra describes its v1 tokens apart
}

// Metadata is what the library uses of a discovery document.
type Metadata struct {
	Issuer   string // may be a template: see [FillIssuer]
	TenantID string // the issuer's, if it names one
	KeysURL  string
	Cloud    string // Microsoft's cloud_instance_name, which B2C leaves out
	// NamesIssuer says that every redirect reply carries "iss" (RFC 9207).
	NamesIssuer bool

	endpoints map[Endpoint]string
	scopes    []string
}

// Lacks reports whether the provider lists its scopes, and not this one.
func (m *Metadata) Lacks(scope string) bool {
	return len(m.scopes) > 0 && !slices.Contains(m.scopes, scope)
}

// URL returns an endpoint of spec. Microsoft's are computed, so they cost no request.
// One that a standard provider lacks is an error, except Logout, which is then "".
func (c *Client) URL(ctx context.Context, spec authority.Spec, endpoint Endpoint) (string, error) {
	if spec.Kind != authority.OIDC {
		return spec.Endpoint(microsoftPaths[endpoint]), nil
	}
	metadata, err := c.Discover(ctx, Document{Authority: spec})
	if err != nil {
		return "", err
	}
	address := metadata.endpoints[endpoint]
	if address == "" && endpoint != Logout {
		return "", fault.Config("%s: the provider's discovery document has no %s: turn this flow on there, or use another", c.Package, endpoint)
	}
	return address, nil
}

// Discover returns a discovery document, from memory if it can.
func (c *Client) Discover(ctx context.Context, doc Document) (*Metadata, error) {
	return c.documents.GetOrCreate(doc, func() *Published[Metadata] {
		return NewPublished(c.Log, func(ctx context.Context) (*Metadata, error) { return c.discover(ctx, doc) })
	}).Get(ctx)
}

func (c *Client) discover(ctx context.Context, doc Document) (*Metadata, error) {
	path := "/.well-known/openid-configuration"
	if !doc.V1 && doc.Authority.Kind != authority.OIDC {
		path = "/v2.0" + path
	}
	address := doc.Authority.Endpoint(path)
	if c.customKeys {
		address = WithQuery(address, url.Values{"appid": {c.ClientID}})
	}
	response, err := c.HTTP.Do(ctx, Call{Endpoint: observe.Discovery, URL: address})
	if err != nil {
		return nil, err
	}
	unusable := func(problem string, args ...any) (*Metadata, error) {
		return nil, fault.New(entra.ErrInvalidResponse, "entra: the discovery document at %s "+problem, append([]any{address}, args...)...)
	}
	fields, _ := JSON(response.Body)
	metadata := &Metadata{
		Issuer:      fields("issuer"),
		KeysURL:     fields("jwks_uri"),
		Cloud:       fields("cloud_instance_name"),
		NamesIssuer: fields("authorization_response_iss_parameter_supported") == "true",
		endpoints:   map[Endpoint]string{},
	}
	if metadata.Issuer == "" || metadata.KeysURL == "" {
		return unusable("is not JSON with an issuer and keys: check the authority's address, and any proxy on the way")
	}
	addresses := []string{metadata.KeysURL}
	if doc.Authority.Kind == authority.OIDC {
		// Microsoft's issuers rightly differ from their authorities. Nobody else's may.
		if strings.TrimSuffix(metadata.Issuer, "/") != strings.TrimSuffix(doc.Authority.Issuer, "/") {
			return unusable("names the issuer %.200q: give entra.OIDC that issuer or, for a service of Microsoft's, use its own constructor", metadata.Issuer)
		}
		_ = json.Unmarshal([]byte(fields("scopes_supported")), &metadata.scopes) // it is optional
		for endpoint := range microsoftPaths {
			if listed := fields(string(endpoint)); listed != "" {
				metadata.endpoints[endpoint] = listed
				addresses = append(addresses, listed)
			}
		}
	} else {
		metadata.TenantID = IssuerTenant(metadata.Issuer)
	}
	for _, listed := range addresses {
		if !isSecureEndpoint(listed, address) {
			return unusable("lists an endpoint that is not https: fix the provider's settings")
		}
	}
	return metadata, nil
}

// isSecureEndpoint reports whether a discovery document may list endpoint. Plain
// http is for loopback, and only in a document that came over http itself.
func isSecureEndpoint(endpoint, documentURL string) bool {
	u, err := authority.SecureURL(endpoint)
	if err != nil {
		return false
	}
	return u.Scheme != "http" || strings.HasPrefix(documentURL, "http:")
}

// placeholder stands for the tenant in the issuer of "common" and "organizations".
const placeholder = "{tenantid}"

// FillIssuer puts a tenant's GUID into an issuer that is a template, and
// reports whether it was one.
func FillIssuer(issuer, tenantID string) (string, bool) {
	start := strings.Index(issuer, "{")
	end := start + len(placeholder)
	if start < 0 || end > len(issuer) {
		return issuer, false
	}
	if !strings.EqualFold(issuer[start:end], placeholder) {
		return issuer, false
	}
	rest, _ := FillIssuer(issuer[end:], tenantID)
	return issuer[:start] + tenantID + rest, true
}

// IssuerTenant returns the tenant that one of Microsoft's issuers names, or ""
// for a template.
func IssuerTenant(issuer string) string {
	_, rest, _ := strings.Cut(issuer, "://")
	_, path, _ := strings.Cut(rest, "/")
	tenant, _, _ := strings.Cut(strings.TrimPrefix(path, "tfp/"), "/")
	if strings.EqualFold(tenant, placeholder) {
		return ""
	}
	return strings.ToLower(tenant)
}

// WithQuery adds parameters to an endpoint, which may have some already.
func WithQuery(endpoint string, query url.Values) string {
	if len(query) == 0 {
		return endpoint
	}
	separator := "?"
	if strings.Contains(endpoint, "?") {
		separator = "&"
	}
	return endpoint + separator + strings.ReplaceAll(query.Encode(), "+", "%20")
}
