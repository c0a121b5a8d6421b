package claims

import "strings"

// NamesNobody reports whether a subject is empty, or is the sentence that old
// B2C policies give to every user: "Not supported currently. Use oid claim."
func NamesNobody(subject string) bool {
	return subject == "" || strings.HasPrefix(strings.ToLower(subject), "not supported")
}
