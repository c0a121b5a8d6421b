package webapp

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/signin"
	"github.com/entra/entra/internal/wire"
)

// This file lists what can arrive at the callback, and what each leads to:
// serveCallback, withAttempt, withoutAttempt and withoutAttemptSignedIn are the whole
// list. A reply that arrives at another path is answered by refuseMisrouted.
//
// Every move ends on the page first asked for or on an error page, or else it
// begins a sign-in. The moves that begin one cannot repeat:
//
//	restart        marks its state, and a marked state is not restarted
//	askAgain       marks the history, which then marks the next state
//	beginFollowUp  begins a sign-in that has no follow-up
//	resetPassword  needs a click by the user, and never follows itself
//
// A page that keeps asking for a sign-in is stopped by the history.

// callback is one request to the redirect URI.
type callback struct {
	*Site
	w     http.ResponseWriter
	r     *http.Request
	reply url.Values
	began time.Time

	// storeCtx gives all of the request's work in the Store one time budget. It
	// outlives the request, so that a session is never left half replaced.
	storeCtx context.Context
}

func (s *Site) serveCallback(w http.ResponseWriter, r *http.Request) {
	if !s.checkMethod(w, r, http.MethodGet, http.MethodPost) {
		return
	}
	reply, err := readReply(w, r)
	storeCtx := s.users.Cache.WithSharedBudget(context.WithoutCancel(r.Context()))
	c := &callback{Site: s, w: w, r: r, reply: reply, began: time.Now(), storeCtx: storeCtx}
	begun, cookie, found := s.cookies.findAttempt(r, reply.Get("state"))
	// Over http on loopback the cookies are SameSite=Lax, so the service's POST does not bring them.
	cookiesNeedGet := s.flow.Mode == entra.ResponseFormPost && !s.cookies.secure
	switch {
	case err != nil: // The reply cannot be read.
		c.refuse(err, s.signInURL(s.home()))
	case found: // This browser began the sign-in.
		c.withAttempt(begun, cookie)
	case cookiesNeedGet && r.Method == http.MethodPost: // The browser repeats the reply as a GET, with its cookies.
		redirect(w, r, escapedPath(s.routes.callback)+"?"+reply.Encode())
	default:
		c.withoutAttempt()
	}
}

// withAttempt answers the reply to a sign-in that this browser began.
func (c *callback) withAttempt(begun attempt, cookie cookieKind) {
	state, _ := c.cookies.openState(c.reply.Get("state"))
	begun.RetryPage = cmp.Or(begun.RetryPage, state.RetryPage) // A cookie that is short of room leaves it out.
	begun.ReturnTo = c.local(begun.ReturnTo)
	begun.Policy = cmp.Or(begun.Policy, c.users.Wire.Authority.Policy)
	result, err := c.redeem(begun)
	reloadMayWork := errors.Is(err, entra.ErrUnavailable) && !errors.Is(err, signin.ErrCodeSent)
	if !reloadMayWork {
		c.cookies.remove(c.w, cookie)
	}
	canReset := c.policies.reset != "" && !strings.EqualFold(begun.Policy, c.policies.reset)
	switch {
	case err == nil && begun.FollowUp == nil: // A good reply.
		c.startSession(begun, result)
	case err == nil: // A good reply from a policy or tenant that may not start a session.
		c.beginFollowUp(begun)
	case errors.Is(err, entra.ErrPasswordReset) && canReset: // B2C's "forgot password".
		c.resetPassword(begun)
	case !c.hasSession(): // Any other error, for a browser that is signed out.
		c.refuseAnswer(err, c.retrySignedOut(begun.destination))
	case isLateOrReplayed(err) && !begun.History.hasRetry(): // A signed-in browser gets one more try.
		c.askAgain(c.retryPage(begun.destination), begun.History)
	default: // A step-up that failed. The session stays.
		c.refuseAnswer(err, c.retryPage(begun.destination))
	}
}

// withoutAttempt answers a request that none of the browser's attempts is waiting
// for. A stranger may have written it, or sent on a reply of their own, so its
// code is never redeemed and its text is never shown.
func (c *callback) withoutAttempt() {
	state, isOurs := c.cookies.openState(c.reply.Get("state"))
	state.ReturnTo = c.local(state.ReturnTo)
	hasState, hasCode := c.reply.Get("state") != "", c.reply.Get("code") != ""
	refusal := wire.ServiceError(c.reply.Get)
	retryURL := c.retrySignedOut(state.destination)
	endsAdminConsent := refusal == nil && !isOurs && c.reply.Has("admin_consent")
	isOurSuccess := isOurs && hasCode && refusal == nil
	switch {
	case refusal != nil && !hasState: // An error that belongs to no sign-in.
		c.refuseUnverified(refusal, retryURL)
	case endsAdminConsent:
		redirect(c.w, c.r, c.home())
	case c.hasSession():
		c.withoutAttemptSignedIn(state, isOurs)
	case !hasState && !hasCode: // No reply at all.
		c.refuse(c.noReplyError(), retryURL)
	case isOurSuccess && state.mayRestart() && c.canRestart(): // Begun at another host name, or by another program.
		c.restart(state)
	default: // A restart that also lost its cookie, a sign-in that had demands, or a state that is old or not ours.
		c.refuse(c.noAttemptError(), retryURL)
	}
}

