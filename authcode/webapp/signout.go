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
	if !s.checkMethod(w, r, http.MethodPost) {
		return
	}
	if err := s.sameOrigin.Check(r); err != nil {
		refused := fault.New(errNotAccepted, "webapp: the sign-out was refused (%v): post it from a page at %s", err, s.origin)
		s.fail(w, r, Failure{Status: http.StatusForbidden, Err: refused})
		return
	}
	var was cache.SignIn
	if ref, ok := s.cookies.priorSession(r); ok {
		was, _ = s.sessions.signOut(r.Context(), ref.ID, s.sessions.endOf(ref))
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
	if !s.checkMethod(w, r, http.MethodGet) {
		return
	}
	keepPrivate(w)
	query := r.URL.Query()
	if query.Get("sid") == "" {
		s.users.Wire.Log.InfoContext(r.Context(), "webapp: a front-channel logout named no session: have the service put sid in ID tokens and logout requests")
		bearer.Status(w, http.StatusBadRequest)
		return
	}
	complete := s.sessions.endAll(context.WithoutCancel(r.Context()), logout{sid: query.Get("sid"), issuer: query.Get("iss")})
	if !complete {
		bearer.Status(w, http.StatusServiceUnavailable)
		return
	}
	bearer.Status(w, http.StatusOK)
}
