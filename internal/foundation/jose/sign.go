package jose

import (
	"crypto"
	"encoding/json"
	"errors"

	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jws"
)

// ErrBadSignature means that a signer answered with something other than the
// signature asked for, as does one that ignores the options for PSS.
var ErrBadSignature = errors.New("the signature does not verify")

// AssertionHeader is the protected header of a client assertion.
type AssertionHeader struct {
	Algorithm string   `json:"alg"`
	Type      string   `json:"typ"`
	KeyID     string   `json:"kid,omitempty"`
	SHA1      string   `json:"x5t,omitempty"`
	SHA256    string   `json:"x5t#S256,omitempty"`
	Chain     [][]byte `json:"x5c,omitempty"` // DER, which JSON writes as standard base64
}

// AssertionClaims is the payload of a client assertion (RFC 7523, section 3).
type AssertionClaims struct {
	Audience  string `json:"aud"`
	Issuer    string `json:"iss"`
	Subject   string `json:"sub"`
	ID        string `json:"jti"`
	IssuedAt  int64  `json:"iat"`
	NotBefore int64  `json:"nbf"`
	Expiry    int64  `json:"exp"`
}

// Sign returns a client assertion in compact form. An error of the key's own
// is returned as it is.
func Sign(header AssertionHeader, claims AssertionClaims, key crypto.Signer) (string, error) {
	headerJSON, err := json.Marshal(header)
	if err != nil {
		return "", err
	}
	claimsJSON, err := json.Marshal(claims)
	if err != nil {
		return "", err
	}
	signer, err := jws.NewSigner(jwa.SignatureAlgorithm(header.Algorithm))
	if err != nil {
		return "", err
	}
	t := Token{
		Header: Header{Algorithm: header.Algorithm},
		signed: segment.EncodeToString(headerJSON) + "." + segment.EncodeToString(claimsJSON),
	}
	t.signature, err = signer.Sign([]byte(t.signed), key)
	if err != nil {
		return "", err
	}
	if !t.Verify(Key{public: key.Public()}) {
		return "", ErrBadSignature
	}
	return t.signed + "." + segment.EncodeToString(t.signature), nil
}
