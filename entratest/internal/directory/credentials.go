package directory

import (
	"crypto/rsa"
	"crypto/x509"
	"time"

	"github.com/entra/entra/entratest/internal/ids"
	"github.com/entra/entra/entratest/internal/jwt"
)

// The other identity provider, whose tokens are federated credentials.
const (
	WorkloadIssuer   = "https://workload.example"
	workloadAudience = "api://AzureADTokenExchange"
)

// AddCertificate makes a certificate, registers it for the app and returns it with its key.
func (r *Registration) AddCertificate() (*x509.Certificate, *rsa.PrivateKey, error) {
	// Numbered, so that an app's certificates have different keys, yet few are ever made.
	key, err := r.Tenant.Dir.Keys.Key("client", jwt.Key{Generation: len(r.Config().Certificates)})
	if err != nil {
		return nil, nil, err
	}
	cert, err := jwt.SelfSign(key.Private, r.Config().Name)
	if err != nil {
		return nil, nil, err
	}
	if err := r.Update(func(cfg *AppConfig) { cfg.Certificates = append(cfg.Certificates, cert) }); err != nil {
		return nil, nil, err
	}
	return cert, key.Private, nil
}

// FederatedToken returns a new token from another identity provider, such as Kubernetes, that
// this app alone can use as its client assertion for an hour.
func (r *Registration) FederatedToken() (string, error) {
	claims := jwt.Object{"iss": WorkloadIssuer, "sub": r.Workload(), "aud": []string{workloadAudience}, "jti": ids.NewGUID()}
	jwt.SetTimes(claims, r.Tenant.Dir.Now(), time.Hour)
	return r.Tenant.Dir.Keys.Sign(jwt.Draft{Signer: jwt.WorkloadSigner, Claims: claims})
}

// Workload is the subject of the app's federated credential.
func (r *Registration) Workload() string { return "system:serviceaccount:default:" + r.ClientID() }
