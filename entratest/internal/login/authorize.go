package login

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/entra/entra/entratest/internal/directory"
	"github.com/entra/entra/entratest/internal/endpoint"
	"github.com/entra/entra/entratest/internal/fold"
	"github.com/entra/entra/entratest/internal/jwt"
	"github.com/entra/entra/entratest/internal/refusal"
)

const (
	modeQuery    = "query"
	modeFragment = "fragment"
	modeFormPost = "form_post"

	promptNone    = "none"
	promptLogin   = "login"
	promptSelect  = "select_account"
	promptConsent = "consent"
	promptCreate  = "create"
)

// returnAddress is where and how a browser takes the answer back to the app.
type returnAddress struct{ uri, mode, state string }

// authorization is a request to the authorize endpoint.
type authorization struct {
	returnAddress
	code, idToken, accessToken bool
	challenge                  string
	plain, clientInfo          bool
}

// readClient starts a flow. It checks the redirect URI, so its own errors must not be sent there.
func (c *call) readClient() (pageFlow, returnAddress, *refusal.Refusal) {
	flow := pageFlow{spec: c.authority, prompt: c.Form.Get("prompt"), hint: c.Form.Get("login_hint")}
	returnTo := returnAddress{uri: c.Form.Get("redirect_uri"), mode: modeQuery, state: c.Form.Get("state")}
	app, refused := c.client(c.Form.Get("client_id"))
	if refused != nil {
		return flow, returnTo, refused
	}
	if app.Blueprint() != nil {
		return flow, returnTo, refusal.AgentForbidden.About("the authorize endpoint")
	}
	if refused := c.require("redirect_uri"); refused != nil {
		return flow, returnTo, refused
	}
	spa, ok := app.Redirect(returnTo.uri, !c.b2c())
	if !ok {
		return flow, returnTo, refusal.RedirectUnknown.About(returnTo.uri)
	}
	flow.grant = grant{app: app, policy: c.policy, spa: spa, nonce: c.Form.Get("nonce")}
	return flow, returnTo, nil
}

// readAccess reads the scopes and claims that the app asks for.
func (c *call) readAccess(flow *pageFlow) *refusal.Refusal {
	if refused := c.require("scope"); refused != nil {
		return refused
	}
	scopes, refused := c.scopes(flow.app)
	if refused != nil {
		return refused
	}
	claims, refused := c.claimsRequest()
	if refused != nil {
		return refused
	}
	flow.scopes, flow.claims = scopes, claims
	flow.contexts = claims.contexts
	flow.capabilities = claims.capabilities
	flow.showAuthTime = claims.authTime
	return nil
}

// readMaxAge reads max_age: OpenID Connect Core, section 3.1.2.1.
func (c *call) readMaxAge(flow *pageFlow) *refusal.Refusal {
	text := c.Form.Get("max_age")
	if text == "" || !c.Dir.Config.Realistic {
		return nil
	}
	maxAge, err := strconv.ParseInt(text, 10, 64)
	if err != nil || maxAge < 0 {
		return refusal.BadParameter.About("max_age")
	}
	flow.maxAge, flow.showAuthTime = &maxAge, true
	return nil
}

func (c *call) authorize() {
	flow, returnTo, refused := c.readClient()
	if refused != nil {
		c.ShowError(refused)
		return
	}
	auth := &authorization{returnAddress: returnTo, clientInfo: c.Form.Get("client_info") == "1"}
	flow.purpose = auth
	if refused := auth.read(c, &flow); refused != nil {
		auth.fail(c, flow, refused)
		return
	}
	flow.implicit = !auth.code
	c.advance(flow)
}

// read starts with the response mode, because every later error is sent in that mode.
func (a *authorization) read(c *call, flow *pageFlow) *refusal.Refusal {
	if refused := a.readResponse(c); refused != nil {
		return refused
	}
	if refused := c.readAccess(flow); refused != nil {
		return refused
	}
	if refused := c.readMaxAge(flow); refused != nil {
		return refused
	}
	if refused := a.readChallenge(c); refused != nil {
		return refused
	}
	return a.check(*flow)
}

func (a *authorization) readResponse(c *call) *refusal.Refusal {
	types := strings.Fields(c.Form.Get("response_type"))
	a.code = slices.Contains(types, "code")
	a.idToken = slices.Contains(types, "id_token")
	a.accessToken = slices.Contains(types, "token")
	if a.idToken || a.accessToken {
		a.mode = modeFragment
	}
	mode := cmp.Or(c.Form.Get("response_mode"), a.mode)
	if mode != modeFragment && mode != modeFormPost && mode != a.mode { // Tokens never go in a query.
		return refusal.BadResponseMode.About(mode)
	}
	a.mode = mode
	known := []string{"code", "id_token", "token"}
	if slices.ContainsFunc(types, func(name string) bool { return !fold.Contains(known, name) }) {
		return refusal.BadResponseType.About(c.Form.Get("response_type"))
	}
	if !a.code && !a.idToken && !a.accessToken {
		return refusal.Missing.About("response_type")
	}
	return nil
}

