package jose

import (
	"crypto"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"hash"

	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jws"
)

// algorithms is the allow-list, with the hash that each one uses. It has no
// "none" and no HMAC, whose key would be public.
var algorithms = map[string]crypto.Hash{
	"RS256": crypto.SHA256, "RS384": crypto.SHA384, "RS512": crypto.SHA512,
	"PS256": crypto.SHA256, "PS384": crypto.SHA384, "PS512": crypto.SHA512,
	"ES256": crypto.SHA256, "ES384": crypto.SHA384, "ES512": crypto.SHA512,
	"EdDSA": crypto.SHA512,
}

// Allowed reports whether algorithm is a public-key signature that Verify knows.
func Allowed(algorithm string) bool { return algorithms[algorithm] != 0 }

// Verify reports whether key signed t.
func (t Token) Verify(key Key) bool {
	algorithm := t.Header.Algorithm
	if !Allowed(algorithm) {
		return false
	}
	if key.Algorithm != "" && key.Algorithm != algorithm {
		return false
	}
	verifier, err := jws.NewVerifier(jwa.SignatureAlgorithm(algorithm))
	if err != nil {
		return false
	}
	return verifier.Verify([]byte(t.signed), t.signature, key.public) == nil
}

// HalfHash is the c_hash or at_hash of value in a token signed with algorithm
// (OpenID Connect Core, section 3.3.2.11).
func HalfHash(algorithm, value string) string {
	var h hash.Hash
	switch algorithms[algorithm] {
	case crypto.SHA384:
		h = sha512.New384()
	case crypto.SHA512:
		h = sha512.New()
	default:
		h = sha256.New()
	}
	h.Write([]byte(value))
	return base64.RawURLEncoding.EncodeToString(h.Sum(nil)[:h.Size()/2])
}
