package webapp

import (
	"cmp"
	"context"
	_ "embed"
	"errors"
	"html/template"
	"log/slog"
	"math"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/bearer"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/signin"
)

var (
	// ErrNoAttempt means that a reply reached the callback without the cookie
	// of its sign-in, and that starting again by itself did not help or was not
	// safe: the browser blocks cookies, took over an hour, began at another host
	// name, or was sent someone else's reply. It also is [entra.ErrInvalidResponse].
	ErrNoAttempt = errors.New("webapp: the browser has no sign-in cookie for this reply")

	// ErrLoop means that a sign-in was not started, as the same one has just
	// been completed and did not get the browser to a page.
	ErrLoop = errors.New("webapp: signing in again did not help")

	errMisdirected = errors.New("webapp: the route does not take this request")
	errMisrouted   = errors.New("webapp: a reply arrived at another path than the callback's")
	errNoReply     = errors.New("webapp: the request to the callback holds no reply")
)

// Failure is a request that the site could not serve. App.Logger hears of it too.
type Failure struct {
	// Err says why, for [errors.Is] and for logs. It is not fit to show: it may
	// describe the app's settings, or quote a reply that a stranger wrote.
	Err error

	// Status is the HTTP status to answer with.
	Status int

	// RetryURL is where a link that tries again should lead, or empty. Never
	// redirect to it: that could loop.
	RetryURL string

	homeURL    string
	detail     string // a sentence of the site's own, after the advice
	quote      bool   // Err's description is the service's, and the visitor may read it
	unverified bool   // anyone may have written Err, so the page shows none of it
}

// An outcome is how a kind of error is put to a visitor.
type outcome struct {
	kind          error
	status        int
	title, advice string
}

// outcomes go from the most exact kind to the least.
var outcomes = []outcome{
	{errMisdirected, http.StatusBadRequest, "That request was not accepted", "Nothing has changed. Use the buttons on this site to sign in or out."},
	{errMisrouted, http.StatusInternalServerError, "This site cannot complete a sign-in", "The sign-in’s reply arrived at the wrong address. Tell the site’s administrator."},
	{errNoReply, http.StatusBadRequest, "There is no sign-in to complete", "This address only receives the result of a sign-in, and none came with the request."},
	{ErrNoAttempt, http.StatusBadRequest, "This sign-in cannot be completed", "It took too long, or began in another browser, or cookies are blocked. Allow cookies for this site and try again."},
	{ErrLoop, http.StatusInternalServerError, "Signing in did not open this page", "You signed in, but the page asked again. If this keeps happening, tell the site’s administrator."},
	{signin.ErrOtherUser, http.StatusForbidden, "That is a different account", "Continue with the account that you were using, or sign out first."},
	{signin.ErrUnmet, http.StatusForbidden, "This page needs a stronger or more recent sign-in", "The sign-in did not prove what this page asked for. Try again, and complete every step. If this keeps happening, tell the site’s administrator."},
	{entra.ErrUnavailable, http.StatusServiceUnavailable, "Temporarily unavailable", "A service that this site needs is not answering. Try again in a moment."},
	{entra.ErrCanceled, http.StatusForbidden, "Sign-in was canceled", "You can try again, or go back to the site."},
	{entra.ErrPasswordReset, http.StatusForbidden, "The password cannot be reset here", "Ask the site’s administrator for help with your password."},
	{entra.ErrDenied, http.StatusForbidden, "Access is denied", "This account may not use this site. Ask your administrator for access."},
	{entra.ErrInteractionRequired, http.StatusUnauthorized, "Sign in to continue", "This needs a new sign-in. If you were sending a form, send it again afterwards."},
	{entra.ErrInvalidToken, http.StatusBadGateway, "This sign-in could not be verified", "Try again. If this keeps happening, tell the site’s administrator."},
	{entra.ErrExpired, http.StatusBadRequest, "This sign-in took too long", "Try again to start a new one."},
	{entra.ErrInvalidResponse, http.StatusBadGateway, "This sign-in could not be verified", "Try again. If this keeps happening, tell the site’s administrator."},
}

func outcomeOf(err error) outcome {
	for _, o := range outcomes {
		if errors.Is(err, o.kind) {
			return o
		}
	}
	return outcome{nil, http.StatusInternalServerError, "Something went wrong", "The problem is on this site’s side. If it keeps happening, tell the site’s administrator."}
}

