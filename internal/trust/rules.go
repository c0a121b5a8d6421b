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

// Rule says what is wrong with a token's kind, audience, permissions or lack of
// a policy, or "".
type Rule func(*claims.Set) string

// LoneIDTokenRule passes the app's ID tokens that no flow of ours fetched.
func LoneIDTokenRule(w *wire.Client) Rule { return idTokenRule(w, fromCaller) }

// idTokenRule passes the ID tokens of one client. With one registration for
// app and API, its access tokens have the same audience and the same keys.
func idTokenRule(w *wire.Client, from origin) Rule {
	return func(s *claims.Set) string {
		// OpenID Connect Core, section 3.1.3.7. Microsoft never lists a second audience.
		mayShareAudience := s.Kind == authority.OIDC && s.CallingApp == w.ClientID
		switch {
		case !slices.Contains(s.Audience, w.ClientID):
			return WrongAudience(s.Audience, []string{w.ClientID}, "send an ID token that was issued to this client ID")
		case s.CallingApp != "" && s.CallingApp != w.ClientID:
			return "it names another app, so it is not an ID token of this one"
		case len(s.Audience) > 1 && !mayShareAudience:
			return "it names another app as its audience too"
		case kindOf(s, from) != idToken:
			return "it is an access token or a token of another kind, not an ID token"
		case s.Subject == "":
			return "it has no subject"
		case lacksPolicy(s) && !w.AllowNoPolicy:
			return "it does not name its policy: have the policy emit tfp or acr, or set App.InsecureAllowNoPolicy"
		}
		return ""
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
func (api API) Rule(s *claims.Set) string {
	isAccessToken := kindOf(s, fromCaller) == accessToken
	switch {
	case !slices.ContainsFunc(s.Audience, api.isAudience):
		return api.wrongAudience(s)
	case s.Kind == authority.OIDC && !isAccessToken:
		return "its type is not at+jwt: send an access token, not an ID token"
	case s.Kind != authority.OIDC && s.CallingApp == "":
		return "it names no calling app: send an access token, not an ID token"
	case !isAccessToken:
		return "it is a token of another kind: send an access token, not an ID token"
	case !api.permits(s):
		return "it has no scope and no role: grant the caller one"
	case lacksPolicy(s) && !api.AllowNoPolicy:
		return "it does not name its policy: have the policy put tfp or acr in its access tokens too, or set Config.InsecureAllowNoPolicyInAccessTokens"
	}
	return ""
}

// isAudience allows for a v1 token, which has the audience as its client spelled it.
func (api API) isAudience(audience string) bool {
	audience = strings.TrimSuffix(audience, "/")
	return slices.ContainsFunc(api.Audiences, func(ours string) bool { return strings.TrimSuffix(ours, "/") == audience })
}

// permits reports whether the token grants anything. Entra gives one that does
// not to any app that asks.
func (api API) permits(s *claims.Set) bool {
	hasRole := slices.ContainsFunc(s.Roles, func(role string) bool { return strings.TrimSpace(role) != "" })
	ownB2CToken := s.Kind == authority.B2C && s.CallingApp == api.ClientID && slices.Contains(s.Audience, api.ClientID)
	return len(s.Scopes) > 0 || hasRole || ownB2CToken || api.AllowNoPermission
}

func lacksPolicy(s *claims.Set) bool { return s.Kind == authority.B2C && s.Policy == "" }

// Nonce checks that an ID token answers the request that sent nonce. An empty
// nonce matches only a token that has none.
func Nonce(pkg string, id entra.Identity, nonce string) error {
	if !Equal(claims.Of(id).Nonce, nonce) {
		return Invalid(pkg, "its nonce is not this sign-in's: start the sign-in again")
	}
	return nil
}

// VouchesForCode checks the c_hash of an ID token that came beside a code.
func VouchesForCode(pkg string, id entra.Identity, code string) error {
	return vouches(pkg, id, "c_hash", claims.Of(id).CodeHash, code)
}

// VouchesForToken checks the at_hash of an ID token that came beside an access token.
func VouchesForToken(pkg string, id entra.Identity, accessToken string) error {
	return vouches(pkg, id, "at_hash", claims.Of(id).AccessTokenHash, accessToken)
}

func vouches(pkg string, id entra.Identity, claim, hash, value string) error {
	if !Equal(hash, jose.HalfHash(claims.Of(id).Header.Algorithm, value)) {
		return Invalid(pkg, "its %s is missing or does not match what came with it: start the sign-in again", claim)
	}
	return nil
}

// Equal compares secrets in constant time.
func Equal(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }
