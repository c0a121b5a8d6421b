package entra

import (
	"bytes"
	"crypto"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"

	"software.sslmate.com/src/go-pkcs12"
)

const (
	maxCertificateFile = 1 << 20
	maxPrivateKey      = 16 << 10 // in DER; a key of 16,384 bits takes 10 KiB

	convertPFX = "convert it with: openssl pkcs12 -legacy -in FILE -noenc -out cert.pem"
)

// ParseCertificate reads a certificate and its RSA key from the contents of one
// file, and returns what [Certificate.Validate] accepts. The file may be:
//
//   - PFX (PKCS #12), modern or legacy;
//   - PEM, with the key and the certificates in any order, and the key in
//     PKCS #1 or PKCS #8, encrypted or not;
//   - either of them in base64, or in the JSON of a Key Vault secret.
//
// Text may be in UTF-8 or UTF-16, with any line ends. For a certificate and a
// key in two PEM files, pass one after the other. The password is used exactly
// as given, and is ignored if the file needs none. Certificates outside the
// key's chain are left out. Every error is [ErrConfig].
func ParseCertificate(data []byte, password string) (cert *Certificate, err error) {
	if len(data) > maxCertificateFile {
		return nil, configError("the certificate file is over 1 MiB: give a PFX or PEM file with one certificate and its key")
	}
	defer func() {
		if recover() != nil { // the decoders trust the lengths of a damaged ciphertext
			cert, err = nil, errDamagedCertificate()
		}
	}()
	blocks, err := certificateBlocks(data)
	if err != nil {
		return nil, err
	}
	var file certificateFile
	if len(blocks) == 1 && isPFX(blocks[0].Bytes) { // certutil labels it CERTIFICATE
		file, err = readPFX(blocks[0].Bytes, password)
	} else {
		file, err = readPEM(blocks, password)
	}
	if err != nil {
		return nil, err
	}
	return file.assemble()
}

// certificateFile is what a file holds, in no order.
type certificateFile struct {
	key   crypto.PrivateKey
	certs []*x509.Certificate
}

func (f certificateFile) assemble() (*Certificate, error) {
	key, isRSA := f.key.(*rsa.PrivateKey)
	switch {
	case f.key == nil:
		return nil, errNoPrivateKey()
	case len(f.certs) == 0:
		return nil, errNoCertificate()
	case !isRSA:
		return nil, errNotRSA()
	}
	// A renewal may keep the key, and leave both certificates in the file.
	var leaf *x509.Certificate
	for _, c := range f.certs {
		if certifies(c, &key.PublicKey) && (leaf == nil || c.NotAfter.After(leaf.NotAfter)) {
			leaf = c
		}
	}
	if leaf == nil {
		return nil, configError("the private key does not match any certificate in the file: use the key that the certificate was issued for")
	}
	cert := &Certificate{Chain: chainOf(leaf, f.certs), Key: key}
	if err := cert.Validate(); err != nil {
		return nil, err
	}
	return cert, nil
}

// chainOf orders certificates as x5c must be: each is followed by its issuer.
func chainOf(leaf *x509.Certificate, certs []*x509.Certificate) []*x509.Certificate {
	const longest = 16
	chain := []*x509.Certificate{leaf}
	for last := leaf; len(chain) < longest && !bytes.Equal(last.RawIssuer, last.RawSubject); {
		i := slices.IndexFunc(certs, func(c *x509.Certificate) bool {
			return issued(c, last) && !slices.ContainsFunc(chain, c.Equal)
		})
		if i < 0 {
			break
		}
		last = certs[i]
		chain = append(chain, last)
	}
	return chain
}

// issued goes by names and key IDs. The signatures are the service's to judge.
func issued(issuer, cert *x509.Certificate) bool {
	return bytes.Equal(issuer.RawSubject, cert.RawIssuer) &&
		(issuer.SubjectKeyId == nil || cert.AuthorityKeyId == nil || bytes.Equal(issuer.SubjectKeyId, cert.AuthorityKeyId))
}

