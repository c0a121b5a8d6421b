package tokencache_test

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode/webapp"
	"github.com/entra/entra/entratest"
)

// owner is someone whose tokens any instance of a scripted world can ask for.
type owner struct {
	// open returns the owner's tokens. Only a web session reads the cache for
	// that, as the page that needs the tokens is opened.
	open    func(context.Context, *instance) (entra.Source, error)
	signOut func(*instance) error // nil for an app or an assertion
}

// ownerKind's start makes an owner who has a token for world.orders.
type ownerKind struct {
	name  string
	start func(*instance) owner
}

var (
	accounts     = ownerKind{"an account", startAccount}
	webSessions  = ownerKind{"a web session", startWebSession}
	longSessions = ownerKind{"a long-running session", startLongSession}
	apps         = ownerKind{"an app", startApp}
	assertions   = ownerKind{"an assertion", startAssertion}

	kindsThatSignOut      = []ownerKind{accounts, webSessions, longSessions}
	kindsThatNeverSignOut = []ownerKind{apps, assertions}
	allKinds              = slices.Concat(kindsThatSignOut, kindsThatNeverSignOut)
)

func startAccount(in *instance) owner {
	account := in.signIn(in.addUser()).Account
	return owner{
		open:    func(_ context.Context, on *instance) (entra.Source, error) { return on.users.For(account), nil },
		signOut: func(on *instance) error { return on.signOut(account) },
	}
}

func startWebSession(in *instance) owner {
	browser := in.newBrowser()
	browser.signIn(in)
	return browser.session()
}

func startLongSession(in *instance) owner {
	key := rand.Text()
	_, err := in.obo.StartSession(ctx, key, in.unsignedAssertion(time.Hour), in.orders)
	require.NoError(in.t, err)
	return owner{
		open:    func(_ context.Context, on *instance) (entra.Source, error) { return on.obo.Session(key), nil },
		signOut: func(on *instance) error { return on.obo.EndSession(ctx, key) },
	}
}

func startApp(in *instance) owner {
	mustToken(in.t, in.apps, in.orders)
	return owner{open: func(_ context.Context, on *instance) (entra.Source, error) { return on.apps, nil }}
}

func startAssertion(in *instance) owner {
	assertion := in.unsignedAssertion(48 * time.Hour)
	mustToken(in.t, in.obo.For(assertion), in.orders)
	return owner{open: func(_ context.Context, on *instance) (entra.Source, error) { return on.obo.For(assertion), nil }}
}

// startMany makes n owners of a kind.
func (k ownerKind) startMany(in *instance, n int) []owner {
	owners := make([]owner, n)
	for i := range owners {
		owners[i] = k.start(in)
	}
	return owners
}

// unsignedAssertion returns a new user's token, which only a scriptedService takes.
func (w *world) unsignedAssertion(life time.Duration) string {
	claims := fmt.Sprintf(`{"tid":%q,"sub":%q,"scp":"read","exp":%d}`, w.fake.Tenant().ID(), rand.Text(), time.Now().Add(life).Unix())
	encode := base64.RawURLEncoding.EncodeToString
	return encode([]byte(`{"alg":"RS256"}`)) + "." + encode([]byte(claims)) + ".AAAA"
}

func (o owner) tryToken(ctx context.Context, in *instance, req entra.Request) (string, error) {
	source, err := o.open(ctx, in)
	if err != nil {
		return "", err
	}
	token, err := source.Token(ctx, req)
	return token.AccessToken, err
}

func (o owner) source(in *instance) entra.Source {
	source, err := o.open(ctx, in)
	require.NoError(in.t, err)
	return source
}

func (o owner) token(in *instance, req entra.Request) string {
	return mustToken(in.t, o.source(in), req)
}

// failure returns the error of a request for the owner's first token, if any.
func (o owner) failure(in *instance) error {
	_, err := o.tryToken(ctx, in, in.orders)
	return err
}

