package entra

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/entra/entra/internal/foundation/authheader"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/challenge"
	"github.com/entra/entra/internal/foundation/httppool"
)

// Transport is an [http.RoundTripper] that sends a bearer token with each
// request. The token goes to whatever URL you request, so never request one
// that a stranger chose.
//
// It needs https, except on loopback. Once a redirect leaves the scheme, host
// and port first asked for, the rest of that chain gets no token and its
// challenges are ignored.
//
// It answers a claims challenge (see [ParseChallenge]) by getting a token with
// those claims and sending the request once more. If the API challenges again,
// asks for consent or a sign-in, or the body cannot be sent twice (see
// [http.Request.GetBody]), the result is an [*Error] that is
// [ErrInteractionRequired] and has the Claims and Scopes to ask for. Any other
// 401 or 403 is returned as a response.
type Transport struct {
	Source Source
	Scopes []string          // empty: those of the Source's Config
	Base   http.RoundTripper // nil: the shared pool that HTTPClient describes
}

// HTTPClient returns a client whose [Transport] sends tokens from src. It is
// cheap, so make one for each user. It has no Timeout: set one, or give
// requests a deadline.
//
// All of the library's default clients share one pool of connections. It is a
// copy of [http.DefaultTransport], made at first use, that keeps more idle
// connections and notices a dead HTTP/2 one. While the program has replaced
// http.DefaultTransport, the replacement is used as it is.
func HTTPClient(src Source, scopes ...string) *http.Client {
	return &http.Client{Transport: &Transport{Source: src, Scopes: slices.Clone(scopes)}}
}

// CloseIdleConnections closes the idle connections of Base, if Base has such a
// method. With a nil Base, it closes those of the shared pool.
// [http.Client.CloseIdleConnections] calls it.
func (t *Transport) CloseIdleConnections() {
	if t == nil {
		return
	}
	if base, ok := t.base().(interface{ CloseIdleConnections() }); ok {
		base.CloseIdleConnections()
	}
}

func (t *Transport) base() http.RoundTripper {
	if t.Base != nil {
		return t.Base
	}
	return httppool.Transport()
}

// RoundTrip implements [http.RoundTripper].
func (t *Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	switch {
	case req == nil:
		return nil, configError("Transport got a nil request: use http.NewRequestWithContext")
	case t == nil:
		return refuseRequest(req, configError("the Transport is nil: use entra.HTTPClient"))
	case req.URL == nil:
		return refuseRequest(req, configError("the request has no URL: use http.NewRequestWithContext"))
	case leftOrigin(req):
		return t.send(req, "")
	case !authority.IsSecure(req.URL):
		origin := req.URL.Scheme + "://" + req.URL.Host
		return refuseRequest(req, configError("a token may not travel to %q: use https, or http on loopback only", origin))
	}

	header, err := t.authorization(req.Context())
	if err != nil {
		return refuseRequest(req, err)
	}
	resp, err := t.send(req, header)
	if err != nil {
		return nil, err
	}
	wanted, challenged := takeChallenge(resp)
	switch {
	case !challenged:
		return resp, nil
	case wanted.Error == challenge.ConsentRequired:
		return nil, t.challengeError(wanted, resp, "wants the user's consent")
	case wanted.Claims == "":
		return nil, t.challengeError(wanted, resp, "wants the user to sign in")
	}
	return t.answer(req, resp, wanted, header.Token())
}

// authorization returns the header for a request's first try.
func (t *Transport) authorization(ctx context.Context) (authheader.Value, error) {
	src, ok := t.Source.(authheader.Source)
	if !ok {
		token, err := usableToken(ctx, t.Source, Request{Scopes: t.Scopes})
		return authheader.Of(token.AccessToken), err
	}
	header, err := src.Authorization(ctx, t.Scopes)
	if err != nil {
		return "", err
	}
	if header == "" {
		return "", noAccessToken()
	}
	return header, nil
}

// answer sends req again, with a token that has the wanted claims in place of the refused one.
func (t *Transport) answer(req *http.Request, refusal *http.Response, wanted Challenge, refused string) (*http.Response, error) {
	again := *req
	if req.Body != nil && req.Body != http.NoBody {
		const why = "wants other claims, and the request's body cannot be sent twice without a working GetBody"
		if req.GetBody == nil {
			return nil, t.challengeError(wanted, refusal, why)
		}
		body, err := req.GetBody()
		if err != nil {
			e := t.challengeError(wanted, refusal, why)
			e.Err = err
			return nil, e
		}
		again.Body = body
	}
	hash := sha256.Sum256([]byte(refused))
	stepUp := Request{Scopes: t.Scopes, Claims: wanted.Claims, RefusedTokenHash: hex.EncodeToString(hash[:])}
	token, err := usableToken(req.Context(), t.Source, stepUp)
	if err != nil {
		return refuseRequest(&again, t.withClaims(err, wanted.Claims))
	}
	resp, err := t.send(&again, authheader.Of(token.AccessToken))
	if err != nil {
		return nil, err
	}
	if second, challenged := takeChallenge(resp); challenged {
		second.Claims = cmp.Or(second.Claims, wanted.Claims)
		return nil, t.challengeError(second, resp, "refused a new token too")
	}
	resp.Request = req
	return resp, nil
}

