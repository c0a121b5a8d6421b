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

// SetTimes sets a token's iat, nbf and exp.
func SetTimes(claims Object, from time.Time, life time.Duration) {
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

	ForGraph   bool // only Graph can check the signature
	Thumbprint bool // the header has x5t too, as in version 1.0
}

// Sign signs a draft with its signer's current key. One that is forged, or is for Graph,
// names that key but is signed with another.
func (r *Keyring) Sign(draft Draft) (string, error) {
	key, err := r.Key(draft.Signer, r.SigningKey())
	if err != nil {
		return "", err
	}
	header := Object{"typ": "JWT", "alg": "RS256", "kid": key.ID}
	if draft.Thumbprint {
		header["x5t"] = key.ID
	}
	Overlay(header, draft.Header)
	switch {
	case draft.Forged:
		key, err = r.Key(forger, Key{})
	case draft.ForGraph:
		key, err = r.Key(graphSigner, Key{})
	}
	if err != nil {
		return "", err
	}
	head, err := segment(header)
	if err != nil {
		return "", err
	}
	body, err := segment(draft.Claims)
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
func (c Changes) Apply(draft *Draft, now time.Time, life time.Duration) {
	if c.Expired {
		SetTimes(draft.Claims, now.Add(-time.Hour-life), life)
	}
	Overlay(draft.Claims, c.Claims)
	maps.Copy(draft.Header, c.Header)
	draft.Forged = draft.Forged || c.Forged
}
