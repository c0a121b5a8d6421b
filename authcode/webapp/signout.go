package webapp

import (
	"cmp"
	"context"
	"net/http"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/bearer"
	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
)

// serveSignOut ends the session here, and sends the browser to end the one at
// the service, which would otherwise sign it straight back in.
func (s *Site) serveSignOut(w http.ResponseWriter, r *http.Request) {
	if !s.allows(w, r, http.MethodPost) {
		return
	}
	if err := s.sameOrigin.Check(r); err != nil {
		s.fail(w, r, Failure{Status: http.StatusForbidden, Err: fault.New(errMisdirected, "webapp: the sign-out was refused (%v): post it from a page at %s", err, s.origin)})
		return
	}
	var was cache.SignIn
	if t, ok := s.cookies.priorSession(r); ok {
		was = s.sessions.end(r.Context(), t)
	}
	s.cookies.evictPages(w)
	s.cookies.removeAll(w, r)

	opts := entra.SignOutOptions{ReturnTo: s.signedOutURI}
	// Entra has no use for the ID token, which with many groups is too long for a URL.
	if kind := s.users.Wire.Authority.Kind; kind == authority.B2C || kind == authority.OIDC {
		opts.IDToken = was.IDToken
	}
	address, err := s.users.LogoutURL(r.Context(), was.Account.Policy, was.LogoutHint, opts)
	switch {
	case err != nil:
		s.fail(w, r, failure(err, ""))
	case navigates(r):
		redirect(w, r, cmp.Or(address, s.signedOutURI, s.home()))
	default: // a script cannot follow a redirect to the service, but can send the tab there
		keepPrivate(w)
		w.Header().Set("Location", cmp.Or(address, s.signedOutURI, s.home()))
		w.WriteHeader(http.StatusNoContent)
	}
}

// serveFrontChannel follows OpenID Connect Front-Channel Logout. It goes by sid
// alone: a frame gets no cookies, and heeding one would let any site sign a user out.
func (s *Site) serveFrontChannel(w http.ResponseWriter, r *http.Request) {
	if !s.allows(w, r, http.MethodGet) {
		return
	}
	keepPrivate(w)
	switch query := r.URL.Query(); {
	case query.Get("sid") == "":
		s.users.Wire.Log.InfoContext(r.Context(), "webapp: a front-channel logout named no session: have the service put sid in ID tokens and logout requests")
		bearer.Status(w, http.StatusBadRequest)
	case s.sessions.endAll(context.WithoutCancel(r.Context()), logout{query.Get("sid"), query.Get("iss")}):
		bearer.Status(w, http.StatusOK)
	default:
		bearer.Status(w, http.StatusServiceUnavailable)
	}
}
