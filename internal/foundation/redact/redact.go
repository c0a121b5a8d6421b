// Package redact keeps secrets and control characters out of what is printed.
package redact

import (
	"fmt"
	"io"
	"strings"
	"unicode"
)

// Mark stands where a secret would.
const Mark = "[redacted]"

// Text returns Mark, or "" when there is no secret to hide.
func Text(secret string) string {
	if secret == "" {
		return ""
	}
	return Mark
}

// Format writes a value's String form whatever the verb. A String method alone
// would leave %#v and %d to print the fields.
func Format(f fmt.State, v fmt.Stringer) {
	_, _ = io.WriteString(f, v.String())
}

// OneLine makes outside text safe for a log or a terminal: each run of spaces
// and unprintable characters becomes one space, or nothing at either end.
func OneLine(s string) string {
	return strings.Join(strings.FieldsFunc(s, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }), " ")
}

// Excerpt is [OneLine] for text that an error quotes. It cuts long text short,
// and drops a final period because the error's own sentence goes on.
func Excerpt(s string) string {
	const maxBytes = 400
	s = OneLine(s)
	if len(s) > maxBytes {
		s = strings.ToValidUTF8(s[:maxBytes], "") + "…"
	}
	return strings.TrimSuffix(s, ".")
}
