package entra

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/entra/entra/internal/foundation/redact"
)

// Source hands out access tokens for one user or app. Those of this library
// answer from a cache, renew ahead of expiry, and are safe for concurrent use.
type Source interface {
	Token(context.Context, Request) (Token, error)
}

// Request says which token is wanted.
type Request struct {
	// Scopes are the permissions wanted, all of one resource. Their order,
	// case and repeats do not matter. Empty means those of the client's Config.
	Scopes []string

	// Claims is the JSON of a claims challenge. It bypasses the cached token,
	// and the new token takes that one's place.
	Claims string

	// Tenant is another tenant than the user's or the app's own.
	Tenant string

	// ForceRefresh asks the service even if the cached token is valid.
	ForceRefresh bool

	// RefusedTokenHash goes with Claims. It is the SHA-256, in hex, of the
	// access token that the API challenged. If the cache already holds another
	// token that was got with the same Claims, that one is served, so calls that
	// are challenged one after the other cause one request. [Transport] sets it.
	RefusedTokenHash string
}

// Token is an access token. Treat it as opaque: only its API can read it.
// It prints and logs without AccessToken, but not always from inside another
// value: see "Secrets in logs" in the package's documentation.
type Token struct {
	AccessToken string

	// Expiry is the service's. It is zero if the service named none, and such
	// a token is never cached.
	Expiry time.Time

	// Scope is what was granted, separated by spaces. It may be more or less
	// than what was asked for.
	Scope string
}

// String describes the token without revealing it.
func (t Token) String() string {
	return fmt.Sprintf("entra.Token{AccessToken: %s, Expiry: %s, Scope: %s}",
		redact.Text(t.AccessToken), t.Expiry.Format(time.RFC3339), t.Scope)
}

// Format prints [Token.String] for every verb.
func (t Token) Format(f fmt.State, _ rune) { redact.Format(f, t) }

// LogValue logs [Token.String].
func (t Token) LogValue() slog.Value { return slog.StringValue(t.String()) }
