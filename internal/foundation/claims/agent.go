package claims

import (
	"strings"

	"github.com/tidwall/gjson"
)

// The facets of Agent ID, which xms_act_fct lists of the client and xms_sub_fct of the subject.
const (
	agentFacet     = "11"
	agentUserFacet = "13"
)

// Agent is what a token of Entra ID says about agent identities.
type Agent struct {
	IsClient  bool   // the token was issued to an agent
	IsSubject bool   // the token is that agent's own
	IsUser    bool   // the subject is an agent's own user
	Parent    string // the client ID of the client's parent, which for an agent is its blueprint
}

// read takes in one of Agent ID's claims. A value that is not text reads as absent.
func (a *Agent) read(name string, value gjson.Result) {
	switch name {
	case "xms_act_fct":
		a.IsClient = hasFacet(value.Str, agentFacet)
	case "xms_sub_fct":
		a.IsSubject = hasFacet(value.Str, agentFacet)
		a.IsUser = hasFacet(value.Str, agentUserFacet)
	case "xms_par_app_azp":
		a.Parent = value.Str
	}
}

// hasFacet looks in a list such as "3 9 11", which has no order.
func hasFacet(list, wanted string) bool {
	for facet := range strings.FieldsSeq(list) {
		if facet == wanted {
			return true
		}
	}
	return false
}
