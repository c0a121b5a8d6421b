package entratest

import (
	"crypto"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jws"
)

// object is a JSON object: a reply, or a token's header or claims.
type object = map[string]any

// overlay copies changes into o, where nil removes a member.
func overlay(o, changes object) {
	for name, v := range changes {
		if v == nil {
			delete(o, name)
		} else {
			o[name] = v
		}
	}
}

// setIf sets a member unless the value is empty.
func setIf[V string | []string](o object, name string, v V) {
	if len(v) > 0 {
		o[name] = v
	}
}

func segment(o object) (string, error) {
	b, err := json.Marshal(o)
	if err != nil {
		return "", fmt.Errorf("entratest: a claim or header is not JSON: %w", err)
	}
	return encode(b), nil
}

// draft is a token that is yet to be signed.
type draft struct {
	signer signer
	claims object
	header object // laid over the usual one
	forged bool

	thumbprint bool // the header has x5t too, as in version 1.0
}

func (s *Server) sign(d draft) (string, error) {
	key, err := s.keys.key(d.signer, s.SigningKey())
	if err != nil {
		return "", err
	}
	header := object{"typ": "JWT", "alg": "RS256", "kid": key.id}
	if d.thumbprint {
		header["x5t"] = key.id
	}
	overlay(header, d.header)
	if d.forged {
		if key, err = s.keys.key(forger, Key{}); err != nil {
			return "", err
		}
	}
	head, err := segment(header)
	if err != nil {
		return "", err
	}
	body, err := segment(d.claims)
	if err != nil {
		return "", err
	}
	rs256, err := jws.NewSigner(jwa.RS256)
	if err != nil {
		return "", fmt.Errorf("entratest: sign: %w", err)
	}
	signature, err := rs256.Sign([]byte(head+"."+body), key.private)
	if err != nil {
		return "", fmt.Errorf("entratest: sign: %w", err)
	}
	return head + "." + body + "." + encode(signature), nil
}

// stringList reads a JSON string or an array of them.
type stringList []string

func (l *stringList) UnmarshalJSON(b []byte) error {
	var one string
	if json.Unmarshal(b, &one) == nil {
		*l = stringList{one}
		return nil
	}
	return json.Unmarshal(b, (*[]string)(l))
}

// receivedToken is a JWT that a client sent, with the members that the service looks at.
type receivedToken struct {
	header struct {
		Alg   string     `json:"alg"`
		SHA1  string     `json:"x5t"`
		SHA2  string     `json:"x5t#S256"`
		Chain stringList `json:"x5c"`
	}
	signed, signature []byte

	Issuer    string     `json:"iss"`
	Subject   string     `json:"sub"`
	Audience  stringList `json:"aud"`
	ID        string     `json:"jti"`
	Expiry    float64    `json:"exp"`
	NotBefore float64    `json:"nbf"`
	Tenant    string     `json:"tid"`
	Object    string     `json:"oid"`
	Party     string     `json:"azp"`
	AppID     string     `json:"appid"`
	Scope     string     `json:"scp"`
	Session   string     `json:"sid"`
	Epoch     string     `json:"aio"`
	Methods   stringList `json:"amr"`
	Contexts  stringList `json:"acrs"`
}

func parseToken(raw string) (*receivedToken, bool) {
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
	t := &receivedToken{signed: []byte(parts[0] + "." + parts[1]), signature: decoded[2]}
	return t, json.Unmarshal(decoded[0], &t.header) == nil && json.Unmarshal(decoded[1], t) == nil
}

func (t *receivedToken) signedWith(key crypto.PublicKey) bool {
	alg := jwa.SignatureAlgorithm(t.header.Alg)
	if alg != jwa.RS256 && alg != jwa.PS256 {
		return false
	}
	verifier, err := jws.NewVerifier(alg)
	return err == nil && verifier.Verify(t.signed, t.signature, key) == nil
}

func (t *receivedToken) signedBy(s *Server, who signer) bool {
	keys, err := s.keys.publishedBy(who)
	return err == nil && slices.ContainsFunc(keys, func(k publishedKey) bool { return t.signedWith(&k.private.PublicKey) })
}

func (t *receivedToken) current(at time.Time, skew time.Duration) bool {
	now := float64(at.Unix())
	return now < t.Expiry+skew.Seconds() && now >= t.NotBefore-skew.Seconds()
}
