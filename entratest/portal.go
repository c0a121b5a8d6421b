package entratest

import (
	"net/http"
	"time"

	"github.com/entra/entra/entratest/internal/portal"
)

// SignedOut is how a portal's token endpoint answers a visitor who has no session.
type SignedOut int

// The answers.
const (
	// SignedOutAsRequested is 200 with X-Responded-JSON for an XMLHttpRequest, and otherwise a redirect.
	SignedOutAsRequested  SignedOut = iota
	SignedOutRedirect               // always a redirect to /SignIn
	SignedOutPage                   // 200 with the sign-in page
	SignedOutUnauthorized           // a bare 401
)

// PortalConfig describes a Power Pages site. Every field has a default.
type PortalConfig struct {
	Host     string // contoso.powerappsportals.com; on loopback a portal has its own port instead
	ClientID string // the one that is registered
	// RedirectURIs are registered for the client. The default is the portal's /callback.
	RedirectURIs []string
	// Lifetime is held between a minute and an hour. Zero means fifteen minutes.
	Lifetime time.Duration

	SignedOut     SignedOut
	NonceInHeader bool // the nonce is in the JWT's header, as seen in the field, and not a claim, as documented
	NoCertificate bool // every token request fails with PortalSTS0018
	QueryOnly     bool // the token endpoint ignores parameters in the body
}

// Portal is a Power Pages site that issues tokens to its signed-in visitors. Its contacts are
// the server's work and personal accounts.
type Portal struct {
	inner *portal.Portal
}

func (p *Portal) unwrap() *portal.Portal { return orZero(p.inner) }

// AddPortal adds a Power Pages site.
func (s *Server) AddPortal(cfg PortalConfig) (*Portal, error) {
	inner, err := portal.New(&s.endpoints, portal.Config{
		Host:          cfg.Host,
		ClientID:      cfg.ClientID,
		RedirectURIs:  cfg.RedirectURIs,
		Lifetime:      cfg.Lifetime,
		SignedOut:     portal.SignedOut(cfg.SignedOut),
		NonceInHeader: cfg.NonceInHeader,
		NoCertificate: cfg.NoCertificate,
		QueryOnly:     cfg.QueryOnly,
	})
	if err != nil {
		return nil, err
	}
	return &Portal{inner: inner}, nil
}

// URL is where the portal is, with no path.
func (p *Portal) URL() string { return p.unwrap().Base }

// ClientID returns the registered client ID.
func (p *Portal) ClientID() string { return p.unwrap().Config.ClientID }

// RedirectURI returns the first registered redirect URI.
func (p *Portal) RedirectURI() string { return p.unwrap().RedirectURIs()[0] }

// SignIn starts a new session for a user, or the ready user if u is nil, and returns its cookie.
// A [Browser] gets one from the portal's sign-in page.
func (p *Portal) SignIn(u *User) (*http.Cookie, error) { return p.unwrap().SignIn(u.unwrap()) }

// SignOut ends a session. [User.Revoke] ends all of a user's.
func (p *Portal) SignOut(session *http.Cookie) { p.unwrap().SignOut(session) }

// Token mints one of the portal's tokens, for its client, without a session. Of the options it
// reads User, Nonce, Lifetime, Expired, Forged, Claims and Header.
func (p *Portal) Token(opts TokenOptions) (string, error) {
	return p.unwrap().Token(opts.User.unwrap(), opts.Nonce, opts.Lifetime, opts.changes())
}
