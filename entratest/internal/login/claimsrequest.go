package login

import (
	"encoding/json"

	"github.com/entra/entra/entratest/internal/fold"
	"github.com/entra/entra/entratest/internal/jwt"
	"github.com/entra/entra/entratest/internal/refusal"
)

// claimsRequest is what a claims parameter asks for.
type claimsRequest struct {
	capabilities []string
	contexts     authContexts
	policies     bool // it repeats a conditional access challenge
	authTime     bool // it wants auth_time in the ID token
}

// authContexts are the values of acrs for each kind of token.
type authContexts struct{ id, access []string }

func (a authContexts) all() []string { return fold.Union(a.access, a.id) }

func (a authContexts) with(b authContexts) authContexts {
	return authContexts{id: fold.Union(a.id, b.id), access: fold.Union(a.access, b.access)}
}

// requestedClaim is one claim of the parameter: OpenID Connect Core, section 5.5.1.
type requestedClaim struct {
	Value  jwt.StringList `json:"value"`
	Values jwt.StringList `json:"values"`
}

func (r requestedClaim) values() []string { return fold.Union(r.Value, r.Values) }

// requestedClaims are those asked of one kind of token.
type requestedClaims struct {
	Capabilities requestedClaim  `json:"xms_cc"`
	Contexts     requestedClaim  `json:"acrs"`
	Policies     *requestedClaim `json:"polids"`
	CAPolicies   *requestedClaim `json:"capolids"`
	AuthTime     json.RawMessage `json:"auth_time"` // even null asks for it
}

func (r requestedClaims) namesPolicy() bool { return r.Policies != nil || r.CAPolicies != nil }

func (c *call) claimsRequest() (claimsRequest, *refusal.Refusal) {
	raw := c.Form.Get("claims")
	if raw == "" || c.b2c() {
		return claimsRequest{}, nil
	}
	var doc struct {
		Access requestedClaims `json:"access_token"`
		ID     requestedClaims `json:"id_token"`
	}
	if json.Unmarshal([]byte(raw), &doc) != nil {
		return claimsRequest{}, refusal.BadParameter.About("claims")
	}
	contexts := authContexts{id: doc.ID.Contexts.values(), access: doc.Access.Contexts.values()}
	if !c.Dir.Config.Realistic {
		contexts = authContexts{id: contexts.all(), access: contexts.all()}
	}
	return claimsRequest{
		capabilities: fold.Union(doc.Access.Capabilities.values(), doc.ID.Capabilities.values()),
		contexts:     contexts,
		policies:     doc.Access.namesPolicy() || doc.ID.namesPolicy(),
		authTime:     doc.ID.AuthTime != nil,
	}, nil
}
