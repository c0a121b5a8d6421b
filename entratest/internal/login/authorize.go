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

// readClient starts a flow. Until it succeeds there is nowhere safe to send an error.
func (c *call) readClient() (flow, returnAddress, *refusal.Refusal) {
	f := flow{at: c.site, prompt: c.Form.Get("prompt"), hint: c.Form.Get("login_hint")}
	back := returnAddress{uri: c.Form.Get("redirect_uri"), mode: modeQuery, state: c.Form.Get("state")}
	app, no := c.client(c.Form.Get("client_id"))
	if no = cmp.Or(no, c.require("redirect_uri")); no != nil {
		return f, back, no
	}
	spa, ok := app.Redirect(back.uri, !c.b2c())
	if !ok {
		return f, back, refusal.RedirectUnknown.About(back.uri)
	}
	f.grant = grant{app: app, policy: c.policy, spa: spa, nonce: c.Form.Get("nonce")}
	return f, back, nil
}

// readAccess reads what the flow asks for.
func (c *call) readAccess(f *flow) (no *refusal.Refusal) {
	if no = c.require("scope"); no != nil {
		return no
	}
	if f.scopes, no = c.scopes(f.app); no != nil {
		return no
	}
	f.claims, no = c.claimsRequest()
	f.contexts, f.capabilities, f.showAuthTime = f.claims.contexts, f.claims.capabilities, f.claims.authTime
	return no
}

// readMaxAge reads max_age: OpenID Connect Core, section 3.1.2.1.
func (c *call) readMaxAge(f *flow) *refusal.Refusal {
	text := c.Form.Get("max_age")
	if text == "" || !c.Dir.Config.Realistic {
		return nil
	}
	maxAge, err := strconv.ParseInt(text, 10, 64)
	if err != nil || maxAge < 0 {
		return refusal.BadParameter.About("max_age")
	}
	f.maxAge, f.showAuthTime = &maxAge, true
	return nil
}

func (c *call) authorize() {
	f, back, no := c.readClient()
	if no != nil {
		c.ShowError(no)
		return
	}
	a := &authorization{returnAddress: back, clientInfo: c.Form.Get("client_info") == "1"}
	f.purpose = a
	if no := cmp.Or(a.readResponse(c), c.readAccess(&f), c.readMaxAge(&f), a.readChallenge(c)); no != nil {
		a.fail(c, f, no)
		return
	}
	if no := a.check(f); no != nil {
		a.fail(c, f, no)
		return
	}
	f.implicit = !a.code
	c.advance(f)
}

func (a *authorization) readResponse(c *call) *refusal.Refusal {
	types := strings.Fields(c.Form.Get("response_type"))
	a.code, a.idToken, a.accessToken = slices.Contains(types, "code"), slices.Contains(types, "id_token"), slices.Contains(types, "token")
	if a.idToken || a.accessToken {
		a.mode = modeFragment
	}
	mode := cmp.Or(c.Form.Get("response_mode"), a.mode)
	if mode != modeFragment && mode != modeFormPost && mode != a.mode { // Tokens never go in a query.
		return refusal.BadResponseMode.About(mode)
	}
	a.mode = mode
	if len(fold.Union([]string{"code", "id_token", "token"}, types)) > 3 {
		return refusal.BadResponseType.About(c.Form.Get("response_type"))
	}
	if !a.code && !a.idToken && !a.accessToken {
		return refusal.Missing.About("response_type")
	}
	return nil
}

func (a *authorization) readChallenge(c *call) *refusal.Refusal {
	method := c.Form.Get("code_challenge_method")
	a.challenge, a.plain = c.Form.Get("code_challenge"), method != "S256"
	if a.challenge == "" && method == "" {
		return nil
	}
	if !verifierPattern.MatchString(a.challenge) || (a.plain && method != "" && method != "plain") {
		return refusal.BadChallenge
	}
	return nil
}

