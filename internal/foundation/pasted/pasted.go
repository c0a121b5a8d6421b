// Package pasted cleans text that a person copied into a setting or a file.
package pasted

import (
	"strings"
	"unicode"
)

// Trim removes blanks and any number of quotes from both ends of a setting.
func Trim(s string) string {
	return strings.TrimFunc(s, func(r rune) bool { return isBlank(r) || r == '"' || r == '\'' })
}

// TrimBlanks removes blanks from both ends of s, and leaves its quotes.
func TrimBlanks(s string) string { return strings.TrimFunc(s, isBlank) }

// isBlank reports whether r is white space, a byte-order mark or a zero-width space.
func isBlank(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' }

// Unquote drops one pair of matching quotes.
func Unquote(s string) string {
	for _, quote := range []string{`"`, `'`} {
		rest, opened := strings.CutPrefix(s, quote)
		inner, closed := strings.CutSuffix(rest, quote)
		if opened && closed {
			return inner
		}
	}
	return s
}

// ASCII decodes a file whose meaning is all in ASCII. Dropping every other
// byte reads UTF-8, UTF-16 in either order and the code pages alike, with their
// byte-order marks, even where files of several encodings were joined.
func ASCII(data []byte) string {
	text := make([]byte, 0, len(data))
	for _, b := range data {
		if b > 0 && b < 0x80 {
			text = append(text, b)
		}
	}
	return string(text)
}
