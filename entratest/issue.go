package entratest

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
)

// target is the resource that the token is for. B2C alone may have none.
func (req *tokenRequest) target(g *grant) (resource, bool) {
	asked, first := req.scopes.resources, g.scopes.resources
	switch {
	case len(asked) > 0 && req.b2c() && req.policy.OneResource:
		return asked[0], len(first) > 0 && first[0].api == asked[0].api
	case len(asked) > 0:
		return asked[0], true
	case len(first) > 0 && (req.b2c() || len(req.scopes.oidc) == 0):
		return first[0], true
	}
	return resource{api: req.s.graph}, !req.b2c()
}

// mayUse says why the grant's user and app cannot have a token for the resources, consent and MFA aside.
func (g *grant) mayUse(resources ...resource) *refusal {
	if no := g.user.standing(); no != nil {
		return no
	}
	if !g.app.knownIn(g.tenant) {
		return appNotFound.about(g.app.ClientID())
	}
	for _, res := range append(slices.Clone(resources), resource{api: g.app}) {
		if !res.api.knownIn(g.tenant) {
			return resourceNotFound.about(res.prefix)
		}
		if res.api.config().AssignmentRequired && len(g.user.config().Roles) == 0 {
			return notAssigned.about(res.api.ClientID())
		}
	}
	return nil
}

// mfaChallenge refuses a grant that lacks MFA where it is needed, with the claims to sign in with.
func (g *grant) mfaChallenge(asked claimsRequest, resources ...resource) *refusal {
	if g.mfa || g.policy != nil {
		return nil
	}
	challenge := func(app *Registration, claims string) *refusal {
		no := mfaRequired.about(app.ClientID())
		no.claims = cmp.Or(claims, fmt.Sprintf(`{"access_token":{"polids":{"essential":true,"values":[%q]}}}`, app.policyID))
		return no
	}
	for _, id := range asked.contexts.all() {
		if !g.tenant.contexts.has(strings.ToLower(id)) {
			continue
		}
		token := "id_token"
		if containsFold(asked.contexts.access, id) {
			token = "access_token"
		}
		return challenge(g.app, fmt.Sprintf(`{%q:{"acrs":{"essential":true,"value":%q}}}`, token, id))
	}
	for _, res := range resources {
		if res.api.mfa.Load() {
			return challenge(res.api, "")
		}
	}
	if asked.policies || g.user.config().RequireMFA {
		return challenge(g.app, "")
	}
	return nil
}

// permitted returns the scopes that a token for res would have.
func (g *grant) permitted(res resource) ([]string, *refusal) {
	granted := g.user.grantedScopes(g.app, res)
	if g.policy != nil {
		if !res.static { // B2C grants a subset in silence, and never more than was asked for.
			granted = slices.DeleteFunc(slices.Clone(res.names), func(name string) bool { return !containsFold(granted, name) })
		}
		if len(granted) == 0 && (res.static || len(res.names) > 0) {
			return nil, noConsent.about(g.app.ClientID())
		}
		return granted, nil
	}
	signInOnly := !res.static && len(res.names) == 0
	if !g.user.consentedTo(g.app, res) || (signInOnly && len(g.tenant.held(g.app, g.user)) == 0) {
		return nil, noConsent.about(g.app.ClientID())
	}
	if res.api.isGraph() {
		granted = union(granted, slices.DeleteFunc(slices.Clone(g.scopes.oidc), func(s string) bool { return s == offlineAccess }))
	}
	return granted, nil
}

// approve makes the checks that every user's grant meets at the token endpoint.
func (req *tokenRequest) approve(g *grant, res resource, wanted bool) ([]string, *refusal) {
	g.proof = req.proof
	g.scopes.oidc = union(g.scopes.oidc, req.scopes.oidc)
	g.capabilities = union(g.capabilities, req.claims.capabilities)
	g.showAuthTime = g.showAuthTime || req.claims.authTime
	if no := g.mayUse(res); no != nil {
		return nil, no
	}
	switch {
	case g.user.revokedHere(g.epoch):
		return nil, revoked
	case g.user.home.config().PasswordExpired:
		return nil, passwordExpired
	case !wanted:
		return nil, nil
	case req.form.Get("grant_type") == "refresh_token" && res.api.wantsNewSignIn(g.authTime):
		return nil, signInTooOld.about(strconv.FormatInt(seconds(res.api.config().SignInFrequency), 10))
	}
	granted, no := g.permitted(res)
	g.contexts = g.contexts.with(req.claims.contexts)
	return granted, cmp.Or(no, g.mfaChallenge(req.claims, res))
}

