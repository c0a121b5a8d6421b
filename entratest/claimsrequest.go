package entratest

import "encoding/json"

// claimsRequest is what a claims parameter asks for.
type claimsRequest struct {
	capabilities []string
	contexts     authContexts
	policies     bool // it repeats a conditional access challenge
	authTime     bool // it wants auth_time in the ID token
}

// authContexts are the values of acrs for each kind of token.
type authContexts struct{ id, access []string }

func (a authContexts) all() []string { return union(a.access, a.id) }

func (a authContexts) with(b authContexts) authContexts {
	return authContexts{id: union(a.id, b.id), access: union(a.access, b.access)}
}

// requestedClaim is one claim of the parameter: OpenID Connect Core, section 5.5.1.
type requestedClaim struct {
	Value  stringList `json:"value"`
	Values stringList `json:"values"`
}

func (r requestedClaim) values() []string { return union(r.Value, r.Values) }

// requestedClaims are those asked of one kind of token.
type requestedClaims struct {
	Capabilities requestedClaim  `json:"xms_cc"`
	Contexts     requestedClaim  `json:"acrs"`
	Policies     *requestedClaim `json:"polids"`
	CAPolicies   *requestedClaim `json:"capolids"`
	AuthTime     json.RawMessage `json:"auth_time"` // even null asks for it
}

func (r requestedClaims) namesPolicy() bool { return r.Policies != nil || r.CAPolicies != nil }

func (c *call) claimsRequest() (claimsRequest, *refusal) {
	raw := c.form.Get("claims")
	if raw == "" || c.b2c() {
		return claimsRequest{}, nil
	}
	var doc struct {
		Access requestedClaims `json:"access_token"`
		ID     requestedClaims `json:"id_token"`
	}
	if json.Unmarshal([]byte(raw), &doc) != nil {
		return claimsRequest{}, badParameter.about("claims")
	}
	contexts := authContexts{id: doc.ID.Contexts.values(), access: doc.Access.Contexts.values()}
	if !c.s.cfg.Realistic {
		contexts = authContexts{id: contexts.all(), access: contexts.all()}
	}
	return claimsRequest{
		capabilities: union(doc.Access.Capabilities.values(), doc.ID.Capabilities.values()),
		contexts:     contexts,
		policies:     doc.Access.namesPolicy() || doc.ID.namesPolicy(),
		authTime:     doc.ID.AuthTime != nil,
	}, nil
}
