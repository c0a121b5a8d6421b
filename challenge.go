package entra

import (
	"net/http"

	"github.com/entra/entra/internal/foundation/challenge"
)

// Challenge is what an API asks of its caller in a WWW-Authenticate header.
// An API can put anything in it, so act on it only if you meant to call that API.
type Challenge struct {
	// Error is the API's code. With Claims it is usually "insufficient_claims",
	// but may be another or empty. Without Claims it is "consent_required" or
	// "interaction_required", however the API put it.
	Error string

	// Claims is decoded JSON for [Request.Claims] or [SignInOptions.Claims].
	// It is a valid JSON object, or empty.
	Claims string

	// Scopes are those that the API named, for the user to consent to. They
	// may be another resource's: never send the API a token for them.
	Scopes []string
}

// ParseChallenge reads the WWW-Authenticate headers of a 401 or 403 reply. It
// reports true if a Bearer challenge asks for something that the caller can
// act on: claims, consent or a new sign-in. One with claims is preferred. A
// challenge that only refuses a token, or names where to get one, gives false.
//
// Claims may be in standard or URL-safe base64, padded or not, or raw JSON as
// Microsoft.Identity.Web and Microsoft's samples send it. Claims that are not
// a JSON object count as absent, and so do headers beyond the first 64 KiB.
//
// The case of a header's name does not matter, so gRPC's metadata can be
// converted: http.Header(md).
//
// [Transport] calls ParseChallenge for you.
func ParseChallenge(h http.Header) (Challenge, bool) {
	c, ok := challenge.Parse(h)
	return Challenge(c), ok
}
