package obo

import (
	"net/http"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/bearer"
)

// WriteError answers the caller of a middle tier whose exchange, or whose call
// through [entra.HTTPClient], failed. The reply has none of the error's text,
// so log the error yourself. A nil error writes nothing. Behind
// verify.Middleware, a 401 also says where to sign in.
//
//	401  a claims challenge of the token service or the downstream API
//	401  the user must consent or sign in, or the caller's token is of no use
//	403  the user or the tenant is denied
//	503  the service is unavailable, with Retry-After if it is known
//	502  the service's reply was unreadable, or the downstream API unreachable
//	504  the downstream API timed out
//	500  anything else, such as this app's own credential being refused
func WriteError(w http.ResponseWriter, err error) {
	if w == nil || err == nil {
		return
	}
	Refusal(err).ServeHTTP(w, nil)
}

// Refusal returns the answer that [WriteError] writes, for a reply in JSON or on
// another transport. A nil error gives the zero Refusal.
//
// An error does not know the API's authority, so the challenge names at most the
// realm, and verify.Middleware adds the rest to a 401. Where there is no
// Middleware, as in gRPC, verify.Verifier.Refusal gives the complete challenge.
func Refusal(err error) entra.Refusal {
	if err == nil {
		return entra.Refusal{}
	}
	return bearer.Refusal(err)
}
