package wire

import (
	"fmt"
	"strings"

	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
)

// CheckSettings names each setting of the app that New accepts, and that cannot work
// at Microsoft's services. It adds the flow's own problems to those. It sends nothing.
func (c *Client) CheckSettings(problems ...string) error {
	if !c.Authority.IsMicrosoft() {
		return nil
	}
	if !authority.IsGUID(c.ClientID) {
		// The value is left out, as it may be the secret, pasted into the wrong setting.
		problems = append(problems, "App.ClientID is not a GUID: copy the Application (client) ID from the app's overview page")
	}
	if list := authority.TenantListOf(c.AllowTenant); list != nil {
		problems = append(problems, tenantListProblems(list)...)
	}
	if len(problems) == 0 {
		return nil
	}
	return fault.Config("%s: %s", c.Package, strings.Join(problems, "; "))
}

func tenantListProblems(list *authority.TenantList) (problems []string) {
	if list.IsEmpty() {
		return []string{"App.AllowTenant is an empty entra.OnlyTenants, which allows nobody: give it the tenants' GUIDs"}
	}
	for _, name := range list.NotGUIDs {
		const format = "%.80q in App.AllowTenant is not a GUID, so it matches no token: give entra.OnlyTenants the Directory (tenant) ID"
		problems = append(problems, fmt.Sprintf(format, name))
	}
	return problems
}
