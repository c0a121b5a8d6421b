package login

import (
	"cmp"
	"net/http"
	"regexp"
	"strings"
	"sync/atomic"
	"time"

	"github.com/entra/entra/entratest/internal/directory"
	"github.com/entra/entra/entratest/internal/fold"
	"github.com/entra/entra/entratest/internal/ids"
	"github.com/entra/entra/entratest/internal/jwt"
	"github.com/entra/entra/entratest/internal/refusal"
)

// tokenRequest is a request to the token endpoint from a client that is known.
type tokenRequest struct {
	*call
	app    *directory.Registration
	proof  proof
	scopes directory.ScopeSet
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
	redeem   func(*tokenRequest) (jwt.Object, *refusal.Refusal)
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
	if c.Request.Header.Get("Origin") != "" {
		c.Writer.Header().Set("Access-Control-Allow-Origin", "*")
	}
	c.answer(c.redeem())
}

func (c *call) answer(reply jwt.Object, no *refusal.Refusal) {
	if no != nil {
		c.Refuse(no)
		return
	}
	c.JSON(http.StatusOK, reply)
}

func (c *call) redeem() (jwt.Object, *refusal.Refusal) {
	if c.Request.Method != http.MethodPost {
		return nil, refusal.PostOnly
	}
	name := c.Form.Get("grant_type")
	kind, ok := grantTypes[name]
	switch {
	case name == "":
		return nil, refusal.Missing.About("grant_type")
	case !ok, c.b2c() && !kind.b2c:
		return nil, refusal.BadGrantType.About(name)
	case !kind.browser && c.Request.Header.Get("Origin") != "":
		return nil, refusal.OriginForbidden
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
	if len(req.scopes.Resources) > 1 {
		return nil, refusal.ManyResources
	}
	if req.claims, no = c.claimsRequest(); no != nil {
		return nil, no
	}
	return kind.redeem(req)
}

// needProof refuses a confidential client that did not authenticate.
func (req *tokenRequest) needProof() *refusal.Refusal {
	if req.proof == noProof && !req.app.Config().Public && !req.policy.Is(directory.PasswordJourney) {
		return refusal.CredentialMissing
	}
	return nil
}

// mayRedeem checks that a code or refresh token has come back to where it was issued, from whom.
func (req *tokenRequest) mayRedeem(g *grant) *refusal.Refusal {
	crossOrigin := req.Request.Header.Get("Origin") != ""
	switch {
	case g.app != req.app:
		return refusal.OtherClient
	case g.policy != req.policy:
		return refusal.OtherPolicy
	case !g.spa && crossOrigin && !req.b2c():
		return refusal.OriginForbidden
	case !g.spa:
		return req.needProof()
	case req.proof != noProof:
		return refusal.CredentialOfPublic
	case !crossOrigin && !req.b2c():
		return refusal.OriginRequired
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
	return ids.Encode(ids.Digest(verifier)) == code.challenge
}

func (req *tokenRequest) redeemCode() (jwt.Object, *refusal.Refusal) {
	code, ok := req.service.codes.Get(req.Form.Get("code"))
	if !ok {
		return nil, refusal.GrantUnknown
	}
	if no := cmp.Or(req.mayRedeem(&code.grant), req.require("redirect_uri")); no != nil {
		return nil, no
	}
	switch {
	case code.spent.Swap(true):
		return nil, refusal.CodeSpent
	case !req.Dir.Now().Before(code.expires):
		return nil, refusal.CodeExpired
	case req.tenant != nil && req.tenant != code.tenant:
		return nil, refusal.OtherTenant
	case directory.CanonicalURI(req.Form.Get("redirect_uri"), false) != directory.CanonicalURI(code.redirect, false):
		return nil, refusal.OtherRedirect
	case !code.provenBy(req.Form.Get("code_verifier")):
		return nil, refusal.VerifierWrong
	}
	g := code.grant
	// MSAL Go asks for a refresh token only on this leg. B2C wants it asked for on both.
	offline := g.scopes.Has(directory.OfflineAccess) || req.scopes.Has(directory.OfflineAccess)
	if req.b2c() {
		offline = g.scopes.Has(directory.OfflineAccess) && req.scopes.Has(directory.OfflineAccess)
	}
	return req.issue(&g, offline, nil)
}

func (req *tokenRequest) refresh() (jwt.Object, *refusal.Refusal) {
	rt, ok := req.service.refreshTokens.Get(req.Form.Get("refresh_token"))
	if !ok {
		return nil, refusal.GrantUnknown
	}
	if no := req.mayRedeem(&rt.grant); no != nil {
		return nil, no
	}
	if !req.Dir.Now().Before(rt.expires) {
		if rt.spa {
			return nil, refusal.SPAExpired
		}
		return nil, refusal.RefreshExpired
	}
	g := rt.grant
	g.nonce, g.capabilities = "", nil
	if no := req.moveHere(&g); no != nil {
		return nil, no
	}
	if req.Dir.Config.SingleUseRefreshTokens {
		return req.issue(&g, true, &rt.spent)
	}
	return req.issue(&g, true, nil)
}

// moveHere makes g a grant of the tenant that was asked. At common that is the user's own.
func (req *tokenRequest) moveHere(g *grant) *refusal.Refusal {
	member, no := req.admit(g.user)
	if no != nil && req.Dir.Config.Realistic {
		return refusal.UserNotFound
	}
	if no != nil {
		return no
	}
	if member.Tenant != g.tenant {
		g.contexts = authContexts{} // Each tenant defines its own.
	}
	g.user, g.tenant = member, member.Tenant
	return nil
}

func (req *tokenRequest) clientCredentials() (jwt.Object, *refusal.Refusal) {
	if req.proof == noProof {
		return nil, refusal.CredentialMissing
	}
	if len(req.scopes.Resources) == 0 || !req.scopes.Resources[0].Static {
		return nil, refusal.DefaultOnly
	}
	res, t := req.scopes.Resources[0], cmp.Or(req.tenant, req.app.Tenant)
	if t != req.app.Tenant && len(t.Held(req.app, nil)) == 0 {
		return nil, refusal.NoPrincipal.About(t.ID())
	}
	if !res.API.KnownIn(t) {
		return nil, refusal.ResourceNotFound.About(res.Prefix)
	}
	roles := t.AppRoles(req.app, res.API)
	needsRole := req.Dir.Config.Realistic && res.API.Config().AssignmentRequired
	if needsRole && len(roles) == 0 {
		return nil, refusal.AppNotAssigned.About(res.API.ClientID())
	}
	g := &grant{app: req.app, tenant: t, policy: req.policy, proof: req.proof, capabilities: req.claims.capabilities}
	reply := jwt.Object{}
	if no := req.addAccessToken(reply, g, res, roles); no != nil {
		return nil, no
	}
	return req.finish(reply), nil
}

// findUser looks a user name up as this authority's sign-in page would.
func (c *call) findUser(username string) (*directory.User, *refusal.Refusal) {
	name := strings.ToLower(strings.TrimSpace(username))
	if c.tenant != nil && strings.Contains(name, "@") {
		if u, ok := c.tenant.Users.Get(name); ok {
			return u, nil
		}
	}
	if u, ok := c.Dir.Accounts.Get(name); ok && !c.b2c() && !c.external {
		return c.admit(u)
	}
	return nil, refusal.UserNotFound
}

func (req *tokenRequest) passwordAllowed() *refusal.Refusal {
	types := strings.Fields(req.Form.Get("response_type"))
	switch {
	case req.alias == "common" || req.alias == "consumers":
		return refusal.NeedsTenant
	case req.external && !req.Dir.Config.Realistic, req.b2c() && !req.policy.Is(directory.PasswordJourney):
		return refusal.BadGrantType.About("password")
	case req.b2c() && !fold.Contains(types, "token"):
		return refusal.Missing.About("response_type")
	case req.b2c() && !req.app.Config().ImplicitAccessToken:
		return refusal.AccessTokenOff
	}
	return req.needProof()
}

func (req *tokenRequest) password() (jwt.Object, *refusal.Refusal) {
	if no := req.passwordAllowed(); no != nil {
		return nil, no
	}
	u, no := req.findUser(req.Form.Get("username"))
	password := req.Form.Get("password")
	switch {
	case no != nil:
		return nil, no
	case u.Home.Tenant == req.Dir.Consumers:
		return nil, refusal.UserNotFound
	case u.Standing() == refusal.UserLocked:
		return nil, refusal.UserLocked
	case password != u.Home.Config().Password || password != strings.TrimSpace(password):
		return nil, refusal.PasswordWrong
	}
	g := &grant{app: req.app, user: u, tenant: u.Tenant, policy: req.policy, scopes: req.scopes, epoch: u.Home.Epoch.Load(), authTime: req.Dir.Now()}
	return req.issue(g, req.scopes.Has(directory.OfflineAccess), nil)
}
