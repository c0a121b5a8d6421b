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
				claim := essentialClaim{name: name.Str, allOf: member.Get("value").Array(), oneOf: member.Get("values").Array()}
				essentials = append(essentials, claim)
			}
		}
	}
	return essentials
}

// satisfiedBy reports whether a token's claim is there and has the demanded values.
// A claim that is a list, such as acrs, has a value if any of its items equals it.
func (e essentialClaim) satisfiedBy(claim gjson.Result) bool {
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
