// Package scope reads lists of scopes as people write them.
package scope

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// The scopes that ask for a sign-in rather than for a resource.
const (
	OpenID  = "openid"
	Profile = "profile"
	Offline = "offline_access"
)

// These invisible characters come with pasted text, and count as white space.
const (
	byteOrderMark  = '\ufeff'
	zeroWidthSpace = '\u200b'
)

// Clean returns the scopes of all the lists, one to a string, in their first
// order and spelling and without repeats.
func Clean(lists ...[]string) []string {
	var clean []string
	seen := map[string]bool{}
	for _, s := range slices.Concat(lists...) {
		for scope, rest := next(s); scope != ""; scope, rest = next(rest) {
			key := string(appendLower(nil, scope))
			if !seen[key] {
				seen[key] = true
				clean = append(clean, scope)
			}
		}
	}
	return clean
}

// Resources returns the scopes of a clean list that name a resource.
func Resources(scopes []string) []string {
	return slices.DeleteFunc(slices.Clone(scopes), forSignIn)
}

// Empty reports whether scopes holds nothing but separators.
func Empty(scopes []string) bool {
	for _, s := range scopes {
		// No ASCII character after the comma is a separator, so most lists need no parsing.
		if s != "" && s[0] > ',' && s[0] < utf8.RuneSelf {
			return false
		}
		if scope, _ := next(s); scope != "" {
			return false
		}
	}
	return true
}

// AppendKey appends the form in which two lists for the same token are equal:
// the resource scopes in lower case, sorted and separated by spaces. It is on
// the path of every cache hit, so it allocates nothing for up to eight scopes.
func AppendKey(key []byte, scopes []string) []byte {
	if len(scopes) == 1 && !forSignIn(scopes[0]) {
		if key, ok := appendPlain(key, scopes[0]); ok {
			return key
		}
	}
	set := make([]string, 0, 8)
	for _, s := range scopes {
		for scope, rest := next(s); scope != ""; scope, rest = next(rest) {
			if !forSignIn(scope) {
				set = append(set, scope)
			}
		}
	}
	if len(set) > 1 {
		slices.SortFunc(set, compare)
	}
	for i, scope := range set {
		if i > 0 {
			if compare(set[i-1], scope) == 0 {
				continue
			}
			key = append(key, ' ')
		}
		key = appendLower(key, scope)
	}
	return key
}

// appendPlain is appendLower for a string that is one scope and nothing else, as
// most are, and spares it the pass that splits it. It reports false if s might hold
// a separator.
func appendPlain(dst []byte, s string) ([]byte, bool) {
	dst = append(dst, s...)
	added := dst[len(dst)-len(s):]
	for i, c := range added {
		if c <= ',' || c >= utf8.RuneSelf {
			return nil, false
		}
		if isUpper(c) {
			added[i] = lower(c)
		}
	}
	return dst, true
}

// next returns the first scope of s. White space separates scopes. So does a
// comma beside it, but not one within a scope, where Entra allows it.
func next(s string) (scope, rest string) {
	for s != "" {
		end, spaceWidth := 0, 0
		for end < len(s) {
			if c := s[end]; c > ' ' && c < utf8.RuneSelf {
				end++
				continue
			}
			r, width := utf8.DecodeRuneInString(s[end:])
			if unicode.IsSpace(r) || r == byteOrderMark || r == zeroWidthSpace {
				spaceWidth = width
				break
			}
			end += width
		}
		scope, s = strings.Trim(s[:end], ","), s[end+spaceWidth:]
		if scope != "" {
			return scope, s
		}
	}
	return "", ""
}

func forSignIn(scope string) bool {
	is := func(name string) bool { return len(scope) == len(name) && compare(scope, name) == 0 }
	return is(OpenID) || is(Profile) || is(Offline)
}

// lower folds case for ASCII alone: Unicode folding would make different scopes
// equal.
func lower(c byte) byte {
	if isUpper(c) {
		return c + 'a' - 'A'
	}
	return c
}

func isUpper(c byte) bool { return 'A' <= c && c <= 'Z' }

// compare orders scopes without regard to ASCII case.
func compare(a, b string) int {
	for i := range min(len(a), len(b)) {
		if d := int(lower(a[i])) - int(lower(b[i])); d != 0 {
			return d
		}
	}
	return len(a) - len(b)
}

func appendLower(dst []byte, s string) []byte {
	dst = append(dst, s...)
	added := dst[len(dst)-len(s):]
	for i, c := range added {
		added[i] = lower(c)
	}
	return dst
}
