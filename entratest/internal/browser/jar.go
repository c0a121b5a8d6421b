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
	for _, c := range cookies {
		if u == nil || c == nil || refused(c) {
			continue
		}
		gone := &http.Cookie{Name: c.Name, Domain: c.Domain, Path: c.Path, MaxAge: -1}
		for inner, sent := range map[*cookiejar.Jar]bool{
			b.jar.sameSite: true,
			b.jar.topLevel: c.SameSite != http.SameSiteStrictMode,
			b.jar.other:    c.SameSite == http.SameSiteNoneMode,
		} {
			if sent {
				inner.SetCookies(u, []*http.Cookie{c})
			} else {
				inner.SetCookies(u, []*http.Cookie{gone})
			}
		}
	}
}

func refused(c *http.Cookie) bool {
	hostOnly := strings.HasPrefix(c.Name, "__Host-")
	needsSecure := hostOnly || strings.HasPrefix(c.Name, "__Secure-") || c.SameSite == http.SameSiteNoneMode
	return len(c.Name)+len(c.Value) > maxCookie || (needsSecure && !c.Secure) || (hostOnly && (c.Domain != "" || c.Path != "/"))
}

// siteOf takes a host's last two labels for its registrable domain.
func siteOf(u *url.URL) string {
	host := strings.ToLower(u.Hostname())
	if labels := strings.Split(host, "."); len(labels) > 2 && net.ParseIP(host) == nil {
		host = strings.Join(labels[len(labels)-2:], ".")
	}
	return u.Scheme + "://" + host
}
