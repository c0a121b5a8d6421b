// Package certfile reads a certificate and its private key from a PFX or PEM
// file. The documentation of entra.ParseCertificate lists the forms that it takes.
package certfile

import (
	"bytes"
	"crypto"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"slices"
)

// MaxSize is the length in bytes of the largest file that Parse reads.
const MaxSize = 1 << 20

// Parse returns the RSA key in a file, and the chain that starts with that
// key's certificate. An error's text gives the cause and the cure.
func Parse(data []byte, password string) (chain []*x509.Certificate, key *rsa.PrivateKey, err error) {
	if len(data) > MaxSize {
		return nil, nil, errors.New("the certificate file is over 1 MiB: give a PFX or PEM file with one certificate and its key")
	}
	defer func() {
		// The decoders trust the lengths in a damaged ciphertext, and can panic.
		if recover() != nil {
			chain, key, err = nil, nil, errDamaged
		}
	}()
	file, err := read(data, password)
	if err != nil {
		return nil, nil, err
	}
	key, isRSA := file.key.(*rsa.PrivateKey)
	switch {
	case file.key == nil:
		return nil, nil, errNoPrivateKey
	case len(file.certs) == 0:
		return nil, nil, errNoCertificate
	case !isRSA:
		return nil, nil, ErrNotRSA
	}
	leaf := leafOf(&key.PublicKey, file.certs)
	if leaf == nil {
		return nil, nil, errors.New("the private key does not match any certificate in the file: use the key that the certificate was issued for")
	}
	return chainOf(leaf, file.certs), key, nil
}

// contents is what a file holds, in no order.
type contents struct {
	key   crypto.PrivateKey
	certs []*x509.Certificate
}

func read(data []byte, password string) (contents, error) {
	blocks, err := readBlocks(data)
	if err != nil {
		return contents{}, err
	}
	// The block's label is no guide, as certutil labels a PFX as CERTIFICATE.
	if len(blocks) == 1 && isPFX(blocks[0].Bytes) {
		return readPFX(blocks[0].Bytes, password)
	}
	return readPEM(blocks, password)
}

// Certifies reports whether cert was issued for key.
func Certifies(cert *x509.Certificate, key *rsa.PublicKey) bool {
	public, ok := cert.PublicKey.(*rsa.PublicKey)
	return ok && public != nil && public.N != nil && public.Equal(key)
}

// leafOf returns the certificate of key that expires last, or nil. A renewal
// may keep the key, and leave both certificates in the file.
func leafOf(key *rsa.PublicKey, certs []*x509.Certificate) *x509.Certificate {
	var leaf *x509.Certificate
	for _, cert := range certs {
		if !Certifies(cert, key) {
			continue
		}
		if leaf == nil || cert.NotAfter.After(leaf.NotAfter) {
			leaf = cert
		}
	}
	return leaf
}

// chainOf orders certificates as x5c must be: each is followed by its issuer.
func chainOf(leaf *x509.Certificate, certs []*x509.Certificate) []*x509.Certificate {
	const longest = 16
	chain := []*x509.Certificate{leaf}
	for len(chain) < longest {
		last := chain[len(chain)-1]
		selfIssued := bytes.Equal(last.RawIssuer, last.RawSubject)
		if selfIssued {
			break
		}
		i := slices.IndexFunc(certs, func(c *x509.Certificate) bool {
			return issued(c, last) && !slices.ContainsFunc(chain, c.Equal)
		})
		if i < 0 {
			break
		}
		chain = append(chain, certs[i])
	}
	return chain
}

// issued compares names and key IDs only. The service checks the signatures.
func issued(issuer, cert *x509.Certificate) bool {
	if !bytes.Equal(issuer.RawSubject, cert.RawIssuer) {
		return false
	}
	lacksKeyID := issuer.SubjectKeyId == nil || cert.AuthorityKeyId == nil
	return lacksKeyID || bytes.Equal(issuer.SubjectKeyId, cert.AuthorityKeyId)
}
