package authz

import (
	"github.com/entra/entra"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/claims"
)

// UsersOnly passes a caller whose token shows that a user is behind it. B2C's
// tokens and a standard provider's access tokens do not show that, so there
// nobody passes: give apps and users different permissions instead.
//
// An agent's own user is a user too. [entra.Identity.IsAgentUser] tells it from a person.
func UsersOnly() Rule {
	return verified(func(caller entra.Identity) error {
		set := claims.Of(caller)
		if set.IsApp() {
			return deny("the rule wants a user, and the caller is an app")
		}
		if !showsUser(set) {
			return cannotTell("a user")
		}
		return nil
	})
}

// AppsOnly passes an app that calls as itself, with no user behind it. B2C does
// not mark such tokens, so there nobody passes.
func AppsOnly() Rule {
	return verified(func(caller entra.Identity) error {
		set := claims.Of(caller)
		if showsUser(set) {
			return deny("the rule wants an app, and the caller is a user")
		}
		if !set.IsApp() {
			return cannotTell("an app")
		}
		return nil
	})
}

func cannotTell(wanted string) error {
	return deny("the rule wants %s, and the token does not show whether the caller is one: use a scope or a role instead", wanted)
}

func showsUser(set *claims.Set) bool {
	switch {
	case set.IsApp(), set.Kind == authority.B2C:
		return false
	case set.Kind == claims.Portal:
		return true
	case set.Kind == authority.OIDC:
		// A provider may give an app any subject, so only an ID token is surely a user's.
		return set.MediaType() != claims.AccessTokenType
	case set.IDType != "":
		return set.IDType == "user"
	}
	isAccessToken := set.CallingApp != "" || set.HasClientAuth || set.MediaType() == claims.AccessTokenType
	return !isAccessToken || len(set.Scopes) > 0
}
