package login

import (
	"cmp"
	"strings"

	"github.com/entra/entra/entratest/internal/directory"
	"github.com/entra/entra/entratest/internal/fold"
	"github.com/entra/entra/entratest/internal/jwt"
	"github.com/entra/entra/entratest/internal/refusal"
)

// agentGrantTypes are the grants that an agent may send. None of them signs a user in.
var agentGrantTypes = []string{"client_credentials", "refresh_token", "user_fic", "urn:ietf:params:oauth:grant-type:jwt-bearer"}

// agentAudience is the audience, in this cloud, of the tokens that blueprints and agents exchange.
func (spec authority) agentAudience() string {
	suffixes := map[string]string{governmentCloud: "USGov", chinaCloud: "China"}
	return "api://AzureADTokenExchange" + suffixes[spec.cloudName()]
}

// agentSubject is the subject of a blueprint's token for the agent that fmi_path named.
func agentSubject(blueprint *directory.Registration, fmiPath string) string {
	return "/eid1/a/" + blueprint.ClientID() + "/" + strings.ToLower(fmiPath)
}

// wantsExchangeToken reports whether a blueprint asks for a token for an agent, or an agent for
// one for its user.
func (req *tokenRequest) wantsExchangeToken() bool {
	if req.Form.Get("grant_type") != "client_credentials" {
		return false
	}
	if !req.app.IsBlueprint() && req.app.Blueprint() == nil {
		return false
	}
	return fold.Contains(strings.Fields(req.Form.Get("scope")), req.agentAudience()+"/"+directory.DefaultScope)
}

func (req *tokenRequest) exchangeToken() (jwt.Object, *refusal.Refusal) {
	if req.clientAuth == noCredential {
		return nil, refusal.CredentialMissing
	}
	grant := &grant{app: req.app, tenant: cmp.Or(req.tenant, req.app.Tenant)}
	life := grant.accessLifetime()
	draft := req.draft(grant, req.app, false, life)
	draft.Signer = req.signer(grant.tenant, nil)
	jwt.Overlay(draft.Claims, jwt.Object{
		"aud":   req.agentAudience(),
		"azp":   req.app.ClientID(),
		"idtyp": "app",
		"oid":   grant.principal(),
		"sub":   grant.principal(),
	})
	if fmiPath := req.Form.Get("fmi_path"); fmiPath != "" {
		draft.Claims["sub"] = agentSubject(req.app, fmiPath)
	}
	token, refused := req.Signed(draft)
	if refused != nil {
		return nil, refused
	}
	return req.finish(jwt.Object{"access_token": token, "expires_in": jwt.Seconds(life), "ext_expires_in": jwt.Seconds(life)}), nil
}

// authenticateAgent takes one credential: the blueprint's token for this very agent.
func (c *call) authenticateAgent(agent *directory.Registration, secret string) *refusal.Refusal {
	grantType, assertion := c.Form.Get("grant_type"), c.Form.Get("client_assertion")
	switch {
	case !fold.Contains(agentGrantTypes, grantType):
		return refusal.AgentForbidden.About("the grant type '" + grantType + "'")
	case secret != "":
		return refusal.SecretWrong
	case assertion == "":
		return refusal.CredentialMissing
	case c.Form.Get("client_assertion_type") != assertionType:
		return refusal.Missing.About("client_assertion_type")
	}
	blueprint := agent.Blueprint()
	return c.checkExchangeToken(assertion, agent.Tenant, blueprint, agentSubject(blueprint, agent.ClientID()))
}

// checkExchangeToken checks that raw is an exchange token that a tenant issued to a client, about a subject.
func (c *call) checkExchangeToken(raw string, tenant *directory.Tenant, client *directory.Registration, subject string) *refusal.Refusal {
	token, ok := jwt.ParseToken(raw)
	switch {
	case !ok:
		return refusal.AssertionUnread.About("it is not a JWT")
	case token.Issuer != c.issuer(tenant.ID(), false):
		return refusal.UnknownIssuer
	case !token.SignedBy(c.Dir.Keys, c.signer(tenant, nil)):
		return refusal.AssertionKey.About("its issuer did not sign it")
	case !fold.Contains(token.Audience, c.agentAudience()):
		return refusal.AssertionAudience
	case token.Party != client.ClientID() || token.Subject != subject:
		return refusal.UnknownWorkload
	case !token.ValidAt(c.Dir.Now(), assertionSkew):
		return refusal.AssertionTime
	}
	return nil
}

// agentUser answers the grant user_fic, in which an agent acts as its own user.
func (req *tokenRequest) agentUser() (jwt.Object, *refusal.Refusal) {
	agent, tenant := req.app, req.app.Tenant
	if agent.Blueprint() == nil {
		return nil, refusal.AgentsOnly
	}
	credential := req.Form.Get("user_federated_identity_credential")
	if req.checkExchangeToken(credential, tenant, agent, agent.PrincipalIn(tenant)) != nil {
		return nil, refusal.UserCredentialWrong.About("it is not a current exchange token of this agent")
	}
	name := cmp.Or(req.Form.Get("user_id"), req.Form.Get("username"))
	if name == "" {
		return nil, refusal.Missing.About("username")
	}
	user, ok := tenant.Users.Get(strings.ToLower(name))
	if !ok {
		return nil, refusal.UserNotFound
	}
	if user != agent.AgentUser() {
		return nil, refusal.UserCredentialWrong.About("the user is not this agent's")
	}
	grant := &grant{
		app:      agent,
		user:     user,
		tenant:   tenant,
		scopes:   req.scopes,
		epoch:    user.Epoch.Load(),
		authTime: req.Dir.Now(),
	}
	return req.issue(grant, req.scopes.Has(directory.OfflineAccess), nil)
}

// describeAgent adds the claims of Agent ID to an agent's access token. In the lists of facets,
// 11 is an agent and 13 an agent's user. The service sends other numbers beside them, to be ignored.
func (g *grant) describeAgent(claims jwt.Object) {
	blueprint := g.app.Blueprint()
	if blueprint == nil {
		return
	}
	claims["xms_act_fct"], claims["xms_par_app_azp"] = "3 9 11", blueprint.ClientID()
	switch {
	case g.user == nil:
		claims["xms_sub_fct"] = "9 3 11"
	case g.user.OfAgent.Load():
		claims["idtyp"], claims["xms_sub_fct"] = "user", "13 3"
		delete(claims, "amr") // The user has no password.
	default:
		claims["idtyp"] = "user"
	}
}