func (a *authorization) check(f flow) *refusal.Refusal {
	app := f.app.Config()
	refusesCreate := f.at.b2c() && f.app.Tenant.Dir.Config.Realistic
	switch {
	case a.idToken && !app.ImplicitIDToken:
		return refusal.IDTokenOff
	case a.accessToken && !app.ImplicitAccessToken:
		return refusal.AccessTokenOff
	case a.idToken && !f.scopes.Has(directory.OpenID), a.accessToken && f.policy != nil && len(f.scopes.Resources) == 0:
		return refusal.BadParameter.About("scope")
	case a.idToken && f.nonce == "":
		return refusal.Missing.About("nonce")
	case a.code && f.spa && a.challenge == "":
		return refusal.PKCERequired
	case !slices.Contains([]string{"", promptNone, promptLogin, promptSelect, promptConsent, promptCreate}, f.prompt):
		return refusal.BadParameter.About("prompt")
	case f.prompt == promptCreate && refusesCreate:
		return refusal.NoCreatePrompt
	case f.policy.Is(directory.PasswordJourney):
		return refusal.BadResponseType.About("code")
	}
	return nil
}

func (a *authorization) fail(c *call, _ flow, no *refusal.Refusal) { a.send(c, c.ErrorValues(no)) }

func (a *authorization) succeed(c *call, f flow) {
	v, no := a.reply(c, &f.grant)
	if no != nil {
		a.fail(c, f, no)
		return
	}
	a.send(c, v)
}

func (a *authorization) reply(c *call, g *grant) (url.Values, *refusal.Refusal) {
	v, lifetimes := url.Values{}, c.Dir.Lifetimes.Load()
	g.proof = noProof
	if a.code {
		v.Set("code", c.service.codes.Add(&authCode{
			grant: *g, redirect: a.uri, challenge: a.challenge, plain: a.plain, expires: c.Dir.Now().Add(lifetimes.Code),
		}))
	}
	if a.accessToken {
		if no := c.implicitAccessToken(v, g); no != nil {
			return nil, no
		}
	}
	if a.idToken {
		d := c.idToken(g, false, lifetimes.IDToken)
		for claim, name := range map[string]string{"c_hash": "code", "at_hash": "access_token"} {
			if v.Has(name) {
				d.Claims[claim] = halfHash(v.Get(name))
			}
		}
		g.customize(d.Claims, g.app.Config().IDTokenClaims) // Again, so that a test can change the hashes.
		token, no := c.Signed(d)
		if no != nil {
			return nil, no
		}
		v.Set("id_token", token)
	}
	if a.clientInfo {
		v.Set("client_info", g.clientInfo())
	}
	if !c.b2c() {
		v.Set("session_state", g.session)
	}
	return v, nil
}

func (c *call) implicitAccessToken(v url.Values, g *grant) *refusal.Refusal {
	res := append(slices.Clone(g.scopes.Resources), directory.Resource{API: c.Dir.Graph})[0]
	granted, no := g.permitted(res)
	if no != nil {
		return no
	}
	life := g.accessLifetime()
	token, no := c.Signed(c.accessToken(g, res, granted, res.API.Config().V1, life))
	v.Set("access_token", token)
	v.Set("token_type", "Bearer")
	v.Set("expires_in", strconv.FormatInt(jwt.Seconds(life), 10))
	v.Set("scope", strings.Join(res.Echo(granted), " "))
	return no
}

func (back returnAddress) send(c *call, v url.Values) {
	if back.state != "" {
		v.Set("state", back.state)
	}
	uri := directory.CanonicalURI(back.uri, false)
	if back.mode == modeFormPost {
		c.Show(http.StatusOK, endpoint.View{Name: endpoint.PageReply, Title: "Returning to the app", Action: uri, Hidden: v})
		return
	}
	c.Writer.Header().Set(endpoint.PageHeader, endpoint.PageReply)
	switch {
	case back.mode == modeFragment:
		c.Redirect(uri + "#" + v.Encode())
	case c.b2c():
		c.Redirect(endpoint.WithQuery(uri, v))
	default: // Entra adds an empty fragment, which stops the browser from carrying one over.
		c.Redirect(endpoint.WithQuery(uri, v) + "#")
	}
}
