// Package seal encrypts what the library leaves outside the process: cache
// records and cookies.
//
// A sealed value is a 16-byte salt, then AES-256-GCM's nonce, ciphertext and
// tag. Each value has its own key, derived from the salt by HKDF-SHA256, as ten
// million users would pass GCM's limit of 2³² messages a key within days.
package seal

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
)

// KeySize is the length of a key.
const KeySize = 32

const saltSize = 16

var errUnreadable = errors.New("it is damaged, or none of the keys sealed it")

// Keys seals with the first of its keys, and opens with any.
type Keys struct {
	purpose string
	keys    func() [][]byte // a function, so that fmt and loggers cannot print the keys
}

// New checks and copies keys. Values sealed for one purpose do not open for
// another, so users may give the cache and the cookies the same keys.
func New(purpose string, keys [][]byte) (*Keys, error) {
	if len(keys) == 0 {
		return nil, errors.New("Config.Keys is empty: give it 32 random bytes, the same on every instance")
	}
	own := make([][]byte, len(keys))
	for i, key := range keys {
		if len(key) != KeySize {
			return nil, fmt.Errorf("Config.Keys[%d] has %d bytes: give 32 random bytes, decoded if you keep them as base64 or hex", i, len(key))
		}
		own[i] = bytes.Clone(key)
	}
	return &Keys{purpose, func() [][]byte { return own }}, nil
}

// Seal encrypts plain. The binding, such as a cookie's name, is authenticated but
// not stored, and the value opens only with the same one.
func (k *Keys) Seal(plain, binding []byte) ([]byte, error) {
	salt := make([]byte, saltSize)
	_, _ = rand.Read(salt) // never fails
	aead, err := k.aead(k.keys()[0], salt)
	if err != nil {
		return nil, err
	}
	return aead.Seal(salt, nil, plain, binding), nil
}

// Open decrypts sealed. oldKey reports that a key other than the first opened it, so
// the caller should seal the value again.
func (k *Keys) Open(sealed, binding []byte) (plain []byte, oldKey bool, err error) {
	if len(sealed) <= saltSize {
		return nil, false, errUnreadable
	}
	salt, ciphertext := sealed[:saltSize], sealed[saltSize:]
	for i, key := range k.keys() {
		aead, err := k.aead(key, salt)
		if err != nil {
			return nil, false, err
		}
		if plain, err := aead.Open(nil, nil, ciphertext, binding); err == nil {
			return plain, i > 0, nil
		}
	}
	return nil, false, errUnreadable
}

func (k *Keys) aead(key, salt []byte) (cipher.AEAD, error) {
	derived, err := hkdf.Key(sha256.New, key, salt, k.purpose, KeySize)
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(derived)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}