// withoutAttemptSignedIn is withoutAttempt for a browser that is signed in, and stays so.
func (c *callback) withoutAttemptSignedIn(state sealedState, isOurs bool) {
	switch {
	case !isOurs: // A bookmark, or no reply at all.
		redirect(c.w, c.r, c.home())
	case !state.AskedAgain: // A reload, the Back button, or a link that another program followed first.
		c.askAgain(state.ReturnTo, "")
	default: // The page asked again, and that attempt's cookie is missing too.
		c.refuse(c.noAttemptError(), c.retryPage(state.destination))
	}
}

func (c *callback) redeem(begun attempt) (*signin.Result, error) {
	expanded, err := c.flow.Expand(begun.Pending, c.reply.Get("state"))
	if err != nil {
		return nil, err
	}
	return c.flow.Redeem(c.r.Context(), expanded, c.reply)
}

// startSession replaces the browser's session with a new one.
func (c *callback) startSession(begun attempt, result *signin.Result) {
	old, hadSession := c.cookies.priorSession(c.r)
	next := newSession{Result: result, sessionState: c.reply.Get("session_state")}
	if begun.AddsScopes {
		next.stepUpOf = old
	}
	err := c.saveSession(next, begun.History)
	c.signInEnded(err)
	if err != nil {
		c.fail(c.w, c.r, failure(err, c.retrySignedOut(begun.destination)))
		return
	}
	if hadSession {
		c.sessions.end(c.storeCtx, old)
	}
	redirect(c.w, c.r, begun.ReturnTo)
}

// signInEnded sends the sign-in's event. A reply that leads on to another sign-in has none.
func (c *callback) signInEnded(err error) {
	c.users.Wire.Observer.Ended(c.r.Context(), entra.EventSignIn, c.began, err)
}

// saveSession puts a session into the cache, and gives the browser its cookies.
func (c *callback) saveSession(session newSession, completed history) error {
	ref, err := c.sessions.start(c.storeCtx, session)
	if err != nil {
		return err
	}
	if err := c.cookies.setHistory(c.w, completed); err != nil {
		return err
	}
	return c.cookies.setSession(c.w, ref)
}

// beginFollowUp begins the sign-in that starts the session.
func (c *callback) beginFollowUp(begun attempt) {
	planned := begun.repeatUnder(begun.FollowUp.Policy)
	if begun.FollowUp.Tenant != "" { // The scopes and claims were the other tenant's.
		planned.opts.Tenant, planned.opts.Scopes, planned.opts.Claims = begun.FollowUp.Tenant, nil, ""
	}
	c.beginSignIn(c.w, c.r, planned)
}

// resetPassword runs the reset policy, and after it the sign-in that the attempt was for.
func (c *callback) resetPassword(begun attempt) {
	planned := begun.repeatUnder(c.policies.reset)
	planned.followUp = cmp.Or(begun.FollowUp, &followUp{Policy: begun.Policy})
	c.beginSignIn(c.w, c.r, planned)
}

// canRestart reports whether the request fills a tab, and would have shown the
// browser's session. Another site's POST brings only SameSite=None cookies, so a
// restart without those could replace a session.
func (c *callback) canRestart() bool {
	showsSession := c.r.Method == http.MethodGet || c.cookies.crossSite
	return showsSession && navigates(c.r)
}

// restart begins a sign-in of this browser's own. It takes only the return address
// from the state, so whoever began the first has no say in who signs in, or how.
func (c *callback) restart(state sealedState) {
	c.beginSignIn(c.w, c.r, plan{destination: destination{ReturnTo: state.ReturnTo}, restarted: true})
}

// askAgain sends a browser that is signed in to a page, which asks for
// another sign-in if it still needs one.
func (c *callback) askAgain(page string, before history) {
	if err := c.cookies.setHistory(c.w, before.withRetry()); err != nil {
		c.fail(c.w, c.r, failure(err, page))
		return
	}
	redirect(c.w, c.r, page)
}

// hasSession reports whether the browser has a session, or may have one in a Store that is down.
func (c *callback) hasSession() bool {
	ref, _ := c.cookies.priorSession(c.r)
	_, err := c.sessions.user(c.storeCtx, ref)
	return err == nil || errors.Is(err, entra.ErrUnavailable)
}

// lateOrReplayedCodes come with invalid_grant for a code that has expired or is
// spent. A standard provider has no such number.
var lateOrReplayedCodes = []string{"AADSTS70008", "AADSTS54005", "AADB2C90080", "AADB2C90129", ""}

// isLateOrReplayed reports whether a reply came too late, or for the second time.
func isLateOrReplayed(err error) bool {
	if errors.Is(err, entra.ErrExpired) {
		return !errors.Is(err, entra.ErrInvalidToken) // A new sign-in would not mend an expired ID token.
	}
	e, ok := errors.AsType[*entra.Error](err)
	return ok && e.Code == "invalid_grant" && slices.Contains(lateOrReplayedCodes, e.ServiceCode)
}
