// Package wire is the one way to an authority: it signs, sends, retries,
// limits and parses requests to the token endpoint and for discovery.
package wire

import (
	"context"
	"log/slog"
	"slices"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/bounded"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/pasted"
	"github.com/entra/entra/internal/observe"
	"github.com/entra/entra/internal/scope"
)

// maxTenantIDs is how many domain names a client remembers the GUID of.
const maxTenantIDs = 100_000

// Client is an entra.App that has been checked and cleaned.
type Client struct {
	// Package begins the messages of the errors found on the flow's behalf.
	Package string

	Authority     authority.Spec // resolved
	ClientID      string
	Capabilities  []string
	AllowTenant   entra.TenantFilter
	AllowNoPolicy bool
	Log           *slog.Logger
	Observer      observe.Observer
	HTTP          *HTTP

	authenticate func(context.Context, entra.TokenRequest) error // nil for a public client
	customKeys   bool
	documents    *bounded.Map[Document, *Published[Metadata]]
	tenantIDs    *bounded.Map[string, string]   // by domain name
	tenantNames  *bounded.Map[string, struct{}] // see IsKnownSoleTenant
}

// New checks app for the flow named pkg. It sends nothing.
func New(pkg string, app entra.App) (*Client, error) {
	spec, err := authority.Open(authority.Opaque(app.Authority)).Resolve()
	if err != nil {
		return nil, fault.Config("%s: %v", pkg, err)
	}
	c := &Client{
		Package:       pkg,
		Authority:     spec,
		ClientID:      authority.CleanID(app.ClientID),
		Capabilities:  scope.Clean(app.Capabilities),
		AllowTenant:   app.AllowTenant,
		AllowNoPolicy: app.InsecureAllowNoPolicy,
		Log:           Logger(app.Logger),
		Observer:      observe.New(pkg, app.Observe, app.Logger),
		HTTP:          NewHTTP(app.HTTPClient),
		customKeys:    app.CustomSigningKeys,
		documents:     bounded.New[Document, *Published[Metadata]](MaxDocuments),
		tenantIDs:     bounded.New[string, string](maxTenantIDs),
		tenantNames:   bounded.New[string, struct{}](maxTenantNames),
	}
	c.HTTP.Observer = c.Observer
	if spec.Kind == authority.OIDC { // other providers' client IDs have a case
		c.ClientID = pasted.Trim(app.ClientID)
	}
	if c.ClientID == "" || strings.ContainsFunc(c.ClientID, func(r rune) bool { return r < ' ' }) {
		return nil, fault.Config("%s: App.ClientID is empty or has a line break in it: copy the Application (client) ID from the app's overview page", pkg)
	}
	if credential, ok := app.Credential.(interface{ Validate() error }); ok {
		if err := credential.Validate(); err != nil {
			return nil, fault.Config("%s: App.Credential cannot be used: %w", pkg, err)
		}
	}
	if app.Credential != nil {
		c.authenticate = app.Credential.Authenticate
	}
	return c, nil
}

// Logger returns log, or a silent logger for nil.
func Logger(log *slog.Logger) *slog.Logger {
	if log == nil {
		return slog.New(slog.DiscardHandler)
	}
	return log
}

// Confidential reports whether the app has a credential.
func (c *Client) Confidential() bool { return c.authenticate != nil }

// Public returns the client without its credential.
func (c *Client) Public() *Client {
	public := *c
	public.authenticate = nil
	return &public
}

// AuthorityFor returns the authority with another tenant or policy. Either may be empty.
func (c *Client) AuthorityFor(tenant, policy string) (authority.Spec, error) {
	spec := c.Authority
	if pasted.Trim(policy) != "" {
		spec = spec.WithPolicy(policy)
		if spec.Problem != "" {
			return spec, fault.Config("%s: %s", c.Package, spec.Problem)
		}
	}
	if pasted.Trim(tenant) == "" {
		return spec, nil
	}
	tenant, err := authority.CleanTenant(tenant)
	switch {
	case err != nil:
		return spec, fault.Config("%s: %v", c.Package, err)
	case tenant == spec.Tenant:
		return spec, nil
	case spec.Kind != authority.Entra:
		return spec, fault.Config("%s: only Entra ID issues tokens for other tenants: leave Tenant empty", c.Package)
	case slices.Contains([]string{"common", "organizations"}, tenant):
		return spec, fault.Config("%s: %q is not a tenant: give one's ID or domain name, or leave Tenant empty", c.Package, tenant)
	}
	spec.Tenant = tenant
	return spec, nil
}

// CheckTenant asks AllowTenant about a tenant's GUID. A refusal is of the given kind.
func (c *Client) CheckTenant(ctx context.Context, tenantID string, refusal error) error {
	if c.AllowTenant == nil {
		return nil
	}
	if ctx == nil { // A cache hit needs no context, but the user's function may.
		ctx = context.Background()
	}
	allowed, err := c.AllowTenant(ctx, tenantID)
	if err != nil {
		return fault.New(entra.ErrUnavailable, "%s: App.AllowTenant failed: %w", c.Package, err)
	}
	if !allowed {
		return fault.New(fault.Because(refusal, entra.ReasonTenant), "%s: tenant %q is not one that this app serves: add it to App.AllowTenant if it should be", c.Package, tenantID)
	}
	return nil
}

// FiltersTenantOf reports whether there is an AllowTenant, and spec names one tenant to ask it about.
func (c *Client) FiltersTenantOf(spec authority.Spec) bool {
	return c.AllowTenant != nil && !spec.MultiTenant() && spec.Kind != authority.OIDC
}

// CheckTenantOf asks AllowTenant about the one tenant that spec names, before anything
// is sent there.
func (c *Client) CheckTenantOf(ctx context.Context, spec authority.Spec, refusal error) error {
	if !c.FiltersTenantOf(spec) {
		return nil
	}
	tenantID, err := c.TenantID(ctx, spec)
	if err != nil {
		return err
	}
	return c.CheckTenant(ctx, tenantID, refusal)
}

// TenantID returns the GUID of the one tenant that spec names. A domain name
// is turned into it by discovery.
func (c *Client) TenantID(ctx context.Context, spec authority.Spec) (string, error) {
	if tenantID := spec.TenantID(); tenantID != "" {
		return tenantID, nil
	}
	metadata, err := c.Discover(ctx, Document{Authority: spec})
	if err != nil {
		return "", err
	}
	if c.LastTenantID(spec) != metadata.TenantID {
		c.tenantIDs.Put(strings.Clone(spec.Tenant), strings.Clone(metadata.TenantID), bounded.Weight{Cost: 1})
	}
	return metadata.TenantID, nil
}

// LastTenantID returns what TenantID last found for a domain name, or "".
func (c *Client) LastTenantID(spec authority.Spec) string {
	tenantID, _ := c.tenantIDs.Get(spec.Tenant)
	return tenantID
}

// NeedTenantFilter refuses an app that would allow every tenant by oversight.
func (c *Client) NeedTenantFilter() error {
	if c.Authority.MultiTenant() && c.AllowTenant == nil {
		return fault.Config("%s: authority %q lets in every tenant: set App.AllowTenant to entra.OnlyTenants(…), or to entra.AnyTenant if that is meant", c.Package, c.Authority.Tenant)
	}
	return nil
}
