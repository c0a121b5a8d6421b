package authority

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strings"

	"github.com/entra/entra/internal/foundation/pasted"
)

const maxSegment = 253 // the longest DNS name

// IsGUID reports whether s has the form 8-4-4-4-12 in hexadecimal.
func IsGUID(s string) bool {
	if len(s) != 36 {
		return false
	}
	for i := range len(s) {
		switch i {
		case 8, 13, 18, 23:
			if s[i] != '-' {
				return false
			}
		default:
			if !isHexDigit(s[i]) {
				return false
			}
		}
	}
	return true
}

func isHexDigit(c byte) bool {
	if '0' <= c && c <= '9' {
		return true
	}
	c |= 0x20 // to lower case
	return 'a' <= c && c <= 'f'
}

// looksLikeGUID reports whether a lower-case tenant is five groups of hexadecimal
// digits, of any length. Even a mistyped GUID must not be taken for a short name
// and completed with a domain.
func looksLikeGUID(tenant string) bool {
	return strings.Count(tenant, "-") == 4 && strings.Trim(tenant, "0123456789abcdef-") == ""
}

// CleanID trims a pasted ID and, if it is a GUID, gives it the form that
// tokens use: lower case and no braces.
func CleanID(s string) string {
	s = pasted.Trim(s)
	if bare := strings.Trim(s, "{}"); IsGUID(bare) {
		return strings.ToLower(bare)
	}
	return s
}

// CleanTenant returns a pasted tenant as one lower-case path segment.
func CleanTenant(s string) (string, error) {
	s = strings.ToLower(pasted.Trim(s))
	s = strings.TrimSuffix(strings.TrimRight(s, "/"), "/v2.0")
	s = CleanID(strings.Trim(s, "/"))
	switch {
	case s == "":
		return "", errors.New("the tenant is empty: give its ID or domain name")
	case strings.Contains(s, "://"):
		return "", errors.New("the tenant is a URL: give its ID or domain name, or use entra.ParseAuthority")
	case !isSegment(s):
		return "", errors.New("the tenant is not a GUID or a domain name: copy the Directory (tenant) ID from the app's overview page")
	}
	return s, nil
}

// CleanPolicy returns a pasted B2C policy as one path segment.
func CleanPolicy(s string) (string, error) {
	s = strings.Trim(pasted.Trim(s), "/")
	if !isSegment(s) {
		return "", errors.New("the policy is not the name of a user flow: give one such as B2C_1_signin")
	}
	return s, nil
}

func isSegment(s string) bool {
	if s == "" || len(s) > maxSegment || s[0] == '.' {
		return false
	}
	return !strings.ContainsFunc(s, func(r rune) bool {
		lower := r | 0x20
		isDigit := '0' <= r && r <= '9'
		isLetter := 'a' <= lower && lower <= 'z'
		return !isDigit && !isLetter && r != '.' && r != '-' && r != '_'
	})
}

// IsLoopback reports whether host, which has no port, names this machine.
func IsLoopback(host string) bool {
	if strings.EqualFold(host, "localhost") {
		return true
	}
	ip, err := netip.ParseAddr(host)
	return err == nil && ip.IsLoopback()
}

// IsSecure reports whether secrets may travel to u: https, or http on loopback.
func IsSecure(u *url.URL) bool {
	host := u.Hostname()
	if u.Scheme == "http" {
		return IsLoopback(host)
	}
	return u.Scheme == "https" && host != ""
}

// SecureURL parses an absolute URL that secrets may travel to. Its errors
// leave the URL out, as it may hold a password.
func SecureURL(s string) (*url.URL, error) {
	u, err := url.Parse(s)
	switch {
	case err != nil || u.Hostname() == "":
		return nil, errors.New("it is not an absolute URL: write it as https://host/path")
	case u.User != nil:
		return nil, errors.New("it holds a user name: remove the part before @")
	case !IsSecure(u):
		return nil, fmt.Errorf("host %q is not loopback: use https", u.Hostname())
	}
	return u, nil
}

// PastedURL is SecureURL for a setting, which may lack its scheme.
func PastedURL(s string) (*url.URL, error) {
	s = pasted.Trim(s)
	// A query may hold another URL, whose scheme is not this one's.
	before, _, found := strings.Cut(s, "://")
	hasScheme := found && !strings.ContainsAny(before, "/?#")
	if !hasScheme {
		s = "https://" + s
	}
	return SecureURL(s)
}

// Origin returns the scheme and host of u as a browser would write them.
func Origin(u *url.URL) string {
	defaultPort := ":443"
	if u.Scheme == "http" {
		defaultPort = ":80"
	}
	return u.Scheme + "://" + strings.TrimSuffix(strings.ToLower(u.Host), defaultPort)
}
