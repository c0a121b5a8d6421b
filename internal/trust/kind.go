package trust

import (
	"slices"
	"strings"

	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/claims"
)

// tokenKind is what a token is for. An authority signs every kind with the same
// keys, and often for the same audience, so only kindOf keeps them apart.
type tokenKind int

const (
	otherToken tokenKind = iota // passes nowhere
	idToken
	accessToken
)

// origin is how a token reached the library.
type origin int

const (
	fromCaller origin = iota // nothing but the token says what it is
	fromReply                // the id_token of a reply to the app's own request
)

// The types and uses, in lower case, that an ID token may declare.
var (
	plainMediaTypes = []string{"", "jwt", "jws", "jose", "id_token+jwt"}
	idTokenUses     = []string{"", "id", "id_token", "jwt"}
)

// kindOf gives each token one kind. It is an allow-list: whatever does not have
// the form of an access token or an ID token of its service is neither.
func kindOf(set *claims.Set, from origin) tokenKind {
	switch {
	case IsOtherKind(set):
		return otherToken
	case set.MediaType() == claims.AccessTokenType:
		return accessToken
	case set.Kind == authority.OIDC:
		return standardKind(set, from)
	}
	return microsoftKind(set, from)
}

// IsOtherKind reports whether a token says that it is neither an access token
// nor an ID token, as a logout token does.
func IsOtherKind(set *claims.Set) bool {
	mediaType := set.MediaType()
	if mediaType == claims.AccessTokenType {
		return false
	}
	return set.HasEvents || !slices.Contains(plainMediaTypes, mediaType)
}

// microsoftKind goes by the claims, as Microsoft types every token "JWT".
func microsoftKind(set *claims.Set, from origin) tokenKind {
	switch {
	case hasAccessClaims(set):
		return accessToken
	case set.CallingApp == "":
		return idToken
	case !slices.Equal(set.Audience, []string{set.CallingApp}):
		return accessToken // in an ID token, the calling app would be the only audience
	case set.Kind == authority.B2C && from == fromCaller:
		return accessToken // B2C's access token for the client-ID scope looks like an ID token, except that it has azp
	}
	return idToken
}

// standardKind is for a provider's token that is not typed as an access token.
// It cannot pass for one, so the only question is whether it is an ID token.
func standardKind(set *claims.Set, from origin) tokenKind {
	switch {
	case hasAccessClaims(set):
		return otherToken
	case from == fromReply:
		return idToken // some providers put scope or client_id in ID tokens too
	case set.AccessTokenHash != "" || set.CodeHash != "":
		return idToken // only ID tokens have at_hash or c_hash
	case !set.HasOAuthClaims && fitsIDToken(set.Use) && fitsIDToken(set.Type):
		return idToken
	}
	return otherToken
}

func fitsIDToken(use string) bool { return slices.Contains(idTokenUses, strings.ToLower(use)) }

// hasAccessClaims reports whether the token has a claim that no service puts in an ID token.
func hasAccessClaims(set *claims.Set) bool { return set.HasScopes || set.HasClientAuth || set.IsApp() }
