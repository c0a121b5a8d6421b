package devicecode

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/jose"
	"github.com/entra/entra/internal/foundation/redact"
	"github.com/entra/entra/internal/wire"
)

const (
	usualInterval = 5 * time.Second // RFC 8628, section 3.2
	leastInterval = time.Second
	usualLife     = 15 * time.Minute
	longestLife   = 12 * time.Hour
)

// Code is what the person needs to sign in. It has no control characters, so it
// is safe for a terminal, and it lacks the secret with which the program polls.
type Code struct {
	// Message says to open URL and enter UserCode, in the service's words if it has any.
	Message string

	URL, UserCode string

	// CompleteURL has the code in it, as for a QR code. Entra ID gives none.
	CompleteURL string

	Expiry time.Time

	// Username is whom the person must sign in as, or empty for anyone.
	Username string
}

// ticket is the reply of RFC 8628, section 3.2.
type ticket struct {
	Code
	deviceCode string
	interval   time.Duration
}

func readTicket(r wire.Response) (ticket, error) {
	fields, _ := wire.JSON(r.Body)
	interval, _ := wire.Seconds(fields("interval"))
	life, _ := wire.Seconds(fields("expires_in"))
	t := ticket{
		Code: Code{
			URL:         address(cmp.Or(fields("verification_uri"), fields("verification_url"))), // its name in the RFC's drafts
			UserCode:    redact.OneLine(fields("user_code")),
			CompleteURL: address(fields("verification_uri_complete")),
			// By the wall clock, which goes on while a laptop sleeps.
			Expiry: r.Sent.Add(min(cmp.Or(life, usualLife), longestLife)).Round(0),
		},
		deviceCode: fields("device_code"),
		interval:   max(cmp.Or(interval, usualInterval), leastInterval),
	}
	if t.deviceCode == "" || t.UserCode == "" || t.URL == "" {
		return ticket{}, fault.New(entra.ErrInvalidResponse, "devicecode: the reply is not JSON with the codes and an https address: check the authority's address, and any proxy on the way")
	}
	if len(t.deviceCode) > jose.MaxToken {
		return ticket{}, fault.New(entra.ErrInvalidResponse, "devicecode: the reply has a device code over 256 KiB: check the authority's address")
	}
	t.Message = cmp.Or(redact.OneLine(fields("message")), t.plainMessage())
	return t, nil
}

func (c *Code) plainMessage() string {
	return "To sign in, open " + c.URL + " and enter the code " + c.UserCode + "."
}

// useTenantPage replaces the page that all workforce tenants share, which External
// ID names although its local accounts get AADSTS500208 there.
func (c *Code) useTenantPage(spec authority.Spec) {
	if spec.Kind != authority.ExternalID || !isSharedPage(c.URL) {
		return
	}
	shared := c.URL
	c.URL, c.CompleteURL = spec.Base+"/common/oauth2/deviceauth", ""
	if strings.Contains(c.Message, shared) {
		c.Message = strings.ReplaceAll(c.Message, shared, c.URL)
	} else {
		c.Message = c.plainMessage()
	}
}

// shortLinkOrigins redirect to the shared page, which is on the cloud's login host.
var shortLinkOrigins = []string{"https://microsoft.com", "https://www.microsoft.com", "https://aka.ms"}

func isSharedPage(page string) bool {
	u, err := authority.SecureURL(page)
	if err != nil {
		return false
	}
	origin := authority.Origin(u)
	_, onLoginHost := authority.CloudAt(origin)
	return onLoginHost || slices.Contains(shortLinkOrigins, origin)
}

// address returns a URL at which a person may safely type a password, or "".
func address(s string) string {
	if _, err := authority.SecureURL(s); err != nil || s != redact.OneLine(s) {
		return ""
	}
	return s
}