// issue answers with a user's tokens. If once is given, it is spent when all else is in order.
func (req *tokenRequest) issue(g *grant, offline bool, once *atomic.Bool) (object, *refusal) {
	res, wanted := req.target(g)
	granted, no := req.approve(g, res, wanted)
	if no != nil {
		return nil, no
	}
	if once != nil && once.Swap(true) {
		return nil, revoked
	}
	reply := object{}
	var echoed []string
	if wanted {
		if no := req.addAccessToken(reply, g, res, granted); no != nil {
			return nil, no
		}
		echoed = res.echo(granted)
	}
	if req.b2c() {
		echoed = append(echoed, slices.DeleteFunc(slices.Clone(g.scopes.oidc), func(s string) bool {
			return s != openID && (s != offlineAccess || !offline)
		})...)
		reply["profile_info"] = encode(fmt.Appendf(nil, `{"ver":"1.0","tid":%q}`, g.tenant.ID()))
	}
	setIf(reply, "scope", strings.TrimSpace(strings.Join(echoed, " ")))
	if g.scopes.has(openID) {
		if no := req.addIDToken(reply, g); no != nil {
			return nil, no
		}
	}
	if offline {
		req.addRefreshToken(reply, g)
	}
	if req.form.Get("client_info") == "1" {
		reply["client_info"] = g.clientInfo()
	}
	return req.finish(reply), nil
}

func (c *call) signed(d draft) (string, *refusal) {
	token, err := c.s.sign(d)
	if err != nil {
		return "", internalFault.about(err.Error())
	}
	return token, nil
}

func (req *tokenRequest) addAccessToken(reply object, g *grant, res resource, permissions []string) (no *refusal) {
	life := g.accessLifetime()
	reply["access_token"], no = req.signed(req.accessToken(g, res, permissions, res.api.config().V1, life))
	reply["expires_in"] = seconds(life)
	if req.b2c() {
		reply["expires_on"], reply["resource"] = req.s.now().Unix()+seconds(life), res.api.ClientID()
		return no
	}
	reply["ext_expires_in"] = seconds(life)
	if g.capable() {
		reply["refresh_in"] = seconds(life / 2)
	}
	return no
}

func (req *tokenRequest) addIDToken(reply object, g *grant) (no *refusal) {
	life := req.s.lifetimes.Load().IDToken
	reply["id_token"], no = req.signed(req.idToken(g, false, life))
	if req.b2c() {
		reply["id_token_expires_in"] = seconds(life)
	}
	return no
}

func (req *tokenRequest) addRefreshToken(reply object, g *grant) {
	const day = 24 * time.Hour
	life := 90 * day
	if req.b2c() {
		life = 14 * day
	}
	life = cmp.Or(req.s.lifetimes.Load().RefreshToken, life)
	if g.spa { // Rotation does not extend it.
		life = min(life, g.began.Add(day).Sub(req.s.now()))
	}
	reply["refresh_token"] = req.s.refreshTokens.add(&refreshToken{grant: *g, expires: req.s.now().Add(life)})
	if req.b2c() || g.spa {
		reply["refresh_token_expires_in"] = seconds(life)
	}
}

func (req *tokenRequest) finish(reply object) object {
	reply["token_type"] = "Bearer"
	if !req.b2c() {
		return reply
	}
	reply["not_before"] = req.s.now().Unix()
	for name, v := range reply {
		if n, ok := v.(int64); ok && req.policy.StringNumbers {
			reply[name] = strconv.FormatInt(n, 10)
		}
	}
	return reply
}