// unverifiedOutcome keeps a forged error from telling a visitor that they are locked out.
var unverifiedOutcome = outcome{nil, http.StatusBadRequest, "This sign-in did not finish", "An error came back that belongs to no sign-in from this browser. Nothing has changed."}

func (f Failure) outcome() outcome {
	if f.unverified && !errors.Is(f.Err, entra.ErrCanceled) {
		return unverifiedOutcome
	}
	return outcomeOf(f.Err)
}

func failure(err error, retryURL string) Failure {
	return Failure{Err: err, Status: outcomeOf(err).status, RetryURL: retryURL}
}

// inOnError marks the context of a request that Config.OnError is answering. If it
// begins a sign-in that fails too, calling it again would overflow the stack.
type inOnError struct{ site *Site }

func (s *Site) fail(w http.ResponseWriter, r *http.Request, f Failure) {
	level := slog.LevelInfo
	switch {
	case f.Status >= http.StatusInternalServerError || errors.Is(f.Err, ErrLoop):
		level = slog.LevelWarn
	case f.Status == http.StatusUnauthorized:
		level = slog.LevelDebug
	}
	s.users.Wire.Log.Log(r.Context(), level, "webapp: a request was not served", "status", f.Status, "error", f.Err)

	keepPrivate(w)
	if e, ok := errors.AsType[*entra.Error](f.Err); ok && e != nil && e.RetryAfter > 0 {
		w.Header().Set("Retry-After", strconv.Itoa(int(math.Ceil(e.RetryAfter.Seconds()))))
	}
	f.homeURL = s.home()
	switch {
	case !navigates(r):
		bearer.Status(w, f.Status)
	case s.onError != nil && r.Context().Value(inOnError{s}) == nil:
		s.onError(w, r.WithContext(context.WithValue(r.Context(), inOnError{s}, true)), f)
	default:
		f.ServeHTTP(w, r)
	}
}

// allows answers 405 unless r has one of the methods.
func (s *Site) allows(w http.ResponseWriter, r *http.Request, methods ...string) bool {
	if slices.Contains(methods, r.Method) {
		return true
	}
	w.Header().Set("Allow", strings.Join(methods, ", "))
	err := fault.New(errMisdirected, "webapp: %s does not take %.20q: use %s", r.URL.Path, r.Method, strings.Join(methods, " or "))
	s.fail(w, r, Failure{Err: err, Status: http.StatusMethodNotAllowed})
	return false
}

var (
	//go:embed failure.html
	pageText string
	page     = template.Must(template.New("failure").Parse(pageText))

	// reference passes codes and IDs, and keeps out prose.
	reference = regexp.MustCompile(`^[\w-]{1,40}$`)
)

// ServeHTTP writes the default error page, for a Config.OnError that handles
// only some failures itself.
func (f Failure) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	o := f.outcome()
	view := struct{ Title, Advice, Detail, Quote, Code, CorrelationID, RetryURL, RetryLabel, HomeURL string }{
		Title: o.title, Advice: o.advice, Detail: f.detail, RetryURL: f.RetryURL, RetryLabel: "Try again", HomeURL: cmp.Or(f.homeURL, "/"),
	}
	if o.status == http.StatusUnauthorized {
		view.RetryLabel = "Sign in"
	}
	if e, ok := errors.AsType[*entra.Error](f.Err); ok && e != nil && !f.unverified {
		view.Code, view.CorrelationID = reference.FindString(cmp.Or(e.ServiceCode, e.Code)), reference.FindString(e.CorrelationID)
		if f.quote && e.Code != "" {
			view.Quote, _, _ = strings.Cut(strings.TrimPrefix(e.Description, e.ServiceCode+": "), "\r\n")
			view.Quote, _, _ = strings.Cut(view.Quote, " Trace ID:")
		}
	}
	if f.Status < http.StatusOK || f.Status > 599 {
		f.Status = o.status
	}
	keepPrivate(w)
	h := w.Header()
	h.Del("Content-Length")
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; frame-ancestors 'none'")
	w.WriteHeader(f.Status)
	_ = page.Execute(w, view) // only a visitor who has left makes it fail
}
