package login

import (
	"bytes"
	"crypto/x509"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/entra/entra/entratest/internal/directory"
	"github.com/entra/entra/entratest/internal/fold"
	"github.com/entra/entra/entratest/internal/ids"
	"github.com/entra/entra/entratest/internal/jwt"
	"github.com/entra/entra/entratest/internal/refusal"
)

// clientAuth is how a client authenticated, as the azpacr claim has it.
type clientAuth string

const (
	noCredential clientAuth = "0"
	bySecret     clientAuth = "1"
	byAssertion  clientAuth = "2"
)

const (
	assertionType = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
	assertionSkew = 5 * time.Minute
)

// credentials returns the client ID and secret, from the form or from Basic authentication.
func (c *call) credentials() (id, secret string, refused *refusal.Refusal) {
	id, secret = c.Form.Get("client_id"), c.Form.Get("client_secret")
	user, password, basic := c.Request.BasicAuth()
	if !basic {
		return id, secret, nil
	}
	if secret != "" {
		return "", "", refusal.TwoCredentials
	}
	// RFC 6749 section 2.3.1: each half is form-encoded.
	user, userErr := url.QueryUnescape(user)
	password, passwordErr := url.QueryUnescape(password)
	if userErr != nil || passwordErr != nil {
		return "", "", refusal.Malformed
	}
	if id != "" && !strings.EqualFold(id, user) {
		return "", "", refusal.Malformed
	}
	return user, password, nil
}

// authenticate checks whatever credential the client sent. Whether it needs one is for the grant to say.
func (c *call) authenticate() (*directory.Registration, clientAuth, *refusal.Refusal) {
	id, secret, refused := c.credentials()
	if refused != nil {
		return nil, noCredential, refused
	}
	app, refused := c.client(id)
	if refused != nil {
		return nil, noCredential, refused
	}
	if app.Blueprint() != nil {
		return app, byAssertion, c.authenticateAgent(app, secret)
	}
	cfg, assertion := app.Config(), c.Form.Get("client_assertion")
	if c.policy.Is(directory.PasswordJourney) && assertion == "" { // B2C's password policy ignores a secret.
		return app, noCredential, nil
	}
	switch {
	case secret == "" && assertion == "":
		return app, noCredential, nil
	case cfg.Public:
		return nil, noCredential, refusal.CredentialOfPublic
	case secret != "" && assertion != "":
		return nil, noCredential, refusal.TwoCredentials
	case assertion != "":
		return app, byAssertion, c.checkAssertion(app, assertion)
	case slices.Contains(cfg.ExpiredSecrets, secret):
		return nil, noCredential, refusal.SecretExpired
	case !slices.Contains(cfg.Secrets, secret):
		return nil, noCredential, refusal.SecretWrong
	}
	return app, bySecret, nil
}

func (c *call) checkAssertion(app *directory.Registration, raw string) *refusal.Refusal {
	if c.b2c() {
		return refusal.SecretsOnly
	}
	if c.Form.Get("client_assertion_type") != assertionType {
		return refusal.Missing.About("client_assertion_type")
	}
	token, ok := jwt.ParseToken(raw)
	switch {
	case !ok:
		return refusal.AssertionUnread.About("it is not a JWT")
	case strings.Contains(token.Issuer, "://"):
		return c.checkFederated(app, token)
	case !strings.EqualFold(token.Issuer, app.ClientID()) || !strings.EqualFold(token.Subject, app.ClientID()):
		return refusal.AssertionSubject
	case token.ID == "":
		return refusal.AssertionUnread.About("it has no jti")
	case !slices.ContainsFunc(token.Audience, c.isAudience):
		return refusal.AssertionAudience
	case !token.ValidAt(c.Dir.Now(), assertionSkew):
		return refusal.AssertionTime
	}
	return checkCertificate(app.Config(), token, c.Dir.Now())
}

// isAudience takes this tenant's token endpoint or issuer, under any of the tenant's names.
func (c *call) isAudience(aud string) bool {
	roots := []string{c.base + c.path}
	if c.tenant != nil {
		roots = append(roots, c.base+"/"+c.tenant.ID(), c.base+"/"+c.tenant.Domain())
	}
	return slices.ContainsFunc(roots, func(root string) bool {
		return fold.Contains([]string{root + "/oauth2/v2.0/token", root + "/oauth2/token", root + "/v2.0"}, aud)
	})
}

func (c *call) checkFederated(app *directory.Registration, token *jwt.ReceivedToken) *refusal.Refusal {
	switch {
	case token.Issuer != directory.WorkloadIssuer:
		return c.checkTrusted(app, token)
	case !token.SignedBy(c.Dir.Keys, jwt.WorkloadSigner):
		return refusal.AssertionKey.About("its issuer did not sign it")
	case token.Subject != app.Workload():
		return refusal.UnknownWorkload
	case !token.ValidAt(c.Dir.Now(), assertionSkew):
		return refusal.AssertionTime
	}
	return nil
}

func checkCertificate(app *directory.AppState, token *jwt.ReceivedToken, now time.Time) *refusal.Refusal {
	named := func(cert *x509.Certificate) bool {
		if token.Header.SHA2 != "" {
			return bytes.Equal(ids.DecodeAny(token.Header.SHA2), ids.Digest(string(cert.Raw)))
		}
		return bytes.Equal(ids.DecodeAny(token.Header.SHA1), jwt.SHA1Thumbprint(cert))
	}
	var chain []*x509.Certificate
	for _, text := range token.Header.Chain {
		cert, err := x509.ParseCertificate(ids.DecodeAny(text))
		if err != nil {
			return refusal.AssertionUnread.About("x5c does not hold certificates")
		}
		chain = append(chain, cert)
	}
	if len(chain) > 0 && !named(chain[0]) {
		return refusal.AssertionKey.About("the thumbprint is not that of the first certificate in x5c")
	}
	known := app.Certificates
	if len(chain) > 0 && chainsTo(chain, app.CertificateIssuers) {
		known = chain[:1]
	}
	i := slices.IndexFunc(known, named)
	switch {
	case i < 0:
		return refusal.AssertionKey.About("the certificate is not registered for the application")
	case now.Before(known[i].NotBefore) || now.After(known[i].NotAfter):
		return refusal.AssertionKey.About("the certificate is expired or not yet valid")
	case !token.SignedWith(known[i].PublicKey):
		return refusal.AssertionKey.About("the signature is not the certificate's, by RS256 or PS256")
	}
	return nil
}

func chainsTo(chain, issuers []*x509.Certificate) bool {
	opts := x509.VerifyOptions{
		Roots:         x509.NewCertPool(),
		Intermediates: x509.NewCertPool(),
		KeyUsages:     []x509.ExtKeyUsage{x509.ExtKeyUsageAny},
	}
	for _, cert := range issuers {
		opts.Roots.AddCert(cert)
	}
	for _, cert := range chain[1:] {
		opts.Intermediates.AddCert(cert)
	}
	_, err := chain[0].Verify(opts)
	return err == nil
}
