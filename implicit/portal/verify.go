package portal

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/bearer"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/claims"
	"github.com/entra/entra/internal/foundation/jose"
	"github.com/entra/entra/internal/foundation/pasted"
	"github.com/entra/entra/internal/observe"
	"github.com/entra/entra/internal/trust"
	"github.com/entra/entra/internal/wire"
)

// Verify checks that the portal signed a token, for this client ID, and that it
// has not expired. The error is [entra.ErrInvalidToken], or
// [entra.ErrUnavailable] if the portal's key could not be had.
//
// A portal's token grants nothing, so the Identity has no scopes, roles, groups
// or authentication contexts. Decide by its UserKey what the visitor may do.
func (c *Client) Verify(ctx context.Context, token string) (entra.Identity, error) {
	if !c.madeByNew() {
		return entra.Identity{}, fault.NotMadeByNew(pkg)
	}
	if ctx == nil {
		return entra.Identity{}, fault.NilContext(pkg)
	}
	verified, effort, err := c.verified.Check(ctx, token)
	effort.Report(ctx, c.observer, err)
	if err != nil {
		return entra.Identity{}, err
	}
	return verified.Identity, nil
}

// Middleware passes a request to next if its Authorization header has a token
// that [Client.Verify] accepts. Read the visitor with verify.FromContext.
// Otherwise it answers as RFC 6750 says, or with 503 if the token could not be
// checked. The exact reason goes to Config.Logger, not to the caller.
//
// The portal's pages are on another origin than your API, so answer CORS
// preflight requests, which have no token, before they get here.
func (c *Client) Middleware(next http.Handler) http.Handler {
	api := &bearer.API{Log: wire.Logger(nil)}
	if c.madeByNew() {
		api.Log, api.Observer = c.log, *c.observer
	}
	verify := func(ctx context.Context, token string) (*entra.Identity, error) {
		caller, err := c.Verify(ctx, token)
		return &caller, err
	}
	return api.Middleware(verify, next)
}

// check verifies a token that is not remembered: its claims, its signature and its times.
func (c *Client) check(ctx context.Context, raw string) (*trust.Verified, error) {
	set, token, err := parse(raw)
	if err != nil {
		return nil, trust.Invalid(pkg, entra.ReasonMalformed, "%v: send the token alone, as it was issued", err)
	}
	if problem := c.problemWithClaims(set); problem != nil {
		return nil, problem.Err(pkg)
	}
	// A token with bad times is no reason to fetch a key. Its error waits for
	// the signature, so that only a genuine token is reported as expired.
	timesErr := trust.CheckTimes(pkg, set, time.Now(), c.leeway)
	mayFetch := timesErr == nil
	key, err := c.checkSignature(ctx, token, mayFetch)
	if err != nil {
		return nil, err
	}
	if timesErr != nil {
		return nil, timesErr
	}
	return trust.NewVerified(trust.Identity(set, ""), c.key, key), nil
}

// checkSignature returns the portal's current key, if that signed token. A token
// names no key, so a failing signature is the only sign of a new one. MayFetch
// says whether to look for a new key then.
func (c *Client) checkSignature(ctx context.Context, token jose.Token, mayFetch bool) (*jose.Key, error) {
	// This saves verifying twice. It is atomic because Search may also call the
	// function from the goroutine of a fetch.
	var verifiedWith atomic.Pointer[jose.Key]
	key, err := c.key.Search(ctx, func(key *jose.Key) bool {
		if token.Verify(*key) {
			verifiedWith.Store(key)
			return true
		}
		return !mayFetch // true ends the search
	})
	if err != nil {
		return nil, err
	}
	signed := verifiedWith.Load() == key || token.Verify(*key)
	if !signed {
		return nil, trust.Invalid(pkg, entra.ReasonSignature, "its signature is not by the portal's current key: get a new token")
	}
	return key, nil
}

// problemWithClaims says what is wrong with a token's claims, or nil.
func (c *Client) problemWithClaims(set *claims.Set) *trust.Problem {
	noAudience := strings.Join(set.Audience, "") == "" && set.CallingApp == ""
	switch {
	case set.Header.Algorithm != "RS256":
		return trust.Problemf(entra.ReasonSignature, "its algorithm %.20q is not the one that portals sign with", set.Header.Algorithm)
	case !strings.EqualFold(set.Issuer, c.issuer):
		return trust.Problemf(entra.ReasonIssuer, "its issuer is %.200q, not %q: check Config.URL and Config.Issuer", set.Issuer, c.issuer)
	case noAudience && !c.allowNoAudience:
		return trust.Problemf(entra.ReasonAudience, "it has no audience: have the page send client_id when it asks for the token")
	case !noAudience && !slices.ContainsFunc(set.Audience, c.isClient):
		return trust.WrongAudience(set.Audience, []string{c.clientID}, "have the page send this API's client_id")
	case set.CallingApp != "" && !c.isClient(set.CallingApp):
		return trust.Problemf(entra.ReasonAudience, "it is for the client %.100q, not %q: have the page send this API's client_id", set.CallingApp, c.clientID)
	case trust.IsOtherKind(set):
		return trust.Problemf(entra.ReasonTokenKind, "it is a token of another kind, such as a logout token: send one from the portal's token endpoint")
	case set.Subject == "":
		return trust.Problemf(entra.ReasonMalformed, "it has no subject")
	}
	return nil
}

// isClient reports whether id is the configured client ID. Case matters, except in a GUID.
func (c *Client) isClient(id string) bool {
	if id == "" {
		return false
	}
	if authority.IsGUID(id) {
		return strings.EqualFold(id, c.clientID)
	}
	return id == c.clientID
}

// parse reads a portal's claims, and verifies nothing.
func parse(raw string) (*claims.Set, jose.Token, error) {
	set, token, err := claims.Parse(raw, claims.Portal)
	if err != nil {
		return nil, token, err
	}
	fields, _ := wire.JSON([]byte(token.Payload))
	set.Name = cmp.Or(set.Name, strings.TrimSpace(fields("given_name")+" "+fields("family_name")))
	return set, token, nil
}

// hasNonce reports whether the token carries nonce, and no other. Microsoft's
// documents promise a claim, but portals have been seen to use the token's
// header. The signature covers both.
func hasNonce(set *claims.Set, nonce string) bool {
	if nonce == "" {
		return false
	}
	// Where only one of the two is present, it stands in for the other.
	inClaim := cmp.Or(set.Nonce, set.Header.Nonce)
	inHeader := cmp.Or(set.Header.Nonce, set.Nonce)
	return trust.Equal(inClaim, nonce) && trust.Equal(inHeader, nonce)
}

func (c *Client) fetchKey(ctx context.Context) (_ *jose.Key, err error) {
	began := time.Now()
	defer func() { c.observer.KeysFetched(ctx, began, err) }()
	const what = "portal: the portal's public key cannot be fetched"
	response, err := c.http.Do(ctx, wire.Call{
		Endpoint: observe.Keys,
		URL:      c.origin + keyPath,
		Judge:    failureOf,
		Prepare: func(_ context.Context, _ url.Values, header http.Header) error {
			header.Set("Accept", "*/*")
			return nil
		},
	})
	if err != nil {
		return nil, fault.Unavailable(what, err)
	}
	key, err := jose.ParsePEMKey([]byte(pasted.Trim(string(response.Body))))
	if err != nil {
		return nil, fault.New(entra.ErrUnavailable, "%s, as %v: check that the site is public, and has a certificate in the site setting CustomCertificates/ImplicitGrantflow", what, err)
	}
	return &key, nil
}
