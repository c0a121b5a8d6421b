// Package browser plays a person and their browser: it keeps cookies, follows redirects and answers
// the fake's pages. It reaches the fake only over HTTP.
package browser

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/entra/entra/entratest/internal/endpoint"
)

// State is what a browser keeps between calls. Its zero value has no cookies.
type State struct {
	jar jar

	mu    sync.Mutex
	shown []string
}

// Tab is a browser for the length of one call, with what its person will do.
type Tab struct {
	*State
	Transport http.RoundTripper
	Username  string // empty to leave the name that the page suggests
	Choice    Choice
	NewName   string
}

// Choice is what the person does on the fake's pages. It has the values of entratest.Choice.
type Choice int

// The choices. On any page that a choice does not concern, the person continues.
const (
	Accept         Choice = iota // sign in, pass MFA and consent
	Cancel                       // cancel on the first page shown
	DeclineConsent               // cancel on the consent page
	CancelMFA                    // cancel on the MFA page
	ForgotPassword               // click that link on B2C's sign-in page
)

// Page is where a browser stopped.
type Page struct {
	URL        string // with its fragment
	StatusCode int
	Header     http.Header
	Body       string
}

// SignIn goes through the pages behind an authorize or admin consent URL. It returns the reply,
// success or error, whatever the response mode, and does not deliver it to the redirect URI.
// Where the service would show an error and send no reply, the error has that page's text.
func (b Tab) SignIn(ctx context.Context, authorizeURL string) (url.Values, error) {
	page, reply, err := b.navigate(ctx, navigation{url: authorizeURL}, true)
	switch {
	case err != nil:
		return nil, err
	case reply == nil:
		return nil, fmt.Errorf("entratest: the sign-in ended with no reply, on a page with status %d", page.StatusCode)
	case reply.form != nil:
		return reply.form, nil
	}
	rest, values, _ := strings.Cut(reply.url, "#")
	if values == "" {
		_, values, _ = strings.Cut(rest, "?")
	}
	return url.ParseQuery(values)
}

// Visit opens a URL and follows wherever it leads: redirects, the fake's pages, form_post replies
// and front-channel logout. It reaches mounted hosts and loopback addresses.
func (b Tab) Visit(ctx context.Context, address string) (Page, error) {
	page, _, err := b.navigate(ctx, navigation{url: address}, false)
	return page, err
}

// Submit is like Visit, but posts a form, as a page of the same origin would.
func (b Tab) Submit(ctx context.Context, address string, form url.Values) (Page, error) {
	if form == nil {
		form = url.Values{}
	}
	page, _, err := b.navigate(ctx, navigation{url: address, form: form, from: address}, false)
	return page, err
}

// Shown lists the pages that the person has had to answer so far, in order: "signin", "mfa",
// "consent", "reset" and "profile". Single sign-on adds none.
func (b *State) Shown() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.shown)
}

// navigation is a request that a browser makes for a page.
type navigation struct {
	url       string
	form      url.Values // nil for a GET
	from      string     // the page that caused it; empty for the address bar
	crossSite bool       // an earlier hop of these redirects was to another site
	framed    bool
}

const maxHops = 40

func (b Tab) navigate(ctx context.Context, nav navigation, stopAtReply bool) (Page, *navigation, error) {
	for range maxHops {
		page, err := b.load(ctx, &nav)
		if err != nil {
			return page, nil, err
		}
		next, err := b.follow(ctx, nav, page)
		stopHere := stopAtReply && page.Header.Get(endpoint.PageHeader) == endpoint.PageReply
		if next == nil || stopHere {
			return page, next, err
		}
		nav = *next
	}
	return Page{}, nil, fmt.Errorf("entratest: the browser gave up after %d requests: the pages redirect in a loop", maxHops)
}

func (b Tab) load(ctx context.Context, nav *navigation) (Page, error) {
	method, body := http.MethodGet, io.Reader(nil)
	if nav.form != nil {
		method, body = http.MethodPost, strings.NewReader(nav.form.Encode())
	}
	req, err := http.NewRequestWithContext(ctx, method, nav.url, body)
	if err != nil { // Its text would repeat the URL, which may hold a token.
		return Page{}, errors.New("entratest: the browser needs a context and a valid URL")
	}
	nav.describe(req)
	topLevelGet := method == http.MethodGet && !nav.framed
	for _, cookie := range b.jar.send(req.URL, nav.crossSite, topLevelGet) {
		req.AddCookie(cookie)
	}
	resp, err := b.Transport.RoundTrip(req)
	if err != nil {
		return Page{}, err
	}
	defer resp.Body.Close()
	b.SetCookies(req.URL, resp.Cookies())
	text, err := io.ReadAll(resp.Body)
	return Page{URL: nav.url, StatusCode: resp.StatusCode, Header: resp.Header, Body: string(text)}, err
}

