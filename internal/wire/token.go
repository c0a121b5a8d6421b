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
func (c *Client) Token(ctx context.Context, grant Grant) (Reply, error) {
	response, err := c.Post(ctx, Token, grant)
	if err != nil {
		return Reply{}, err
	}
	fields, _ := JSON(response.Body)
	reply, err := ReadReply(fields, response.Sent, grant.Scopes)
	reply.Date, _ = http.ParseTime(response.Header.Get("Date"))
	if err != nil {
		return reply, err
	}
	if reply.Token.AccessToken == "" && reply.IDToken == "" && reply.RefreshToken == "" {
		return reply, fault.New(entra.ErrInvalidResponse, "entra: the token endpoint's reply is not JSON with a token: check the authority's address, and any proxy on the way")
	}
	return reply, nil
}

// Post sends a grant to an endpoint as the app.
func (c *Client) Post(ctx context.Context, endpoint Endpoint, grant Grant) (Response, error) {
	claims, err := c.Claims(grant.Claims)
	if err != nil {
		return Response{}, err
	}
	address, err := c.URL(ctx, grant.Authority, endpoint)
	if err != nil {
		return Response{}, err
	}
	form := url.Values{"client_id": {c.ClientID}}
	maps.Copy(form, grant.Form)
	if len(grant.Scopes) > 0 {
		form.Set("scope", strings.Join(grant.Scopes, " "))
	}
	if claims != "" {
		form.Set("claims", claims)
	}
	throttleKey := maps.Clone(form)
	throttleKey.Del("password") // The key is kept as a hash, from which a password could be guessed.
	throttleKey.Set("scope", string(scope.AppendKey(nil, grant.Scopes)))
	return c.HTTP.Do(ctx, Call{
		Endpoint:    inEvents[endpoint],
		URL:         address,
		Form:        form,
		ThrottleKey: throttleKey.Encode(),
		Once:        grant.Once,
		Judge:       judgeFor(form),
		Prepare: func(ctx context.Context, form url.Values, header http.Header) error {
			if grant.Origin != "" {
				header.Set("Origin", grant.Origin)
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
	reply := Reply{
		IDToken:      fields("id_token"),
		ClientInfo:   fields("client_info"),
		RefreshToken: fields("refresh_token"),
		IssuedType:   fields("issued_token_type"),
	}
	reply.RefreshLife, _ = Seconds(fields("refresh_token_expires_in"))
	accessToken := fields("access_token")
	if len(reply.RefreshToken) > jose.MaxToken {
		return Reply{}, fault.New(entra.ErrInvalidResponse, "entra: the reply has a refresh token over 256 KiB: check the authority's address")
	}
	if hasControl(reply.RefreshToken) {
		return Reply{}, damaged("refresh token")
	}
	if hasControl(reply.IDToken) {
		return reply, damaged("ID token")
	}
	if hasControl(accessToken) {
		return reply, damaged("access token")
	}
	invalid := func(problem string) (Reply, error) {
		return reply, fault.New(entra.ErrInvalidResponse, "entra: the reply's access token %s", problem)
	}
	tokenType := fields("token_type")
	switch {
	case accessToken == "":
		return reply, nil
	case len(accessToken) > jose.MaxToken:
		return invalid("is over 256 KiB: have the API ask for fewer claims")
	case tokenType != "" && !strings.EqualFold(tokenType, "Bearer"):
		return invalid("is not a bearer token: set the provider to issue those")
	}
	token := entra.Token{AccessToken: accessToken, Scope: fields("scope")}
	if token.Scope == "" { // RFC 6749, section 5.1: as requested
		token.Scope = strings.Join(scope.Resources(scopes), " ")
	}
	expiresIn, expiresOn := fields("expires_in"), fields("expires_on")
	if expiresIn != "" || expiresOn != "" {
		life, readable := lifetime(expiresIn, expiresOn, sent)
		// Round keeps the wall clock alone, as the monotonic one stops while a laptop sleeps.
		token.Expiry = sent.Add(life).Round(0)
		expired := !time.Now().Before(token.Expiry)
		if !readable || expired {
			return invalid("has expired already, or its lifetime is unreadable: check this machine's clock")
		}
		reply.RefreshAt = token.Expiry.Add(-min(refreshMargin, life/2))
		if refreshIn, _ := Seconds(fields("refresh_in")); refreshIn > 0 && refreshIn < life {
			reply.RefreshAt = sent.Add(refreshIn).Round(0)
		}
	}
	reply.Token = token
	return reply, nil
}

// lifetime returns how long after sent a token lasts. It prefers expiresIn, a count
// of seconds, as expiresOn is a Unix time and so depends on this machine's clock.
func lifetime(expiresIn, expiresOn string, sent time.Time) (time.Duration, bool) {
	if life, ok := Seconds(expiresIn); ok {
		return life, true
	}
	unixTime, err := strconv.ParseInt(expiresOn, 10, 64)
	if err != nil {
		return 0, false
	}
	latest := sent.Add(longestLife).Unix()
	return time.Unix(min(unixTime, latest), 0).Sub(sent), true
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
