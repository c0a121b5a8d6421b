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

// The values, in lower case, that leave a token free to be an ID token.
var (
	plainMediaTypes = []string{"", "jwt", "jws", "jose", "id_token+jwt"}
	idTokenUses     = []string{"", "id", "id_token", "jwt"}
)

// kindOf gives each token one kind. It is an allow-list: whatever does not have
// the form of an access token or an ID token of its service is neither.
func kindOf(s *claims.Set, from origin) tokenKind {
	switch {
	case IsOtherKind(s):
		return otherToken
	case s.MediaType() == claims.AccessTokenType:
		return accessToken
	case s.Kind == authority.OIDC:
		return standardKind(s, from)
	}
	return microsoftKind(s, from)
}

// IsOtherKind reports whether a token says that it is neither an access token
// nor an ID token, as a logout token does.
func IsOtherKind(s *claims.Set) bool {
	mediaType := s.MediaType()
	if mediaType == claims.AccessTokenType {
		return false
	}
	return s.HasEvents || !slices.Contains(plainMediaTypes, mediaType)
}

// microsoftKind goes by the claims, as Microsoft types every token "JWT".
func microsoftKind(s *claims.Set, from origin) tokenKind {
	switch {
	case hasAccessClaims(s):
		return accessToken
	case s.CallingApp == "":
		return idToken
	case !slices.Equal(s.Audience, []string{s.CallingApp}):
		return accessToken // an ID token is issued to its audience
	case s.Kind == authority.B2C && from == fromCaller:
		return accessToken // B2C's token for the client-ID scope has only azp to give it away
	}
	return idToken
}

// standardKind is for a provider's token that is not typed as an access token.
// It cannot pass for one, so the only question is whether it is an ID token.
func standardKind(s *claims.Set, from origin) tokenKind {
	switch {
	case hasAccessClaims(s):
		return otherToken
	case from == fromReply:
		return idToken // some providers put scope or client_id in ID tokens too
	case s.AccessTokenHash != "" || s.CodeHash != "":
		return idToken // no other kind vouches for what came with it
	case !s.HasOAuthClaims && fitsIDToken(s.Use) && fitsIDToken(s.Type):
		return idToken
	}
	return otherToken
}

func fitsIDToken(use string) bool { return slices.Contains(idTokenUses, strings.ToLower(use)) }

// hasAccessClaims reports whether the token says what no service's ID tokens do.
func hasAccessClaims(s *claims.Set) bool { return s.HasScopes || s.AppProof || s.IsApp() }
