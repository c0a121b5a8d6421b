package jose

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"encoding/json"
	"errors"

	"github.com/lestrrat-go/jwx/v2/jwk"
)

// Limits on an authority's keys.
const (
	MaxKeys    = 100
	minRSABits = 2048
	maxRSABits = 8192
)

// Key is a public signing key of an authority.
type Key struct {
	ID, Thumbprint string
	Algorithm      string // the only one that it may be used with, if set
	Issuer         string // the only one that it may sign for, if set; it may be a template
	Cloud          string // the only one of Microsoft's clouds that it belongs to, if set

	public crypto.PublicKey
}

// material is the members of a JWK that make up the key. Only these go to jwx,
// which would refuse a good key for a certificate that Go cannot parse.
type material struct {
	Type  string `json:"kty"`
	N     string `json:"n,omitempty"`
	E     string `json:"e,omitempty"`
	Curve string `json:"crv,omitempty"`
	X     string `json:"x,omitempty"`
	Y     string `json:"y,omitempty"`
}

// ParseKeySet reads a JWKS. A key that is unreadable, weak or not for
// signatures is left out, and never spoils the others.
func ParseKeySet(data []byte) ([]Key, error) {
	var set struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if json.Unmarshal(bytes.TrimPrefix(data, []byte("\ufeff")), &set) != nil {
		return nil, errors.New("it is not a JSON key set")
	}
	if len(set.Keys) > MaxKeys {
		return nil, errors.New("it has more than 100 keys")
	}
	var keys []Key
	for _, raw := range set.Keys {
		if key, ok := parseKey(raw); ok {
			keys = append(keys, key)
		}
	}
	if len(keys) == 0 {
		return nil, errors.New("it has no usable signing key")
	}
	return keys, nil
}

func parseKey(raw []byte) (Key, bool) {
	var entry struct {
		material
		ID         string `json:"kid"`
		Thumbprint string `json:"x5t"`
		Use        string `json:"use"`
		Algorithm  string `json:"alg"`
		Issuer     string `json:"issuer"`
		Cloud      string `json:"cloud_instance_name"`
	}
	if json.Unmarshal(raw, &entry) != nil {
		return Key{}, false
	}
	if entry.Use != "" && entry.Use != "sig" {
		return Key{}, false
	}
	bare, err := json.Marshal(entry.material)
	if err != nil {
		return Key{}, false
	}
	key := Key{ID: entry.ID, Thumbprint: entry.Thumbprint, Algorithm: entry.Algorithm, Issuer: entry.Issuer, Cloud: entry.Cloud}
	if err := jwk.ParseRawKey(bare, &key.public); err != nil {
		return Key{}, false
	}
	return key, usable(key.public)
}

// ParsePEMKey reads the one public key that a Power Pages portal publishes.
func ParsePEMKey(data []byte) (Key, error) {
	public, _, err := jwk.DecodePEM(data)
	if err != nil || !usable(public) {
		return Key{}, errors.New("it is not a PEM public key of 2048 bits or more")
	}
	return Key{public: public}, nil
}

func usable(public crypto.PublicKey) bool {
	switch k := public.(type) {
	case *rsa.PublicKey:
		return k.N.BitLen() >= minRSABits && k.N.BitLen() <= maxRSABits
	case *ecdsa.PublicKey:
		_, err := k.ECDH() // refuses a point that is off its curve
		return err == nil
	case ed25519.PublicKey:
		return len(k) == ed25519.PublicKeySize
	}
	return false
}
