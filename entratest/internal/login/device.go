package login

import (
	"cmp"
	"crypto/rand"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/entra/entra/entratest/internal/directory"
	"github.com/entra/entra/entratest/internal/endpoint"
	"github.com/entra/entra/entratest/internal/jwt"
	"github.com/entra/entra/entratest/internal/refusal"
)

// Entra's device page for all tenants, which External ID names although its users cannot use it.
const (
	sharedDeviceHost = "microsoft.com"
	sharedDevicePath = "/devicelogin"
)

// device is a sign-in that a person completes elsewhere.
type device struct {
	start   flow
	expires time.Time

	mu       sync.Mutex
	interval time.Duration
	polled   time.Time
	granted  *grant
	refused  *refusal.Refusal
}

func (c *call) deviceCode() { c.answer(c.startDevice()) }

func (c *call) startDevice() (jwt.Object, *refusal.Refusal) {
	switch {
	case c.b2c():
		return nil, refusal.NotFound
	case c.Request.Method != http.MethodPost:
		return nil, refusal.PostOnly
	}
	app, no := c.client(c.Form.Get("client_id"))
	if no != nil {
		return nil, no
	}
	life := c.Dir.Lifetimes.Load().DeviceCode
	d := &device{expires: time.Now().Add(life), interval: cmp.Or(c.Dir.Config.DeviceInterval, 5*time.Second)}
	d.start = flow{at: c.site, grant: grant{app: app}, purpose: d, prompt: promptSelect}
	if no := c.readAccess(&d.start); no != nil {
		return nil, no
	}
	userCode, address, interval := rand.Text()[:9], c.base+deviceLoginPath, jwt.Seconds(d.interval)
	if c.external && c.service.hasSharedDevicePage() {
		address = "https://" + sharedDeviceHost + sharedDevicePath
	}
	c.service.devices.Put("user/"+userCode, d)
	return jwt.Object{
		"device_code": c.service.devices.Add(d), "user_code": userCode, "verification_uri": address,
		"expires_in": jwt.Seconds(life), "interval": interval,
		"message": "To sign in, use a web browser to open the page " + address + " and enter the code " + userCode + " to authenticate.",
	}, nil
}

// hasSharedDevicePage is false on loopback, where that address would lead a real browser to Microsoft.
func (s *Service) hasSharedDevicePage() bool {
	return s.dir.Config.Realistic && s.dir.Config.Loopback == ""
}

func (s *Service) serveSharedDevicePage(w http.ResponseWriter, r *http.Request) {
	c := s.newCall(w, r)
	if c == nil {
		return
	}
	if !strings.EqualFold(r.URL.Path, sharedDevicePath) {
		c.Refuse(refusal.NotFound)
		return
	}
	c.deviceLogin(sharedDevicePath)
}

func (c *call) deviceLogin(path string) {
	view := endpoint.View{Name: endpoint.PageDevice, Title: "Enter code", Text: "Enter the code that your app or device shows.", Action: c.base + path}
	if c.Request.Method == http.MethodPost {
		d, ok := c.service.devices.Get("user/" + strings.ToUpper(strings.TrimSpace(c.Form.Get("code"))))
		if ok && d.open() {
			c.approveDevice(d)
			return
		}
		view.Problem = "That code is wrong, used or expired."
	}
	c.Show(http.StatusOK, view)
}

func (c *call) approveDevice(d *device) {
	at := d.start.at
	needsOwnHost := at.external && c.service.hasSharedDevicePage()
	if needsOwnHost && !slices.Contains(at.tenant.Hosts(), c.host()) {
		c.ShowError(refusal.OtherLoginHost) // The device hears nothing, and goes on polling.
		return
	}
	c.setAuthority(at)
	c.advance(d.start)
}

func (d *device) open() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.granted == nil && d.refused == nil && time.Now().Before(d.expires)
}

func (d *device) succeed(c *call, f flow) {
	d.settle(&f.grant, nil)
	c.Show(http.StatusOK, endpoint.View{Name: endpoint.PageDone, Title: "You are signed in", Text: "Go back to your device. You may close this window."})
}

func (d *device) fail(c *call, _ flow, no *refusal.Refusal) {
	if no == refusal.Canceled || no == refusal.ConsentDeclined {
		d.settle(nil, refusal.DeviceDeclined)
		c.Show(http.StatusOK, endpoint.View{Name: endpoint.PageDone, Title: "Sign-in declined", Text: "You may close this window."})
		return
	}
	d.settle(nil, no)
	c.ShowError(no)
}

func (d *device) settle(g *grant, no *refusal.Refusal) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.granted == nil && d.refused == nil {
		d.granted, d.refused = g, no
	}
}

func (d *device) poll() (*grant, *refusal.Refusal) {
	d.mu.Lock()
	defer d.mu.Unlock()
	last := d.polled
	d.polled = time.Now()
	switch {
	case d.refused != nil:
		return nil, d.refused
	case !d.polled.Before(d.expires):
		return nil, refusal.DeviceExpired
	case d.granted != nil:
		d.refused = refusal.CodeSpent
		return d.granted, nil
	case d.polled.Sub(last) < d.interval*9/10: // with room for a real network's jitter
		d.interval += 5 * time.Second // RFC 8628 section 3.5
		return nil, refusal.DeviceTooFast
	}
	return nil, refusal.DevicePending
}

func (req *tokenRequest) pollDevice() (jwt.Object, *refusal.Refusal) {
	code := req.Form.Get("device_code")
	d, ok := req.service.devices.Get(code)
	if !ok || strings.HasPrefix(code, "user/") || d.start.app != req.app || d.start.at.tenant != req.tenant {
		return nil, refusal.DeviceUnknown
	}
	if no := req.needProof(); no != nil {
		return nil, no
	}
	g, no := d.poll()
	if no != nil {
		return nil, no
	}
	return req.issue(g, g.scopes.Has(directory.OfflineAccess), nil)
}

// DevicePage returns the URL of the page that takes a user code: the one at the host that issued it.
func (s *Service) DevicePage(userCode string) string {
	if d, ok := s.devices.Get("user/" + strings.ToUpper(userCode)); ok {
		return d.start.at.base + deviceLoginPath
	}
	return s.dir.Base + deviceLoginPath
}
