package login

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/entra/entra/entratest/internal/directory"
	"github.com/entra/entra/entratest/internal/fold"
	"github.com/entra/entra/entratest/internal/ids"
	"github.com/entra/entra/entratest/internal/jwt"
	"github.com/entra/entra/entratest/internal/refusal"
)

// target is the resource that the token is for. B2C alone may have none.
func (req *tokenRequest) target(g *grant) (directory.Resource, bool) {
	asked, first := req.scopes.Resources, g.scopes.Resources
	switch {
	case len(asked) > 0 && req.b2c() && req.policy.OneResource:
		return asked[0], len(first) > 0 && first[0].API == asked[0].API
	case len(asked) > 0:
		return asked[0], true
	case len(first) > 0 && (req.b2c() || len(req.scopes.OIDC) == 0):
		return first[0], true
	}
	return directory.Resource{API: req.Dir.Graph}, !req.b2c()
}

// mayUse says why the grant's user and app cannot have a token for the resources, consent and MFA aside.
func (g *grant) mayUse(resources ...directory.Resource) *refusal.Refusal {
	if no := g.user.Standing(); no != nil {
		return no
	}
	if !g.app.KnownIn(g.tenant) {
		return refusal.AppNotFound.About(g.app.ClientID())
	}
	for _, res := range append(slices.Clone(resources), directory.Resource{API: g.app}) {
		if !res.API.KnownIn(g.tenant) {
			return refusal.ResourceNotFound.About(res.Prefix)
		}
		if res.API.Config().AssignmentRequired && len(g.user.Config().Roles) == 0 {
			return refusal.NotAssigned.About(res.API.ClientID())
		}
	}
	return nil
}

// mfaChallenge refuses a grant that lacks MFA where it is needed, with the claims to sign in with.
func (g *grant) mfaChallenge(asked claimsRequest, resources ...directory.Resource) *refusal.Refusal {
	if g.mfa || g.policy != nil {
		return nil
	}
	challenge := func(app *directory.Registration, claims string) *refusal.Refusal {
		no := refusal.MFARequired.About(app.ClientID())
		no.Claims = cmp.Or(claims, fmt.Sprintf(`{"access_token":{"polids":{"essential":true,"values":[%q]}}}`, app.PolicyID))
		return no
	}
	for _, id := range asked.contexts.all() {
		if !g.tenant.Contexts.Has(strings.ToLower(id)) {
			continue
		}
		token := "id_token"
		if fold.Contains(asked.contexts.access, id) {
			token = "access_token"
		}
		return challenge(g.app, fmt.Sprintf(`{%q:{"acrs":{"essential":true,"value":%q}}}`, token, id))
	}
	for _, res := range resources {
		if res.API.MFA.Load() {
			return challenge(res.API, "")
		}
	}
	if asked.policies || g.user.Config().RequireMFA {
		return challenge(g.app, "")
	}
	return nil
}

// permitted returns the scopes that a token for res would have.
func (g *grant) permitted(res directory.Resource) ([]string, *refusal.Refusal) {
	granted := g.user.GrantedScopes(g.app, res)
	if g.policy != nil {
		if !res.Static { // B2C grants a subset in silence, and never more than was asked for.
			granted = slices.DeleteFunc(slices.Clone(res.Names), func(name string) bool { return !fold.Contains(granted, name) })
		}
		if len(granted) == 0 && (res.Static || len(res.Names) > 0) {
			return nil, refusal.NoConsent.About(g.app.ClientID())
		}
		return granted, nil
	}
	signInOnly := !res.Static && len(res.Names) == 0
	if !g.user.ConsentedTo(g.app, res) || (signInOnly && len(g.tenant.Held(g.app, g.user)) == 0) {
		return nil, refusal.NoConsent.About(g.app.ClientID())
	}
	if res.API.IsGraph() {
		granted = fold.Union(granted, slices.DeleteFunc(slices.Clone(g.scopes.OIDC), func(s string) bool { return s == directory.OfflineAccess }))
	}
	return granted, nil
}

