package webapp

import (
	"context"
	"fmt"
	"log/slog"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/redact"
)

// User is who is signed in, in one browser. It is an [entra.Source] of that
// session's tokens, until the session ends.
type User struct {
	Account entra.Account

	// Identity is what the ID token said at sign-in. The session outlasts its Expiry.
	Identity entra.Identity

	// token keeps the tokens tied to the session, whatever is done to the fields above.
	token func(context.Context, entra.Request) (entra.Token, error)
}

// FromContext returns the user of a request that passed through [Site.Handler]
// or [Site.Require]. Of several Sites, the one nearest the handler answers.
func FromContext(ctx context.Context) (User, bool) {
	if ctx == nil {
		return User{}, false
	}
	session, ok := ctx.Value(sessionKey{}).(*requestSession)
	if !ok || session.err != nil {
		return User{}, false
	}
	return session.user, true
}

// Token returns an access token, from the cache or by a silent renewal. Pass
// its error to [Site.Challenge]. For a zero User it is [entra.ErrInteractionRequired].
func (u User) Token(ctx context.Context, req entra.Request) (entra.Token, error) {
	if ctx == nil {
		return entra.Token{}, fault.NilContext("webapp")
	}
	if u.token == nil {
		return entra.Token{}, fault.WithRequest(errSignedOut, req.Scopes, "", req.Claims)
	}
	return u.token(ctx, req)
}

// String describes the user without a token or the session's ID.
func (u User) String() string {
	return fmt.Sprintf("webapp.User{Account: %+v, Identity: %s}", u.Account, u.Identity)
}

// Format prints [User.String] for every verb.
func (u User) Format(f fmt.State, _ rune) { redact.Format(f, u) }

// LogValue logs [User.String].
func (u User) LogValue() slog.Value { return slog.StringValue(u.String()) }
