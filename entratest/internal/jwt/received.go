package jwt

import (
	"crypto"
	"encoding/base64"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jws"
)

// ReceivedToken is a JWT that a client sent, with the members that the service looks at.
type ReceivedToken struct {
	Header struct {
		Alg   string     `json:"alg"`
		SHA1  string     `json:"x5t"`
		SHA2  string     `json:"x5t#S256"`
		Chain StringList `json:"x5c"`
	}
	signed, signature []byte

	Issuer    string          `json:"iss"`
	Subject   string          `json:"sub"`
	Audience  StringList      `json:"aud"`
	ID        string          `json:"jti"`
	Expiry    float64         `json:"exp"`
	NotBefore float64         `json:"nbf"`
	Tenant    string          `json:"tid"`
	Object    string          `json:"oid"`
	Party     string          `json:"azp"`
	AppID     string          `json:"appid"`
	Scope     string          `json:"scp"`
	Roles     json.RawMessage `json:"roles"` // a test may give it any shape
	Session   string          `json:"sid"`
	Epoch     string          `json:"aio"`
	Methods   StringList      `json:"amr"`
	Contexts  StringList      `json:"acrs"`
}

// ParseToken decodes a JWT. It checks neither the signature nor any claim.
func ParseToken(raw string) (*ReceivedToken, bool) {
	parts := strings.Split(raw, ".")
	if len(parts) != 3 {
		return nil, false
	}
	var decoded [3][]byte
	for i, part := range parts {
		var err error
		if decoded[i], err = base64.RawURLEncoding.DecodeString(part); err != nil {
			return nil, false
		}
	}
	token := &ReceivedToken{signed: []byte(parts[0] + "." + parts[1]), signature: decoded[2]}
	if err := json.Unmarshal(decoded[0], &token.Header); err != nil {
		return nil, false
	}
	if err := json.Unmarshal(decoded[1], token); err != nil {
		return nil, false
	}
	return token, true
}

// SignedWith reports whether key verifies the token's signature, by RS256 or PS256.
func (t *ReceivedToken) SignedWith(key crypto.PublicKey) bool {
	alg := jwa.SignatureAlgorithm(t.Header.Alg)
	if alg != jwa.RS256 && alg != jwa.PS256 {
		return false
	}
	verifier, err := jws.NewVerifier(alg)
	return err == nil && verifier.Verify(t.signed, t.signature, key) == nil
}

// SignedBy reports whether one of a signer's published keys verifies the token's signature.
func (t *ReceivedToken) SignedBy(keyring *Keyring, who Signer) bool {
	keys, err := keyring.PublishedBy(who)
	return err == nil && slices.ContainsFunc(keys, func(k PublishedKey) bool { return t.SignedWith(&k.Private.PublicKey) })
}

// SignedForGraph reports whether the token has the signature that only Graph can check.
func (t *ReceivedToken) SignedForGraph(keyring *Keyring) bool {
	key, err := keyring.Key(graphSigner, Key{})
	return err == nil && t.SignedWith(&key.Private.PublicKey)
}

// ValidAt reports whether now is between nbf and exp, give or take skew.
func (t *ReceivedToken) ValidAt(now time.Time, skew time.Duration) bool {
	unix := float64(now.Unix())
	return unix < t.Expiry+skew.Seconds() && unix >= t.NotBefore-skew.Seconds()
}
