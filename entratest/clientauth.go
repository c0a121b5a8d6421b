package entratest

import (
	"bytes"
	"cmp"
	"crypto/x509"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/entra/entra"
)

// proof is how a client authenticated, as the azpacr claim has it.
type proof string

const (
	noProof     proof = "0"
	bySecret    proof = "1"
	byAssertion proof = "2"
)

const (
	assertionType    = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
	assertionSkew    = 5 * time.Minute
	workloadIssuer   = "https://workload.example"
	workloadAudience = "api://AzureADTokenExchange"
)

// AddCertificate makes a certificate, registers it for the app and returns it as a credential.
func (r *Registration) AddCertificate() (*entra.Certificate, error) {
	// Numbered, so that an app's certificates have different keys, yet few are ever made.
	key, err := r.tenant.s.keys.key("client", Key{generation: len(r.config().Certificates)})
	if err != nil {
		return nil, err
	}
	cert, err := selfSign(key.private, r.config().Name)
	if err != nil {
		return nil, err
	}
	if err := r.Update(func(cfg *AppConfig) { cfg.Certificates = append(cfg.Certificates, cert) }); err != nil {
		return nil, err
	}
	return &entra.Certificate{Chain: []*x509.Certificate{cert}, Key: key.private}, nil
}

// FederatedToken returns a new token from another identity provider, such as Kubernetes, that
// this app alone can use as its client assertion for an hour.
func (r *Registration) FederatedToken() (string, error) {
	claims := object{"iss": workloadIssuer, "sub": r.workload(), "aud": []string{workloadAudience}, "jti": newGUID()}
	stamp(claims, r.tenant.s.now(), time.Hour)
	return r.tenant.s.sign(draft{signer: workloadSigner, claims: claims})
}

func (r *Registration) workload() string { return "system:serviceaccount:default:" + r.ClientID() }

// credentials returns the client ID and secret, from the form or from Basic authentication.
func (c *call) credentials() (id, secret string, no *refusal) {
	id, secret = c.form.Get("client_id"), c.form.Get("client_secret")
	user, password, basic := c.r.BasicAuth()
	if !basic {
		return id, secret, nil
	}
	if secret != "" {
		return "", "", twoCredentials
	}
	// RFC 6749 section 2.3.1: each half is form-encoded.
	user, userErr := url.QueryUnescape(user)
	password, passwordErr := url.QueryUnescape(password)
	if userErr != nil || passwordErr != nil || !strings.EqualFold(cmp.Or(id, user), user) {
		return "", "", malformed
	}
	return user, password, nil
}

// authenticate checks whatever credential the client sent. Whether it needs one is for the grant to say.
func (c *call) authenticate() (*Registration, proof, *refusal) {
	id, secret, no := c.credentials()
	if no != nil {
		return nil, noProof, no
	}
	app, no := c.client(id)
	if no != nil {
		return nil, noProof, no
	}
	cfg, assertion := app.config(), c.form.Get("client_assertion")
	switch {
	case c.policy.is(PasswordJourney) && assertion == "", secret == "" && assertion == "":
		return app, noProof, nil
	case cfg.Public:
		no = credentialOfPublic
	case secret != "" && assertion != "":
		no = twoCredentials
	case assertion != "":
		return app, byAssertion, c.checkAssertion(app, assertion)
	case slices.Contains(cfg.ExpiredSecrets, secret):
		no = secretExpired
	case !slices.Contains(cfg.Secrets, secret):
		no = secretWrong
	}
	return app, bySecret, no
}

func (c *call) checkAssertion(app *Registration, raw string) *refusal {
	if c.b2c() {
		return secretsOnly
	}
	if c.form.Get("client_assertion_type") != assertionType {
		return missing.about("client_assertion_type")
	}
	t, ok := parseToken(raw)
	switch {
	case !ok:
		return assertionUnread.about("it is not a JWT")
	case strings.Contains(t.Issuer, "://"):
		return c.checkFederated(app, t)
	case !strings.EqualFold(t.Issuer, app.ClientID()) || !strings.EqualFold(t.Subject, app.ClientID()):
		return assertionSubject
	case t.ID == "":
		return assertionUnread.about("it has no jti")
	case !slices.ContainsFunc(t.Audience, c.isAudience):
		return assertionAudience
	case !t.current(c.s.now(), assertionSkew):
		return assertionTime
	}
	return checkCertificate(app.config(), t, c.s.now())
}

// isAudience takes this tenant's token endpoint or issuer, under any of the tenant's names.
func (c *call) isAudience(aud string) bool {
	roots := []string{c.base + c.path}
	if c.tenant != nil {
		roots = append(roots, c.base+"/"+c.tenant.ID(), c.base+"/"+c.tenant.Domain())
	}
	return slices.ContainsFunc(roots, func(root string) bool {
		return containsFold([]string{root + "/oauth2/v2.0/token", root + "/oauth2/token", root + "/v2.0"}, aud)
	})
}

func (c *call) checkFederated(app *Registration, t *receivedToken) *refusal {
	switch {
	case t.Issuer != workloadIssuer:
		return unknownIssuer
	case !t.signedBy(c.s, workloadSigner):
		return assertionKey.about("its issuer did not sign it")
	case t.Subject != app.workload():
		return unknownWorkload
	case !t.current(c.s.now(), assertionSkew):
		return assertionTime
	}
	return nil
}

func checkCertificate(app *appState, t *receivedToken, now time.Time) *refusal {
	named := func(cert *x509.Certificate) bool {
		if t.header.SHA2 != "" {
			return bytes.Equal(decodeAny(t.header.SHA2), digest(string(cert.Raw)))
		}
		return bytes.Equal(decodeAny(t.header.SHA1), sha1Thumbprint(cert))
	}
	var chain []*x509.Certificate
	for _, text := range t.header.Chain {
		cert, err := x509.ParseCertificate(decodeAny(text))
		if err != nil {
			return assertionUnread.about("x5c does not hold certificates")
		}
		chain = append(chain, cert)
	}
	if len(chain) > 0 && !named(chain[0]) {
		return assertionKey.about("the thumbprint is not that of the first certificate in x5c")
	}
	known := app.Certificates
	if len(chain) > 0 && vouchedFor(chain, app.CertificateIssuers) {
		known = chain[:1]
	}
	i := slices.IndexFunc(known, named)
	switch {
	case i < 0:
		return assertionKey.about("the certificate is not registered for the application")
	case now.Before(known[i].NotBefore) || now.After(known[i].NotAfter):
		return assertionKey.about("the certificate is expired or not yet valid")
	case !t.signedWith(known[i].PublicKey):
		return assertionKey.about("the signature is not the certificate's, by RS256 or PS256")
	}
	return nil
}

func vouchedFor(chain, issuers []*x509.Certificate) bool {
	opts := x509.VerifyOptions{Roots: x509.NewCertPool(), Intermediates: x509.NewCertPool(), KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny}}
	for _, cert := range issuers {
		opts.Roots.AddCert(cert)
	}
	for _, cert := range chain[1:] {
		opts.Intermediates.AddCert(cert)
	}
	_, err := chain[0].Verify(opts)
	return err == nil
}
