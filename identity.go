package entra

import (
	"cmp"
	"encoding/json"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/claims"
	"github.com/entra/entra/internal/foundation/redact"
)

// Identity is what a verified token says. It prints and logs without the token.
//
// Identify a user by [Identity.UserKey], as no one field is safe everywhere.
// Username and Email change, and may be unverified. B2C leaves ObjectID empty by
// default, and its old policies give every user the same sentence as Subject.
//
// JSON keeps only the fields: read back, an Identity has no user key, scopes,
// roles or token.
type Identity struct {
	Issuer, Subject    string
	TenantID, ObjectID string
	ClientID           string // the app that the token was issued to
	Name               string
	Username, Email    string
	Policy             string // the B2C policy that issued the token
	Expiry             time.Time

	verified
}

// verified carries the claims in a form that only this module can make.
type verified = claims.Holder

// UserKey returns the key to store a user's data under. No two users share one,
// even across tenants and services. Compare keys exactly, as case matters. The
// format will not change:
//
//	Entra ID, External ID   {TenantID}/{ObjectID}
//	B2C                     {TenantID}/{Subject}, or /{ObjectID} if Subject names nobody
//	standard providers      {Issuer}#{Subject}
//	portals                 {Issuer in lower case}#{Subject}
//
// A B2C user keeps the key under every policy and host that gives the same
// Subject. A guest has another key in each tenant. An Entra ID token that was
// asked for without the profile scope has no object ID, and gets the key of a
// standard provider. Such a key may hold for one app only, as Entra ID and some
// providers give each app another Subject for the same user.
//
// It reports false if the token names no user: it is an app's own (see
// [Identity.IsApp]), it comes from an old B2C policy with no object ID, or the
// Identity does not come from a verified token.
func (id Identity) UserKey() (string, bool) {
	set := id.claims()
	if set.Raw() == "" || set.IsApp() {
		return "", false
	}
	subject := id.Subject
	if claims.NamesNobody(subject) {
		subject = ""
	}
	switch set.Kind {
	case authority.Entra, authority.ExternalID:
		if id.TenantID != "" && id.ObjectID != "" {
			return userKey(id.TenantID, "/", id.ObjectID)
		}
	case authority.B2C:
		// The subject comes first, so that adding oid to a policy changes no key.
		subject = cmp.Or(subject, id.ObjectID)
		if id.TenantID != "" {
			return userKey(id.TenantID, "/", subject)
		}
	case claims.Portal:
		return userKey(strings.ToLower(id.Issuer), "#", subject)
	}
	return userKey(id.Issuer, "#", subject)
}

// userKey joins a user's ID to the tenant or issuer in which it is unique. A
// tenant ID has no "/" and an issuer no "#", so a key splits in one way only.
func userKey(within, separator, user string) (string, bool) {
	if user == "" {
		return "", false
	}
	return within + separator + user, true
}

// HasScope reports whether the token grants a delegated permission.
func (id Identity) HasScope(scope string) bool { return slices.Contains(id.claims().Scopes, scope) }

// HasRole reports whether the token grants an app role.
func (id Identity) HasRole(role string) bool { return slices.Contains(id.claims().Roles, role) }

// HasAuthContext reports whether the user has satisfied a Conditional Access
// authentication context, such as "c1".
func (id Identity) HasAuthContext(contextID string) bool {
	return slices.Contains(id.claims().AuthContexts, contextID)
}

// Scopes returns the delegated permissions. B2C also lists an app's roles here.
func (id Identity) Scopes() []string { return slices.Clone(id.claims().Scopes) }

// Roles returns the app roles of the user or the app.
func (id Identity) Roles() []string { return slices.Clone(id.claims().Roles) }

// Groups returns the user's groups. Overage means that they did not fit in the
// token: ask Microsoft Graph, and do not take the empty list for the answer.
func (id Identity) Groups() (groups []string, overage bool) {
	return slices.Clone(id.claims().Groups), id.claims().GroupOverage
}

// IsApp reports whether the token is an app's own, with no user behind it. B2C
// does not mark such tokens, so give apps and users different permissions there.
func (id Identity) IsApp() bool { return id.claims().IsApp() }

// IsAgent reports whether the token was issued to an agent identity of Entra ID,
// which ClientID names. The agent acts as itself if [Identity.IsApp], as its own
// user if [Identity.IsAgentUser], and otherwise for a person.
func (id Identity) IsAgent() bool { return id.claims().Agent.IsClient }

// IsAgentUser reports whether the user is an agent's own, and not a person. In
// all else it is a user: it has a [Identity.UserKey], scopes and groups.
func (id Identity) IsAgentUser() bool { return id.claims().Agent.IsUser }

// AgentBlueprint returns the client ID of the agent's blueprint, or "" if the
// token is not an agent's or does not say. It is for logs: to grant access by
// it would be to grant it to every agent of that blueprint.
func (id Identity) AgentBlueprint() string {
	if !id.IsAgent() {
		return ""
	}
	return id.claims().Agent.Parent
}

// Decode unmarshals the token's claims into v, as [json.Unmarshal] does.
func (id Identity) Decode(v any) error {
	payload := id.claims().Payload()
	if payload == nil {
		return configError("this Identity has no claims: use one that came from a verified token")
	}
	if err := json.Unmarshal(payload, v); err != nil {
		return configError("the token's claims do not fit the value given: %v", err)
	}
	return nil
}

// Raw returns the token itself, for an on-behalf-of exchange.
func (id Identity) Raw() string { return id.claims().HandOut() }

// String describes the identity without the token.
func (id Identity) String() string {
	return fmt.Sprintf("entra.Identity{Issuer: %s, Subject: %s, TenantID: %s, ObjectID: %s, ClientID: %s}",
		id.Issuer, id.Subject, id.TenantID, id.ObjectID, id.ClientID)
}

// Format prints [Identity.String] for every verb.
func (id Identity) Format(f fmt.State, _ rune) { redact.Format(f, id) }

// LogValue logs [Identity.String].
func (id Identity) LogValue() slog.Value { return slog.StringValue(id.String()) }

func (id Identity) claims() *claims.Set { return claims.Of(id.verified) }
