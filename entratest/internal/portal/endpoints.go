package portal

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

	"github.com/entra/entra/entratest/internal/directory"
	"github.com/entra/entra/entratest/internal/endpoint"
	"github.com/entra/entra/entratest/internal/ids"
	"github.com/entra/entra/entratest/internal/jwt"
	"github.com/entra/entra/entratest/internal/refusal"
)

const (
	maxPortalClientID = 36
	maxPortalValue    = 20 // state and nonce
)

var portalClientPattern = regexp.MustCompile(`^[A-Za-z0-9-]*$`)

func (p *Portal) serve(w http.ResponseWriter, r *http.Request) {
	c := p.server.Begin(w, r, p.Base)
	if c == nil {
		return
	}
	switch strings.ToLower(r.URL.Path) {
	case "/_services/auth/token":
		c.Receive(endpoint.TokenEndpoint, func() { p.token(c) })
	case "/_services/auth/authorize":
		c.Receive(endpoint.AuthorizeEndpoint, func() { p.authorize(c) })
	case "/_services/auth/publickey":
		c.Receive(endpoint.KeysEndpoint, func() { p.publicKey(c) })
	case "/signin":
		p.signInPage(c)
	case "/":
		c.Show(http.StatusOK, endpoint.View{Name: endpoint.PageDone, Title: "Portal", Text: "This stands for the site's home page."})
	default:
		c.Refuse(refusal.NotFound)
	}
}

func (p *Portal) visitor(c *endpoint.Exchange) *directory.User {
	cookie, err := c.Request.Cookie(portalCookie)
	if err != nil {
		return nil
	}
	a, ok := p.sessions.Get(cookie.Value)
	if !ok || a.user.RevokedEverywhere(a.epoch) || a.user.Standing() != nil {
		return nil
	}
	return a.user
}

func (p *Portal) signInURL(c *endpoint.Exchange) string {
	return endpoint.WithQuery(p.Base+"/SignIn", url.Values{"ReturnUrl": {c.Request.URL.RequestURI()}})
}

func (p *Portal) token(c *endpoint.Exchange) {
	if c.Request.Method != http.MethodPost {
		c.Refuse(refusal.NotFound)
		return
	}
	u := p.visitor(c)
	if u == nil {
		p.signedOut(c)
		return
	}
	params := c.Request.Form // Sites in use send the query or the body.
	if p.Config.QueryOnly {
		params = c.Request.URL.Query()
	}
	if token, ok := p.issue(c, u, params); ok {
		c.Writer.Header().Set("Expires_in", strconv.FormatInt(jwt.Seconds(p.Config.Lifetime), 10))
		c.Writer.Header().Set("State", params.Get("state"))
		c.Writer.Header().Set("Content-Type", "text/plain; charset=utf-8")
		c.Write([]byte(token))
	}
}

func (p *Portal) signedOut(c *endpoint.Exchange) {
	switch how := p.Config.SignedOut; {
	case how == SignedOutPage:
		p.showSignIn(c, "/", "")
	case how == SignedOutUnauthorized:
		c.Writer.WriteHeader(http.StatusUnauthorized)
	case how == SignedOutAsRequested && c.Request.Header.Get("X-Requested-With") == "XMLHttpRequest":
		c.Writer.Header().Set("X-Responded-Json", fmt.Sprintf(`{"status":401,"headers":{"location":%q}}`, p.signInURL(c)))
	default:
		c.Redirect(p.signInURL(c))
	}
}

func (p *Portal) authorize(c *endpoint.Exchange) {
	u := p.visitor(c)
	switch {
	case u == nil:
		c.Redirect(p.signInURL(c))
	case c.Form.Get("client_id") == "":
		portalError(c, 1, "The client ID is missing.")
	case c.Form.Get("redirect_uri") == "":
		portalError(c, 2, "The redirect URI is missing.")
	default:
		if token, ok := p.issue(c, u, c.Form); ok {
			returnToken(c, url.Values{"token": {token}, "expires_in": {strconv.FormatInt(jwt.Seconds(p.Config.Lifetime), 10)}})
		}
	}
}

