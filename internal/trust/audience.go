package trust

import (
	"fmt"
	"slices"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/foundation/claims"
)

// graphAudiences are the names of Microsoft Graph in each cloud, and of Azure AD
// Graph. A client that asks for no API's scope gets a token for Graph.
var graphAudiences = []string{
	"00000003-0000-0000-c000-000000000000",
	"https://graph.microsoft.com",
	"https://graph.microsoft.us",
	"https://dod-graph.microsoft.us",
	"https://microsoftgraph.chinacloudapi.cn",
	"00000002-0000-0000-c000-000000000000",
	"https://graph.windows.net",
}

func (api API) wrongAudience(set *claims.Set) *Problem {
	cure := "have the client ask for this API's scope or, if that is another name of this API, add it to Config.Audiences"
	if shareInAnyCase(set.Audience, graphAudiences) {
		cure = "it is for Microsoft Graph, which alone can verify it, so have the client ask for this API's scope"
	}
	return WrongAudience(set.Audience, api.Audiences, cure)
}

// WrongAudience describes a token whose audience is none of the expected ones.
func WrongAudience(audience, expected []string, cure string) *Problem {
	problem := fmt.Sprintf("its audience is %.100q, not ", strings.Join(audience, " "))
	for i, name := range slices.Compact(slices.Sorted(slices.Values(expected))) {
		if i > 0 {
			problem += " or "
		}
		problem += fmt.Sprintf("%q", name)
	}
	if shareInAnyCase(audience, expected) {
		problem += " (they differ only in case, which matters)"
	}
	return Problemf(entra.ReasonAudience, "%s: %s", problem, cure)
}

// shareInAnyCase reports whether two lists have a name in common, if case and a
// final slash are ignored.
func shareInAnyCase(some, others []string) bool {
	for _, one := range some {
		for _, other := range others {
			if strings.EqualFold(strings.TrimSuffix(one, "/"), strings.TrimSuffix(other, "/")) {
				return true
			}
		}
	}
	return false
}
