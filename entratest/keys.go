package entratest

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha1" // x5t is a SHA-1 thumbprint by definition.
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Key stands for one generation of signing keys. Entra, B2C, portals and apps with a custom key
// each sign with a different RSA key, and all of them roll over together.
type Key struct {
	generation int
	otherCloud bool
}

// SigningKey returns the key that signs new tokens.
func (s *Server) SigningKey() Key {
	s.keys.mu.Lock()
	defer s.keys.mu.Unlock()
	return s.keys.signing
}

// PublishKey adds a new key to the key sets, and does not sign with it yet.
func (s *Server) PublishKey() Key { return s.keys.publish(Key{}) }

// PublishOtherCloudKey is like PublishKey, but the key's cloud_instance_name is that of another
// cloud, as some in Entra's own key sets have been. A client should refuse what it signs. B2C and
// portals name no cloud, so there it is a key like any other.
func (s *Server) PublishOtherCloudKey() Key { return s.keys.publish(Key{otherCloud: true}) }

// SignWith signs new tokens with k, even if it has been withdrawn. A portal publishes only that key.
func (s *Server) SignWith(k Key) {
	s.keys.mu.Lock()
	defer s.keys.mu.Unlock()
	s.keys.signing = k
}

// WithdrawKey takes k out of the key sets.
func (s *Server) WithdrawKey(k Key) {
	s.keys.mu.Lock()
	defer s.keys.mu.Unlock()
	s.keys.published = slices.DeleteFunc(s.keys.published, func(p Key) bool { return p == k })
}

// RotateKeys publishes a new key and signs with it at once. It returns the old one, which stays
// published until it is withdrawn.
func (s *Server) RotateKeys() (old Key) {
	old = s.SigningKey()
	s.SignWith(s.PublishKey())
	return old
}

// signer names a party that has keys of its own.
type signer string

const (
	entraSigner     signer = "entra"
	consumersSigner signer = "consumers"
	externalSigner  signer = "external"
	userFlowSigner  signer = "b2c" // one for all tenants, as in the service
	workloadSigner  signer = "workload"
	forger          signer = "forger"
)

// keyPool makes each key when it is first needed.
type keyPool = table[func() (*rsaKey, error)]

var sharedKeys keyPool

type keyring struct {
	pool    *keyPool
	signers atomic.Int64

	mu        sync.Mutex
	newest    int // the generation
	signing   Key
	published []Key
}

func newKeyring(own bool) *keyring {
	r := &keyring{pool: &sharedKeys, published: []Key{{}}}
	if own {
		r.pool = new(keyPool)
	}
	return r
}

// newSigner is for a portal, or an app with a custom key. They are numbered, so that the next
// server finds their keys in the pool.
func (r *keyring) newSigner() signer { return signer(fmt.Sprint("own", r.signers.Add(1))) }

func (r *keyring) key(who signer, k Key) (*rsaKey, error) {
	var load func() (*rsaKey, error)
	r.pool.update(fmt.Sprint(who, "/", k.generation), func(known func() (*rsaKey, error)) func() (*rsaKey, error) {
		if load = known; load == nil {
			load = sync.OnceValues(newRSAKey)
		}
		return load
	})
	return load()
}

// publish gives k the next generation, and adds it to the key sets.
func (r *keyring) publish(k Key) Key {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.newest++
	k.generation = r.newest
	r.published = append(r.published, k)
	return k
}

func (r *keyring) listsOtherCloud() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.ContainsFunc(r.published, func(k Key) bool { return k.otherCloud })
}

// publishedKey is a member of a key set.
type publishedKey struct {
	*rsaKey
	otherCloud bool
}

func (r *keyring) publishedBy(who signer) ([]publishedKey, error) {
	r.mu.Lock()
	published := slices.Clone(r.published)
	r.mu.Unlock()
	keys, errs := make([]publishedKey, len(published)), make([]error, len(published))
	for i, k := range published {
		keys[i].rsaKey, errs[i] = r.key(who, k)
		keys[i].otherCloud = k.otherCloud
	}
	return keys, errors.Join(errs...)
}

type rsaKey struct {
	id      string
	private *rsa.PrivateKey
	cert    *x509.Certificate
}

func newRSAKey() (*rsaKey, error) {
	private, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		return nil, fmt.Errorf("entratest: make a key: %w", err)
	}
	cert, err := selfSign(private, "entratest signing key")
	if err != nil {
		return nil, err
	}
	return &rsaKey{id: encode(sha1Thumbprint(cert)), private: private, cert: cert}, nil
}

// selfSign makes a certificate that is valid on the real clock and on synctest's, which starts in 2000.
func selfSign(key *rsa.PrivateKey, name string) (*x509.Certificate, error) {
	template := &x509.Certificate{
		SerialNumber: new(big.Int).SetBytes(digest(rand.Text())[:16]),
		Subject:      pkix.Name{CommonName: name},
		NotBefore:    time.Date(1999, 1, 1, 0, 0, 0, 0, time.UTC),
		NotAfter:     time.Date(2199, 1, 1, 0, 0, 0, 0, time.UTC),
		KeyUsage:     x509.KeyUsageDigitalSignature,
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	if err != nil {
		return nil, fmt.Errorf("entratest: make a certificate: %w", err)
	}
	return x509.ParseCertificate(der)
}

func sha1Thumbprint(cert *x509.Certificate) []byte {
	sum := sha1.Sum(cert.Raw)
	return sum[:]
}