// send passes on a copy of req with header as its Authorization, or with none if header is empty.
func (t *Transport) send(req *http.Request, header authheader.Value) (*http.Response, error) {
	base := t.base()
	if base == nil {
		return refuseRequest(req, configError("Transport.Base and http.DefaultTransport are both nil: set one of them"))
	}
	resp, err := base.RoundTrip(withAuthorization(req, header))
	if err != nil {
		return nil, err
	}
	if resp == nil {
		return nil, configError("Transport.Base (%T) returned neither a response nor an error", base)
	}
	// leftOrigin needs this link, which not every Base sets. It also keeps the
	// token from whoever logs the response.
	resp.Request = req
	return resp, nil
}

// withAuthorization returns a copy of req that Base may change. It does the work
// of [http.Request.Clone] in fewer allocations.
func withAuthorization(req *http.Request, header authheader.Value) *http.Request {
	out := &struct {
		request       http.Request
		url           url.URL
		authorization [1]string
	}{request: *req, url: *req.URL}

	hasForm := req.Form != nil || req.PostForm != nil || req.MultipartForm != nil
	hasRareParts := hasForm || req.Trailer != nil || req.TransferEncoding != nil || req.Pattern != ""
	if hasRareParts {
		out.request = *req.Clone(req.Context())
	}
	out.request.URL = &out.url
	if len(req.Header) == 0 {
		out.request.Header = http.Header{}
	} else {
		out.request.Header = req.Header.Clone()
	}

	if header == "" {
		delete(out.request.Header, "Authorization")
	} else {
		out.authorization[0] = string(header)
		out.request.Header["Authorization"] = out.authorization[:]
	}
	return &out.request
}

// takeChallenge returns the challenge in resp. If there is one, it closes the body.
func takeChallenge(resp *http.Response) (Challenge, bool) {
	if resp.StatusCode != http.StatusUnauthorized && resp.StatusCode != http.StatusForbidden {
		return Challenge{}, false
	}
	c, ok := ParseChallenge(resp.Header)
	if ok && resp.Body != nil {
		_ = resp.Body.Close()
	}
	return c, ok
}

// challengeError leaves out the API's own text, which may quote the token.
func (t *Transport) challengeError(c Challenge, resp *http.Response, what string) *Error {
	e := &Error{
		Code:        c.Error,
		Description: "the API at " + resp.Request.URL.Host + " " + what,
		Claims:      c.Claims,
		Scopes:      slices.Clone(t.Scopes),
		StatusCode:  resp.StatusCode,
	}
	switch {
	case c.Error == challenge.ConsentRequired && len(c.Scopes) > 0:
		e.Scopes = c.Scopes
	case c.Error != challenge.ConsentRequired && c.Claims != "":
		e.Code = challenge.InsufficientClaims
	}
	return e
}

// withClaims adds claims to a Source's ErrInteractionRequired. After a sign-in
// without them, the API would only send the same challenge again.
func (t *Transport) withClaims(err error, claims string) error {
	if !errors.Is(err, ErrInteractionRequired) {
		return err
	}
	amended := Error{Err: err}
	if e, ok := errors.AsType[*Error](err); ok && errors.Is(e, ErrInteractionRequired) {
		amended = *e
	}
	amended.Claims = cmp.Or(amended.Claims, claims)
	if len(amended.Scopes) == 0 {
		amended.Scopes = slices.Clone(t.Scopes)
	}
	return &amended
}

// refuseRequest closes the body, as a RoundTripper must even when it sends nothing.
func refuseRequest(req *http.Request, err error) (*http.Response, error) {
	if req.Body != nil {
		_ = req.Body.Close()
	}
	return nil, err
}

// leftOrigin reports whether the redirects that led to req touched another
// origin. A redirect back to the first origin still counts, because the other
// origin chose that URL. A chain that cannot be followed to its start counts too.
func leftOrigin(req *http.Request) bool {
	for hop := req; hop.Response != nil; {
		hop = hop.Response.Request
		if hop == nil || hop.URL == nil || requestOrigin(hop.URL) != requestOrigin(req.URL) {
			return true
		}
	}
	return false
}

func requestOrigin(u *url.URL) [3]string {
	port := "443"
	if u.Scheme == "http" {
		port = "80"
	}
	// ASCII only: Unicode's lower case joins names that DNS keeps apart.
	host := strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r + 'a' - 'A'
		}
		return r
	}, u.Hostname())
	return [3]string{u.Scheme, host, cmp.Or(u.Port(), port)}
}

// usableToken asks src, which may be the user's own, for a token that is not empty.
func usableToken(ctx context.Context, src Source, req Request) (Token, error) {
	if src == nil {
		return Token{}, configError("the Source is nil: pass a flow's client, or what its For method returns")
	}
	req.Scopes = slices.Clone(req.Scopes)
	token, err := src.Token(ctx, req)
	if err != nil {
		return token, err
	}
	if token.AccessToken == "" {
		return token, noAccessToken()
	}
	return token, nil
}

func noAccessToken() error {
	return newError(ErrInvalidResponse, "the Source returned no access token: ask for a scope of the API")
}
