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

// target returns the resource that the access token is for. Only in B2C can it report false,
// which means that the reply has no access token.
func (req *tokenRequest) target(grant *grant) (directory.Resource, bool) {
	requested, original := req.scopes.Resources, grant.scopes.Resources
	if len(requested) > 0 {
		if req.b2c() && req.policy.OneResource {
			return requested[0], len(original) > 0 && original[0].API == requested[0].API
		}
		return requested[0], true
	}
	// Outside B2C, a request that has only OpenID Connect's scopes is one for Microsoft Graph.
	forGraph := !req.b2c() && len(req.scopes.OIDC) > 0
	if len(original) > 0 && !forGraph {
		return original[0], true
	}
	return directory.Resource{API: req.Dir.Graph}, !req.b2c()
}

// checkAccess checks that the user and the app may have a token for the resources. Consent and MFA are
// checked elsewhere.
func (g *grant) checkAccess(resources ...directory.Resource) *refusal.Refusal {
	if refused := g.user.CheckEnabled(); refused != nil {
		return refused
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
func (g *grant) mfaChallenge(requested claimsRequest, resources ...directory.Resource) *refusal.Refusal {
	if g.mfa || g.policy != nil {
		return nil
	}
	challenge := func(app *directory.Registration, claims string) *refusal.Refusal {
		refused := refusal.MFARequired.About(app.ClientID())
		refused.Claims = cmp.Or(claims, fmt.Sprintf(`{"access_token":{"polids":{"essential":true,"values":[%q]}}}`, app.PolicyID))
		return refused
	}
	for _, id := range requested.contexts.all() {
		if !g.tenant.Contexts.Has(strings.ToLower(id)) {
			continue
		}
		token := "id_token"
		if fold.Contains(requested.contexts.access, id) {
			token = "access_token"
		}
		return challenge(g.app, fmt.Sprintf(`{%q:{"acrs":{"essential":true,"value":%q}}}`, token, id))
	}
	for _, res := range resources {
		if res.API.MFA.Load() {
			return challenge(res.API, "")
		}
	}
	if requested.policies || g.user.Config().RequireMFA {
		return challenge(g.app, "")
	}
	return nil
}

// permitted returns the scopes that a token for res would have.
func (g *grant) permitted(res directory.Resource) ([]string, *refusal.Refusal) {
	granted := g.user.GrantedScopes(g.app, res)
	signInOnly := !res.IsDefault && len(res.Names) == 0
	if g.policy != nil {
		if !res.IsDefault { // B2C leaves out what lacks consent, with no error, and adds nothing.
			granted = slices.DeleteFunc(slices.Clone(res.Names), func(name string) bool { return !fold.Contains(granted, name) })
		}
		if len(granted) == 0 && !signInOnly {
			return nil, refusal.NoConsent.About(g.app.ClientID())
		}
		return granted, nil
	}
	if !g.user.ConsentedTo(g.app, res) {
		return nil, refusal.NoConsent.About(g.app.ClientID())
	}
	if signInOnly && len(g.tenant.PermissionsOf(g.app, g.user)) == 0 {
		return nil, refusal.NoConsent.About(g.app.ClientID())
	}
	if res.API.IsGraph() {
		isOffline := func(scope string) bool { return scope == directory.OfflineAccess }
		granted = fold.Union(granted, slices.DeleteFunc(slices.Clone(g.scopes.OIDC), isOffline))
	}
	return granted, nil
}

// checkGrant adds the request's scopes and claims to a user's grant, makes the checks that all such
// grants share, and returns the token's scopes. Wanted is false if no access token will be issued.
func (req *tokenRequest) checkGrant(grant *grant, res directory.Resource, wanted bool) ([]string, *refusal.Refusal) {
	grant.clientAuth = req.clientAuth
	grant.scopes.OIDC = fold.Union(grant.scopes.OIDC, req.scopes.OIDC)
	grant.capabilities = fold.Union(grant.capabilities, req.claims.capabilities)
	grant.showAuthTime = grant.showAuthTime || req.claims.authTime
	if refused := grant.checkAccess(res); refused != nil {
		return nil, refused
	}
	switch {
	case grant.user.RevokedHere(grant.epoch):
		return nil, refusal.Revoked
	case grant.user.Home.Config().PasswordExpired:
		return nil, refusal.PasswordExpired
	case !wanted:
		return nil, nil
	case req.Form.Get("grant_type") == "refresh_token" && res.API.WantsNewSignIn(grant.authTime):
		return nil, refusal.SignInTooOld.About(strconv.FormatInt(jwt.Seconds(res.API.Config().SignInFrequency), 10))
	}
	granted, refused := grant.permitted(res)
	if refused != nil {
		return nil, refused
	}
	grant.contexts = grant.contexts.with(req.claims.contexts)
	return granted, grant.mfaChallenge(req.claims, res)
}

// issue answers with a user's tokens, among them a refresh token if offline is set. If singleUse
// is not nil, it is set once every check has passed, and a second use is refused.
func (req *tokenRequest) issue(grant *grant, offline bool, singleUse *atomic.Bool) (jwt.Object, *refusal.Refusal) {
	res, wanted := req.target(grant)
	granted, refused := req.checkGrant(grant, res, wanted)
	if refused != nil {
		return nil, refused
	}
	if singleUse != nil {
		if alreadySpent := singleUse.Swap(true); alreadySpent {
			return nil, refusal.Revoked
		}
	}
	reply := jwt.Object{}
	var replyScopes []string
	if wanted {
		if refused := req.addAccessToken(reply, grant, res, granted); refused != nil {
			return nil, refused
		}
		replyScopes = res.ReplyScopes(granted)
	}
	if req.b2c() {
		for _, scope := range grant.scopes.OIDC {
			grantedOffline := scope == directory.OfflineAccess && offline
			if scope == directory.OpenID || grantedOffline {
				replyScopes = append(replyScopes, scope)
			}
		}
		reply["profile_info"] = ids.Encode(fmt.Appendf(nil, `{"ver":"1.0","tid":%q}`, grant.tenant.ID()))
	}
	jwt.SetIf(reply, "scope", strings.TrimSpace(strings.Join(replyScopes, " ")))
	if grant.scopes.Has(directory.OpenID) {
		if refused := req.addIDToken(reply, grant); refused != nil {
			return nil, refused
		}
	}
	if offline {
		req.addRefreshToken(reply, grant)
	}
	if req.Form.Get("client_info") == "1" {
		reply["client_info"] = grant.clientInfo()
	}
	return req.finish(reply), nil
}

func (req *tokenRequest) addAccessToken(reply jwt.Object, grant *grant, res directory.Resource, permissions []string) *refusal.Refusal {
	life := grant.accessLifetime()
	token, refused := req.Signed(req.accessToken(grant, res, permissions, res.API.Config().V1, life))
	if refused != nil {
		return refused
	}
	reply["access_token"] = token
	reply["expires_in"] = jwt.Seconds(life)
	if req.b2c() {
		reply["expires_on"], reply["resource"] = req.Dir.Now().Unix()+jwt.Seconds(life), res.API.ClientID()
		return nil
	}
	reply["ext_expires_in"] = jwt.Seconds(life)
	if grant.hasCP1() {
		reply["refresh_in"] = jwt.Seconds(life / 2)
	}
	return nil
}

func (req *tokenRequest) addIDToken(reply jwt.Object, grant *grant) *refusal.Refusal {
	life := req.Dir.Lifetimes.Load().IDToken
	token, refused := req.Signed(req.idToken(grant, false, life))
	if refused != nil {
		return refused
	}
	reply["id_token"] = token
	if req.b2c() {
		reply["id_token_expires_in"] = jwt.Seconds(life)
	}
	return nil
}

func (req *tokenRequest) addRefreshToken(reply jwt.Object, grant *grant) {
	const day = 24 * time.Hour
	life := 90 * day
	if req.b2c() {
		life = 14 * day
	}
	life = cmp.Or(req.Dir.Lifetimes.Load().RefreshToken, life)
	if grant.spa { // Rotation does not extend it.
		life = min(life, grant.began.Add(day).Sub(req.Dir.Now()))
	}
	reply["refresh_token"] = req.service.refreshTokens.Add(&refreshToken{grant: *grant, expires: req.Dir.Now().Add(life)})
	if req.b2c() || grant.spa {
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
