package portal

import (
	"context"
	"net/url"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/claims"
	"github.com/entra/entra/internal/frontchannel"
	"github.com/entra/entra/internal/signin"
	"github.com/entra/entra/internal/trust"
	"github.com/entra/entra/internal/wire"
)

// Begin starts a sign-in at the authorize endpoint, which Microsoft has deprecated
// in favor of the one behind [Client.For]. Send the browser to the attempt's
// URL. The portal shows its errors there, and does not redirect them.
//
// Of the options, Account works as in other flows, scopes are ignored, and the
// rest are refused, as the portal would not honor them.
func (c *Client) Begin(_ context.Context, opts entra.SignInOptions) (entra.Attempt, error) {
	if !c.madeByNew() {
		return entra.Attempt{}, fault.NotMadeByNew(pkg)
	}
	hasHints := opts.Prompt != "" || opts.LoginHint != "" || opts.DomainHint != ""
	hasDemands := opts.Claims != "" || opts.MaxAge != 0 || opts.Policy != "" || opts.Tenant != ""
	switch {
	case c.redirectURI == "":
		return entra.Attempt{}, fault.Config("portal: Config.RedirectURI is empty: give one from the site setting ImplicitGrantFlow/{ClientID}/RedirectUri")
	case hasHints || hasDemands || len(opts.Extra) > 0:
		return entra.Attempt{}, fault.Config("portal: a portal takes no prompt, hint, claims, MaxAge, policy, tenant or extra parameter: leave those SignInOptions empty")
	case opts.Account.ID == "" && opts.Account != (entra.Account{}):
		return entra.Attempt{}, fault.Config("portal: SignInOptions.Account has no ID: use the Account that a sign-in returned")
	}
	query := c.parameters()
	pending := frontchannel.Pending{Client: c.fingerprint, Nonce: query.Get("nonce"), Account: opts.Account.ID}
	return pending.Attempt(wire.WithQuery(c.origin+authorizePath, query), query.Get("state"))
}

// Complete finishes a sign-in with the fragment that reached the redirect URI,
// as [entra.RedirectValues] returns it. It verifies the token and its nonce.
// The one token is both Token and IDToken, and is not cached.
//
// Delete the attempt when its reply arrives. A Client refuses the latest ones
// that it completed, but another process cannot know of them.
func (c *Client) Complete(ctx context.Context, attempt entra.Attempt, reply url.Values) (_ entra.SignIn, err error) {
	if !c.madeByNew() {
		return entra.SignIn{}, fault.NotMadeByNew(pkg)
	}
	defer c.observer.SignInEnded(ctx, time.Now(), &err)
	pending, err := frontchannel.Open(pkg, c.fingerprint, attempt, reply)
	if err != nil {
		return entra.SignIn{}, err
	}
	raw := reply.Get("token")
	if raw == "" {
		return entra.SignIn{}, fault.New(entra.ErrInvalidResponse, "portal: the reply has no token: pass the whole fragment")
	}
	id, err := c.Verify(ctx, raw)
	if err != nil {
		return entra.SignIn{}, err
	}
	account := entra.Account{ID: c.issuer + "#" + id.Subject, Username: id.Username, Name: id.Name}
	switch {
	case !hasNonce(claims.Of(id), pending.Nonce):
		return entra.SignIn{}, trust.Invalid(pkg, entra.ReasonMismatch, "its nonce is not this sign-in's: start the sign-in again")
	case pending.Account != "" && pending.Account != account.ID:
		return entra.SignIn{}, fault.New(entra.ErrInvalidResponse, "portal: %w: sign in as the same user, or sign out first", signin.ErrOtherUser)
	}
	if err := c.spent.Spend(pkg, pending); err != nil {
		return entra.SignIn{}, err
	}
	// expires_in is not signed, so it can only shorten the token's life.
	token := entra.Token{AccessToken: raw, Expiry: id.Expiry}
	if life, ok := wire.Seconds(reply.Get("expires_in")); ok && life < time.Until(token.Expiry) {
		token.Expiry = time.Now().Add(life).Round(0)
	}
	return entra.SignIn{Account: account, Identity: id, Token: token, IDToken: raw}, nil
}