// issue returns a token, or answers with an error.
func (p *Portal) issue(c *endpoint.Exchange, u *directory.User, params url.Values) (string, bool) {
	client, redirect, kind := params.Get("client_id"), params.Get("redirect_uri"), params.Get("response_type")
	for _, rule := range []struct {
		broken bool
		number int
		text   string
	}{
		{len(client) > maxPortalClientID, 10, "The client ID is longer than 36 characters."},
		{client != "" && client != p.Config.ClientID, 1, "The client ID is not registered for this portal."},
		{redirect != "" && (client == "" || !slices.Contains(p.RedirectURIs(), redirect)), 2, "The redirect URI is not registered for this client ID."},
		{utf8.RuneCountInString(params.Get("state")) > maxPortalValue, 5, "The state is longer than 20 characters."},
		{utf8.RuneCountInString(params.Get("nonce")) > maxPortalValue, 6, "The nonce is longer than 20 characters."},
		{kind != "" && kind != "token", 7, "The response type must be token."},
		{p.Config.NoCertificate, 18, "No certificate has been uploaded for the implicit grant flow."},
	} {
		if rule.broken {
			portalError(c, rule.number, rule.text)
			return "", false
		}
	}
	token, no := c.Signed(p.draft(u, client, params.Get("nonce"), p.Config.Lifetime))
	if no != nil {
		c.Refuse(no)
	}
	return token, no == nil
}

// Only number 1 is documented. 5, 6, 7, 10 and 18 have been reported from a real
// site, and 2 is the fake's own.
func portalError(c *endpoint.Exchange, number int, text string) {
	c.JSON(http.StatusBadRequest, jwt.Object{
		"ErrorId": fmt.Sprintf("PortalSTS%04d", number), "ErrorMessage": text,
		"Timestamp": c.Dir.Now().UTC().Format("1/2/2006 3:04:05 PM"), "CorrelationId": ids.NewGUID(),
	})
}

func (p *Portal) publicKey(c *endpoint.Exchange) {
	key, err := p.dir.Keys.Key(p.signer, p.dir.Keys.SigningKey())
	var der []byte
	if err == nil {
		der, err = x509.MarshalPKIXPublicKey(&key.Private.PublicKey)
	}
	if err != nil {
		c.Refuse(refusal.InternalFault.About(err.Error()))
		return
	}
	c.Writer.Header().Set("Content-Type", "text/plain; charset=utf-8")
	c.Write(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}))
}

func (p *Portal) signInPage(c *endpoint.Exchange) {
	back := c.Form.Get("ReturnUrl") + c.Form.Get("returnUrl")
	if !strings.HasPrefix(back, "/") {
		back = "/"
	}
	if c.Request.Method != http.MethodPost {
		p.showSignIn(c, back, "")
		return
	}
	u, no := chosenContact(c)
	switch {
	case c.Form.Get("action") == endpoint.ActionCancel:
		c.Redirect(p.Base + "/")
	case no != nil:
		p.showSignIn(c, back, no.Text)
	default:
		c.SetCookie(portalCookie, p.newSession(u))
		c.Redirect(p.Base + back)
	}
}

func (p *Portal) showSignIn(c *endpoint.Exchange, back, problem string) {
	users := p.dir.Home.OfferedUsers()
	c.Show(http.StatusOK, endpoint.View{
		Name: endpoint.PageSignIn, Title: "Sign in", Text: "to continue to the portal", Problem: problem,
		Action: p.Base + "/SignIn", Hidden: url.Values{"ReturnUrl": {back}}, Users: users, Username: users[0].Username, Cancel: true,
	})
}

// returnToken sends the browser to the redirect URI, with the reply in the fragment.
func returnToken(c *endpoint.Exchange, reply url.Values) {
	if state := c.Form.Get("state"); state != "" {
		reply.Set("state", state)
	}
	c.Writer.Header().Set(endpoint.PageHeader, endpoint.PageReply)
	c.Redirect(directory.CanonicalURI(c.Form.Get("redirect_uri"), false) + "#" + reply.Encode())
}

// chosenContact reads the sign-in page's form.
func chosenContact(c *endpoint.Exchange) (*directory.User, *refusal.Refusal) {
	u, ok := c.Dir.Accounts.Get(strings.ToLower(strings.TrimSpace(c.ChosenName())))
	if !ok {
		return nil, refusal.UserNotFound
	}
	return u, u.Standing()
}