// describe adds the headers by which a server tells where a request came from.
func (nav *navigation) describe(req *http.Request) {
	relation := "none"
	if from, err := url.Parse(nav.from); err == nil && nav.from != "" {
		nav.crossSite = nav.crossSite || siteOf(from) != siteOf(req.URL)
		switch {
		case nav.crossSite:
			relation = "cross-site"
		case from.Host == req.URL.Host:
			relation = "same-origin"
		default:
			relation = "same-site"
		}
		if nav.form != nil {
			req.Header.Set("Origin", from.Scheme+"://"+from.Host)
			req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		}
	}
	req.Header.Set("Accept", "text/html,application/xhtml+xml,*/*;q=0.8")
	req.Header.Set("Sec-Fetch-Site", relation)
	req.Header.Set("Sec-Fetch-Mode", "navigate")
	req.Header.Set("Sec-Fetch-Dest", "document")
	if nav.framed {
		req.Header.Set("Sec-Fetch-Dest", "iframe")
	}
}

// These read page.html, and no other HTML.
var (
	actionPattern  = regexp.MustCompile(`<form method="post" action="([^"]*)"`)
	inputPattern   = regexp.MustCompile(`<input type="\w+" name="([^"]*)" value="([^"]*)"`)
	framePattern   = regexp.MustCompile(`<iframe hidden src="([^"]*)"`)
	nextPattern    = regexp.MustCompile(`<a id="next" href="([^"]*)"`)
	problemPattern = regexp.MustCompile(`<p id="problem" role="alert">([^<]*)<`)
)

func (p Page) find(pattern *regexp.Regexp) string {
	if m := pattern.FindStringSubmatch(p.Body); m != nil {
		return html.UnescapeString(m[1])
	}
	return ""
}

// follow returns where the browser goes from a page, or nil if it stays.
func (b Tab) follow(ctx context.Context, nav navigation, page Page) (*navigation, error) {
	to := page.Header.Get("Location")
	isRedirect := page.StatusCode/100 == 3
	if isRedirect && to != "" {
		return nav.redirected(to, page.StatusCode)
	}
	name := page.Header.Get(endpoint.PageHeader)
	if name == "" || name == endpoint.PageDone {
		return nil, nil
	}
	if problem := page.find(problemPattern); problem != "" {
		return nil, fmt.Errorf("entratest: the %s page says: %s", name, problem)
	}
	if name == endpoint.PageDevice { // Only the caller knows the code to enter.
		return nil, nil
	}
	if name == endpoint.PageSignedOut {
		return b.finishSignOut(ctx, page), nil
	}
	form := url.Values{}
	for _, m := range inputPattern.FindAllStringSubmatch(page.Body, -1) {
		form.Set(html.UnescapeString(m[1]), html.UnescapeString(m[2]))
	}
	if name != endpoint.PageReply {
		b.fillIn(name, form)
	}
	return &navigation{url: page.find(actionPattern), form: form, from: page.URL}, nil
}

func (nav navigation) redirected(to string, status int) (*navigation, error) {
	here, hereErr := url.Parse(nav.url)
	there, err := url.Parse(to)
	if hereErr != nil || err != nil {
		return nil, errors.New("entratest: the browser was redirected to something that is not a URL")
	}
	nav.url = to
	if !there.IsAbs() {
		nav.url = here.ResolveReference(there).String()
	}
	if status != http.StatusTemporaryRedirect && status != http.StatusPermanentRedirect {
		nav.form = nil
	}
	return &nav, nil
}

// finishSignOut loads the signed-out page's frames, and goes on to the app if there is a way back.
func (b Tab) finishSignOut(ctx context.Context, page Page) *navigation {
	for _, m := range framePattern.FindAllStringSubmatch(page.Body, -1) {
		// As in a real browser, a frame that fails does not stop the page.
		_, _ = b.load(ctx, &navigation{url: html.UnescapeString(m[1]), from: page.URL, framed: true})
	}
	if next := page.find(nextPattern); next != "" {
		return &navigation{url: next, from: page.URL}
	}
	return nil
}

func (b Tab) fillIn(page string, form url.Values) {
	b.mu.Lock()
	b.shown = append(b.shown, page)
	b.mu.Unlock()
	if b.Username != "" && form.Has("username") {
		form.Set("username", b.Username)
	}
	if form.Has("name") {
		form.Set("name", cmp.Or(b.NewName, form.Get("name")))
	}
	switch {
	case b.Choice == Cancel,
		b.Choice == DeclineConsent && page == endpoint.PageConsent,
		b.Choice == CancelMFA && page == endpoint.PageMFA:
		form.Set("action", endpoint.ActionCancel)
	case b.Choice == ForgotPassword && page == endpoint.PageSignIn:
		form.Set("action", endpoint.ActionForgot)
	}
}