// approve makes the checks that every user's grant meets at the token endpoint.
func (req *tokenRequest) approve(g *grant, res directory.Resource, wanted bool) ([]string, *refusal.Refusal) {
	g.proof = req.proof
	g.scopes.OIDC = fold.Union(g.scopes.OIDC, req.scopes.OIDC)
	g.capabilities = fold.Union(g.capabilities, req.claims.capabilities)
	g.showAuthTime = g.showAuthTime || req.claims.authTime
	if no := g.mayUse(res); no != nil {
		return nil, no
	}
	switch {
	case g.user.RevokedHere(g.epoch):
		return nil, refusal.Revoked
	case g.user.Home.Config().PasswordExpired:
		return nil, refusal.PasswordExpired
	case !wanted:
		return nil, nil
	case req.Form.Get("grant_type") == "refresh_token" && res.API.WantsNewSignIn(g.authTime):
		return nil, refusal.SignInTooOld.About(strconv.FormatInt(jwt.Seconds(res.API.Config().SignInFrequency), 10))
	}
	granted, no := g.permitted(res)
	g.contexts = g.contexts.with(req.claims.contexts)
	return granted, cmp.Or(no, g.mfaChallenge(req.claims, res))
}

// issue answers with a user's tokens. If once is given, it is spent when all else is in order.
func (req *tokenRequest) issue(g *grant, offline bool, once *atomic.Bool) (jwt.Object, *refusal.Refusal) {
	res, wanted := req.target(g)
	granted, no := req.approve(g, res, wanted)
	if no != nil {
		return nil, no
	}
	if once != nil && once.Swap(true) {
		return nil, refusal.Revoked
	}
	reply := jwt.Object{}
	var echoed []string
	if wanted {
		if no := req.addAccessToken(reply, g, res, granted); no != nil {
			return nil, no
		}
		echoed = res.Echo(granted)
	}
	if req.b2c() {
		echoed = append(echoed, slices.DeleteFunc(slices.Clone(g.scopes.OIDC), func(s string) bool {
			return s != directory.OpenID && (s != directory.OfflineAccess || !offline)
		})...)
		reply["profile_info"] = ids.Encode(fmt.Appendf(nil, `{"ver":"1.0","tid":%q}`, g.tenant.ID()))
	}
	jwt.SetIf(reply, "scope", strings.TrimSpace(strings.Join(echoed, " ")))
	if g.scopes.Has(directory.OpenID) {
		if no := req.addIDToken(reply, g); no != nil {
			return nil, no
		}
	}
	if offline {
		req.addRefreshToken(reply, g)
	}
	if req.Form.Get("client_info") == "1" {
		reply["client_info"] = g.clientInfo()
	}
	return req.finish(reply), nil
}

func (req *tokenRequest) addAccessToken(reply jwt.Object, g *grant, res directory.Resource, permissions []string) (no *refusal.Refusal) {
	life := g.accessLifetime()
	reply["access_token"], no = req.Signed(req.accessToken(g, res, permissions, res.API.Config().V1, life))
	reply["expires_in"] = jwt.Seconds(life)
	if req.b2c() {
		reply["expires_on"], reply["resource"] = req.Dir.Now().Unix()+jwt.Seconds(life), res.API.ClientID()
		return no
	}
	reply["ext_expires_in"] = jwt.Seconds(life)
	if g.capable() {
		reply["refresh_in"] = jwt.Seconds(life / 2)
	}
	return no
}

func (req *tokenRequest) addIDToken(reply jwt.Object, g *grant) (no *refusal.Refusal) {
	life := req.Dir.Lifetimes.Load().IDToken
	reply["id_token"], no = req.Signed(req.idToken(g, false, life))
	if req.b2c() {
		reply["id_token_expires_in"] = jwt.Seconds(life)
	}
	return no
}

func (req *tokenRequest) addRefreshToken(reply jwt.Object, g *grant) {
	const day = 24 * time.Hour
	life := 90 * day
	if req.b2c() {
		life = 14 * day
	}
	life = cmp.Or(req.Dir.Lifetimes.Load().RefreshToken, life)
	if g.spa { // Rotation does not extend it.
		life = min(life, g.began.Add(day).Sub(req.Dir.Now()))
	}
	reply["refresh_token"] = req.service.refreshTokens.Add(&refreshToken{grant: *g, expires: req.Dir.Now().Add(life)})
	if req.b2c() || g.spa {
		reply["refresh_token_expires_in"] = jwt.Seconds(life)
	}
}

func (req *tokenRequest) finish(reply jwt.Object) jwt.Object {
	reply["token_type"] = "Bearer"
	if !req.b2c() {
		return reply
	}
	reply["not_before"] = req.Dir.Now().Unix()
	for name, v := range reply {
		if n, ok := v.(int64); ok && req.policy.StringNumbers {
			reply[name] = strconv.FormatInt(n, 10)
		}
	}
	return reply
}
