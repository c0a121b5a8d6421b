package jose_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra/internal/foundation/jose"
)

var encode = base64.RawURLEncoding.EncodeToString

func rsaKey(bits int, more string) string {
	return fmt.Sprintf(`{"kty":"RSA","e":"AQAB","n":%q%s}`, encode([]byte(strings.Repeat("\xff", bits/8))), more)
}

func keySet(keys ...string) []byte { return []byte(`{"keys":[` + strings.Join(keys, ",") + `]}`) }

func TestABadKeyIsLeftOutAndSpoilsNoOther(t *testing.T) {
	one := encode(append(make([]byte, 31), 1))
	for name, bad := range map[string]string{
		"a short modulus":       rsaKey(2040, ""),
		"a huge modulus":        rsaKey(8200, ""),
		"a key for encryption":  rsaKey(2048, `,"use":"enc"`),
		"an issuer of no text":  rsaKey(2048, `,"issuer":1`),
		"a shared secret":       `{"kty":"oct","k":"AAAA"}`,
		"a point off its curve": fmt.Sprintf(`{"kty":"EC","crv":"P-256","x":%q,"y":%[1]q}`, one),
		"a short Ed25519 key":   `{"kty":"OKP","crv":"Ed25519","x":"AAAA"}`,
		"a key for agreement":   fmt.Sprintf(`{"kty":"OKP","crv":"X25519","x":%q}`, one),
		"no object":             "null",
	} {
		t.Run(name, func(t *testing.T) {
			keys, err := jose.ParseKeySet(append([]byte("\ufeff"), keySet(bad, rsaKey(8192, `,"kid":"good","x5c":["junk"]`))...))
			require.NoError(t, err)
			require.Len(t, keys, 1)
			assert.Equal(t, "good", keys[0].ID)
			_, err = jose.ParseKeySet(keySet(bad))
			assert.ErrorContains(t, err, "no usable")
		})
	}
}

func TestAKeySetHasAtMostAHundredKeys(t *testing.T) {
	others := strings.Repeat("null,", 99)
	_, err := jose.ParseKeySet(keySet(others + rsaKey(2048, "")))
	require.NoError(t, err)
	_, err = jose.ParseKeySet(keySet("null", others+rsaKey(2048, "")))
	assert.ErrorContains(t, err, "100 keys")
}

func TestRecordedKeySets(t *testing.T) {
	dir := os.Getenv("ENTRA_CAPTURES")
	if dir == "" {
		t.Skip("ENTRA_CAPTURES is not set")
	}
	const template, personal = "https://login.microsoftonline.com/{tenantid}/v2.0", "https://login.microsoftonline.com/9188040d-6c67-4c5b-b112-36a304b66dad/v2.0"
	for name, want := range map[string]map[string]int{
		"entra-common-v2-2024":    {template: 7, personal: 3},
		"entra-common-v2-2024-10": {template: 5, personal: 2},
		"entra-common-v1-2024":    {"": 7},
		"entra-common-v1-2021":    {"": 2},
		"entra-v1-2014":           {"": 2},
		"b2c-user-flow":           {"": 1},
		"b2c-2016":                {"": 2},
	} {
		t.Run(name, func(t *testing.T) {
			data, err := os.ReadFile(filepath.Join(dir, "jwks", name+".json"))
			require.NoError(t, err)
			keys, err := jose.ParseKeySet(data)
			require.NoError(t, err)
			issuers := map[string]int{}
			for _, key := range keys {
				assert.NotEmpty(t, key.ID)
				issuers[key.Issuer]++
			}
			assert.Equal(t, want, issuers)
		})
	}
}

func TestAPEMKeyIsPublic(t *testing.T) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	public, err := x509.MarshalPKIXPublicKey(key.Public())
	require.NoError(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	require.NoError(t, err)
	_, err = jose.ParsePEMKey(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: public}))
	require.NoError(t, err)
	for _, bad := range [][]byte{nil, []byte("<html>"), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})} {
		_, err = jose.ParsePEMKey(bad)
		assert.Error(t, err)
	}
}

func TestSplitLimits(t *testing.T) {
	token := func(payload, signature string) string { return "e30." + encode([]byte(payload)) + "." + signature }
	nested := func(depth int) string { return strings.Repeat(`{"a":`, depth) + "[]" + strings.Repeat("}", depth) }
	for name, row := range map[string]struct {
		raw string
		ok  bool
	}{
		"32 levels are read":             {token(nested(31), ""), true},
		"33 are not":                     {token(nested(32), ""), false},
		"brackets in text are no levels": {token(`{"a":"\"`+strings.Repeat("[", 99)+`"}`, ""), true},
		"nor are siblings":               {token(`{"a":[`+strings.Repeat("[],", 99)+`1]}`, ""), true},
		"256 KiB are read":               {token("{}", strings.Repeat("A", 256<<10-8)), true},
		"more are not":                   {token("{}", strings.Repeat("A", 256<<10-6)), false},
		"a token has one spelling":       {token("{}", "AB"), false},
		"with no carriage return":        {token("{}", "AA\r"), false},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := jose.Split(row.raw)
			assert.Equal(t, row.ok, err == nil, err)
		})
	}
}

func FuzzKeySet(f *testing.F) {
	f.Add(keySet(rsaKey(2048, `,"kid":"a","use":"sig"`)))
	f.Add(keySet(`{"kty":"RSA","n":"","e":""}`, `{"kty":"EC","crv":"P-256","x":"AQ","y":"AQ"}`))
	f.Add(keySet(`{"kty":"OKP","crv":"Ed25519","x":"` + encode([]byte(strings.Repeat("k", 32))) + `"}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		keys, err := jose.ParseKeySet(data)
		require.Equal(t, err != nil, len(keys) == 0)
		for _, algorithm := range []string{"none", "HS256", "RS256", "PS256", "ES256", "EdDSA"} {
			token, err := jose.Split(encode([]byte(`{"alg":"`+algorithm+`"}`)) + ".e30." + strings.Repeat("Q", 86))
			require.NoError(t, err)
			for _, key := range keys {
				require.False(t, token.Verify(key))
			}
		}
	})
}
