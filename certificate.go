package entra

import (
	"context"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/entra/entra/internal/foundation/certfile"
	"github.com/entra/entra/internal/foundation/jose"
	"github.com/entra/entra/internal/foundation/redact"
)

const (
	assertionLifetime  = 10 * time.Minute
	minCertificateBits = 2048 // RFC 7518, section 3.3
)

// Certificate proves the app's identity with a fresh signed assertion for each
// request, which standard providers call private_key_jwt. B2C does not take it.
//
// A *Certificate is a [Credential]. Get one from [CertificateFile] or
// [ParseCertificate], or fill one in to keep the key in a vault. Do not change it
// once it is in use. It prints, logs and marshals to JSON without its key.
type Certificate struct {
	// Chain is the certificate that is registered for the app, then any issuers.
	Chain []*x509.Certificate

	// Key is the RSA key of Chain[0]. It is called from many goroutines. An
	// error from it becomes [ErrUnavailable] unless it already is an [*Error].
	Key crypto.Signer `json:"-"`

	// SendChain sends Chain as x5c, for subject name and issuer authentication.
	SendChain bool

	// RS256 sends the older form, RS256 with a SHA-1 x5t, instead of PS256 with
	// x5t#S256. It is for keys that cannot sign with PSS, and servers that lack it.
	RS256 bool

	// KeyID is sent as kid, for standard providers that find the key by it.
	KeyID string

	file *certificateFile // nil unless CertificateFile made it
}

// errWrongCertificatePassword lets AppFromEnv blame the right variable.
var errWrongCertificatePassword = fmt.Errorf("%w: wrong certificate password", ErrConfig)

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
	chain, key, err := certfile.Parse(data, password)
	if errors.As(err, new(certfile.PasswordError)) {
		return nil, newError(errWrongCertificatePassword, "%v", err)
	}
	if err != nil {
		return nil, configError("%v", err)
	}
	cert = &Certificate{Chain: chain, Key: key}
	if err := cert.Validate(); err != nil {
		return nil, err
	}
	return cert, nil
}

// Validate reports, as [ErrConfig], why c cannot sign: a missing, weak or
// mismatched key, or an expired certificate. Every flow's New calls it.
func (c *Certificate) Validate() error {
	_, err := c.usable()
	return err
}

// check is Validate for c's own chain and key.
func (c *Certificate) check() error {
	switch {
	case c == nil:
		return configError("the certificate is nil: check the error of ParseCertificate")
	case len(c.Chain) == 0:
		return configError("the certificate is missing: put it first in Certificate.Chain")
	case slices.ContainsFunc(c.Chain, func(x *x509.Certificate) bool { return x == nil || len(x.Raw) == 0 }):
		return configError("Certificate.Chain holds a nil or unsigned certificate: fill it from x509.ParseCertificate")
	}
	leaf := c.Chain[0]
	public, err := rsaPublicKey(c.Key)
	switch {
	case err != nil:
		return err
	case !certfile.Certifies(leaf, public):
		return configError("the private key does not match certificate %q: use the key that it was issued for, and put it first in the chain", leaf.Subject)
	case time.Now().After(leaf.NotAfter):
		return configError("certificate %q expired on %s: renew it, and upload the new one under Certificates & secrets",
			leaf.Subject, leaf.NotAfter.UTC().Format(time.RFC3339))
	}
	return nil
}

// rsaPublicKey returns the public half of a key that can sign assertions.
func rsaPublicKey(key crypto.Signer) (public *rsa.PublicKey, err error) {
	defer func() {
		if recover() != nil { // a nil or empty key, whatever its type
			public, err = nil, configError("the private key is missing: set Certificate.Key")
		}
	}()
	switch k := key.Public().(type) {
	case *rsa.PublicKey:
		public = k
	case rsa.PublicKey:
		public = &k
	default:
		return nil, configError("%v", certfile.ErrNotRSA)
	}
	if bits := public.N.BitLen(); bits < minCertificateBits {
		return nil, configError("the private key has %d bits: make a certificate with an RSA key of 2048 or more", bits)
	}
	return public, nil
}

// Authenticate adds an assertion that is good for r.URL alone, for ten minutes.
func (c *Certificate) Authenticate(ctx context.Context, r TokenRequest) error {
	// A certificate can expire, or be renewed, while the program runs.
	current, err := c.usable()
	if err != nil {
		return err
	}
	return Assertion(func(_ context.Context, tokenURL string) (string, error) {
		return current.sign(r.ClientID, tokenURL)
	}).Authenticate(ctx, r)
}

// randomGUID returns a version 4 UUID (RFC 9562), the form that Microsoft
// documents for an assertion's jti.
func randomGUID() string {
	var b [16]byte
	_, _ = rand.Read(b[:])  // it never fails
	b[6] = b[6]&0x0f | 0x40 // the version
	b[8] = b[8]&0x3f | 0x80 // the variant of RFC 9562
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}

func (c *Certificate) sign(clientID, tokenURL string) (string, error) {
	now := time.Now()
	assertion, err := jose.Sign(c.header(), jose.AssertionClaims{
		Audience:  tokenURL,
		Issuer:    clientID,
		Subject:   clientID,
		ID:        randomGUID(),
		IssuedAt:  now.Unix(),
		NotBefore: now.Unix(),
		Expiry:    now.Add(assertionLifetime).Unix(),
	}, c.Key)
	switch {
	case errors.Is(err, jose.ErrBadSignature):
		return "", configError("the key's signature does not match the certificate: check the signer, and set Certificate.RS256 if it cannot sign with PSS")
	case err != nil:
		return "", credentialFailure("the certificate's key could not sign", err)
	}
	return assertion, nil
}

func (c *Certificate) header() jose.AssertionHeader {
	h := jose.AssertionHeader{Type: "JWT", KeyID: c.KeyID}
	if c.RS256 {
		sum := sha1.Sum(c.Chain[0].Raw)
		h.Algorithm, h.SHA1 = "RS256", base64.RawURLEncoding.EncodeToString(sum[:])
	} else {
		sum := sha256.Sum256(c.Chain[0].Raw)
		h.Algorithm, h.SHA256 = "PS256", base64.RawURLEncoding.EncodeToString(sum[:])
	}
	if c.SendChain {
		for _, cert := range c.Chain {
			h.Chain = append(h.Chain, cert.Raw)
		}
	}
	return h
}

// String describes the certificate in use, without its key. The thumbprint is the
// one that the app registration lists.
func (c Certificate) String() string {
	if len(c.Chain) == 0 || c.Chain[0] == nil {
		return "entra.Certificate{}"
	}
	leaf := c.current().Chain[0]
	return fmt.Sprintf("entra.Certificate{Subject: %s, Thumbprint: %X, Expiry: %s}",
		redact.Excerpt(leaf.Subject.String()), sha1.Sum(leaf.Raw), leaf.NotAfter.UTC().Format(time.RFC3339))
}

// Format prints [Certificate.String] for every verb.
func (c Certificate) Format(f fmt.State, _ rune) { redact.Format(f, c) }

// LogValue logs [Certificate.String].
func (c Certificate) LogValue() slog.Value { return slog.StringValue(c.String()) }
