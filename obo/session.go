package obo

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/redact"
	"github.com/entra/entra/internal/scope"
	"github.com/entra/entra/internal/source"
	"github.com/entra/entra/internal/wire"
)

// StartSession exchanges assertion for a refresh token and keeps it under key,
// so that [Client.Session] works after the caller's token has expired. It
// returns the first token, and replaces any session with the same key.
//
// Whoever can choose the key gets that session's tokens. Make it yourself, from
// a job's random ID for instance, and never take it from a request.
func (c *Client) StartSession(ctx context.Context, key, assertion string, req entra.Request) (entra.Token, error) {
	if !c.madeByNew() {
		return entra.Token{}, fault.NotMadeByNew(pkg)
	}
	if err := checkKey(key); err != nil {
		return entra.Token{}, err
	}
	// There is no owner yet, as no cached token can stand in for a new refresh token.
	prepared, err := c.prepare(ctx, cache.Owner{}, assertion, req)
	if err != nil {
		return entra.Token{}, err
	}
	resolved := prepared.req
	began := time.Now()
	reply, err := c.exchangeForRefreshToken(ctx, prepared)
	if err != nil {
		c.tokens.Wire.Observer.Ended(ctx, entra.EventToken, began, err)
		return entra.Token{}, resolved.Annotate(err)
	}
	// A session knows its own tenant, so its variants name that one too.
	resolved.Tenant = cmp.Or(resolved.Tenant, prepared.ownTenant)
	signIn := cache.SignIn{Account: entra.Account{TenantID: prepared.ownTenant}}
	if err := c.tokens.Cache.Save(ctx, c.sessions.OwnerBySecret(key), signIn, resolved.Variant, resolved.Tokens(reply), time.Time{}); err != nil {
		return entra.Token{}, err
	}
	c.tokens.Wire.Observer.Served(ctx, entra.FromService, time.Since(began))
	return reply.Token, nil
}

// exchangeForRefreshToken sends an exchange with offline_access, and insists on both tokens.
func (c *Client) exchangeForRefreshToken(ctx context.Context, prepared exchange) (wire.Reply, error) {
	scopes := withOfflineAccess(prepared.req.Scopes)
	reply, err := c.tokens.Wire.Token(ctx, c.tokens.Grant(prepared.req, prepared.grant.Form, scopes))
	if err != nil {
		return wire.Reply{}, err
	}
	if err := source.NeedAccessToken(reply); err != nil {
		return wire.Reply{}, err
	}
	if reply.RefreshToken == "" {
		return wire.Reply{}, fault.New(entra.ErrInvalidResponse, "obo: the service gave no refresh token: grant this app the offline_access permission")
	}
	return reply, nil
}

// Session returns the tokens of the session that [Client.StartSession] began
// under key. Once it has ended or was revoked, the error is [entra.ErrInteractionRequired].
func (c *Client) Session(key string) entra.Source {
	if !c.madeByNew() {
		return &sessionSource{} // its Token reports the error
	}
	return &sessionSource{c, c.sessions.OwnerBySecret(key)}
}

// EndSession forgets the session under key, on every instance that shares the cache's Store.
func (c *Client) EndSession(ctx context.Context, key string) error {
	if err := fault.CheckCall(ctx, pkg, c.madeByNew()); err != nil {
		return err
	}
	if err := checkKey(key); err != nil {
		return err
	}
	_, err := c.tokens.Cache.SignOut(ctx, c.sessions.OwnerBySecret(key))
	return err
}

type sessionSource struct {
	client *Client
	owner  cache.Owner
}

// Format keeps the key's hash out of %v.
func (sessionSource) Format(f fmt.State, _ rune) {
	_, _ = io.WriteString(f, "obo.Session"+redact.Mark)
}

func (s *sessionSource) Token(ctx context.Context, req entra.Request) (entra.Token, error) {
	if !s.client.madeByNew() {
		return entra.Token{}, fault.NotMadeByNew(pkg)
	}
	tokens := s.client.tokens
	ctx, signIn, err := tokens.Cache.SignedInFirst(ctx, s.owner)
	if err != nil {
		return entra.Token{}, err
	}
	ownTenant := signIn.Account.TenantID
	if err := tokens.CheckOwnTenant(ctx, ownTenant, &req); err != nil {
		return entra.Token{}, err
	}
	if token, ok := tokens.Hit(ctx, s.owner, ownTenant, &req); ok {
		return token, nil
	}
	resolved, err := s.client.resolve(ctx, req, ownTenant)
	if err != nil {
		return entra.Token{}, err
	}
	if err := tokens.CheckTenantFor(ctx, s.owner, &resolved); err != nil {
		return entra.Token{}, err
	}
	return tokens.Refresh(ctx, s.owner, resolved, source.Renewal{
		Scopes: func(context.Context) ([]string, error) { return withOfflineAccess(resolved.Scopes), nil },
	})
}

func withOfflineAccess(scopes []string) []string { return scope.Clean(scopes, []string{scope.Offline}) }

func checkKey(key string) error {
	if strings.TrimSpace(key) == "" {
		return fault.Config("obo: the session key is empty: give each session a key of its own")
	}
	return nil
}
