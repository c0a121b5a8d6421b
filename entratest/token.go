package entratest

import (
	"cmp"
	"net/http"
	"regexp"
	"strings"
	"sync/atomic"
	"time"
)

// tokenRequest is a request to the token endpoint from a client that is known.
type tokenRequest struct {
	*call
	app    *Registration
	proof  proof
	scopes scopeSet
	claims claimsRequest
}

type authCode struct {
	grant
	redirect, challenge string
	plain               bool
	expires             time.Time
	spent               atomic.Bool
}

type refreshToken struct {
	grant
	expires time.Time
	spent   atomic.Bool
}

var grantTypes = map[string]struct {
	redeem   func(*tokenRequest) (object, *refusal)
	required []string
	b2c      bool
	browser  bool // a single-page app may send it
}{
	"authorization_code": {(*tokenRequest).redeemCode, []string{"code"}, true, true},
	"refresh_token":      {(*tokenRequest).refresh, []string{"refresh_token"}, true, true},
	"client_credentials": {(*tokenRequest).clientCredentials, []string{"scope"}, true, false},
	"password":           {(*tokenRequest).password, []string{"username", "password", "scope"}, true, false},

	"urn:ietf:params:oauth:grant-type:jwt-bearer":  {(*tokenRequest).onBehalfOf, []string{"assertion", "requested_token_use", "scope"}, false, false},
	"urn:ietf:params:oauth:grant-type:device_code": {(*tokenRequest).pollDevice, []string{"device_code"}, false, false},
	"device_code": {(*tokenRequest).pollDevice, []string{"device_code"}, false, false}, // as MSAL sends it
}

func (c *call) token() {
	if c.r.Header.Get("Origin") != "" {
		c.w.Header().Set("Access-Control-Allow-Origin", "*")
	}
	c.answer(c.redeem())
}

func (c *call) answer(reply object, no *refusal) {
	if no != nil {
		c.refuse(no)
		return
	}
	c.json(http.StatusOK, reply)
}

func (c *call) redeem() (object, *refusal) {
	if c.r.Method != http.MethodPost {
		return nil, postOnly
	}
	name := c.form.Get("grant_type")
	kind, ok := grantTypes[name]
	switch {
	case name == "":
		return nil, missing.about("grant_type")
	case !ok, c.b2c() && !kind.b2c:
		return nil, badGrantType.about(name)
	case !kind.browser && c.r.Header.Get("Origin") != "":
		return nil, originForbidden
	}
	req := &tokenRequest{call: c}
	no := c.require(kind.required...)
	if no != nil {
		return nil, no
	}
	if req.app, req.proof, no = c.authenticate(); no != nil {
		return nil, no
	}
	if req.scopes, no = c.scopes(req.app); no != nil {
		return nil, no
	}
	if len(req.scopes.resources) > 1 {
		return nil, manyResources
	}
	if req.claims, no = c.claimsRequest(); no != nil {
		return nil, no
	}
	return kind.redeem(req)
}

// needProof refuses a confidential client that did not authenticate.
func (req *tokenRequest) needProof() *refusal {
	if req.proof == noProof && !req.app.config().Public && !req.policy.is(PasswordJourney) {
		return credentialMissing
	}
	return nil
}

// mayRedeem checks that a code or refresh token has come back to where it was issued, from whom.
func (req *tokenRequest) mayRedeem(g *grant) *refusal {
	crossOrigin := req.r.Header.Get("Origin") != ""
	switch {
	case g.app != req.app:
		return otherClient
	case g.policy != req.policy:
		return otherPolicy
	case !g.spa && crossOrigin && !req.b2c():
		return originForbidden
	case !g.spa:
		return req.needProof()
	case req.proof != noProof:
		return credentialOfPublic
	case !crossOrigin && !req.b2c():
		return originRequired
	}
	return nil
}

var verifierPattern = regexp.MustCompile(`^[A-Za-z0-9._~-]{43,128}$`) // RFC 7636 section 4.1

func (code *authCode) provenBy(verifier string) bool {
	switch {
	case code.challenge == "":
		return verifier == ""
	case !verifierPattern.MatchString(verifier):
		return false
	case code.plain:
		return verifier == code.challenge
	}
	return encode(digest(verifier)) == code.challenge
}

