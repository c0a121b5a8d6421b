package webapp

import (
	"context"
	"fmt"
	"log/slog"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/redact"
	"github.com/entra/entra/internal/signin"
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

// FromContext returns the user of a request that passed through [Site.Handler],
// [Site.Require] or [Site.Authorize], or the one given to [NewContext]. Of several
// Sites, the one nearest the handler answers.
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

// NewContext returns a context in which identity is signed in, for a handler's
// unit test. Get an identity from entratest.NewIdentity. The [User]'s tokens come
// from source. If that is nil, asking for one is an [entra.ErrConfig].
//
// Every Site takes this user in place of the one in a request's cookie, so a
// handler can be tested with its guards: [Site.Require] passes the request, and
// [Site.Authorize] applies its rule. App.AllowTenant is not asked. Nothing that
// arrives over the network can make such a context, so never call NewContext
// with an identity that a request chose.
//
// With the zero Identity, nobody is signed in.
func NewContext(ctx context.Context, identity entra.Identity, source entra.Source) context.Context {
	if ctx == nil {
		ctx = context.Background()
	}
	if identity == (entra.Identity{}) {
		return context.WithValue(ctx, sessionKey{}, &requestSession{err: errSignedOut, madeUp: true})
	}
	account := entra.Account{
		ID:       signin.Person(identity),
		TenantID: identity.TenantID,
		Username: identity.Username,
		Name:     identity.Name,
		Policy:   identity.Policy,
	}
	user := User{Account: account, Identity: identity, token: noSource}
	if source != nil {
		user.token = source.Token
	}
	return context.WithValue(ctx, sessionKey{}, &requestSession{user: user, madeUp: true})
}

func noSource(context.Context, entra.Request) (entra.Token, error) {
	return entra.Token{}, fault.Config("webapp: this user has no tokens, as NewContext was given no source: give it one")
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
