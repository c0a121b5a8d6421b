package flowtest

import (
	"encoding/base64"
	"encoding/json"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// Payload returns a JWT's claims as JSON. It verifies nothing.
func Payload(jwt string) string {
	encoded := strings.Split(jwt, ".")[1]
	return string(Must(base64.RawURLEncoding.DecodeString(encoded)))
}

// Claims returns a JWT's claims. It verifies nothing.
func Claims(jwt string) Object {
	var claims Object
	err := json.Unmarshal([]byte(Payload(jwt)), &claims)
	return Must(claims, err)
}

// Query returns the parameters in an address.
func Query(address string) url.Values { return Must(url.Parse(address)).Query() }

// WithoutParameter removes a parameter from an address, as a user could in the
// browser's address bar. It requires that the parameter was there.
func WithoutParameter(t testing.TB, address, name string) string {
	t.Helper()
	endpoint, _, _ := strings.Cut(address, "?")
	query := Query(address)
	require.Contains(t, query, name)
	query.Del(name)
	return endpoint + "?" + query.Encode()
}
