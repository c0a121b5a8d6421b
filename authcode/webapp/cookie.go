package webapp

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/frontchannel"
	"github.com/entra/entra/internal/seal"
	"github.com/entra/entra/internal/wire"
)

// These are part of the stored format: never change one.
const (
	sealPurpose = "entra webapp cookie"
	version1    = "1."
	version2    = "2."
)

// A cookieKind is the end of a cookie's name.
type cookieKind string

const (
	sessionCookie cookieKind = ""
	historyCookie cookieKind = "-trail" // browsers hold cookies of this name, so it cannot change
	// priorCookie is a second copy of the session cookie, for a cross-site callback
	// that the first does not reach. It never signs a request in.
	priorCookie cookieKind = "-prior"
)

// cookies names, seals and opens the cookies of one site.
type cookies struct {
	keys      *seal.Keys
	site      string // what a value is bound to, beside its kind
	prefix    string
	secure    bool
	crossSite bool // the callback needs SameSite=None

	slotCounter atomic.Uint32 // spreads attempts that start together over the free slots
}

func newCookies(keys [][]byte, w *wire.Client, ch *frontchannel.Channel, secure bool) (*cookies, error) {
	sealer, err := seal.New(sealPurpose, keys)
	if err != nil {
		return nil, fault.Config("webapp: cookies are sealed, but %v", err)
	}
	site := strings.Join([]string{w.Authority.Name(), strings.ToLower(w.Authority.Policy), w.ClientID, ch.RedirectURI}, "\n")
	tag := sha256.Sum256([]byte(site))
	c := &cookies{
		keys:      sealer,
		site:      site,
		prefix:    "entra-" + hex.EncodeToString(tag[:4]),
		secure:    secure,
		crossSite: secure && ch.Mode == entra.ResponseFormPost,
	}
	if secure {
		c.prefix = "__Host-" + c.prefix
	}
	return c, nil
}

func (c *cookies) name(kind cookieKind) string { return c.prefix + string(kind) }

// binding ties a sealed value to its version, its kind and this site.
func (c *cookies) binding(version string, kind cookieKind) []byte {
	return []byte(version + string(kind) + "\n" + c.site)
}

// sealable is what the site keeps in the browser.
type sealable interface {
	sessionRef | attempt | history | sealedState

	// version is the one that is written. Version 1 is read as well.
	version() string
}

func (sessionRef) version() string  { return version1 }
func (history) version() string     { return version1 }
func (sealedState) version() string { return version1 }

// A reader of version 1 would ignore max_age, so it must not open an attempt that may hold one.
func (attempt) version() string { return version2 }

func sealValue[T sealable](c *cookies, kind cookieKind, content T) (string, error) {
	plain, err := marshalUnescaped(content)
	if err != nil {
		return "", err
	}
	sealed, err := c.keys.Seal(plain, c.binding(content.version(), kind))
	return content.version() + base64.RawURLEncoding.EncodeToString(sealed), err
}

// openValue undoes sealValue. OldKey reports that a key other than the first sealed the value.
func openValue[T sealable](c *cookies, kind cookieKind, value string) (content T, oldKey, ok bool) {
	version := content.version()
	if strings.HasPrefix(value, version1) {
		version = version1
	}
	encoded, known := strings.CutPrefix(value, version)
	if !known {
		return content, false, false
	}
	sealed, err := base64.RawURLEncoding.Strict().DecodeString(encoded)
	if err != nil {
		return content, false, false
	}
	plain, oldKey, err := c.keys.Open(sealed, c.binding(version, kind))
	if err != nil {
		return content, false, false
	}
	err = json.Unmarshal(plain, &content)
	return content, oldKey, err == nil
}

// readCookie is openValue for a cookie of r.
func readCookie[T sealable](c *cookies, r *http.Request, kind cookieKind) (content T, oldKey, found bool) {
	cookie, err := r.Cookie(c.name(kind))
	if err != nil {
		return content, false, false
	}
	return openValue[T](c, kind, cookie.Value)
}

// writeCookie sets a cookie that lasts for life or, if that is zero, until the browser closes.
func writeCookie[T sealable](c *cookies, w http.ResponseWriter, kind cookieKind, content T, life time.Duration) error {
	value, err := sealValue(c, kind, content)
	if err != nil {
		return err
	}
	c.set(w, kind, value, int(life.Seconds()))
	return nil
}

func (c *cookies) set(w http.ResponseWriter, kind cookieKind, value string, maxAge int) {
	sameSite := http.SameSiteLaxMode
	neededAtCallback := kind != sessionCookie && kind != historyCookie
	if c.crossSite && neededAtCallback {
		sameSite = http.SameSiteNoneMode
	}
	http.SetCookie(w, &http.Cookie{
		Name:     c.name(kind),
		Value:    value,
		Path:     "/",
		MaxAge:   maxAge,
		HttpOnly: true,
		Secure:   c.secure,
		SameSite: sameSite,
	})
}

func (c *cookies) remove(w http.ResponseWriter, kind cookieKind) { c.set(w, kind, "", -1) }

func (c *cookies) sent(r *http.Request, kind cookieKind) bool {
	_, err := r.Cookie(c.name(kind))
	return err == nil
}

func (c *cookies) setSession(w http.ResponseWriter, ref sessionRef) error {
	if err := writeCookie(c, w, sessionCookie, ref, 0); err != nil {
		return err
	}
	if !c.crossSite {
		return nil
	}
	return writeCookie(c, w, priorCookie, ref, 0)
}

// priorSession returns the browser's session, for replacing it or for telling that
// it has one. It must not be used to say who sent the request.
func (c *cookies) priorSession(r *http.Request) (sessionRef, bool) {
	ref, _, found := readCookie[sessionRef](c, r, sessionCookie)
	if !found {
		ref, _, found = readCookie[sessionRef](c, r, priorCookie)
	}
	return ref, found
}

func (c *cookies) removeAll(w http.ResponseWriter, r *http.Request) {
	c.remove(w, sessionCookie)
	kinds := []cookieKind{priorCookie, historyCookie}
	for slot := range slotSizes {
		kinds = append(kinds, slotCookie(slot))
	}
	for _, kind := range kinds {
		if c.sent(r, kind) {
			c.remove(w, kind)
		}
	}
}

// evictPages keeps the back button from showing a private page after a sign-out.
// Chromium keeps even a no-store page until a cookie changes. It does not count as
// many changes as the redirects to that page made, so for the page on which a sign-in
// landed, one change is too few. Clear-Site-Data does not help.
func (c *cookies) evictPages(w http.ResponseWriter) {
	for i := range 8 {
		c.set(w, historyCookie, strconv.Itoa(i), 1)
	}
	c.remove(w, historyCookie)
}
