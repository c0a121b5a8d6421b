package login

import (
	"net/url"
	"strings"

	"github.com/entra/entra/entratest/internal/refusal"
)

// tenantConsent is a request to the admin consent endpoint.
type tenantConsent struct {
	returnAddress
	scope string
}

func (c *call) adminConsent() {
	flow, returnTo, refused := c.readClient()
	switch {
	case c.b2c():
		refused = refusal.NotFound
	case c.alias == "common" || c.alias == "consumers":
		refused = refusal.NeedsTenant
	}
	if refused != nil {
		c.ShowError(refused)
		return
	}
	flow.purpose = tenantConsent{returnAddress: returnTo, scope: strings.Join(strings.Fields(c.Form.Get("scope")), " ")}
	flow.forTenant = true
	if refused := c.readAccess(&flow); refused != nil {
		flow.purpose.fail(c, flow, refused)
		return
	}
	c.advance(flow)
}

func (t tenantConsent) succeed(c *call, flow pageFlow) {
	t.send(c, url.Values{"admin_consent": {"True"}, "tenant": {flow.tenant.ID()}, "scope": {t.scope}})
}

// fail sends the error with admin_consent=True, which the service sets even on failure.
func (t tenantConsent) fail(c *call, flow pageFlow, refused *refusal.Refusal) {
	v := c.ErrorValues(refused)
	v.Set("admin_consent", "True")
	if flow.tenant != nil {
		v.Set("tenant", flow.tenant.ID())
	}
	t.send(c, v)
}
