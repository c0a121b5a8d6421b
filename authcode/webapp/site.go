package webapp

import (
	"cmp"
	"errors"
	"net/http"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/bearer"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/signin"
)

// Site signs the visitors of one web app in and out. It is safe for concurrent
// use. Make one with [New]: a zero Site answers every request with 500.
type Site struct {
	users    *signin.Users
	flow     *signin.CodeFlow
	sessions *sessions
	cookies  *cookies

	origin       string
	routes       routes
	signedOutURI string
	policies     policies
	sameOrigin   *http.CrossOriginProtection
	onError      func(http.ResponseWriter, *http.Request, Failure)
}

// New checks its input and sends nothing. A multi-tenant authority needs App.AllowTenant.
func New(app entra.App, cfg Config) (*Site, error) {
	users, err := signin.New("webapp", app, cfg.Cache, cfg.Scopes)
	if err != nil {
		return nil, err
	}
	if err := users.Wire.NeedTenantFilter(); err != nil {
		return nil, err
	}
	flow, err := signin.NewCodeFlow(users, cfg.RedirectURI, cfg.ResponseMode, false)
	if err != nil {
		return nil, err
	}
	redirect, err := authority.SecureURL(flow.RedirectURI)
	switch {
	case err != nil:
		return nil, fault.Config("webapp: Config.RedirectURI is not a web address: write it as https://host/callback")
	case flow.Mode == entra.ResponseFragment:
		return nil, fault.Config("webapp: a fragment never reaches the server: use entra.ResponseQuery or entra.ResponseFormPost")
	case cfg.SessionLifetime != 0 && cfg.SessionLifetime < time.Second:
		return nil, fault.Config("webapp: Config.SessionLifetime is %s: give a duration such as 8 * time.Hour, or zero for that default", cfg.SessionLifetime)
	}
	s := &Site{
		users:      users,
		flow:       flow,
		sessions:   newSessions(users, cmp.Or(cfg.SessionLifetime, defaultLifetime)),
		origin:     authority.Origin(redirect),
		sameOrigin: http.NewCrossOriginProtection(),
		onError:    cfg.OnError,
	}
	if s.routes, err = cfg.routes(redirect); err != nil {
		return nil, err
	}
	if s.signedOutURI, err = cfg.signedOutURI(users.Wire, s.origin+s.home()); err != nil {
		return nil, err
	}
	if s.policies, err = cfg.policies(users.Wire); err != nil {
		return nil, err
	}
	if s.cookies, err = newCookies(cfg.Keys, users.Wire, flow.Channel, redirect.Scheme == "https"); err != nil {
		return nil, err
	}
	// Behind a proxy, the Host header is not the one that browsers name in Origin.
	if err := s.sameOrigin.AddTrustedOrigin(s.origin); err != nil {
		return nil, fault.Config("webapp: the host of Config.RedirectURI cannot be used: %w", err)
	}
	return s, nil
}

// Handler serves the site's routes, and passes every other request to next with
// the user, if there is one, in its context. It goes around the whole router.
//
// While a session cannot be read, as when the Store is down, next sees no user.
// Pages behind [Site.Require] then answer 503.
func (s *Site) Handler(next http.Handler) http.Handler {
	next = bearer.OrNotFound(next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !s.madeByNew() {
			refuseUnmade(w)
			return
		}
		switch {
		case s.routes.serves(wholePath(r)):
			s.serveRoute(w, r, wholePath(r))
		case s.routes.serves(r.URL.Path):
			s.serveRoute(w, r, r.URL.Path)
		case s.lostPrefix(r) != "" && s.isMisrouted(r):
			s.refuseMisrouted(w, r)
		default:
			s.withSession(w, r, next.ServeHTTP)
		}
	})
}

func (s *Site) serveRoute(w http.ResponseWriter, r *http.Request, path string) {
	switch path {
	case s.routes.callback:
		s.serveCallback(w, r)
	case s.routes.signOut:
		s.serveSignOut(w, r)
	case s.routes.frontChannel:
		s.serveFrontChannel(w, r)
	case s.routes.signIn:
		s.withSession(w, r, s.serveSignIn)
	}
}

// Require passes a request to next only if its user is signed in. Otherwise a
// request for a page is sent to sign in and comes back to that page, and a
// script's call, or any method but GET, gets 401.
//
// It serves the site's routes too if they reach it, so a site with no public
// page can put it around the whole router, in place of [Site.Handler].
//
// Replies have Cache-Control: no-store, whatever outer middleware has set,
// unless next sets another.
func (s *Site) Require(next http.Handler) http.Handler {
	next = bearer.OrNotFound(next)
	guarded := func(w http.ResponseWriter, r *http.Request) {
		err := s.sessionOf(r).err
		switch {
		case err == nil:
			forbidCaching(w)
			next.ServeHTTP(w, r)
		case !errors.Is(err, entra.ErrInteractionRequired): // Signing in would not help, as when the Store is down.
			s.fail(w, r, failure(err, s.pageOf(r)))
		case wantsPage(r): // The browser comes back at serveCallback.
			s.beginSignIn(w, r, plan{destination: destination{ReturnTo: s.pageOf(r)}})
		default: // A script's call or a posted form could not be repeated after a sign-in.
			s.fail(w, r, failure(err, s.signInURL(s.pageOf(r))))
		}
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !s.madeByNew() {
			refuseUnmade(w)
			return
		}
		switch {
		case s.routes.serves(wholePath(r)): // A guarded callback would loop.
			s.serveRoute(w, r, wholePath(r))
		case s.isMisrouted(r):
			s.refuseMisrouted(w, r)
		default:
			s.withSession(w, r, guarded)
		}
	})
}

func (s *Site) madeByNew() bool { return s != nil && s.users != nil }

// refuseUnmade answers for a nil or zero Site, which has no logger or OnError to tell.
func refuseUnmade(w http.ResponseWriter) { bearer.Status(w, http.StatusInternalServerError) }

// forbidCaching overrules what outer middleware has said about caching.
func forbidCaching(w http.ResponseWriter) {
	h := w.Header()
	h.Set("Cache-Control", "no-store")
	// A CDN heeds these before Cache-Control (RFC 9213).
	h.Del("Cdn-Cache-Control")
	h.Del("Surrogate-Control")
}

// keepPrivate keeps one of the site's own replies out of caches, and its URL, which
// may hold a code, out of Referer headers.
func keepPrivate(w http.ResponseWriter) {
	forbidCaching(w)
	w.Header().Set("Referrer-Policy", "no-referrer")
}

// redirect sends the address as it is. http.Redirect would rewrite one that has been checked.
func redirect(w http.ResponseWriter, r *http.Request, address string) {
	keepPrivate(w)
	w.Header().Set("Location", address)
	if r.Method == http.MethodGet {
		w.WriteHeader(http.StatusFound)
		return
	}
	w.WriteHeader(http.StatusSeeOther)
}