func (req *tokenRequest) redeemCode() (object, *refusal) {
	code, ok := req.s.codes.get(req.form.Get("code"))
	if !ok {
		return nil, grantUnknown
	}
	if no := cmp.Or(req.mayRedeem(&code.grant), req.require("redirect_uri")); no != nil {
		return nil, no
	}
	switch {
	case code.spent.Swap(true):
		return nil, codeSpent
	case !req.s.now().Before(code.expires):
		return nil, codeExpired
	case req.tenant != nil && req.tenant != code.tenant:
		return nil, otherTenant
	case canonicalURI(req.form.Get("redirect_uri"), false) != canonicalURI(code.redirect, false):
		return nil, otherRedirect
	case !code.provenBy(req.form.Get("code_verifier")):
		return nil, verifierWrong
	}
	g := code.grant
	// MSAL Go asks for a refresh token only on this leg. B2C wants it asked for on both.
	offline := g.scopes.has(offlineAccess) || req.scopes.has(offlineAccess)
	if req.b2c() {
		offline = g.scopes.has(offlineAccess) && req.scopes.has(offlineAccess)
	}
	return req.issue(&g, offline, nil)
}

func (req *tokenRequest) refresh() (object, *refusal) {
	rt, ok := req.s.refreshTokens.get(req.form.Get("refresh_token"))
	if !ok {
		return nil, grantUnknown
	}
	if no := req.mayRedeem(&rt.grant); no != nil {
		return nil, no
	}
	if !req.s.now().Before(rt.expires) {
		if rt.spa {
			return nil, spaExpired
		}
		return nil, refreshExpired
	}
	g := rt.grant
	g.nonce, g.capabilities = "", nil
	if no := req.moveHere(&g); no != nil {
		return nil, no
	}
	if req.s.cfg.SingleUseRefreshTokens {
		return req.issue(&g, true, &rt.spent)
	}
	return req.issue(&g, true, nil)
}

// moveHere makes g a grant of the tenant that was asked. At common that is the user's own.
func (req *tokenRequest) moveHere(g *grant) *refusal {
	member, no := req.admit(g.user)
	if no != nil && req.s.cfg.Realistic {
		return userNotFound
	}
	if no != nil {
		return no
	}
	if member.tenant != g.tenant {
		g.contexts = authContexts{} // Each tenant defines its own.
	}
	g.user, g.tenant = member, member.tenant
	return nil
}

func (req *tokenRequest) clientCredentials() (object, *refusal) {
	if req.proof == noProof {
		return nil, credentialMissing
	}
	if len(req.scopes.resources) == 0 || !req.scopes.resources[0].static {
		return nil, defaultOnly
	}
	res, t := req.scopes.resources[0], cmp.Or(req.tenant, req.app.tenant)
	if t != req.app.tenant && len(t.held(req.app, nil)) == 0 {
		return nil, noPrincipal.about(t.ID())
	}
	if !res.api.knownIn(t) {
		return nil, resourceNotFound.about(res.prefix)
	}
	roles := t.appRoles(req.app, res.api)
	needsRole := req.s.cfg.Realistic && res.api.config().AssignmentRequired
	if needsRole && len(roles) == 0 {
		return nil, appNotAssigned.about(res.api.ClientID())
	}
	g := &grant{app: req.app, tenant: t, policy: req.policy, proof: req.proof, capabilities: req.claims.capabilities}
	reply := object{}
	if no := req.addAccessToken(reply, g, res, roles); no != nil {
		return nil, no
	}
	return req.finish(reply), nil
}

// findUser looks a user name up as this authority's sign-in page would.
func (c *call) findUser(username string) (*User, *refusal) {
	name := strings.ToLower(strings.TrimSpace(username))
	if c.tenant != nil && strings.Contains(name, "@") {
		if u, ok := c.tenant.users.get(name); ok {
			return u, nil
		}
	}
	if u, ok := c.s.accounts.get(name); ok && !c.b2c() && !c.external {
		return c.admit(u)
	}
	return nil, userNotFound
}

func (req *tokenRequest) passwordAllowed() *refusal {
	types := strings.Fields(req.form.Get("response_type"))
	switch {
	case req.alias == "common" || req.alias == "consumers":
		return needsTenant
	case req.external && !req.s.cfg.Realistic, req.b2c() && !req.policy.is(PasswordJourney):
		return badGrantType.about("password")
	case req.b2c() && !containsFold(types, "token"):
		return missing.about("response_type")
	case req.b2c() && !req.app.config().ImplicitAccessToken:
		return accessTokenOff
	}
	return req.needProof()
}

func (req *tokenRequest) password() (object, *refusal) {
	if no := req.passwordAllowed(); no != nil {
		return nil, no
	}
	u, no := req.findUser(req.form.Get("username"))
	password := req.form.Get("password")
	switch {
	case no != nil:
		return nil, no
	case u.home.tenant == req.s.consumers:
		return nil, userNotFound
	case u.standing() == userLocked:
		return nil, userLocked
	case password != u.Password() || password != strings.TrimSpace(password):
		return nil, passwordWrong
	}
	g := &grant{app: req.app, user: u, tenant: u.tenant, policy: req.policy, scopes: req.scopes, epoch: u.home.epoch.Load(), authTime: req.s.now()}
	return req.issue(g, req.scopes.has(offlineAccess), nil)
}
