package trust

import (
	"crypto/subtle"
	"slices"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/claims"
	"github.com/entra/entra/internal/foundation/jose"
	"github.com/entra/entra/internal/wire"
)

// Rule checks the claims that need no key: a token's kind, audience, permissions
// and policy. It says what is wrong, or returns nil.
type Rule func(*claims.Set) *Problem

// CallerIDTokenRule passes the app's ID tokens when a caller brings them, not a flow's reply.
func CallerIDTokenRule(w *wire.Client) Rule { return idTokenRule(w, fromCaller) }

// idTokenRule passes the ID tokens of one client. It must check the kind too: if
// an app and its API share a registration, their tokens share audience and keys.
func idTokenRule(w *wire.Client, from origin) Rule {
	return func(set *claims.Set) *Problem {
		// OpenID Connect Core, section 3.1.3.7. Microsoft never lists a second audience.
		mayShareAudience := set.Kind == authority.OIDC && set.CallingApp == w.ClientID
		switch {
		case !slices.Contains(set.Audience, w.ClientID):
			return WrongAudience(set.Audience, []string{w.ClientID}, "send an ID token that was issued to this client ID")
		case set.CallingApp != "" && set.CallingApp != w.ClientID:
			return Problemf(entra.ReasonAudience, "it names another app, so it is not an ID token of this one")
		case len(set.Audience) > 1 && !mayShareAudience:
			return Problemf(entra.ReasonAudience, "it names another app as its audience too")
		case kindOf(set, from) != idToken:
			return Problemf(entra.ReasonTokenKind, "it is an access token or a token of another kind, not an ID token")
		case set.Subject == "":
			return Problemf(entra.ReasonMalformed, "it has no subject")
		case lacksPolicy(set) && !w.AllowNoPolicy:
			return Problemf(entra.ReasonPolicy, "it does not name its policy: have the policy emit tfp or acr, or set App.InsecureAllowNoPolicy")
		}
		return nil
	}
}

// API says which access tokens are meant for an API.
type API struct {
	ClientID          string
	Audiences         []string
	AllowNoPermission bool
	AllowNoPolicy     bool
}

// Rule passes the API's access tokens.
func (api API) Rule(set *claims.Set) *Problem {
	isAccessToken := kindOf(set, fromCaller) == accessToken
	switch {
	case !slices.ContainsFunc(set.Audience, api.isAudience):
		return api.wrongAudience(set)
	case set.Kind == authority.OIDC && !isAccessToken:
		return Problemf(entra.ReasonTokenKind, "its type is not at+jwt: send an access token, not an ID token")
	case set.Kind != authority.OIDC && set.CallingApp == "":
		return Problemf(entra.ReasonTokenKind, "it names no calling app: send an access token, not an ID token")
	case !isAccessToken:
		return Problemf(entra.ReasonTokenKind, "it is a token of another kind: send an access token, not an ID token")
	case !api.permits(set):
		return Problemf(entra.ReasonNoPermission, "it has no scope and no role: grant the caller one")
	case lacksPolicy(set) && !api.AllowNoPolicy:
		return Problemf(entra.ReasonPolicy, "it does not name its policy: have the policy put tfp or acr in its access tokens too, or set Config.InsecureAllowNoPolicyInAccessTokens")
	}
	return nil
}

// isAudience ignores a final slash, as a v1 token has the audience as its client spelled it.
func (api API) isAudience(audience string) bool {
	audience = strings.TrimSuffix(audience, "/")
	return slices.ContainsFunc(api.Audiences, func(ours string) bool { return strings.TrimSuffix(ours, "/") == audience })
}

// permits reports whether the token grants anything. A valid signature is not
// enough: Entra gives a token with no scope and no role to any app that asks.
func (api API) permits(set *claims.Set) bool {
	hasRole := slices.ContainsFunc(set.Roles, func(role string) bool { return strings.TrimSpace(role) != "" })
	// B2C's token for the client-ID scope lists no scope, and only the app itself can get it.
	ownB2CToken := set.Kind == authority.B2C && set.CallingApp == api.ClientID && slices.Contains(set.Audience, api.ClientID)
	return len(set.Scopes) > 0 || hasRole || ownB2CToken || api.AllowNoPermission
}

func lacksPolicy(set *claims.Set) bool { return set.Kind == authority.B2C && set.Policy == "" }

// CheckNonce checks that an ID token answers the request that sent nonce. An empty
// nonce matches only a token that has none.
func CheckNonce(pkg string, id entra.Identity, nonce string) error {
	if !Equal(claims.Of(id).Nonce, nonce) {
		return Invalid(pkg, entra.ReasonMismatch, "its nonce is not this sign-in's: start the sign-in again")
	}
	return nil
}

// CheckCodeHash checks the c_hash of an ID token that came beside a code.
func CheckCodeHash(pkg string, id entra.Identity, code string) error {
	return checkHash(pkg, id, "c_hash", claims.Of(id).CodeHash, code)
}

// CheckAccessTokenHash checks the at_hash of an ID token that came beside an access token.
func CheckAccessTokenHash(pkg string, id entra.Identity, accessToken string) error {
	return checkHash(pkg, id, "at_hash", claims.Of(id).AccessTokenHash, accessToken)
}

func checkHash(pkg string, id entra.Identity, claim, hash, value string) error {
	if !Equal(hash, jose.HalfHash(claims.Of(id).Header.Algorithm, value)) {
		return Invalid(pkg, entra.ReasonMismatch, "its %s is missing or does not match what came with it: start the sign-in again", claim)
	}
	return nil
}

// Equal compares secrets in constant time.
func Equal(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }
