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
	f, back, no := c.readClient()
	switch {
	case c.b2c():
		no = refusal.NotFound
	case c.alias == "common" || c.alias == "consumers":
		no = refusal.NeedsTenant
	}
	if no != nil {
		c.ShowError(no)
		return
	}
	f.purpose = tenantConsent{back, strings.Join(strings.Fields(c.Form.Get("scope")), " ")}
	f.forTenant = true
	if no := c.readAccess(&f); no != nil {
		f.purpose.fail(c, f, no)
		return
	}
	c.advance(f)
}

func (t tenantConsent) succeed(c *call, f flow) {
	t.send(c, url.Values{"admin_consent": {"True"}, "tenant": {f.tenant.ID()}, "scope": {t.scope}})
}

// fail says admin_consent=True too, as the service does.
func (t tenantConsent) fail(c *call, f flow, no *refusal.Refusal) {
	v := c.ErrorValues(no)
	v.Set("admin_consent", "True")
	if f.tenant != nil {
		v.Set("tenant", f.tenant.ID())
	}
	t.send(c, v)
}
