package wire

import (
	"context"
	"maps"
	"math"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/jose"
	"github.com/entra/entra/internal/scope"
)

const (
	refreshMargin = 5 * time.Minute
	longestLife   = 10 * 365 * 24 * time.Hour // keeps arithmetic on times in range
)

// Grant is a flow's request to the token endpoint.
type Grant struct {
	Authority authority.Spec
	Form      url.Values // what is special to the flow
	Scopes    []string
	Claims    string
	Once      bool   // see Call.Once
	Origin    string // of a single-page app
}

// Reply is a success from the token endpoint, or from authorize in the implicit flow.
type Reply struct {
	Token     entra.Token // zero if no access token came
	RefreshAt time.Time   // when to renew Token

	IDToken, ClientInfo string
	RefreshToken        string
	RefreshLife         time.Duration // zero if not stated
	IssuedType          string

	Date time.Time // the token endpoint's Date header; zero if there is none, as in a redirect
}

// Token sends a grant and reads its reply. With an error, the Reply may still
// hold a refresh token, which must not be lost.
func (c *Client) Token(ctx context.Context, g Grant) (Reply, error) {
	response, err := c.Post(ctx, Token, g)
	if err != nil {
		return Reply{}, err
	}
	fields, _ := JSON(response.Body)
	reply, err := ReadReply(fields, response.Sent, g.Scopes)
	reply.Date, _ = http.ParseTime(response.Header.Get("Date"))
	if err == nil && reply.Token.AccessToken == "" && reply.IDToken == "" && reply.RefreshToken == "" {
		err = fault.New(entra.ErrInvalidResponse, "entra: the token endpoint's reply is not JSON with a token: check the authority's address, and any proxy on the way")
	}
	return reply, err
}

// Post sends a grant to an endpoint as the app.
func (c *Client) Post(ctx context.Context, endpoint Endpoint, g Grant) (Response, error) {
	claims, err := c.Claims(g.Claims)
	if err != nil {
		return Response{}, err
	}
	address, err := c.URL(ctx, g.Authority, endpoint)
	if err != nil {
		return Response{}, err
	}
	form := url.Values{"client_id": {c.ClientID}}
	maps.Copy(form, g.Form)
	if len(g.Scopes) > 0 {
		form.Set("scope", strings.Join(g.Scopes, " "))
	}
	if claims != "" {
		form.Set("claims", claims)
	}
	subject := maps.Clone(form)
	subject.Del("password") // not even its hash is kept
	subject.Set("scope", string(scope.AppendKey(nil, g.Scopes)))
	return c.HTTP.Do(ctx, Call{
		URL: address, Form: form, Subject: subject.Encode(), Once: g.Once, Judge: judgeFor(form),
		Prepare: func(ctx context.Context, form url.Values, header http.Header) error {
			if g.Origin != "" {
				header.Set("Origin", g.Origin)
			}
			if c.authenticate == nil {
				return nil
			}
			return c.authenticate(ctx, entra.TokenRequest{ClientID: c.ClientID, URL: address, Form: form, Header: header})
		},
	})
}

// ReadReply reads the tokens of a reply to a request for scopes that left at sent.
func ReadReply(fields Fields, sent time.Time, scopes []string) (Reply, error) {
	r := Reply{
		IDToken:      fields("id_token"),
		ClientInfo:   fields("client_info"),
		RefreshToken: fields("refresh_token"),
		IssuedType:   fields("issued_token_type"),
	}
	r.RefreshLife, _ = Seconds(fields("refresh_token_expires_in"))
	accessToken := fields("access_token")
	if len(r.RefreshToken) > jose.MaxToken {
		return Reply{}, fault.New(entra.ErrInvalidResponse, "entra: the reply has a refresh token over 256 KiB: check the authority's address")
	}
	if hasControl(r.RefreshToken) {
		return Reply{}, damaged("refresh token")
	}
	if hasControl(r.IDToken) {
		return r, damaged("ID token")
	}
	if hasControl(accessToken) {
		return r, damaged("access token")
	}
	invalid := func(problem string) (Reply, error) {
		return r, fault.New(entra.ErrInvalidResponse, "entra: the reply's access token %s", problem)
	}
	switch kind := fields("token_type"); {
	case accessToken == "":
		return r, nil
	case len(accessToken) > jose.MaxToken:
		return invalid("is over 256 KiB: have the API ask for fewer claims")
	case kind != "" && !strings.EqualFold(kind, "Bearer"):
		return invalid("is not a bearer token: set the provider to issue those")
	}
	token := entra.Token{AccessToken: accessToken, Scope: fields("scope")}
	if token.Scope == "" { // RFC 6749, section 5.1: as requested
		token.Scope = strings.Join(scope.Resources(scopes), " ")
	}
	if in, on := fields("expires_in"), fields("expires_on"); in != "" || on != "" {
		life, ok := Seconds(in)
		if epoch, err := strconv.ParseInt(on, 10, 64); !ok && err == nil {
			life, ok = time.Unix(min(epoch, sent.Add(longestLife).Unix()), 0).Sub(sent), true
		}
		// Wall-clock times alone: the monotonic clock stops while a laptop sleeps.
		if token.Expiry = sent.Add(life).Round(0); !ok || !time.Now().Before(token.Expiry) {
			return invalid("has expired already, or its lifetime is unreadable: check this machine's clock")
		}
		r.RefreshAt = token.Expiry.Add(-min(refreshMargin, life/2))
		if early, _ := Seconds(fields("refresh_in")); early > 0 && early < life {
			r.RefreshAt = sent.Add(early).Round(0)
		}
	}
	r.Token = token
	return r, nil
}

// hasControl finds what could split a header or a line of a log. Tokens are
// opaque, so any other character may be in one.
func hasControl(token string) bool { return strings.ContainsFunc(token, unicode.IsControl) }

func damaged(token string) error {
	return fault.New(entra.ErrInvalidResponse, "entra: the reply's %s has a line break or another control character: begin again, and check what passes the reply on", token)
}

// Seconds reads a count of seconds that is not negative.
func Seconds(text string) (time.Duration, bool) {
	n, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err != nil || math.IsNaN(n) || math.IsInf(n, 0) || n < 0 {
		return 0, false
	}
	return time.Duration(min(n, longestLife.Seconds()) * float64(time.Second)), true
}
