package webapp

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode"
)

const (
	returnParameter = "return_to"
	maxAddress      = 2048
)

// plainPath reports whether every browser takes a decoded path for one on this
// host. They read a backslash as a slash, and drop tabs and line breaks.
func plainPath(path string) bool {
	if !startsAtRoot(path) {
		return false
	}
	if strings.ContainsFunc(path, func(r rune) bool { return r == '\\' || unicode.IsControl(r) }) {
		return false
	}
	isDotSegment := func(segment string) bool { return segment == "." || segment == ".." }
	return !slices.ContainsFunc(strings.Split(path, "/"), isDotSegment)
}

// startsAtRoot reports whether address begins with one slash. Two would name another host.
func startsAtRoot(address string) bool {
	return strings.HasPrefix(address, "/") && !strings.HasPrefix(address, "//")
}

func escapedPath(path string) string { return (&url.URL{Path: path}).EscapedPath() }

func (s *Site) home() string { return escapedPath(s.routes.home) }

// local returns address if it is a page of this site, and else the home page.
func (s *Site) local(address string) string {
	if len(address) > maxAddress {
		address = withoutQuery(address)
	}
	if len(address) > maxAddress || !startsAtRoot(address) {
		return s.home()
	}
	parsed, err := url.Parse(address)
	if err != nil || !plainPath(parsed.Path) {
		return s.home()
	}
	if s.routes.serves(parsed.Path) { // Returning to the sign-in route or the callback would loop.
		return s.home()
	}
	var clean strings.Builder
	for _, b := range []byte(address) {
		if b <= ' ' || b > '~' || b == '\\' || b == '"' {
			fmt.Fprintf(&clean, "%%%02X", b)
		} else {
			clean.WriteByte(b)
		}
	}
	return clean.String()
}

// pageOf returns the page to come back to after r: itself or, as a form cannot
// be posted again, the page that the form was on.
func (s *Site) pageOf(r *http.Request) string {
	switch {
	case r.Method != http.MethodGet:
		return s.local(strings.TrimPrefix(r.Referer(), s.origin))
	case strings.HasPrefix(r.RequestURI, "/"): // which http.StripPrefix leaves whole
		return s.local(r.RequestURI)
	}
	return s.local(r.URL.RequestURI())
}

// wholePath returns r's path with any prefix that http.StripPrefix has removed.
func wholePath(r *http.Request) string {
	path, _, _ := strings.Cut(r.RequestURI, "?")
	if path == r.URL.Path { // Most requests need no parsing.
		return path
	}
	sent, err := url.ParseRequestURI(r.RequestURI)
	if err != nil || !strings.HasSuffix(sent.Path, r.URL.Path) {
		return r.URL.Path
	}
	return sent.Path
}

// destination is where a browser goes after a sign-in. Its JSON is a stored format.
type destination struct {
	ReturnTo string `json:"r,omitempty"`

	// RetryPage is the page that called Site.SignIn with demands. A retry goes
	// there, so that the app makes them again.
	RetryPage string `json:"g,omitempty"`
}

// shorterForms lists d and what is left of it as room gets scarce, down to nothing.
func (d destination) shorterForms() []destination {
	path := withoutQuery(d.ReturnTo)
	return []destination{
		d,
		{ReturnTo: d.ReturnTo},
		{ReturnTo: path, RetryPage: d.RetryPage},
		{ReturnTo: path},
		{RetryPage: d.RetryPage},
		{},
	}
}

// lostPage stands for a RetryPage that did not fit. Like any text that is no path,
// it leads to the home page. It is part of the stored format.
const lostPage = "-"

// shorterFormsForRetry is shorterForms for the state parameter. It cuts RetryPage last and
// never empties it, because without RetryPage a retry would be a sign-in with no demands.
func (d destination) shorterFormsForRetry() []destination {
	if d.RetryPage == "" {
		return d.shorterForms()
	}
	var forms []destination
	for _, retryPage := range []string{d.RetryPage, withoutQuery(d.RetryPage), lostPage} {
		for _, returnTo := range []string{d.ReturnTo, withoutQuery(d.ReturnTo), ""} {
			forms = append(forms, destination{ReturnTo: returnTo, RetryPage: retryPage})
		}
	}
	return forms
}

func withoutQuery(address string) string {
	path, _, _ := strings.Cut(address, "?")
	return path
}

// retryPage returns the page that asks for a sign-in again, if it still needs one.
func (s *Site) retryPage(d destination) string { return s.local(cmp.Or(d.RetryPage, d.ReturnTo)) }

// retrySignedOut is retryPage for a browser with no session, whose return address may be a public page.
func (s *Site) retrySignedOut(d destination) string {
	if d.RetryPage != "" {
		return s.local(d.RetryPage)
	}
	return s.signInURL(d.ReturnTo)
}

func (s *Site) signInURL(returnTo string) string {
	if returnTo == s.home() {
		return escapedPath(s.routes.signIn)
	}
	return escapedPath(s.routes.signIn) + "?" + url.Values{returnParameter: {returnTo}}.Encode()
}
