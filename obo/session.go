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
)

// StartSession exchanges assertion for a refresh token and keeps it under key,
// so that [Client.Session] works after the caller's token has expired. It
// returns the first token, and replaces any session with the same key.
//
// Whoever can choose the key gets that session's tokens. Make it yourself, from
// a job's random ID for instance, and never take it from a request.
func (c *Client) StartSession(ctx context.Context, key, assertion string, req entra.Request) (entra.Token, error) {
	if err := checkKey(key); err != nil {
		return entra.Token{}, err
	}
	x, err := c.prepare(ctx, cache.Owner{}, assertion, req) // no cached token answers it
	if err != nil {
		return entra.Token{}, err
	}
	a := x.ask
	reply, err := c.tokens.Wire.Token(ctx, c.tokens.Grant(a, x.proof.Form, offline(a.Scopes)))
	if err == nil {
		err = source.NeedAccessToken(reply)
	}
	if err == nil && reply.RefreshToken == "" {
		err = fault.New(entra.ErrInvalidResponse, "obo: the service gave no refresh token: grant this app the offline_access permission")
	}
	if err != nil {
		return entra.Token{}, a.Annotate(err)
	}
	a.Tenant = cmp.Or(a.Tenant, x.tenantID)
	in := cache.SignIn{Account: entra.Account{TenantID: x.tenantID}}
	if err := c.tokens.Cache.Save(ctx, c.sessions.Holder(key), in, a.Variant, a.Tokens(reply), time.Time{}); err != nil {
		return entra.Token{}, err
	}
	return reply.Token, nil
}

// Session returns the tokens of the session that [Client.StartSession] began
// under key. Once it has ended or was revoked, the error is [entra.ErrInteractionRequired].
func (c *Client) Session(key string) entra.Source {
	return &sessionSource{c, c.sessions.Holder(key)}
}

// EndSession forgets the session under key, on every instance that shares the cache's Store.
func (c *Client) EndSession(ctx context.Context, key string) error {
	if err := checkKey(key); err != nil {
		return err
	}
	_, err := c.tokens.Cache.SignOut(ctx, c.sessions.Holder(key))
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
	tokens := s.client.tokens
	ctx, in, err := tokens.Cache.SignedInFirst(ctx, s.owner)
	if err == nil {
		err = tokens.CheckOwnTenant(ctx, in.Account.TenantID, &req)
	}
	if err != nil {
		return entra.Token{}, err
	}
	if token, ok := tokens.Hit(ctx, s.owner, in.Account.TenantID, &req); ok {
		return token, nil
	}
	a, err := s.client.ask(ctx, req, in.Account.TenantID)
	if err == nil {
		err = tokens.CheckTenantFor(ctx, s.owner, &a)
	}
	if err != nil {
		return entra.Token{}, err
	}
	return tokens.Refresh(ctx, s.owner, a, source.Renewal{
		Scopes: func(context.Context) ([]string, error) { return offline(a.Scopes), nil },
	})
}

func offline(scopes []string) []string { return scope.Clean(scopes, []string{scope.Offline}) }

func checkKey(key string) error {
	if strings.TrimSpace(key) == "" {
		return fault.Config("obo: the session key is empty: give each session a key of its own")
	}
	return nil
}
