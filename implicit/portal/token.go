package portal

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/pasted"
	"github.com/entra/entra/internal/observe"
	"github.com/entra/entra/internal/trust"
	"github.com/entra/entra/internal/wire"
)

// For returns the tokens of the visitor whose portal cookies these are. It
// copies their names and values, and sends them to the portal's host alone.
//
// Tokens are cached by all the cookies together, so leave out any that keep
// changing. A session usually is .AspNet.ApplicationCookie and, if that is
// large, its parts C1, C2 and so on. Once it has ended, the error is
// [entra.ErrInteractionRequired]: send the visitor to the portal's /SignIn page.
//
// A portal has one kind of token: a Request's Scopes are ignored, and Claims
// and Tenant are refused.
func (c *Client) For(session ...*http.Cookie) entra.Source {
	if !c.madeByNew() {
		return failingSource(fault.NotMadeByNew(pkg))
	}
	cookies, err := cookieHeader(session)
	if err != nil {
		return failingSource(err)
	}
	owner := c.sessions.OwnerBySecret(cookies)
	return sourceFunc(func(ctx context.Context, req entra.Request) (entra.Token, error) {
		switch {
		case ctx == nil:
			return entra.Token{}, fault.NilContext(pkg)
		case req.Claims != "" || req.Tenant != "":
			return entra.Token{}, fault.Config("portal: a portal knows no claims challenges and no tenants: leave Request.Claims and Request.Tenant empty")
		}
		if hit, ok := c.cache.Hit(owner, &cache.Variant{}); ok && !req.ForceRefresh {
			c.observer.Hit(ctx)
			return hit.Token(), nil
		}
		return c.cache.Token(ctx, cache.Job{
			Owner:    owner,
			Force:    req.ForceRefresh,
			Observer: *c.observer,
			Fetch: func(ctx context.Context, _ cache.SignIn, _ string) (cache.Tokens, error) {
				return c.fetchToken(ctx, cookies)
			},
		})
	})
}

// sourceFunc keeps the cookies in a closure, where fmt and slog cannot see them.
type sourceFunc func(context.Context, entra.Request) (entra.Token, error)

func (f sourceFunc) Token(ctx context.Context, req entra.Request) (entra.Token, error) {
	return f(ctx, req)
}

// failingSource returns err from every call, as For cannot return an error itself.
func failingSource(err error) entra.Source {
	return sourceFunc(func(context.Context, entra.Request) (entra.Token, error) { return entra.Token{}, err })
}

// cookieHeader is both what is sent and the key in the cache, so two sessions
// share a token only if the portal could not tell them apart. A valid name has
// no "=", and a valid value no ";" or quote.
func cookieHeader(session []*http.Cookie) (string, error) {
	hasValue := func(cookie *http.Cookie) bool { return strings.TrimSpace(cookie.Value) != "" }
	if slices.Contains(session, nil) || !slices.ContainsFunc(session, hasValue) {
		return "", fault.Config("portal: the session's cookies are missing, nil or empty: pass those that the portal set when the visitor signed in")
	}
	// Cookies of one name keep their order, by which the portal picks among them.
	session = slices.SortedStableFunc(slices.Values(session), func(a, b *http.Cookie) int { return strings.Compare(a.Name, b.Name) })
	pairs := make([]string, len(session))
	for i, cookie := range session {
		bare := http.Cookie{Name: cookie.Name, Value: cookie.Value, Quoted: cookie.Quoted}
		if bare.Valid() != nil { // that error is dropped, as it would quote the value
			return "", fault.Config("portal: a session cookie has no name, or a character that cookies cannot have: pass each one unchanged, as http.ParseCookie returns them")
		}
		pairs[i] = bare.String()
	}
	return strings.Join(pairs, "; "), nil
}

// fetchToken leaves the signature to the API: the token comes straight from the portal.
func (c *Client) fetchToken(ctx context.Context, cookies string) (cache.Tokens, error) {
	form := c.parameters()
	response, err := c.http.Do(ctx, wire.Call{
		Endpoint:    observe.Token,
		URL:         c.origin + tokenPath,
		Form:        form,
		ThrottleKey: cookies,
		Judge:       tokenFailureOf,
		Prepare: func(_ context.Context, _ url.Values, header http.Header) error {
			header.Set("Cookie", cookies)
			header.Set("Accept", "*/*")
			header.Set("X-Requested-With", "XMLHttpRequest") // for a plain answer when signed out
			return nil
		},
	})
	if err != nil {
		return cache.Tokens{}, err
	}
	raw := pasted.Trim(string(response.Body))
	set, _, err := parse(raw)
	if err != nil {
		return cache.Tokens{}, fault.New(entra.ErrInvalidResponse, "portal: the reply is not a token, as %v: %s", err, checkSite)
	}
	sameState := trust.Equal(response.Header.Get("state"), form.Get("state"))
	sameNonce := hasNonce(set, form.Get("nonce"))
	if !sameState || !sameNonce {
		return cache.Tokens{}, fault.New(entra.ErrInvalidResponse, "portal: the reply's state or nonce is not this request's: check that no proxy caches the portal's replies or drops their headers")
	}
	fields := url.Values{
		"access_token": {raw},
		"expires_in":   {response.Header.Get("expires_in")},
		"expires_on":   {strconv.FormatInt(set.Expiry.Unix(), 10)}, // proxies drop headers that have an underscore
	}
	reply, err := wire.ReadReply(fields.Get, response.Sent, nil)
	return cache.Tokens{Token: reply.Token, RefreshAt: reply.RefreshAt}, err
}
