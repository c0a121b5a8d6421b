package webapp

import (
	"strings"

	"github.com/tidwall/gjson"
)

// essentialClaims returns a claims request with only its essential members
// (OpenID Connect Core, section 5.5.1), or "" if it has none.
func essentialClaims(request string) string {
	ifEssential := func(claim gjson.Result) string {
		if !claim.Get("essential").Bool() {
			return ""
		}
		return claim.Get("@ugly").Raw
	}
	return filterObject(gjson.Parse(request), func(token gjson.Result) string { return filterObject(token, ifEssential) })
}

// forIDToken returns a claims request that asks of the ID token what request asks of the access token.
func forIDToken(request string) string {
	members := gjson.Get(request, "access_token")
	if !members.IsObject() {
		return request
	}
	return `{"id_token":` + members.Raw + "}"
}

// filterObject rewrites each member of a JSON object, and leaves out those that
// become "". It returns "" if none is left.
func filterObject(object gjson.Result, rewrite func(gjson.Result) string) string {
	if !object.IsObject() {
		return ""
	}
	var members []string
	for name, value := range object.ForEach {
		if kept := rewrite(value); kept != "" {
			members = append(members, name.Raw+":"+kept)
		}
	}
	if len(members) == 0 {
		return ""
	}
	return "{" + strings.Join(members, ",") + "}"
}
