package entratest

import (
	"slices"
	"strconv"
	"strings"
)

func (req *tokenRequest) onBehalfOf() (object, *refusal) {
	if req.proof == noProof {
		return nil, credentialMissing
	}
	if req.form.Get("requested_token_use") != "on_behalf_of" {
		return nil, badParameter.about("requested_token_use")
	}
	g, no := req.assertedGrant()
	if no != nil {
		return nil, no
	}
	if no := req.moveHere(g); no != nil {
		return nil, no
	}
	var reply object
	if kind := req.form.Get("requested_token_type"); kind != "" {
		reply, no = req.issueSAML(g, kind)
	} else {
		reply, no = req.issue(g, req.scopes.has(offlineAccess), nil)
	}
	if no != nil && no.claims != "" {
		no = no.as(interactionRequired)
	}
	return reply, no
}

func (req *tokenRequest) assertedGrant() (*grant, *refusal) {
	t, ok := parseToken(req.form.Get("assertion"))
	if !ok {
		return nil, oboInvalid.about("it is not a JWT")
	}
	tenant, ok := req.s.tenants.get(t.Tenant)
	// A middle tier's custom signing key does not count: its owner could sign anything.
	if !ok || !t.signedBy(req.s, req.signer(tenant, nil)) {
		return nil, oboInvalid.about("it failed signature validation")
	}
	forClient := func(aud string) bool {
		names := req.app.resourceNames()
		return containsFold(names, aud) || containsFold(names, strings.TrimSuffix(aud, "/"))
	}
	user, known := tenant.users.get(t.Object)
	switch {
	case t.Issuer != req.issuer(tenant.ID(), false) && t.Issuer != req.issuer(tenant.ID(), true):
		return nil, oboInvalid.about("its issuer is not its tenant")
	case !slices.ContainsFunc(t.Audience, forClient):
		return nil, oboAudience
	case !t.current(req.s.now(), 0):
		return nil, oboExpired
	case t.Party == "" && t.AppID == "":
		return nil, oboIDToken
	case !known && t.Object == t.Subject:
		return nil, oboAppOnly
	case !known:
		return nil, userNotFound
	}
	epoch, err := strconv.ParseInt(t.Epoch, 10, 64)
	if err != nil { // The test has removed or replaced the claim.
		epoch = user.home.epoch.Load()
	}
	return &grant{
		app: req.app, user: user, tenant: tenant, scopes: req.scopes, epoch: epoch,
		mfa: slices.Contains(t.Methods, "mfa"), contexts: authContexts{id: t.Contexts, access: t.Contexts},
		session: t.Session, authTime: req.s.now(),
	}, nil
}
