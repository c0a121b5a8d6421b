package browser

import (
	"net"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"sync"
)

const maxCookie = 4096

// jar adds SameSite to the standard jar, which forgets that attribute, by keeping one jar for
// each kind of request.
type jar struct {
	once                      sync.Once
	sameSite, topLevel, other *cookiejar.Jar
}

func (j *jar) open() {
	j.once.Do(func() {
		for _, inner := range []**cookiejar.Jar{&j.sameSite, &j.topLevel, &j.other} {
			*inner, _ = cookiejar.New(nil) // It never fails.
		}
	})
}

func (j *jar) send(u *url.URL, crossSite, topLevelGet bool) []*http.Cookie {
	j.open()
	switch {
	case !crossSite:
		return j.sameSite.Cookies(u)
	case topLevelGet:
		return j.topLevel.Cookies(u)
	}
	return j.other.Cookies(u)
}

// Cookies returns the cookies that a page of u's own site would send to it.
func (b *State) Cookies(u *url.URL) []*http.Cookie {
	if u == nil {
		return nil
	}
	return b.jar.send(u, false, true)
}

// SetCookies stores cookies as if u had set them, less those that a browser would refuse.
func (b *State) SetCookies(u *url.URL, cookies []*http.Cookie) {
	b.jar.open()
	for _, cookie := range cookies {
		if u == nil || cookie == nil || browserRefuses(cookie) {
			continue
		}
		gone := &http.Cookie{Name: cookie.Name, Domain: cookie.Domain, Path: cookie.Path, MaxAge: -1}
		for inner, sent := range map[*cookiejar.Jar]bool{
			b.jar.sameSite: true,
			b.jar.topLevel: cookie.SameSite != http.SameSiteStrictMode,
			b.jar.other:    cookie.SameSite == http.SameSiteNoneMode,
		} {
			if sent {
				inner.SetCookies(u, []*http.Cookie{cookie})
			} else {
				inner.SetCookies(u, []*http.Cookie{gone})
			}
		}
	}
}

// browserRefuses reports whether a browser would refuse to store a cookie.
func browserRefuses(cookie *http.Cookie) bool {
	hostOnly := strings.HasPrefix(cookie.Name, "__Host-")
	needsSecure := hostOnly || strings.HasPrefix(cookie.Name, "__Secure-") || cookie.SameSite == http.SameSiteNoneMode
	switch {
	case len(cookie.Name)+len(cookie.Value) > maxCookie:
		return true
	case needsSecure && !cookie.Secure:
		return true
	case hostOnly:
		return cookie.Domain != "" || cookie.Path != "/"
	}
	return false
}

// siteOf takes a host's last two labels for its registrable domain.
func siteOf(u *url.URL) string {
	host := strings.ToLower(u.Hostname())
	if labels := strings.Split(host, "."); len(labels) > 2 && net.ParseIP(host) == nil {
		host = strings.Join(labels[len(labels)-2:], ".")
	}
	return u.Scheme + "://" + host
}
