// Package ids makes and checks the fake's identifiers.
package ids

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"regexp"
	"strings"
)

// GUIDPattern matches a GUID in lower case.
var GUIDPattern = regexp.MustCompile(`^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`)

// NewGUID returns a random GUID.
func NewGUID() string { return GUIDOf(rand.Text()) }

// GUIDOf returns a GUID that is always the same for one seed.
func GUIDOf(seed string) string {
	b := Digest(seed)
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[0:4], b[4:6], b[6:8], b[8:10], b[10:16])
}

// GUIDOrNew cleans an ID that the caller may have left for us to choose.
func GUIDOrNew(field, id string) (string, error) {
	id = cmp.Or(strings.ToLower(strings.TrimSpace(id)), NewGUID())
	if !GUIDPattern.MatchString(id) {
		return "", fmt.Errorf("entratest: %s %q is not a GUID: give one, or leave it empty", field, id)
	}
	return id, nil
}

// NewHandle returns an unguessable string, for a code, a refresh token or a session.
func NewHandle() string { return rand.Text() + rand.Text() }

// Encode returns base64url without padding.
func Encode(b []byte) string { return base64.RawURLEncoding.EncodeToString(b) }

// DecodeAny reads base64 of either alphabet, padded or not: MSAL's thumbprints come in several.
func DecodeAny(s string) []byte {
	b, err := base64.RawURLEncoding.DecodeString(strings.NewReplacer("+", "-", "/", "_", "=", "").Replace(s))
	if err != nil {
		return nil
	}
	return b
}

// Digest returns the SHA-256 hash of s.
func Digest(s string) []byte {
	sum := sha256.Sum256([]byte(s))
	return sum[:]
}
