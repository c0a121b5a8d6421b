package entratest

import (
	"cmp"
	"crypto/rand"
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/entra/entra"
)

// AppConfig describes an app registration: a client, an API or both. The zero value is a
// single-tenant confidential client that has a secret, and nobody's consent.
type AppConfig struct {
	ClientID    string
	Name        string
	MultiTenant bool // also takes personal accounts
	Public      bool // has no credential, and is refused if it sends one

	Secrets        []string // AddApp makes one if there is none, unless the app is Public
	ExpiredSecrets []string
	Certificates   []*x509.Certificate
	// CertificateIssuers vouch for certificates that are not registered but come in x5c.
	CertificateIssuers []*x509.Certificate

	// RedirectURIs match exactly, except that Entra, unlike B2C, ignores a loopback port.
	RedirectURIs []string
	// SPARedirectURIs need PKCE, and their grants are redeemed with an Origin and no credential.
	SPARedirectURIs []string
	// LogoutURL is loaded in a frame, with ?sid=, when one of the app's users signs out.
	LogoutURL string

	ImplicitIDToken     bool // the authorize endpoint may return ID tokens, as the hybrid flow needs
	ImplicitAccessToken bool

	// Permissions are the scopes and app roles that .default and admin consent ask for, in full:
	// see [Registration.Scope]. Their APIs must exist already.
	Permissions []string
	// Consented stands for an administrator's consent in every tenant: to Permissions, or to
	// everything if there are none.
	Consented bool

	// IdentifierURIs name the API in scopes, or are its SAML entity IDs. The default is
	// api://{client ID}, and in B2C https://{domain}/{client ID}.
	IdentifierURIs []string
	Scopes         []string // delegated permissions, such as "Files.Read"
	AdminScopes    []string // those to which only an administrator can consent
	Roles          []string // application permissions

	PreauthorizedClients []string // client IDs that need no consent to this API's scopes
	KnownClients         []string // client IDs whose .default consent covers this app's Permissions too

	V1                 bool // access tokens for this API are version 1.0
	CustomSigningKey   bool // tokens for it are signed with a key that is published only with ?appid=
	AssignmentRequired bool // users who have no Roles are refused; with Config.Realistic, so are apps

	// SignInFrequency is how long after entering credentials a user may get tokens for this API.
	// After that a refresh gets AADSTS70043 and single sign-on shows the sign-in page, while other
	// APIs go on. Zero means no limit. B2C ignores it.
	SignInFrequency time.Duration

	// IDTokenClaims are laid over those of the app's ID tokens, and AccessTokenClaims over those
	// of the access tokens for it as an API, in every flow and when minted. A nil value removes a
	// claim. [UserConfig.Claims] are laid over the result.
	IDTokenClaims, AccessTokenClaims map[string]any
}

// Registration is an app that a tenant knows.
type Registration struct {
	tenant   *Tenant
	state    atomic.Pointer[appState]
	updating sync.Mutex
	mfa      atomic.Bool
	signer   func() signer // of its custom key
	policyID string        // of the conditional access policy behind RequireMFA
}

type appState struct {
	AppConfig
	static []permission
}

// AddApp registers an app in the tenant.
func (t *Tenant) AddApp(cfg AppConfig) (*Registration, error) {
	t.s.directory.Lock()
	defer t.s.directory.Unlock()
	return t.addApp(cfg)
}

func (t *Tenant) addApp(cfg AppConfig) (_ *Registration, err error) {
	if cfg.ClientID, err = guidOrNew("the client ID", cfg.ClientID); err != nil {
		return nil, err
	}
	cfg.Name = cmp.Or(cfg.Name, "App "+cfg.ClientID[:8])
	if len(cfg.Secrets) == 0 && !cfg.Public {
		// The signs catch a client that does not form-encode its secret.
		cfg.Secrets = []string{"fake~+/=" + rand.Text()}
	}
	if len(cfg.IdentifierURIs) == 0 {
		cfg.IdentifierURIs = []string{"api://" + cfg.ClientID}
		if t.cfg.Kind == B2C {
			cfg.IdentifierURIs = []string{"https://" + t.Domain() + "/" + cfg.ClientID}
		}
	}
	r := &Registration{tenant: t, signer: sync.OnceValue(t.s.keys.newSigner), policyID: newGUID()}
	if err := r.store(cfg); err != nil {
		return nil, err
	}
	for _, name := range r.resourceNames() {
		if t.s.resources.has(strings.ToLower(name)) {
			return nil, fmt.Errorf("entratest: another app is known as %s: choose another ClientID or identifier URI", name)
		}
	}
	for _, name := range r.resourceNames() {
		t.s.resources.put(strings.ToLower(name), r)
	}
	t.s.apps.put(cfg.ClientID, r)
	return r, nil
}

func (r *Registration) store(cfg AppConfig) error {
	if err := cfg.check(); err != nil {
		return err
	}
	if cfg.MultiTenant && r.tenant.cfg.Kind != Workforce {
		return errors.New("entratest: only a Workforce tenant's app can be MultiTenant")
	}
	static, err := r.tenant.s.permissions(cfg.Permissions)
	if err != nil {
		return err
	}
	r.state.Store(&appState{cfg.clone(), static})
	return nil
}

