package webapp

import (
	"context"
	"net/http"
	"strings"
)

// requestSession is what a Site found in one request's session cookie.
type requestSession struct {
	user User
	err  error // why there is no user: entra.ErrInteractionRequired if signing in would help

	ref    sessionRef
	oldKey bool // a key other than the first sealed the cookie
	madeUp bool // NewContext made it, and it stands for every Site's session
}

// sessionKey is the context key of a site's requestSession. With a nil site, it is
// the key of the session that the innermost Site found.
type sessionKey struct{ site *Site }

// sessionOf returns the session in r's context, or else looks up the one in its cookie.
func (s *Site) sessionOf(r *http.Request) *requestSession {
	nearest, _ := r.Context().Value(sessionKey{}).(*requestSession)
	if nearest != nil && nearest.madeUp {
		return nearest
	}
	if session, ok := r.Context().Value(sessionKey{s}).(*requestSession); ok {
		return session
	}
	ref, oldKey, found := readCookie[sessionRef](s.cookies, r, sessionCookie)
	if !found {
		return &requestSession{err: errSignedOut}
	}
	user, err := s.sessions.user(r.Context(), ref)
	return &requestSession{user: user, err: err, ref: ref, oldKey: oldKey}
}

// withSession calls next with the session in the request's context. If next shows
// a page, the history cookie is removed, and a session cookie that was sealed with
// an old key is sealed again with the first.
func (s *Site) withSession(w http.ResponseWriter, r *http.Request, next http.HandlerFunc) {
	ctx, session := r.Context(), s.sessionOf(r)
	if ctx.Value(sessionKey{}) == session { // Require is inside Handler, or NewContext gave the session.
		next(w, r)
		return
	}
	outermost := ctx.Value(sessionKey{s}) == nil
	ctx = context.WithValue(ctx, sessionKey{s}, session)
	ctx = context.WithValue(ctx, sessionKey{}, session)
	r = r.WithContext(ctx)
	hasHistory := s.cookies.sent(r, historyCookie)
	reseal := session.oldKey && session.err == nil
	changesCookies := hasHistory || reseal
	if !outermost || !changesCookies || !wantsPage(r) {
		next(w, r)
		return
	}
	page := &pageWriter{ResponseWriter: w, onPage: func() {
		if hasHistory {
			s.cookies.remove(w, historyCookie)
		}
		if reseal {
			_ = s.cookies.setSession(w, session.ref) // Failing that, the old cookie still opens.
			forbidCaching(w)                         // A shared cache must not hand the cookie on.
		}
	}}
	next(page, r)
	page.beforeHeader(http.StatusOK)
}

// pageWriter calls onPage just before the header of a reply that is not a redirect.
type pageWriter struct {
	http.ResponseWriter
	onPage  func()
	started bool
}

func (p *pageWriter) beforeHeader(status int) {
	if p.started || status < http.StatusOK {
		return
	}
	p.started = true
	isRedirect := status/100 == 3 && status != http.StatusNotModified
	if !isRedirect {
		p.onPage()
	}
}

func (p *pageWriter) WriteHeader(status int) {
	p.beforeHeader(status)
	p.ResponseWriter.WriteHeader(status)
}

func (p *pageWriter) Write(data []byte) (int, error) {
	p.beforeHeader(http.StatusOK)
	return p.ResponseWriter.Write(data)
}

func (p *pageWriter) Flush() {
	p.beforeHeader(http.StatusOK)
	_ = http.NewResponseController(p.ResponseWriter).Flush() // http.Flusher has no way to report it
}

func (p *pageWriter) Unwrap() http.ResponseWriter { return p.ResponseWriter }

// wantsPage reports whether r can be sent to sign in and then be repeated.
func wantsPage(r *http.Request) bool { return r.Method == http.MethodGet && navigates(r) }

// navigates reports whether the reply to r fills a browser's tab. The service's
// pages refuse to be framed. A client that sends none of these headers counts as a tab.
func navigates(r *http.Request) bool {
	header := r.Header
	if mode := header.Get("Sec-Fetch-Mode"); mode != "" {
		dest := header.Get("Sec-Fetch-Dest") // "empty" once a service worker has passed the request on
		fillsTab := dest == "document" || dest == "empty" || dest == ""
		return mode == "navigate" && fillsTab
	}
	fromScript := strings.EqualFold(header.Get("X-Requested-With"), "XMLHttpRequest")
	upgrades := header.Get("Upgrade") != ""
	hasBearerToken := strings.HasPrefix(strings.ToLower(header.Get("Authorization")), "bearer ")
	if fromScript || upgrades || hasBearerToken {
		return false
	}
	accept := strings.ToLower(header.Get("Accept"))
	return accept == "" || accept == "*/*" || strings.Contains(accept, "text/html")
}
