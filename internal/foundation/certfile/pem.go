package certfile

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"github.com/entra/entra/internal/foundation/redact"
)

// maxPrivateKey is in bytes of DER. A key of 16,384 bits takes 10 KiB.
const maxPrivateKey = 16 << 10

func readPEM(blocks []*pem.Block, password string) (contents, error) {
	var certs []*x509.Certificate
	var keyBlock *pem.Block
	for _, b := range blocks {
		switch {
		case b.Type == "CERTIFICATE" || b.Type == "X509 CERTIFICATE" || b.Type == "TRUSTED CERTIFICATE":
			cert, err := x509.ParseCertificate(firstDER(b.Bytes)) // OpenSSL's trust settings may follow
			if err != nil {
				return contents{}, fmt.Errorf("certificate %d in the file cannot be read (%s): export it again", len(certs)+1, redact.Excerpt(err.Error()))
			}
			certs = append(certs, cert)
		case strings.HasSuffix(b.Type, "PRIVATE KEY"):
			if keyBlock != nil && !bytes.Equal(keyBlock.Bytes, b.Bytes) {
				return contents{}, errSeveralKeys
			}
			keyBlock = b
		}
	}
	if keyBlock == nil {
		return contents{certs: certs}, nil
	}
	key, err := readPrivateKey(keyBlock, password)
	if err != nil {
		return contents{}, err
	}
	return contents{key: key, certs: certs}, nil
}

func readPrivateKey(b *pem.Block, password string) (crypto.PrivateKey, error) {
	switch {
	case len(b.Bytes) > maxPrivateKey:
		return nil, errors.New("the private key is over 16 KiB: make a certificate with an RSA key of 2048 to 4096 bits")
	case b.Type == "EC PRIVATE KEY" || b.Type == "DSA PRIVATE KEY":
		return nil, ErrNotRSA
	case b.Type == "OPENSSH PRIVATE KEY":
		return nil, errors.New("the private key is in OpenSSH's form: convert a copy with: ssh-keygen -p -m PKCS8 -f FILE")
	case b.Type == "ENCRYPTED PRIVATE KEY":
		return decryptPKCS8(b.Bytes, password)
	case b.Headers[dekInfo] != "":
		return decryptLegacyPEM(b, password)
	}
	if key := parsePlainKey(b.Bytes); key != nil {
		return key, nil
	}
	return nil, errors.New("the private key is damaged or of an unsupported kind: export a plain RSA key again")
}

// decryptLegacyPEM reads a key that is encrypted as RFC 1423 describes. Go
// deprecates that form, but OpenSSL still writes it, and its weakness matters
// only where an attacker can have many ciphertexts tried.
func decryptLegacyPEM(b *pem.Block, password string) (crypto.PrivateKey, error) {
	der, err := x509.DecryptPEMBlock(b, []byte(password)) //nolint:staticcheck // See above.
	if err != nil && !errors.Is(err, x509.IncorrectPasswordError) {
		return nil, cannotDecrypt(err)
	}
	// A wrong password can give valid padding by chance, and so no error.
	key := parsePlainKey(der)
	if key == nil {
		return nil, wrongPassword(password)
	}
	return key, nil
}

// parsePlainKey ignores the PEM label, which people edit. It returns nil for
// what is not a key.
func parsePlainKey(der []byte) crypto.PrivateKey {
	if len(der) > maxPrivateKey {
		return nil
	}
	if key, err := x509.ParsePKCS8PrivateKey(der); err == nil {
		return key
	}
	if key, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return key
	}
	return nil
}
