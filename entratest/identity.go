package entratest

import (
	"cmp"
	"encoding/json"
	"strings"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest/internal/directory"
	"github.com/entra/entra/entratest/internal/ids"
	"github.com/entra/entra/entratest/internal/jwt"
	"github.com/entra/entra/internal/foundation/claims"
)

// IdentityConfig describes a made-up caller. The zero value is a user of Entra ID,
// Alice, who has no scope, role or group.
type IdentityConfig struct {
	Scopes       []string // short names, as in a token: "Orders.Read"
	Roles        []string
	Groups       []string // object IDs
	AuthContexts []string // the authentication contexts that the user has met, such as "c1"

	// GroupOverage says that the groups did not fit in the token, which then lists none.
	GroupOverage bool

	// AppOnly makes the caller an app as itself, with no user. As in a real token,
	// it then has no Scopes, AuthContexts, Username or Name.
	AppOnly bool

	TenantID string // empty for a fixed GUID
	ClientID string // the calling app; empty for a fixed GUID
	ObjectID string // empty for a GUID that follows from the tenant and the Username, or an app's ClientID
	Username string // empty for alice@contoso.onmicrosoft.com
	Name     string // empty for Alice Example or, if Username is set, its part before the @

	// Claims are laid over the others. A nil value removes a claim.
	Claims map[string]any
}

const (
	identityTenantID = "11111111-1111-4111-8111-111111111111"
	identityClientID = "22222222-2222-4222-8222-222222222222"
	identityAudience = "33333333-3333-4333-8333-333333333333"

	// entraKind is authority.Entra, whose package the fake may not import.
	entraKind = 1
)

// NewIdentity returns a caller for a handler's unit test, with no server and no
// key. Give it to verify.NewContext or webapp.NewContext, or to a rule of
// package authz, which treats it as it would a verified caller.
//
// Its Raw token is unsigned, so no Verifier or service accepts it. To test those,
// or an on-behalf-of exchange, use [Server.AccessToken].
//
// If cfg cannot make a token, as when a claim cannot be written as JSON or "sub"
// is not text, the result is the zero Identity, which passes no rule.
func NewIdentity(cfg IdentityConfig) entra.Identity {
	payload, err := json.Marshal(cfg.tokenClaims())
	if err != nil {
		return entra.Identity{}
	}
	unsigned := ids.Encode([]byte(`{"alg":"none","typ":"JWT"}`)) + "." + ids.Encode(payload) + "."
	set, _, err := claims.Parse(unsigned, entraKind)
	if err != nil {
		return entra.Identity{}
	}
	identity := entra.Identity{
		Issuer:   set.Issuer,
		Subject:  set.Subject,
		TenantID: set.TenantID,
		ObjectID: set.ObjectID,
		ClientID: set.CallingApp,
		Name:     set.Name,
		Username: set.Username,
		Email:    set.Email,
		Expiry:   set.Expiry,
	}
	claims.Attach(&identity, set)
	return identity
}

// tokenClaims returns the claims of a version 2.0 access token for the caller.
func (cfg IdentityConfig) tokenClaims() jwt.Object {
	cfg.TenantID = cmp.Or(cfg.TenantID, identityTenantID)
	cfg.ClientID = cmp.Or(cfg.ClientID, identityClientID)
	token := jwt.Object{
		"iss": "https://" + directory.PublicHost + "/" + cfg.TenantID + "/v2.0",
		"aud": identityAudience,
		"tid": cfg.TenantID,
		"azp": cfg.ClientID,
		"ver": "2.0",
	}
	jwt.SetTimes(token, time.Now(), time.Hour)
	if cfg.AppOnly {
		cfg.describeApp(token)
	} else {
		cfg.describeUser(token)
	}
	jwt.SetIf(token, "roles", cfg.Roles)
	if cfg.GroupOverage {
		token["_claim_names"] = jwt.Object{"groups": "src1"}
	} else {
		jwt.SetIf(token, "groups", cfg.Groups)
	}
	jwt.Overlay(token, cfg.Claims)
	return token
}

func (cfg IdentityConfig) describeApp(token jwt.Object) {
	objectID := cmp.Or(cfg.ObjectID, ids.GUIDOf(cfg.TenantID+cfg.ClientID))
	token["idtyp"], token["oid"], token["sub"] = "app", objectID, objectID
}

func (cfg IdentityConfig) describeUser(token jwt.Object) {
	username := cmp.Or(cfg.Username, "alice@contoso.onmicrosoft.com")
	shortName, _, _ := strings.Cut(cfg.Username, "@")
	objectID := cmp.Or(cfg.ObjectID, ids.GUIDOf(cfg.TenantID+username))
	token["idtyp"] = "user"
	token["oid"] = objectID
	token["sub"] = ids.Encode(ids.Digest(objectID + identityAudience))
	token["preferred_username"] = username
	token["name"] = cmp.Or(cfg.Name, shortName, "Alice Example")
	jwt.SetIf(token, "scp", strings.Join(cfg.Scopes, " "))
	jwt.SetIf(token, "acrs", cfg.AuthContexts)
}
