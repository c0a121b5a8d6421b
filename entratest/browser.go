package entratest

import (
	"context"
	"errors"
	"net/http"
	"net/url"

	"github.com/entra/entra/entratest/internal/browser"
)

// Choice is what the person at a [Browser] does on the fake's pages.
type Choice int

// The choices. On any page that a choice does not concern, the person continues.
const (
	Accept         Choice = iota // sign in, pass MFA and consent
	Cancel                       // cancel on the first page shown
	DeclineConsent               // cancel on the consent page
	CancelMFA                    // cancel on the MFA page
	ForgotPassword               // click that link on B2C's sign-in page
)

// Browser plays a person and their browser. Get one from [Server.Browser], and set its fields
// between calls.
//
// It keeps cookies as a real one does, with SameSite and the limit of 4,096 bytes, and is the
// [http.CookieJar] that holds them. So once it is signed in it is shown no sign-in page unless a
// request asks for one: use another Browser for another person. It runs no scripts.
type Browser struct {
	// User signs in when asked to. Nil means whom login_hint names, or else the tenant's ready user.
	User   *User
	Choice Choice
	// NewName is what the person enters when a B2C policy edits the profile.
	NewName string

	server *Server
	state  browser.State
}

// Page is where a [Browser] came to rest.
type Page struct {
	URL        string // with its fragment
	StatusCode int
	Header     http.Header
	Body       string
}

// Browser returns a new browser, in which nobody is signed in.
func (s *Server) Browser() *Browser { return &Browser{server: s} }

var errNoServer = errors.New("entratest: this Browser has no server: get one from Server.Browser")

// tab reads the fields that the caller may set between calls. The browser must have a server.
func (b *Browser) tab() browser.Tab {
	tab := browser.Tab{State: &b.state, Transport: b.server, Choice: browser.Choice(b.Choice), NewName: b.NewName}
	if b.User != nil && b.User.inner != nil {
		tab.Username = b.User.Username()
	}
	return tab
}

// SignIn goes through the pages behind an authorize or admin consent URL. It returns the reply,
// success or error, whatever the response mode, and does not deliver it to the redirect URI.
// Where the service would show an error and send no reply, the error has that page's text.
func (b *Browser) SignIn(ctx context.Context, authorizeURL string) (url.Values, error) {
	if b.server == nil {
		return nil, errNoServer
	}
	return b.tab().SignIn(ctx, authorizeURL)
}

// Visit opens a URL and follows wherever it leads: redirects, the fake's pages, form_post replies
// and front-channel logout. It reaches mounted hosts and loopback addresses.
func (b *Browser) Visit(ctx context.Context, address string) (Page, error) {
	if b.server == nil {
		return Page{}, errNoServer
	}
	page, err := b.tab().Visit(ctx, address)
	return Page(page), err
}

// Submit is like Visit, but posts a form, as a page of the same origin would.
func (b *Browser) Submit(ctx context.Context, address string, form url.Values) (Page, error) {
	if b.server == nil {
		return Page{}, errNoServer
	}
	page, err := b.tab().Submit(ctx, address, form)
	return Page(page), err
}

// EnterCode enters a device's user code on the device page of its authority's host, and approves
// the sign-in or, by the browser's Choice, declines it. To try the very address that a program
// shows, [Browser.Submit] the field "code" to it.
func (b *Browser) EnterCode(ctx context.Context, userCode string) error {
	if b.server == nil {
		return errNoServer
	}
	_, err := b.Submit(ctx, b.server.login.DevicePage(userCode), url.Values{"code": {userCode}})
	return err
}

// Shown lists the pages that the person has had to answer so far, in order: "signin", "mfa",
// "consent", "reset" and "profile". Single sign-on adds none.
func (b *Browser) Shown() []string { return b.state.Shown() }

// Cookies returns the cookies that a page of u's own site would send to it.
func (b *Browser) Cookies(u *url.URL) []*http.Cookie { return b.state.Cookies(u) }

// SetCookies stores cookies as if u had set them, less those that a browser would refuse.
func (b *Browser) SetCookies(u *url.URL, cookies []*http.Cookie) { b.state.SetCookies(u, cookies) }