func readPFX(der []byte, password string) (certificateFile, error) {
	der = firstDER(der)
	if err := checkKDFCost(der); err != nil {
		return certificateFile{}, err
	}
	// The decoders name most failures by text alone.
	says := func(err error, text string) bool { return err != nil && strings.Contains(err.Error(), text) }
	key, first, rest, err := pkcs12.DecodeChain(der, password)
	if password != "" && (errors.Is(err, pkcs12.ErrIncorrectPassword) || says(err, "no MAC")) {
		// Key Vault hands a file back without the password that it came with.
		if k, f, r, e := pkcs12.DecodeChain(der, ""); e == nil || says(e, " missing") {
			key, first, rest, err = k, f, r, e
		}
	}
	switch {
	case err == nil:
		return certificateFile{key, append(rest, first)}, nil
	case errors.Is(err, pkcs12.ErrIncorrectPassword):
		return certificateFile{}, errCertificatePassword(password)
	case says(err, "private key missing"):
		return certificateFile{}, errNoPrivateKey()
	case says(err, "certificate missing"):
		return certificateFile{}, errNoCertificate()
	case says(err, "exactly one key bag"):
		return certificateFile{}, errSeveralKeys()
	case says(err, "truncated"):
		return certificateFile{}, errDamagedCertificate()
	}
	// An ASN.1 error goes on to dump the decoder's state.
	reason, _, _ := strings.Cut(err.Error(), " (")
	return certificateFile{}, configError("the PFX file is damaged or in an unsupported form (%s): %s", printable(reason), convertPFX)
}

func readPEM(blocks []*pem.Block, password string) (file certificateFile, err error) {
	var key *pem.Block
	for _, b := range blocks {
		switch {
		case b.Type == "CERTIFICATE" || b.Type == "X509 CERTIFICATE" || b.Type == "TRUSTED CERTIFICATE":
			cert, err := x509.ParseCertificate(firstDER(b.Bytes)) // OpenSSL's trust settings may follow
			if err != nil {
				return file, configError("certificate %d in the file cannot be read (%s): export it again", len(file.certs)+1, printable(err.Error()))
			}
			file.certs = append(file.certs, cert)
		case !strings.HasSuffix(b.Type, "PRIVATE KEY"):
		case key != nil && !bytes.Equal(key.Bytes, b.Bytes):
			return file, errSeveralKeys()
		default:
			key = b
		}
	}
	if key != nil {
		file.key, err = readPrivateKey(key, password)
	}
	return file, err
}

func readPrivateKey(b *pem.Block, password string) (crypto.PrivateKey, error) {
	switch {
	case len(b.Bytes) > maxPrivateKey:
		return nil, configError("the private key is over 16 KiB: make a certificate with an RSA key of 2048 to 4096 bits")
	case b.Type == "EC PRIVATE KEY" || b.Type == "DSA PRIVATE KEY":
		return nil, errNotRSA()
	case b.Type == "OPENSSH PRIVATE KEY":
		return nil, configError("the private key is in OpenSSH's form: convert a copy with: ssh-keygen -p -m PKCS8 -f FILE")
	case b.Type == "ENCRYPTED PRIVATE KEY":
		return decryptPKCS8(b.Bytes, password)
	case b.Headers[dekInfo] != "":
		der, err := x509.DecryptPEMBlock(b, []byte(password)) //nolint:staticcheck // its weakness needs a remote oracle, and OpenSSL still writes this form
		if err != nil && !errors.Is(err, x509.IncorrectPasswordError) {
			return nil, errKeyEncryption(err)
		}
		// A wrong password can give valid padding by chance.
		if key := parsePlainKey(der); key != nil {
			return key, nil
		}
		return nil, errCertificatePassword(password)
	}
	if key := parsePlainKey(b.Bytes); key != nil {
		return key, nil
	}
	return nil, configError("the private key is damaged or of an unsupported kind: export a plain RSA key again")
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

// errWrongCertificatePassword lets AppFromEnv blame the right variable.
var errWrongCertificatePassword = fmt.Errorf("%w: wrong certificate password", ErrConfig)

func errCertificatePassword(password string) error {
	switch {
	case password == "":
		return newError(errWrongCertificatePassword, "the certificate file needs a password: give the one that it was exported with")
	case password != strings.TrimSpace(password):
		return newError(errWrongCertificatePassword, "the certificate's password is wrong: it begins or ends with white space, which is used as given")
	case password != unquote(password):
		return newError(errWrongCertificatePassword, "the certificate's password is wrong: it has quotes around it, which are used as given")
	}
	return newError(errWrongCertificatePassword, "the certificate's password is wrong: give the one that the file was exported with")
}

func errKeyEncryption(cause error) error {
	return configError("the private key is damaged or its encryption is unsupported (%s): convert it with: openssl pkcs8 -topk8 -v2 aes-256-cbc -in FILE", printable(cause.Error()))
}

func errNoPrivateKey() error {
	return configError("the certificate file has no private key: export it with its key, or add the key's PEM to it")
}

func errNoCertificate() error {
	return configError("the file has a private key but no certificate: add the certificate's PEM to it")
}

func errSeveralKeys() error {
	return configError("the certificate file has more than one private key: keep only the app's")
}

func errDamagedCertificate() error {
	return configError("the certificate file is damaged or cut short: copy or export it again")
}