// atOnce makes n calls together. Its error says how many failed.
func atOnce(n int, call func(i int) error) error {
	results := make([]error, n)
	var callers sync.WaitGroup
	for i := range n {
		callers.Go(func() { results[i] = call(i) })
	}
	callers.Wait()
	failures := slices.DeleteFunc(results, func(err error) bool { return err == nil })
	if len(failures) > 0 {
		return fmt.Errorf("%d of %d calls failed, the first with: %w", len(failures), n, failures[0])
	}
	return nil
}

// failureKey leads from a request's context to where the site's failure is noted.
type failureKey struct{}

// startSite replaces the instance's site with one whose sessions last for lifetime.
func (in *instance) startSite(lifetime time.Duration) {
	site, err := webapp.New(in.app, webapp.Config{
		RedirectURI: entratest.RedirectURI, Scopes: in.orders.Scopes, Keys: [][]byte{keyA}, Cache: in.cache, SessionLifetime: lifetime,
		OnError: func(w http.ResponseWriter, r *http.Request, failure webapp.Failure) {
			*r.Context().Value(failureKey{}).(*error) = failure.Err
			w.WriteHeader(failure.Status)
		},
	})
	require.NoError(in.t, err)
	in.site = site
}

// siteReply is how a site answered one request.
type siteReply struct {
	*httptest.ResponseRecorder
	user    *webapp.User // if a page was shown
	failure error
}

func (in *instance) serve(ctx context.Context, method, target string, cookies []*http.Cookie) siteReply {
	v := siteReply{ResponseRecorder: httptest.NewRecorder()}
	req, err := http.NewRequestWithContext(context.WithValue(ctx, failureKey{}, &v.failure), method, siteURL.String()+target, nil)
	require.NoError(in.t, err)
	for _, cookie := range cookies {
		req.AddCookie(cookie)
	}
	page := func(_ http.ResponseWriter, r *http.Request) {
		user, _ := webapp.FromContext(r.Context())
		v.user = &user
	}
	in.site.Require(http.HandlerFunc(page)).ServeHTTP(v.ResponseRecorder, req)
	return v
}

var siteURL = &url.URL{Scheme: "https", Host: "app.example", Path: "/"}

// browser is a new user's, and can visit the site on any instance.
type browser struct{ *entratest.Browser }

func (w *world) newBrowser() browser {
	b := browser{w.fake.Browser()}
	b.User = w.addUser()
	return b
}

func (b browser) send(in *instance, method, target string) siteReply {
	v := in.serve(ctx, method, target, b.Cookies(siteURL))
	b.SetCookies(siteURL, (&http.Response{Header: v.Header()}).Cookies())
	return v
}

// beginSignIn goes as far as the service's reply, and returns the address that delivers it.
func (b browser) beginSignIn(in *instance) (callback string) {
	reply, err := b.SignIn(ctx, b.send(in, http.MethodGet, "signin").Header().Get("Location"))
	require.NoError(in.t, err)
	return "callback?" + reply.Encode()
}

func (b browser) signIn(in *instance) {
	require.NoError(in.t, b.send(in, http.MethodGet, b.beginSignIn(in)).failure)
}

// session returns the browser's present session. Its cookie outlives a sign-out, as a stolen one would.
func (b browser) session() owner {
	cookies := b.Cookies(siteURL)
	return owner{
		open: func(ctx context.Context, on *instance) (entra.Source, error) {
			v := on.serve(ctx, http.MethodGet, "page", cookies)
			switch {
			case v.user != nil:
				return v.user, nil
			case v.Code == http.StatusFound:
				return nil, entra.ErrInteractionRequired
			}
			return nil, fmt.Errorf("status %d: %w", v.Code, v.failure)
		},
		signOut: func(on *instance) error { return on.serve(ctx, http.MethodPost, "signout", cookies).failure },
	}
}
