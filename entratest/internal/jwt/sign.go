package jwt

import (
	"encoding/json"
	"fmt"
	"maps"
	"time"

	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jws"

	"github.com/entra/entra/entratest/internal/ids"
)

func Stamp(claims Object, from time.Time, life time.Duration) {
	claims["iat"], claims["nbf"], claims["exp"] = from.Unix(), from.Unix(), from.Unix()+Seconds(life)
}

func segment(o Object) (string, error) {
	b, err := json.Marshal(o)
	if err != nil {
		return "", fmt.Errorf("entratest: a claim or header is not JSON: %w", err)
	}
	return ids.Encode(b), nil
}

// Draft is a token that is yet to be signed.
type Draft struct {
	Signer Signer
	Claims Object
	Header Object // laid over the usual one
	Forged bool

	Thumbprint bool // the header has x5t too, as in version 1.0
}

func (r *Keyring) Sign(d Draft) (string, error) {
	key, err := r.Key(d.Signer, r.SigningKey())
	if err != nil {
		return "", err
	}
	header := Object{"typ": "JWT", "alg": "RS256", "kid": key.ID}
	if d.Thumbprint {
		header["x5t"] = key.ID
	}
	Overlay(header, d.Header)
	if d.Forged {
		if key, err = r.Key(forger, Key{}); err != nil {
			return "", err
		}
	}
	head, err := segment(header)
	if err != nil {
		return "", err
	}
	body, err := segment(d.Claims)
	if err != nil {
		return "", err
	}
	rs256, err := jws.NewSigner(jwa.RS256)
	if err != nil {
		return "", fmt.Errorf("entratest: sign: %w", err)
	}
	signature, err := rs256.Sign([]byte(head+"."+body), key.Private)
	if err != nil {
		return "", fmt.Errorf("entratest: sign: %w", err)
	}
	return head + "." + body + "." + ids.Encode(signature), nil
}

// Changes are what a test does to a token that it mints. entratest.TokenOptions documents them.
type Changes struct {
	Expired, Forged bool
	Claims, Header  Object
}

// Apply changes the draft of a token that is valid for life.
func (c Changes) Apply(d *Draft, now time.Time, life time.Duration) {
	if c.Expired {
		Stamp(d.Claims, now.Add(-time.Hour-life), life)
	}
	Overlay(d.Claims, c.Claims)
	maps.Copy(d.Header, c.Header)
	d.Forged = d.Forged || c.Forged
}
