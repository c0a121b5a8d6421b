package login

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/entra/entra/entratest/internal/directory"
	"github.com/entra/entra/entratest/internal/fold"
	"github.com/entra/entra/entratest/internal/jwt"
	"github.com/entra/entra/entratest/internal/refusal"
)

func (req *tokenRequest) onBehalfOf() (jwt.Object, *refusal.Refusal) {
	if req.clientAuth == noCredential {
		return nil, refusal.CredentialMissing
	}
	if req.Form.Get("requested_token_use") != "on_behalf_of" {
		return nil, refusal.BadParameter.About("requested_token_use")
	}
	grant, refused := req.assertedGrant()
	if refused != nil {
		return nil, refused
	}
	if refused := req.moveToTenant(grant); refused != nil {
		return nil, refused
	}
	var reply jwt.Object
	if kind := req.Form.Get("requested_token_type"); kind != "" {
		reply, refused = req.issueSAML(grant, kind)
	} else {
		reply, refused = req.issue(grant, req.scopes.Has(directory.OfflineAccess), nil)
	}
	if refused != nil && refused.Claims != "" {
		refused = refused.As(refusal.InteractionRequired)
	}
	return reply, refused
}

func (req *tokenRequest) assertedGrant() (*grant, *refusal.Refusal) {
	token, ok := jwt.ParseToken(req.Form.Get("assertion"))
	if !ok {
		return nil, refusal.OBOInvalid.About("it is not a JWT")
	}
	tenant, ok := req.Dir.Tenants.Get(token.Tenant)
	if !ok {
		return nil, refusal.OBOInvalid.About("it failed signature validation")
	}
	// A middle tier's custom signing key does not count: its owner could sign anything.
	if !token.SignedBy(req.Dir.Keys, req.signer(tenant, nil)) {
		return nil, refusal.OBOInvalid.About("it failed signature validation")
	}
	// The tokens that an agent exchanges are for its blueprint.
	names := cmp.Or(req.app.Blueprint(), req.app).ResourceNames()
	forClient := func(aud string) bool {
		return fold.Contains(names, aud) || fold.Contains(names, strings.TrimSuffix(aud, "/"))
	}
	user, known := tenant.Users.Get(token.Object)
	switch {
	case token.Issuer != req.issuer(tenant.ID(), false) && token.Issuer != req.issuer(tenant.ID(), true):
		return nil, refusal.OBOInvalid.About("its issuer is not its tenant")
	case !slices.ContainsFunc(token.Audience, forClient):
		return nil, refusal.OBOAudience
	case !token.ValidAt(req.Dir.Now(), 0):
		return nil, refusal.OBOExpired
	case token.Party == "" && token.AppID == "":
		return nil, refusal.OBOIDToken
	case !known && token.Object == token.Subject:
		return nil, refusal.OBOAppOnly
	case !known:
		return nil, refusal.UserNotFound
	}
	epoch, err := strconv.ParseInt(token.Epoch, 10, 64)
	if err != nil { // The test has removed or replaced the claim.
		epoch = user.Home.Epoch.Load()
	}
	return &grant{
		app:      req.app,
		user:     user,
		tenant:   tenant,
		scopes:   req.scopes,
		epoch:    epoch,
		mfa:      slices.Contains(token.Methods, "mfa"),
		contexts: authContexts{id: token.Contexts, access: token.Contexts},
		session:  token.Session,
		authTime: req.Dir.Now(),
	}, nil
}