func (cfg *AppConfig) check() error {
	if cfg.Public && len(cfg.Secrets)+len(cfg.Certificates) > 0 {
		return errors.New("entratest: a Public app has no Secrets or Certificates: remove them")
	}
	if slices.Contains(cfg.Certificates, nil) || slices.Contains(cfg.CertificateIssuers, nil) {
		return errors.New("entratest: one of the app's certificates is nil")
	}
	if cfg.SignInFrequency < 0 {
		return errors.New("entratest: SignInFrequency is negative: use zero for no limit")
	}
	for _, uri := range slices.Concat(cfg.RedirectURIs, cfg.SPARedirectURIs, strings.Fields(cfg.LogoutURL)) {
		u, err := url.Parse(uri)
		if err != nil || u.Scheme == "" || strings.Contains(uri, "#") || (u.Scheme == "http" && !isLoopback(u.Hostname())) {
			return fmt.Errorf("entratest: the service would not register %q: use an absolute URI with no fragment, and http only on loopback", uri)
		}
	}
	for _, name := range slices.Concat(cfg.Scopes, cfg.AdminScopes, cfg.Roles) {
		if name == "" || strings.ContainsAny(name, "/ ") {
			return fmt.Errorf(`entratest: an API cannot expose %q: give a bare name, like "Files.Read"`, name)
		}
	}
	return nil
}

func (cfg AppConfig) clone() AppConfig {
	for _, list := range []*[]string{
		&cfg.Secrets, &cfg.ExpiredSecrets, &cfg.RedirectURIs, &cfg.SPARedirectURIs, &cfg.Permissions, &cfg.IdentifierURIs,
		&cfg.Scopes, &cfg.AdminScopes, &cfg.Roles, &cfg.PreauthorizedClients, &cfg.KnownClients,
	} {
		*list = slices.Clone(*list)
	}
	cfg.Certificates, cfg.CertificateIssuers = slices.Clone(cfg.Certificates), slices.Clone(cfg.CertificateIssuers)
	cfg.IDTokenClaims, cfg.AccessTokenClaims = maps.Clone(cfg.IDTokenClaims), maps.Clone(cfg.AccessTokenClaims)
	return cfg
}

func (r *Registration) config() *appState { return r.state.Load() }

// resourceNames are what may stand before the permission in a scope.
func (r *Registration) resourceNames() []string {
	var names []string
	for _, uri := range r.config().IdentifierURIs {
		if !strings.Contains(uri, ":") {
			uri = "spn:" + uri
		}
		names = append(names, uri)
	}
	return append(names, r.ClientID())
}

// ClientID returns the app's client ID.
func (r *Registration) ClientID() string { return r.config().ClientID }

// Secret returns the app's first secret, or "" if it has none.
func (r *Registration) Secret() string {
	if secrets := r.config().Secrets; len(secrets) > 0 {
		return secrets[0]
	}
	return ""
}

// Scope returns the full name of one of this API's permissions, or of ".default".
func (r *Registration) Scope(name string) string { return r.resourceNames()[0] + "/" + name }

// App returns the app as a client of its own tenant, with its secret and the fake's HTTP client.
func (r *Registration) App() entra.App { return r.appAt(r.tenant) }

func (r *Registration) appAt(t *Tenant) entra.App {
	app := entra.App{Authority: t.Authority(), ClientID: r.ClientID(), HTTPClient: t.s.HTTPClient()}
	if secret := r.Secret(); secret != "" {
		app.Credential = entra.Secret(secret)
	}
	return app
}

// Update changes anything about the app but its ClientID and IdentifierURIs.
func (r *Registration) Update(change func(*AppConfig)) error {
	if change == nil {
		return errors.New("entratest: Update needs a function")
	}
	r.updating.Lock()
	defer r.updating.Unlock()
	cfg := r.config().clone()
	change(&cfg)
	if cfg.ClientID != r.ClientID() || !slices.Equal(cfg.IdentifierURIs, r.config().IdentifierURIs) {
		return errors.New("entratest: an app's ClientID and IdentifierURIs cannot change: add another app")
	}
	return r.store(cfg)
}

// RequireMFA turns on or off a policy that users' tokens for this API need MFA. The token
// endpoint then refuses with AADSTS50076 and a claims challenge, until the user signs in with
// those claims. The MFA lasts through refreshes and on-behalf-of exchanges. B2C ignores it.
func (r *Registration) RequireMFA(on bool) { r.mfa.Store(on) }

// wantsNewSignIn reports whether credentials entered at authTime are too old for this API.
func (r *Registration) wantsNewSignIn(authTime time.Time) bool {
	limit := r.config().SignInFrequency
	if limit == 0 || r.tenant.cfg.Kind == B2C {
		return false
	}
	return r.tenant.s.now().Sub(authTime) > limit
}

func (r *Registration) knownIn(t *Tenant) bool {
	return r.tenant == t || r == t.s.graph || (r.config().MultiTenant && t.cfg.Kind == Workforce)
}

// redirect reports whether uri is registered, and whether for a single-page app.
func (r *Registration) redirect(uri string, anyPort bool) (spa, ok bool) {
	matches := func(registered string) bool { return canonicalURI(registered, anyPort) == canonicalURI(uri, anyPort) }
	if slices.ContainsFunc(r.config().SPARedirectURIs, matches) {
		return true, true
	}
	return false, slices.ContainsFunc(r.config().RedirectURIs, matches)
}

func canonicalURI(uri string, anyPort bool) string {
	u, err := url.Parse(uri)
	if err != nil || u.Host == "" {
		return uri
	}
	if anyPort && (u.Hostname() == "localhost" || u.Hostname() == "127.0.0.1") {
		u.Host = u.Hostname()
	}
	u.Path = cmp.Or(u.Path, "/")
	return u.String()
}