func (a *authorization) readChallenge(c *call) *refusal.Refusal {
	method := c.Form.Get("code_challenge_method")
	a.challenge = c.Form.Get("code_challenge")
	a.plain = method != "S256"
	if a.challenge == "" && method == "" {
		return nil
	}
	if !verifierPattern.MatchString(a.challenge) {
		return refusal.BadChallenge
	}
	if !slices.Contains([]string{"", "plain", "S256"}, method) {
		return refusal.BadChallenge
	}
	return nil
}

func (a *authorization) check(flow pageFlow) *refusal.Refusal {
	app := flow.app.Config()
	refusesCreate := flow.spec.b2c() && flow.app.Tenant.Dir.Config.Realistic
	switch {
	case a.idToken && !app.ImplicitIDToken:
		return refusal.IDTokenOff
	case a.accessToken && !app.ImplicitAccessToken:
		return refusal.AccessTokenOff
	case a.idToken && !flow.scopes.Has(directory.OpenID):
		return refusal.BadParameter.About("scope")
	case a.accessToken && flow.policy != nil && len(flow.scopes.Resources) == 0:
		return refusal.BadParameter.About("scope")
	case a.idToken && flow.nonce == "":
		return refusal.Missing.About("nonce")
	case a.code && flow.spa && a.challenge == "":
		return refusal.PKCERequired
	case !slices.Contains([]string{"", promptNone, promptLogin, promptSelect, promptConsent, promptCreate}, flow.prompt):
		return refusal.BadParameter.About("prompt")
	case flow.prompt == promptCreate && refusesCreate:
		return refusal.NoCreatePrompt
	case flow.policy.Is(directory.PasswordJourney):
		return refusal.BadResponseType.About("code")
	}
	return nil
}

func (a *authorization) fail(c *call, _ pageFlow, refused *refusal.Refusal) {
	a.send(c, c.ErrorValues(refused))
}

func (a *authorization) succeed(c *call, flow pageFlow) {
	v, refused := a.reply(c, &flow.grant)
	if refused != nil {
		a.fail(c, flow, refused)
		return
	}
	a.send(c, v)
}

func (a *authorization) reply(c *call, grant *grant) (url.Values, *refusal.Refusal) {
	values, lifetimes := url.Values{}, c.Dir.Lifetimes.Load()
	grant.clientAuth = noCredential
	if a.code {
		code := &authCode{
			grant:     *grant,
			redirect:  a.uri,
			challenge: a.challenge,
			plain:     a.plain,
			expires:   c.Dir.Now().Add(lifetimes.Code),
		}
		values.Set("code", c.service.codes.Add(code))
	}
	if a.accessToken {
		if refused := c.implicitAccessToken(values, grant); refused != nil {
			return nil, refused
		}
	}
	if a.idToken {
		draft := c.idToken(grant, false, lifetimes.IDToken)
		for claim, name := range map[string]string{"c_hash": "code", "at_hash": "access_token"} {
			if values.Has(name) {
				draft.Claims[claim] = halfHash(values.Get(name))
			}
		}
		// The test's claims are applied once more, so that they can replace the hashes too.
		grant.customize(draft.Claims, grant.app.Config().IDTokenClaims)
		token, refused := c.Signed(draft)
		if refused != nil {
			return nil, refused
		}
		values.Set("id_token", token)
	}
	if a.clientInfo {
		values.Set("client_info", grant.clientInfo())
	}
	if !c.b2c() {
		values.Set("session_state", grant.session)
	}
	return values, nil
}

func (c *call) implicitAccessToken(values url.Values, grant *grant) *refusal.Refusal {
	res := directory.Resource{API: c.Dir.Graph}
	if len(grant.scopes.Resources) > 0 {
		res = grant.scopes.Resources[0]
	}
	granted, refused := grant.permitted(res)
	if refused != nil {
		return refused
	}
	life := grant.accessLifetime()
	token, refused := c.Signed(c.accessToken(grant, res, granted, res.API.Config().V1, life))
	if refused != nil {
		return refused
	}
	values.Set("access_token", token)
	values.Set("token_type", "Bearer")
	values.Set("expires_in", strconv.FormatInt(jwt.Seconds(life), 10))
	values.Set("scope", strings.Join(res.ReplyScopes(granted), " "))
	return nil
}

func (returnTo returnAddress) send(c *call, values url.Values) {
	if returnTo.state != "" {
		values.Set("state", returnTo.state)
	}
	uri := directory.CanonicalURI(returnTo.uri, false)
	if returnTo.mode == modeFormPost {
		c.Show(http.StatusOK, endpoint.View{Name: endpoint.PageReply, Title: "Returning to the app", Action: uri, Hidden: values})
		return
	}
	c.Writer.Header().Set(endpoint.PageHeader, endpoint.PageReply)
	switch {
	case returnTo.mode == modeFragment:
		c.Redirect(uri + "#" + values.Encode())
	case c.b2c():
		c.Redirect(endpoint.WithQuery(uri, values))
	default: // Entra adds an empty fragment, which stops the browser from carrying one over.
		c.Redirect(endpoint.WithQuery(uri, values) + "#")
	}
}
