package signin

import (
	"reflect"
	"slices"

	"github.com/tidwall/gjson"
)

// essentialClaim is one that a claims request demands of the ID token (OpenID
// Connect Core, section 5.5.1).
type essentialClaim struct {
	name         string
	allOf, oneOf []gjson.Result // the request's value and values; either may be empty
}

// essentialClaims reads a claims request. What that asks of the access token is
// left to the service and the API, since a client must not read that token.
func essentialClaims(request string) []essentialClaim {
	var essentials []essentialClaim
	for kind, members := range gjson.Parse(request).ForEach {
		if kind.Str != "id_token" {
			continue
		}
		for name, member := range members.ForEach {
			if member.Get("essential").Bool() {
				essentials = append(essentials, essentialClaim{name.Str, member.Get("value").Array(), member.Get("values").Array()})
			}
		}
	}
	return essentials
}

// metBy reports whether a token's claim is there and has what was demanded. A
// list, as acrs is, has each of its items.
func (e essentialClaim) metBy(claim gjson.Result) bool {
	items := claim.Array()
	has := func(wanted gjson.Result) bool {
		return slices.ContainsFunc(items, func(item gjson.Result) bool { return reflect.DeepEqual(item.Value(), wanted.Value()) })
	}
	if len(items) == 0 {
		return false
	}
	for _, wanted := range e.allOf {
		if !has(wanted) {
			return false
		}
	}
	return len(e.oneOf) == 0 || slices.ContainsFunc(e.oneOf, has)
}
