package implicit

import (
	"context"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/claims"
	"github.com/entra/entra/internal/frontchannel"
	"github.com/entra/entra/internal/signin"
	"github.com/entra/entra/internal/trust"
	"github.com/entra/entra/internal/wire"
)

// maxScope bounds text that is cached although nothing vouches for it.
const maxScope = 16 << 10

// fieldsToRead is, for each response type, all that is read of a reply. Whoever
// holds the browser can add anything: a client_info that names another account, a
// refresh token, or a token that was not asked for.
var fieldsToRead = map[string][]string{
	responseTypes[IDToken]:     {"id_token"},
	responseTypes[AccessToken]: {"access_token", "token_type", "expires_in", "scope"},
	responseTypes[Both]:        {"id_token", "access_token", "token_type", "expires_in", "scope"},
}

// Complete finishes a sign-in with the reply that reached the redirect URI: the
// posted form, or what [entra.RedirectValues] returns. It verifies the ID token
// and its nonce, and caches the access token if the ID token's at_hash vouches
// for it. If that is missing or wrong, the whole reply is refused.
//
// Where only an access token was asked for, the SignIn has nothing but Token,
// and says nothing of who the user is.
//
// Delete the attempt when its reply arrives. A Client refuses the latest ones
// that it completed, but another process cannot know of them.
func (c *Client) Complete(ctx context.Context, attempt entra.Attempt, reply url.Values) (_ entra.SignIn, err error) {
	if err := fault.CheckCall(ctx, pkg, c.madeByNew()); err != nil {
		return entra.SignIn{}, err
	}
	defer c.users.Wire.Observer.SignInEnded(ctx, time.Now(), &err)
	answer, err := c.channel.Open(ctx, attempt, reply)
	if err != nil {
		return entra.SignIn{}, err
	}
	if len(reply.Get("scope")) > maxScope {
		return entra.SignIn{}, fault.New(entra.ErrInvalidResponse, "implicit: the reply's scope is over 16 KiB, so it is not the service's: begin again")
	}
	fields := func(name string) string {
		if !slices.Contains(fieldsToRead[answer.ResponseType], name) {
			return ""
		}
		return strings.Clone(reply.Get(name)) // or the cache would hold on to the whole reply
	}
	tokens, err := wire.ReadReply(fields, issuedAt(answer, fields("id_token")), answer.Scopes)
	if err != nil {
		return entra.SignIn{}, err
	}
	if answer.ResponseType == responseTypes[AccessToken] {
		return c.acceptAccessToken(ctx, answer, tokens.Token)
	}
	return c.signIn(ctx, answer, tokens)
}

// issuedAt is the time from which the reply's expires_in counts. The reply may have
// waited in a browser, so that is the ID token's nbf if it has a plausible one. Entra
// backdates nbf by some minutes, so the result is never before the attempt began.
func issuedAt(answer frontchannel.Answer, idToken string) time.Time {
	now, began := time.Now(), time.Unix(answer.Began, 0)
	set, _, err := claims.Parse(idToken, answer.Request.Authority.Kind)
	if err != nil || set.NotBefore.IsZero() {
		return now
	}
	clocksDisagree := set.NotBefore.After(now) || began.After(now)
	if clocksDisagree {
		return now
	}
	if set.NotBefore.Before(began) {
		return began
	}
	return set.NotBefore
}

func (c *Client) acceptAccessToken(ctx context.Context, answer frontchannel.Answer, token entra.Token) (entra.SignIn, error) {
	if token.AccessToken == "" {
		return entra.SignIn{}, fault.New(entra.ErrInvalidResponse, "implicit: the reply has no access token: pass the whole posted form or fragment")
	}
	if signin.DemandsOf(answer).NeedIDToken() {
		return entra.SignIn{}, fault.New(entra.ErrInvalidResponse, "implicit: the attempt has a demand that only an ID token can meet, and asked for none: begin again")
	}
	if err := c.users.CheckTenant(ctx, answer.Request, entra.ErrDenied); err != nil {
		return entra.SignIn{}, err
	}
	if err := c.spent.Spend(pkg, answer.Pending); err != nil {
		return entra.SignIn{}, err
	}
	return entra.SignIn{Token: token}, nil
}

func (c *Client) signIn(ctx context.Context, answer frontchannel.Answer, tokens wire.Reply) (entra.SignIn, error) {
	if tokens.IDToken == "" {
		return entra.SignIn{}, fault.New(entra.ErrInvalidResponse, "implicit: the reply has no ID token: pass the whole posted form or fragment")
	}
	result, err := c.users.Accept(ctx, signin.DemandsOf(answer), tokens)
	if err != nil {
		return entra.SignIn{}, err
	}
	if tokens.Token.AccessToken != "" {
		if err := trust.CheckAccessTokenHash(pkg, result.Identity, tokens.Token.AccessToken); err != nil {
			return entra.SignIn{}, err
		}
	}
	if err := c.spent.Spend(pkg, answer.Pending); err != nil {
		return entra.SignIn{}, err
	}
	return c.users.Keep(ctx, result)
}
