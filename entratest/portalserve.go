package entratest

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

const (
	maxPortalClientID = 36
	maxPortalValue    = 20 // state and nonce
)

var portalClientPattern = regexp.MustCompile(`^[A-Za-z0-9-]*$`)

func (p *Portal) serve(w http.ResponseWriter, r *http.Request) {
	c := p.s.newCall(w, r, p.base)
	if c == nil {
		return
	}
	switch strings.ToLower(r.URL.Path) {
	case "/_services/auth/token":
		c.receive(TokenEndpoint, p.token)
	case "/_services/auth/authorize":
		c.receive(AuthorizeEndpoint, p.authorize)
	case "/_services/auth/publickey":
		c.receive(KeysEndpoint, p.publicKey)
	case "/signin":
		p.signInPage(c)
	case "/":
		c.show(http.StatusOK, view{Name: pageDone, Title: "Portal", Text: "This stands for the site's home page."})
	default:
		c.refuse(notFound)
	}
}

func (p *Portal) visitor(c *call) *User {
	cookie, err := c.r.Cookie(portalCookie)
	if err != nil {
		return nil
	}
	a, ok := p.sessions.get(cookie.Value)
	if !ok || a.user.revokedEverywhere(a.epoch) || a.user.standing() != nil {
		return nil
	}
	return a.user
}

func (p *Portal) signInURL(c *call) string {
	return withQuery(p.base+"/SignIn", url.Values{"ReturnUrl": {c.r.URL.RequestURI()}})
}

func (p *Portal) token(c *call) {
	if c.r.Method != http.MethodPost {
		c.refuse(notFound)
		return
	}
	u := p.visitor(c)
	if u == nil {
		p.signedOut(c)
		return
	}
	params := c.r.Form // Sites in use send the query or the body.
	if p.cfg.QueryOnly {
		params = c.r.URL.Query()
	}
	if token, ok := p.issue(c, u, params); ok {
		c.w.Header().Set("Expires_in", strconv.FormatInt(seconds(p.cfg.Lifetime), 10))
		c.w.Header().Set("State", params.Get("state"))
		c.w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		c.write([]byte(token))
	}
}

func (p *Portal) signedOut(c *call) {
	switch how := p.cfg.SignedOut; {
	case how == SignedOutPage:
		p.showSignIn(c, "/", "")
	case how == SignedOutUnauthorized:
		c.w.WriteHeader(http.StatusUnauthorized)
	case how == SignedOutAsRequested && c.r.Header.Get("X-Requested-With") == "XMLHttpRequest":
		c.w.Header().Set("X-Responded-Json", fmt.Sprintf(`{"status":401,"headers":{"location":%q}}`, p.signInURL(c)))
	default:
		c.redirect(p.signInURL(c))
	}
}

func (p *Portal) authorize(c *call) {
	u := p.visitor(c)
	switch {
	case u == nil:
		c.redirect(p.signInURL(c))
	case c.form.Get("client_id") == "":
		portalError(c, 1, "The client ID is missing.")
	case c.form.Get("redirect_uri") == "":
		portalError(c, 2, "The redirect URI is missing.")
	default:
		if token, ok := p.issue(c, u, c.form); ok {
			back := returnAddress{uri: c.form.Get("redirect_uri"), mode: modeFragment, state: c.form.Get("state")}
			back.send(c, url.Values{"token": {token}, "expires_in": {strconv.FormatInt(seconds(p.cfg.Lifetime), 10)}})
		}
	}
}

// issue returns a token, or answers with an error.
func (p *Portal) issue(c *call, u *User, params url.Values) (string, bool) {
	client, redirect, kind := params.Get("client_id"), params.Get("redirect_uri"), params.Get("response_type")
	for _, rule := range []struct {
		broken bool
		number int
		text   string
	}{
		{len(client) > maxPortalClientID, 10, "The client ID is longer than 36 characters."},
		{client != "" && client != p.cfg.ClientID, 1, "The client ID is not registered for this portal."},
		{redirect != "" && (client == "" || !slices.Contains(p.redirectURIs(), redirect)), 2, "The redirect URI is not registered for this client ID."},
		{utf8.RuneCountInString(params.Get("state")) > maxPortalValue, 5, "The state is longer than 20 characters."},
		{utf8.RuneCountInString(params.Get("nonce")) > maxPortalValue, 6, "The nonce is longer than 20 characters."},
		{kind != "" && kind != "token", 7, "The response type must be token."},
		{p.cfg.NoCertificate, 18, "No certificate has been uploaded for the implicit grant flow."},
	} {
		if rule.broken {
			portalError(c, rule.number, rule.text)
			return "", false
		}
	}
	token, no := c.signed(p.draft(u, client, params.Get("nonce"), p.cfg.Lifetime))
	if no != nil {
		c.refuse(no)
	}
	return token, no == nil
}

// Only number 1 is documented. 5, 6, 7, 10 and 18 have been reported from a real
// site, and 2 is the fake's own.
func portalError(c *call, number int, text string) {
	c.json(http.StatusBadRequest, object{
		"ErrorId": fmt.Sprintf("PortalSTS%04d", number), "ErrorMessage": text,
		"Timestamp": c.s.now().UTC().Format("1/2/2006 3:04:05 PM"), "CorrelationId": newGUID(),
	})
}

func (p *Portal) publicKey(c *call) {
	key, err := p.s.keys.key(p.signer, p.s.SigningKey())
	var der []byte
	if err == nil {
		der, err = x509.MarshalPKIXPublicKey(&key.private.PublicKey)
	}
	if err != nil {
		c.refuse(internalFault.about(err.Error()))
		return
	}
	c.w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	c.write(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}))
}

func (p *Portal) signInPage(c *call) {
	back := c.form.Get("ReturnUrl") + c.form.Get("returnUrl")
	if !strings.HasPrefix(back, "/") {
		back = "/"
	}
	if c.r.Method != http.MethodPost {
		p.showSignIn(c, back, "")
		return
	}
	u, no := c.chosenUser()
	switch {
	case c.form.Get("action") == actionCancel:
		c.redirect(p.base + "/")
	case no != nil:
		p.showSignIn(c, back, no.text)
	default:
		c.setCookie(portalCookie, p.newSession(u))
		c.redirect(p.base + back)
	}
}

func (p *Portal) showSignIn(c *call, back, problem string) {
	users := c.offeredUsers()
	c.show(http.StatusOK, view{
		Name: pageSignIn, Title: "Sign in", Text: "to continue to the portal", Problem: problem,
		Action: p.base + "/SignIn", Hidden: url.Values{"ReturnUrl": {back}}, Users: users, Username: users[0].Username, Cancel: true,
	})
}
