package entratest

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"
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
	s        *Server
	cfg      PortalConfig
	base     string
	signer   signer
	sessions table[account]
}

const portalCookie = ".AspNet.ApplicationCookie"

// AddPortal adds a Power Pages site.
func (s *Server) AddPortal(cfg PortalConfig) (*Portal, error) {
	cfg.ClientID = cmp.Or(cfg.ClientID, newGUID())
	if !portalClientPattern.MatchString(cfg.ClientID) || len(cfg.ClientID) > maxPortalClientID {
		return nil, errors.New("entratest: a portal's ClientID has at most 36 letters, digits and hyphens")
	}
	cfg.Lifetime = min(max(cmp.Or(cfg.Lifetime, 15*time.Minute), time.Minute), time.Hour)
	cfg.RedirectURIs = slices.Clone(cfg.RedirectURIs)
	host := cmp.Or(strings.ToLower(cfg.Host), "contoso.powerappsportals.com")
	p := &Portal{s: s, cfg: cfg, base: "https://" + host, signer: s.keys.newSigner()}
	var err error
	switch {
	case s.cfg.Loopback == "":
		err = s.Mount(host, http.HandlerFunc(p.serve))
	case cfg.Host != "":
		err = errors.New("entratest: a portal on loopback has no Host: leave it empty, or run in process")
	default:
		err = s.listen(http.HandlerFunc(p.serve), &p.base)
	}
	if err != nil {
		return nil, err
	}
	return p, nil
}

// URL is where the portal is, with no path.
func (p *Portal) URL() string { return p.base }

// ClientID returns the registered client ID.
func (p *Portal) ClientID() string { return p.cfg.ClientID }

// RedirectURI returns the first registered redirect URI.
func (p *Portal) RedirectURI() string { return p.redirectURIs()[0] }

func (p *Portal) redirectURIs() []string {
	if len(p.cfg.RedirectURIs) == 0 {
		return []string{p.base + "/callback"}
	}
	return p.cfg.RedirectURIs
}

// SignIn starts a new session for a user, or the ready user if u is nil, and returns its cookie.
// A [Browser] gets one from the portal's sign-in page.
func (p *Portal) SignIn(u *User) (*http.Cookie, error) {
	u = cmp.Or(u, p.s.User())
	if !p.s.owns(u.tenant) {
		return nil, errors.New("entratest: the portal's visitor must be a user of this server")
	}
	return &http.Cookie{Name: portalCookie, Value: p.newSession(u)}, nil
}

func (p *Portal) newSession(u *User) string {
	return p.sessions.add(account{user: u.home, epoch: u.home.epoch.Load()})
}

// SignOut ends a session. [User.Revoke] ends all of a user's.
func (p *Portal) SignOut(session *http.Cookie) {
	if session != nil {
		p.sessions.remove(session.Value)
	}
}

// Token mints one of the portal's tokens, for its client, without a session. Of the options it
// reads User, Nonce, Lifetime, Expired, Forged, Claims and Header.
func (p *Portal) Token(opts TokenOptions) (string, error) {
	u := cmp.Or(opts.User, p.s.User())
	if !p.s.owns(u.tenant) {
		return "", errors.New("entratest: the token's user must be this server's")
	}
	life := cmp.Or(opts.Lifetime, p.cfg.Lifetime)
	return p.s.mint(p.draft(u, p.cfg.ClientID, opts.Nonce, life), opts, life)
}

func (p *Portal) draft(u *User, clientID, nonce string, life time.Duration) draft {
	cfg := u.config()
	given, family, _ := strings.Cut(cfg.Name, " ")
	claims := object{
		"iss": site{base: p.base}.host(), "aud": clientID, "appid": clientID, "sub": cfg.ID,
		"preferred_username": cfg.Username, "given_name": given, "family_name": family, "email": cfg.Email, "phone_number": "",
		"scp":     newGUID(), // no permission, whatever it is
		"lp_sdes": []object{{"type": "ctmrinfo", "info": object{"ctype": "contact", "customerId": cfg.ID}}},
	}
	stamp(claims, p.s.now(), life)
	header := object{"kid": nil}
	if p.cfg.NonceInHeader {
		header["nonce"] = nonce
	} else {
		setIf(claims, "nonce", nonce)
	}
	overlay(claims, cfg.Claims)
	return draft{signer: p.signer, claims: claims, header: header}
}
