package webapp

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/frontchannel"
	"github.com/entra/entra/internal/signin"
	"github.com/entra/entra/internal/wire"
)

const maxReply = 64 << 10

func (s *Site) serveCallback(w http.ResponseWriter, r *http.Request) {
	if !s.allows(w, r, http.MethodGet, http.MethodPost) {
		return
	}
	reply := r.URL.Query()
	if r.Method == http.MethodPost {
		r.Body = http.MaxBytesReader(w, cmp.Or[io.ReadCloser](r.Body, http.NoBody), maxReply)
		if r.ParseForm() != nil { // its text would quote the reply
			s.refuseReply(w, r, fault.New(entra.ErrInvalidResponse, "webapp: the posted reply is over 64 KiB or is not a form: begin again"), s.signInURL(s.home()), false)
			return
		}
		reply = r.PostForm
	}
	a, cookie, found := s.cookies.findAttempt(r, reply.Get("state"))
	if !found {
		s.serveStray(w, r, reply)
		return
	}
	a.ReturnTo = s.local(a.ReturnTo)
	var result *signin.Result
	a.Policy = cmp.Or(a.Policy, s.users.Wire.Authority.Policy)
	begun, err := s.flow.Expand(frontchannel.Pending(a.pending), a.State)
	if err == nil {
		result, err = s.flow.Redeem(r.Context(), begun, reply)
	}
	if !errors.Is(err, entra.ErrUnavailable) { // else the code may be unspent, and a reload work
		s.cookies.remove(w, cookie)
	}
	switch {
	case err == nil && a.Then != nil:
		s.begin(w, r, a.afterErrand())
	case err == nil:
		s.admit(w, r, a, result)
	case errors.Is(err, entra.ErrPasswordReset) && s.policies.reset != "" && !strings.EqualFold(a.Policy, s.policies.reset):
		reset := a.under(s.policies.reset)
		reset.then = cmp.Or(a.Then, &followUp{Policy: a.Policy})
		s.begin(w, r, reset)
	case s.hasSession(r): // perhaps a step-up, which its page asks for again
		if marked, first := a.Trail.stale(); first && isStale(err) && writeCookie(s.cookies, w, trailCookie, marked, trailLife) == nil {
			redirect(w, r, a.ReturnTo)
		} else {
			s.refuseReply(w, r, err, a.ReturnTo, reply.Has("error"))
		}
	default:
		s.refuseReply(w, r, err, s.signInURL(a.ReturnTo), reply.Has("error"))
	}
}

// serveStray answers a reply that none of the browser's attempts is waiting for.
func (s *Site) serveStray(w http.ResponseWriter, r *http.Request, reply url.Values) {
	retry := s.signInURL(s.home())
	switch refusal := wire.ServiceError(reply.Get); {
	case r.Method == http.MethodPost && !s.cookies.secure && s.flow.Mode == entra.ResponseFormPost:
		// The Lax cookies of plain loopback come only with a GET.
		redirect(w, r, escapedPath(s.routes.callback)+"?"+reply.Encode())
	case refusal != nil && reply.Get("state") == "":
		s.refuseReply(w, r, refusal, retry, false)
	case s.hasSession(r): // the back button, or a bookmark
		redirect(w, r, s.home())
	default:
		kind := errors.Join(ErrNoAttempt, frontchannel.ErrWrongState, entra.ErrInvalidResponse)
		s.refuseReply(w, r, fault.New(kind, "%v: begin again at %s, with cookies allowed, and finish within an hour", ErrNoAttempt, s.origin), retry, false)
	}
}

// refuseReply fails a callback. Anyone can write a reply, so only one that
// answers this browser's attempt may put its text on the page.
func (s *Site) refuseReply(w http.ResponseWriter, r *http.Request, err error, retryURL string, quote bool) {
	f := failure(err, retryURL)
	if f.quote = quote; f.Status == http.StatusBadGateway {
		f.Status = http.StatusBadRequest
	}
	s.fail(w, r, f)
}

// admit replaces the browser's session with a new one.
func (s *Site) admit(w http.ResponseWriter, r *http.Request, a attempt, result *signin.Result) {
	ctx := s.users.Cache.OneCall(context.WithoutCancel(r.Context()))
	t, err := s.sessions.start(ctx, newSession{Result: result})
	if err == nil {
		err = writeCookie(s.cookies, w, trailCookie, a.Trail, trailLife)
	}
	if err == nil {
		err = s.cookies.setTicket(w, t)
	}
	if err != nil {
		s.fail(w, r, failure(err, s.signInURL(a.ReturnTo)))
		return
	}
	if old, ok := s.cookies.priorTicket(r); ok {
		s.sessions.end(ctx, old)
	}
	redirect(w, r, a.ReturnTo)
}

// hasSession reports whether the browser has a session, or may have one in a Store that is down.
func (s *Site) hasSession(r *http.Request) bool {
	t, _ := s.cookies.priorTicket(r)
	_, err := s.sessions.user(r.Context(), t)
	return err == nil || errors.Is(err, entra.ErrUnavailable)
}

// staleCodes come with invalid_grant for a code that has expired or is spent. A
// standard provider has no such number.
var staleCodes = []string{"AADSTS70008", "AADSTS54005", "AADB2C90080", "AADB2C90129", ""}

// isStale reports whether a callback came too late, or for the second time.
func isStale(err error) bool {
	e, ok := errors.AsType[*entra.Error](err)
	return errors.Is(err, entra.ErrExpired) && !errors.Is(err, entra.ErrInvalidToken) ||
		ok && e.Code == "invalid_grant" && slices.Contains(staleCodes, e.ServiceCode)
}

// under returns the plan that asks another policy for what a asked.
func (a attempt) under(policy string) plan {
	return plan{returnTo: a.ReturnTo, trail: a.Trail, opts: entra.SignInOptions{
		Policy: policy, Scopes: a.Scopes, Claims: a.Claims, Account: entra.Account{ID: a.Account, Policy: a.AccountPolicy},
	}}
}

// afterErrand returns the plan of the sign-in that starts the session.
func (a attempt) afterErrand() plan {
	p := a.under(a.Then.Policy)
	if a.Then.Tenant != "" { // the scopes and claims were the other tenant's
		p.opts.Tenant, p.opts.Scopes, p.opts.Claims = a.Then.Tenant, nil, ""
	}
	return p
}
