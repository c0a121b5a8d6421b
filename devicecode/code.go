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
	defaultInterval  = 5 * time.Second // RFC 8628, section 3.2
	shortestInterval = time.Second
	defaultLife      = 15 * time.Minute
	longestLife      = 12 * time.Hour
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

// authorization is the device authorization response of RFC 8628, section 3.2.
type authorization struct {
	Code
	deviceCode string
	interval   time.Duration
}

func readAuthorization(response wire.Response) (authorization, error) {
	fields, _ := wire.JSON(response.Body)
	interval, _ := wire.Seconds(fields("interval"))
	life, _ := wire.Seconds(fields("expires_in"))
	auth := authorization{
		Code: Code{
			URL:         safeURL(cmp.Or(fields("verification_uri"), fields("verification_url"))), // its name in the RFC's drafts
			UserCode:    redact.OneLine(fields("user_code")),
			CompleteURL: safeURL(fields("verification_uri_complete")),
			// By the wall clock, which goes on while a laptop sleeps.
			Expiry: response.Sent.Add(min(cmp.Or(life, defaultLife), longestLife)).Round(0),
		},
		deviceCode: fields("device_code"),
		interval:   max(cmp.Or(interval, defaultInterval), shortestInterval),
	}
	if auth.deviceCode == "" || auth.UserCode == "" || auth.URL == "" {
		return authorization{}, fault.New(entra.ErrInvalidResponse, "devicecode: the reply is not JSON with the codes and an https address: check the authority's address, and any proxy on the way")
	}
	if len(auth.deviceCode) > jose.MaxToken {
		return authorization{}, fault.New(entra.ErrInvalidResponse, "devicecode: the reply has a device code over 256 KiB: check the authority's address")
	}
	auth.Message = cmp.Or(redact.OneLine(fields("message")), auth.plainMessage())
	return auth, nil
}

func (c *Code) plainMessage() string {
	return "To sign in, open " + c.URL + " and enter the code " + c.UserCode + "."
}

// useTenantPage sends the user of an External ID tenant to that tenant's own page. The
// service names the page that workforce tenants share, where local accounts get AADSTS500208.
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

// safeURL returns s if a person may safely type a password there, and else "".
func safeURL(s string) string {
	if _, err := authority.SecureURL(s); err != nil {
		return ""
	}
	if s != redact.OneLine(s) { // It would not be safe to print.
		return ""
	}
	return s
}
