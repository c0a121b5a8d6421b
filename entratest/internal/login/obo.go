package login

import (
	"slices"
	"strconv"
	"strings"

	"github.com/entra/entra/entratest/internal/directory"
	"github.com/entra/entra/entratest/internal/fold"
	"github.com/entra/entra/entratest/internal/jwt"
	"github.com/entra/entra/entratest/internal/refusal"
)

func (req *tokenRequest) onBehalfOf() (jwt.Object, *refusal.Refusal) {
	if req.proof == noProof {
		return nil, refusal.CredentialMissing
	}
	if req.Form.Get("requested_token_use") != "on_behalf_of" {
		return nil, refusal.BadParameter.About("requested_token_use")
	}
	g, no := req.assertedGrant()
	if no != nil {
		return nil, no
	}
	if no := req.moveHere(g); no != nil {
		return nil, no
	}
	var reply jwt.Object
	if kind := req.Form.Get("requested_token_type"); kind != "" {
		reply, no = req.issueSAML(g, kind)
	} else {
		reply, no = req.issue(g, req.scopes.Has(directory.OfflineAccess), nil)
	}
	if no != nil && no.Claims != "" {
		no = no.As(refusal.InteractionRequired)
	}
	return reply, no
}

func (req *tokenRequest) assertedGrant() (*grant, *refusal.Refusal) {
	t, ok := jwt.ParseToken(req.Form.Get("assertion"))
	if !ok {
		return nil, refusal.OBOInvalid.About("it is not a JWT")
	}
	tenant, ok := req.Dir.Tenants.Get(t.Tenant)
	// A middle tier's custom signing key does not count: its owner could sign anything.
	if !ok || !t.SignedBy(req.Dir.Keys, req.signer(tenant, nil)) {
		return nil, refusal.OBOInvalid.About("it failed signature validation")
	}
	forClient := func(aud string) bool {
		names := req.app.ResourceNames()
		return fold.Contains(names, aud) || fold.Contains(names, strings.TrimSuffix(aud, "/"))
	}
	user, known := tenant.Users.Get(t.Object)
	switch {
	case t.Issuer != req.issuer(tenant.ID(), false) && t.Issuer != req.issuer(tenant.ID(), true):
		return nil, refusal.OBOInvalid.About("its issuer is not its tenant")
	case !slices.ContainsFunc(t.Audience, forClient):
		return nil, refusal.OBOAudience
	case !t.Current(req.Dir.Now(), 0):
		return nil, refusal.OBOExpired
	case t.Party == "" && t.AppID == "":
		return nil, refusal.OBOIDToken
	case !known && t.Object == t.Subject:
		return nil, refusal.OBOAppOnly
	case !known:
		return nil, refusal.UserNotFound
	}
	epoch, err := strconv.ParseInt(t.Epoch, 10, 64)
	if err != nil { // The test has removed or replaced the claim.
		epoch = user.Home.Epoch.Load()
	}
	return &grant{
		app: req.app, user: user, tenant: tenant, scopes: req.scopes, epoch: epoch,
		mfa: slices.Contains(t.Methods, "mfa"), contexts: authContexts{id: t.Contexts, access: t.Contexts},
		session: t.Session, authTime: req.Dir.Now(),
	}, nil
}
