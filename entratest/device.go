package entratest

import (
	"cmp"
	"crypto/rand"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"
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
	refused  *refusal
}

func (c *call) deviceCode() { c.answer(c.startDevice()) }

func (c *call) startDevice() (object, *refusal) {
	switch {
	case c.b2c():
		return nil, notFound
	case c.r.Method != http.MethodPost:
		return nil, postOnly
	}
	app, no := c.client(c.form.Get("client_id"))
	if no != nil {
		return nil, no
	}
	life := c.s.lifetimes.Load().DeviceCode
	d := &device{expires: time.Now().Add(life), interval: cmp.Or(c.s.cfg.DeviceInterval, 5*time.Second)}
	d.start = flow{at: c.site, grant: grant{app: app}, purpose: d, prompt: promptSelect}
	if no := c.readAccess(&d.start); no != nil {
		return nil, no
	}
	userCode, address, interval := rand.Text()[:9], c.base+deviceLoginPath, seconds(d.interval)
	if c.external && c.s.hasSharedDevicePage() {
		address = "https://" + sharedDeviceHost + sharedDevicePath
	}
	c.s.devices.put("user/"+userCode, d)
	return object{
		"device_code": c.s.devices.add(d), "user_code": userCode, "verification_uri": address,
		"expires_in": seconds(life), "interval": interval,
		"message": "To sign in, use a web browser to open the page " + address + " and enter the code " + userCode + " to authenticate.",
	}, nil
}

// hasSharedDevicePage is false on loopback, where that address would lead a real browser to Microsoft.
func (s *Server) hasSharedDevicePage() bool { return s.cfg.Realistic && s.cfg.Loopback == "" }

func (s *Server) serveSharedDevicePage(w http.ResponseWriter, r *http.Request) {
	c := s.newCall(w, r, s.base)
	if c == nil {
		return
	}
	if !strings.EqualFold(r.URL.Path, sharedDevicePath) {
		c.refuse(notFound)
		return
	}
	c.deviceLogin(sharedDevicePath)
}

func (c *call) deviceLogin(path string) {
	view := view{Name: pageDevice, Title: "Enter code", Text: "Enter the code that your app or device shows.", Action: c.base + path}
	if c.r.Method == http.MethodPost {
		d, ok := c.s.devices.get("user/" + strings.ToUpper(strings.TrimSpace(c.form.Get("code"))))
		if ok && d.open() {
			c.approveDevice(d)
			return
		}
		view.Problem = "That code is wrong, used or expired."
	}
	c.show(http.StatusOK, view)
}

func (c *call) approveDevice(d *device) {
	at := d.start.at
	needsOwnHost := at.external && c.s.hasSharedDevicePage()
	if needsOwnHost && !slices.Contains(at.tenant.hosts(), c.host()) {
		c.showError(otherLoginHost) // The device hears nothing, and goes on polling.
		return
	}
	c.site = at
	c.advance(d.start)
}

func (d *device) open() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.granted == nil && d.refused == nil && time.Now().Before(d.expires)
}

func (d *device) succeed(c *call, f flow) {
	d.settle(&f.grant, nil)
	c.show(http.StatusOK, view{Name: pageDone, Title: "You are signed in", Text: "Go back to your device. You may close this window."})
}

func (d *device) fail(c *call, _ flow, no *refusal) {
	if no == canceled || no == consentDeclined {
		d.settle(nil, deviceDeclined)
		c.show(http.StatusOK, view{Name: pageDone, Title: "Sign-in declined", Text: "You may close this window."})
		return
	}
	d.settle(nil, no)
	c.showError(no)
}

func (d *device) settle(g *grant, no *refusal) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.granted == nil && d.refused == nil {
		d.granted, d.refused = g, no
	}
}

func (d *device) poll() (*grant, *refusal) {
	d.mu.Lock()
	defer d.mu.Unlock()
	last := d.polled
	d.polled = time.Now()
	switch {
	case d.refused != nil:
		return nil, d.refused
	case !d.polled.Before(d.expires):
		return nil, deviceExpired
	case d.granted != nil:
		d.refused = codeSpent
		return d.granted, nil
	case d.polled.Sub(last) < d.interval*9/10: // with room for a real network's jitter
		d.interval += 5 * time.Second // RFC 8628 section 3.5
		return nil, deviceTooFast
	}
	return nil, devicePending
}

func (req *tokenRequest) pollDevice() (object, *refusal) {
	code := req.form.Get("device_code")
	d, ok := req.s.devices.get(code)
	if !ok || strings.HasPrefix(code, "user/") || d.start.app != req.app || d.start.at.tenant != req.tenant {
		return nil, deviceUnknown
	}
	if no := req.needProof(); no != nil {
		return nil, no
	}
	g, no := d.poll()
	if no != nil {
		return nil, no
	}
	return req.issue(g, g.scopes.has(offlineAccess), nil)
}
