package simulation

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode/webapp"
	"github.com/entra/entra/tokencache"
)

// A page is a site's reply, with the error behind it.
type page struct {
	*httptest.ResponseRecorder
	err error
}

// keepFailure is the site's OnError.
func keepFailure(w http.ResponseWriter, r *http.Request, f webapp.Failure) {
	r.Context().Value(pageKey{}).(*page).err = f.Err
	w.WriteHeader(f.Status)
}

type pageKey struct{}

func browse(ctx context.Context, h http.Handler, method, path string, cookies []*http.Cookie) *page {
	p := &page{ResponseRecorder: httptest.NewRecorder()}
	r, err := http.NewRequestWithContext(context.WithValue(ctx, pageKey{}, p), method, siteURL+path, http.NoBody)
	if err != nil {
		p.err = err
		return p
	}
	for _, cookie := range cookies {
		r.AddCookie(cookie)
	}
	h.ServeHTTP(p.ResponseRecorder, r)
	return p
}

// cookies returns those that the page set and did not remove.
func (p *page) cookies() []*http.Cookie {
	response := p.Result()
	defer response.Body.Close()
	return slices.DeleteFunc(response.Cookies(), func(c *http.Cookie) bool { return c.MaxAge < 0 })
}

// signInBrowser makes a new session. If the browser had one, that ends.
func (w *world) signInBrowser(ctx context.Context, p *process, browser int) error {
	routes := p.site.Handler(nil)
	begun := browse(ctx, routes, http.MethodGet, "/signin", nil)
	authorize, err := url.Parse(begun.Header().Get("Location"))
	if err != nil || begun.err != nil {
		return errors.Join(err, begun.err)
	}
	o, old := w.newSession(browser)
	idToken, err := w.service.signer.idToken(o.user, o.sid, authorize.Query().Get("nonce"))
	if err != nil {
		return err
	}
	cookies := begun.cookies()
	c := w.begin(ctx, signInCall, p, o)
	if old != nil {
		cookies = append(cookies, old.cookies...)
		w.noteSignOut(old, c)
	}
	w.service.accept(o.name, proof{owner: o, signIn: c, idToken: idToken})
	query := url.Values{"code": {o.name}, "state": {authorize.Query().Get("state")}}
	landed := browse(ctx, routes, http.MethodGet, "/callback?"+query.Encode(), cookies)
	c.finish(landed.err)
	if landed.err != nil {
		return nil //nolint:nilerr // the call holds the error, and the checks judge it
	}
	// The session's cookie is the one that lasts until the browser closes.
	o.cookies = slices.DeleteFunc(landed.cookies(), func(c *http.Cookie) bool { return c.MaxAge > 0 })
	o.key, err = w.sessionKey(ctx, p, o.cookies)
	if !p.hasStopped() {
		w.keepSession(browser, o)
	}
	return err
}

// openPage makes two calls: the middleware's look-up, and the handler's Token.
func (w *world) openPage(ctx context.Context, p *process, o *owner, r request) {
	c := w.begin(ctx, lookUpCall, p, o)
	handler := http.HandlerFunc(func(_ http.ResponseWriter, visit *http.Request) {
		user, _ := webapp.FromContext(visit.Context())
		c.user = user.Identity.ObjectID
		c.finish(nil)
		w.token(visit.Context(), p, o, r, user)
	})
	shown := browse(ctx, p.site.Require(handler), http.MethodGet, "/orders", o.cookies)
	switch {
	case shown.Code == http.StatusFound:
		c.finish(entra.ErrInteractionRequired)
	case shown.Code != http.StatusOK:
		c.finish(shown.err)
	}
}

// postSignOut leaves the owner its cookies, so that later calls try a copy of them.
func postSignOut(ctx context.Context, p *process, o *owner) error {
	return browse(ctx, p.site.Handler(nil), http.MethodPost, "/signout", o.cookies).err
}

// logOut sends the front-channel logout for the sid of a session.
func (w *world) logOut(ctx context.Context, p *process, o *owner) {
	w.endAtService(o)
	c := w.begin(ctx, logoutCall, p, o)
	query := url.Values{"sid": {o.sid}, "iss": {issuer}}
	answer := browse(ctx, p.site.Handler(nil), http.MethodGet, "/frontchannel-logout?"+query.Encode(), nil)
	switch answer.Code {
	case http.StatusOK:
		c.finish(nil)
	case http.StatusServiceUnavailable:
		c.finish(entra.ErrUnavailable)
	default:
		c.finish(fmt.Errorf("status %d", answer.Code))
	}
	for _, session := range w.sessionsOf(o.sid) {
		w.noteSignOut(session, c)
	}
}

// sessionKey learns a session's key in the Store, which its cookie hides, by
// showing the cookie to a site of its own and seeing what that looks for.
func (w *world) sessionKey(ctx context.Context, p *process, cookies []*http.Cookie) (string, error) {
	asked := make(emptyStore, 1)
	cache, err := tokencache.New(tokencache.Config{Store: asked, InsecureNoEncryption: true})
	if err != nil {
		return "", err
	}
	site, err := newSite(newApp(serviceClient{w.service, p}), cache)
	if err != nil {
		return "", err
	}
	browse(ctx, site.Handler(nil), http.MethodGet, "/", cookies)
	select {
	case key := <-asked:
		return key, nil
	default:
		return "", errors.New("a new instance did not look for the session in its Store")
	}
}

// An emptyStore holds nothing, and tells the first key that it is asked for.
type emptyStore chan string

func (s emptyStore) Get(_ context.Context, key string) ([]byte, error) {
	select {
	case s <- key:
	default:
	}
	return nil, nil
}

func (emptyStore) Swap(context.Context, string, []byte, []byte, time.Duration) (bool, error) {
	return false, errors.ErrUnsupported
}
