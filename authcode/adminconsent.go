package authcode

import (
	"context"
	"crypto/rand"
	"net/url"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/frontchannel"
	"github.com/entra/entra/internal/wire"
)

// AdminConsentOptions shape a request for an administrator's consent.
type AdminConsentOptions struct {
	// Scopes replace the client's. Application permissions can only be asked
	// for with a resource's /.default.
	Scopes []string

	// Tenant is where to consent, if not the authority's tenant. With "common"
	// or "organizations" as the authority, empty means the administrator's own.
	Tenant string
}

// AdminConsent is what the browser said after an administrator's consent.
//
// It is not signed, so whoever began the attempt can make it up. Use it to
// choose what to show next, never to allow a tenant or to tie one to a customer.
// Only the Identity of a sign-in proves a tenant, and only a token proves consent.
type AdminConsent struct {
	UnverifiedTenantID string   // a GUID in lower case
	UnverifiedScopes   []string // empty if the reply lists none
}

// BeginAdminConsent asks an administrator to consent for all of a tenant's
// users. Send the browser to the attempt's URL. The reply comes in the query of
// the redirect URI, whatever the response mode.
//
// It signs nobody in and gives no token, so App.AllowTenant is not asked: a new
// customer can consent before being let in.
func (c *Client) BeginAdminConsent(ctx context.Context, opts AdminConsentOptions) (entra.Attempt, error) {
	if !c.madeByNew() {
		return entra.Attempt{}, fault.NotMadeByNew(pkg)
	}
	req, err := c.users.Resolve(ctx, entra.Request{Scopes: opts.Scopes, Tenant: opts.Tenant}, "", "")
	if err != nil {
		return entra.Attempt{}, err
	}
	switch {
	case req.Authority.Kind == authority.B2C, req.Authority.Kind == authority.OIDC, req.TenantID == authority.PersonalTenant:
		return entra.Attempt{}, fault.Config("authcode: B2C, standard providers and personal accounts have no admin consent URL: grant the permissions in the app's registration")
	case len(req.Scopes) == 0:
		return entra.Attempt{}, fault.Config("authcode: there is nothing to consent to: set AdminConsentOptions.Scopes, such as to https://graph.microsoft.com/.default")
	}
	if req.Authority.MultiTenant() {
		req.Authority.Tenant = "organizations" // the endpoint refuses "common"
	}
	state := rand.Text()
	address := wire.WithQuery(req.Authority.Endpoint("/v2.0/adminconsent"), url.Values{
		"client_id":    {c.users.Wire.ClientID},
		"scope":        {strings.Join(req.Scopes, " ")},
		"redirect_uri": {c.flow.RedirectURI},
		"state":        {state},
	})
	pending := frontchannel.Pending{Client: c.consentFingerprint(), Scopes: req.Scopes, Tenant: req.TenantID}
	return pending.Attempt(address, state)
}

// CompleteAdminConsent reads the reply to [Client.BeginAdminConsent]. If the
// administrator declined, the error is [entra.ErrCanceled]. A success proves
// nothing about the tenant: see [AdminConsent].
func (c *Client) CompleteAdminConsent(_ context.Context, attempt entra.Attempt, reply url.Values) (AdminConsent, error) {
	if !c.madeByNew() {
		return AdminConsent{}, fault.NotMadeByNew(pkg)
	}
	// Open reports an error first, which matters because an error says admin_consent=True too.
	pending, err := frontchannel.Open(pkg, c.consentFingerprint(), attempt, reply)
	if err != nil {
		return AdminConsent{}, err
	}
	tenantID := strings.ToLower(reply.Get("tenant"))
	scopes, err := c.users.CleanScopes(reply["scope"])
	consented := strings.EqualFold(reply.Get("admin_consent"), "true")
	wellFormed := err == nil && authority.IsGUID(tenantID)
	if !consented || !wellFormed {
		return AdminConsent{}, fault.New(entra.ErrInvalidResponse, "authcode: the reply is not that of an admin consent: pass the whole query of the redirect")
	}
	if pending.Tenant != "" && pending.Tenant != tenantID {
		return AdminConsent{}, fault.New(entra.ErrInvalidResponse, "authcode: the reply names tenant %q, not %q: begin again", tenantID, pending.Tenant)
	}
	return AdminConsent{tenantID, scopes}, nil
}

// consentFingerprint keeps a sign-in's attempt and a consent's from standing for each other.
func (c *Client) consentFingerprint() string {
	return frontchannel.Fingerprint("adminconsent", c.users.Wire.Authority.Name(), c.users.Wire.ClientID)
}
