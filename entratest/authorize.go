package entratest

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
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
func (c *call) readClient() (flow, returnAddress, *refusal) {
	f := flow{at: c.site, prompt: c.form.Get("prompt"), hint: c.form.Get("login_hint")}
	back := returnAddress{uri: c.form.Get("redirect_uri"), mode: modeQuery, state: c.form.Get("state")}
	app, no := c.client(c.form.Get("client_id"))
	if no = cmp.Or(no, c.require("redirect_uri")); no != nil {
		return f, back, no
	}
	spa, ok := app.redirect(back.uri, !c.b2c())
	if !ok {
		return f, back, redirectUnknown.about(back.uri)
	}
	f.grant = grant{app: app, policy: c.policy, spa: spa, nonce: c.form.Get("nonce")}
	return f, back, nil
}

// readAccess reads what the flow asks for.
func (c *call) readAccess(f *flow) (no *refusal) {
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
func (c *call) readMaxAge(f *flow) *refusal {
	text := c.form.Get("max_age")
	if text == "" || !c.s.cfg.Realistic {
		return nil
	}
	maxAge, err := strconv.ParseInt(text, 10, 64)
	if err != nil || maxAge < 0 {
		return badParameter.about("max_age")
	}
	f.maxAge, f.showAuthTime = &maxAge, true
	return nil
}

func (c *call) authorize() {
	f, back, no := c.readClient()
	if no != nil {
		c.showError(no)
		return
	}
	a := &authorization{returnAddress: back, clientInfo: c.form.Get("client_info") == "1"}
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

func (a *authorization) readResponse(c *call) *refusal {
	types := strings.Fields(c.form.Get("response_type"))
	a.code, a.idToken, a.accessToken = slices.Contains(types, "code"), slices.Contains(types, "id_token"), slices.Contains(types, "token")
	if a.idToken || a.accessToken {
		a.mode = modeFragment
	}
	mode := cmp.Or(c.form.Get("response_mode"), a.mode)
	if mode != modeFragment && mode != modeFormPost && mode != a.mode { // Tokens never go in a query.
		return badResponseMode.about(mode)
	}
	a.mode = mode
	if len(union([]string{"code", "id_token", "token"}, types)) > 3 {
		return badResponseType.about(c.form.Get("response_type"))
	}
	if !a.code && !a.idToken && !a.accessToken {
		return missing.about("response_type")
	}
	return nil
}

func (a *authorization) readChallenge(c *call) *refusal {
	method := c.form.Get("code_challenge_method")
	a.challenge, a.plain = c.form.Get("code_challenge"), method != "S256"
	if a.challenge == "" && method == "" {
		return nil
	}
	if !verifierPattern.MatchString(a.challenge) || (a.plain && method != "" && method != "plain") {
		return badChallenge
	}
	return nil
}

func (a *authorization) check(f flow) *refusal {
	app := f.app.config()
	refusesCreate := f.at.b2c() && f.app.tenant.s.cfg.Realistic
	switch {
	case a.idToken && !app.ImplicitIDToken:
		return idTokenOff
	case a.accessToken && !app.ImplicitAccessToken:
		return accessTokenOff
	case a.idToken && !f.scopes.has(openID), a.accessToken && f.policy != nil && len(f.scopes.resources) == 0:
		return badParameter.about("scope")
	case a.idToken && f.nonce == "":
		return missing.about("nonce")
	case a.code && f.spa && a.challenge == "":
		return pkceRequired
	case !slices.Contains([]string{"", promptNone, promptLogin, promptSelect, promptConsent, promptCreate}, f.prompt):
		return badParameter.about("prompt")
	case f.prompt == promptCreate && refusesCreate:
		return noCreatePrompt
	case f.policy.is(PasswordJourney):
		return badResponseType.about("code")
	}
	return nil
}

func (a *authorization) fail(c *call, _ flow, no *refusal) { a.send(c, c.errorValues(no)) }

func (a *authorization) succeed(c *call, f flow) {
	v, no := a.reply(c, &f.grant)
	if no != nil {
		a.fail(c, f, no)
		return
	}
	a.send(c, v)
}

func (a *authorization) reply(c *call, g *grant) (url.Values, *refusal) {
	v, lifetimes := url.Values{}, c.s.lifetimes.Load()
	g.proof = noProof
	if a.code {
		v.Set("code", c.s.codes.add(&authCode{
			grant: *g, redirect: a.uri, challenge: a.challenge, plain: a.plain, expires: c.s.now().Add(lifetimes.Code),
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
				d.claims[claim] = halfHash(v.Get(name))
			}
		}
		g.customize(d.claims, g.app.config().IDTokenClaims) // Again, so that a test can change the hashes.
		token, no := c.signed(d)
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

func (c *call) implicitAccessToken(v url.Values, g *grant) *refusal {
	res := append(slices.Clone(g.scopes.resources), resource{api: c.s.graph})[0]
	granted, no := g.permitted(res)
	if no != nil {
		return no
	}
	life := g.accessLifetime()
	token, no := c.signed(c.accessToken(g, res, granted, res.api.config().V1, life))
	v.Set("access_token", token)
	v.Set("token_type", "Bearer")
	v.Set("expires_in", strconv.FormatInt(seconds(life), 10))
	v.Set("scope", strings.Join(res.echo(granted), " "))
	return no
}

func (back returnAddress) send(c *call, v url.Values) {
	if back.state != "" {
		v.Set("state", back.state)
	}
	uri := canonicalURI(back.uri, false)
	if back.mode == modeFormPost {
		c.show(http.StatusOK, view{Name: pageReply, Title: "Returning to the app", Action: uri, Hidden: v})
		return
	}
	c.w.Header().Set(pageHeader, pageReply)
	switch {
	case back.mode == modeFragment:
		c.redirect(uri + "#" + v.Encode())
	case c.b2c():
		c.redirect(withQuery(uri, v))
	default: // Entra adds an empty fragment, which stops the browser from carrying one over.
		c.redirect(withQuery(uri, v) + "#")
	}
}
