package authz

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/claims"
)

// maxListed is how many of a caller's scopes or roles an error's text lists.
const maxListed = 20

// Scope passes a caller who has one of the delegated permissions. Name each
// exactly as in the token: "Orders.Read". A token does not hold the "api://…/"
// part of a full name, so nobody has such a scope.
//
// As in OAuth, one string may hold several scopes with spaces between them, and
// then needs them all: Scope("a b", "c") wants both a and b, or else c.
func Scope(anyOf ...string) Rule {
	anyOf = trimmed(anyOf)
	var choices [][]string
	var every []string
	for _, choice := range anyOf {
		scopes := strings.Fields(choice)
		choices = append(choices, scopes)
		every = appendMissing(every, scopes)
	}
	hint := fullNameHint(every)
	return verified(func(caller entra.Identity) error {
		held := claims.Of(caller).Scopes
		for _, choice := range choices {
			if holdsAll(held, choice) {
				return nil
			}
		}
		denial := lacks("scope", anyOf, held)
		denial.Description += hint
		wantScopes(denial, every)
		return denial
	})
}

func holdsAll(held, wanted []string) bool {
	for _, name := range wanted {
		if !slices.Contains(held, name) {
			return false
		}
	}
	return true
}

// fullNameHint returns the cure for a scope that is named with its resource, or "".
func fullNameHint(scopes []string) string {
	for _, name := range scopes {
		if strings.Contains(name, "://") {
			short := name[strings.LastIndexByte(name, '/')+1:]
			return fmt.Sprintf("; Microsoft's tokens hold only a scope's short name, so have the rule ask for %q", short)
		}
	}
	return ""
}

// Role passes a user or an app that has one of the app roles. A name is not
// split at spaces, as other providers' roles may have them.
func Role(anyOf ...string) Rule {
	anyOf = trimmed(anyOf)
	return verified(func(caller entra.Identity) error {
		if slices.ContainsFunc(anyOf, caller.HasRole) {
			return nil
		}
		return lacks("role", anyOf, claims.Of(caller).Roles)
	})
}

// Client passes a call that comes from one of the apps, whether for a user or
// as the app itself. Name each by its client ID.
func Client(anyOf ...string) Rule {
	anyOf = trimmed(anyOf)
	return verified(func(caller entra.Identity) error {
		calling := callingApp(claims.Of(caller))
		for _, clientID := range anyOf {
			if sameClientID(clientID, calling) {
				return nil
			}
		}
		return lacks("client ID", anyOf, trimmed([]string{calling}))
	})
}

// callingApp returns the app that the token was issued to, or "". An ID token's
// audience is that app, but an access token's is the API, whoever calls.
func callingApp(set *claims.Set) string {
	isAccessToken := set.HasScopes || set.HasClientAuth || set.IsApp() || set.MediaType() == claims.AccessTokenType
	if set.CallingApp != "" || isAccessToken || len(set.Audience) != 1 {
		return set.CallingApp
	}
	return set.Audience[0]
}

// sameClientID ignores the case of a GUID only, as other providers' IDs may differ by case.
func sameClientID(wanted, got string) bool {
	if authority.IsGUID(strings.ToLower(wanted)) {
		return strings.EqualFold(wanted, got)
	}
	return wanted == got
}

// AuthContext passes a user who has met one of the Conditional Access
// authentication contexts, such as "c1". Any other user is asked to step up to
// the first. An app cannot, and is denied.
//
// Entra grants a context freely while no policy is attached to it.
func AuthContext(anyOf ...string) Rule {
	anyOf = trimmed(anyOf)
	return verified(func(caller entra.Identity) error {
		if slices.ContainsFunc(anyOf, caller.HasAuthContext) {
			return nil
		}
		set := claims.Of(caller)
		err := lacks("authentication context", anyOf, set.AuthContexts)
		if len(anyOf) == 0 || caller.IsApp() {
			return err
		}
		first, _ := json.Marshal(anyOf[0]) // a string always encodes
		err.Err = errors.Join(entra.ErrInteractionRequired, fault.ErrAuthContext)
		err.Claims = `{"access_token":{"acrs":{"essential":true,"value":` + string(first) + `}}}`
		if set.Kind == authority.Entra {
			err.Tenant = caller.TenantID
		}
		return err
	})
}

// verified makes a rule of a check that may trust the Identity's claims.
func verified(check func(entra.Identity) error) Rule {
	return func(_ context.Context, caller entra.Identity) error {
		if err := checkVerified(caller); err != nil {
			return err
		}
		return check(caller)
	}
}

// lacks is the denial of a caller who holds none of the wanted names.
func lacks(what string, wanted, held []string) *entra.Error {
	if len(wanted) == 0 {
		return deny("the rule names no %s, so nobody passes: name at least one", what)
	}
	return deny("the rule wants the %s %s, and the caller has %s", what, quoted(wanted, " or "), quoted(held, ", "))
}

func quoted(names []string, separator string) string {
	if len(names) == 0 {
		return "none"
	}
	var listed []string
	for _, name := range names[:min(len(names), maxListed)] {
		listed = append(listed, fmt.Sprintf("%.200q", name))
	}
	text := strings.Join(listed, separator)
	if more := len(names) - maxListed; more > 0 {
		text += fmt.Sprintf(" and %d more", more)
	}
	return text
}

// trimmed returns a copy of names without surrounding white space, and without empty ones.
func trimmed(names []string) []string {
	var clean []string
	for _, name := range names {
		name = strings.TrimSpace(name)
		if name != "" {
			clean = append(clean, name)
		}
	}
	return clean
}
