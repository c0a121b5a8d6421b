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
	"github.com/entra/entra/internal/observe"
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

	errNotAccepted = errors.New("webapp: the route does not take this request")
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

	// OtherAccountURL is set if a rule of [Site.Authorize] denied the user. A link
	// to it lets them sign in as someone else, and leads back to the page. Their
	// session stays until that sign-in succeeds. Never redirect to it either.
	OtherAccountURL string

	homeURL    string
	account    string // the name of the user whom a rule denied
	fromRule   bool   // Err is a rule's, so the page does not show its code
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
	{
		kind:   errNotAccepted,
		status: http.StatusBadRequest,
		title:  "That request was not accepted",
		advice: "Nothing has changed. Use the buttons on this site to sign in or out.",
	},
	{
		kind:   errMisrouted,
		status: http.StatusInternalServerError,
		title:  "This site cannot complete a sign-in",
		advice: "The sign-in’s reply arrived at the wrong address. Tell the site’s administrator.",
	},
	{
		kind:   errNoReply,
		status: http.StatusBadRequest,
		title:  "There is no sign-in to complete",
		advice: "This address only receives the result of a sign-in, and none came with the request.",
	},
	{
		kind:   ErrNoAttempt,
		status: http.StatusBadRequest,
		title:  "This sign-in cannot be completed",
		advice: "It took too long, or began in another browser, or cookies are blocked. Allow cookies for this site and try again.",
	},
	{
		kind:   ErrLoop,
		status: http.StatusInternalServerError,
		title:  "Signing in did not open this page",
		advice: "You signed in, but the page asked again. If this keeps happening, tell the site’s administrator.",
	},
	{
		kind:   signin.ErrOtherUser,
		status: http.StatusForbidden,
		title:  "That is a different account",
		advice: "Continue with the account that you were using, or sign out first.",
	},
	{
		kind:   signin.ErrUnmet,
		status: http.StatusForbidden,
		title:  "This page needs a stronger or more recent sign-in",
		advice: "The sign-in did not prove what this page asked for. Try again, and complete every step. If this keeps happening, tell the site’s administrator.",
	},
	{
		kind:   entra.ErrUnavailable,
		status: http.StatusServiceUnavailable,
		title:  "Temporarily unavailable",
		advice: "A service that this site needs is not answering. Try again in a moment.",
	},
	{
		kind:   entra.ErrCanceled,
		status: http.StatusForbidden,
		title:  "Sign-in was canceled",
		advice: "You can try again, or go back to the site.",
	},
	{
		kind:   entra.ErrPasswordReset,
		status: http.StatusForbidden,
		title:  "The password cannot be reset here",
		advice: "Ask the site’s administrator for help with your password.",
	},
	{
		kind:   entra.ErrDenied,
		status: http.StatusForbidden,
		title:  "Access is denied",
		advice: "This account may not use this site. Ask your administrator for access.",
	},
	{
		kind:   entra.ErrInteractionRequired,
		status: http.StatusUnauthorized,
		title:  "Sign in to continue",
		advice: "This needs a new sign-in. If you were sending a form, send it again afterwards.",
	},
	{
		kind:   entra.ErrInvalidToken,
		status: http.StatusBadGateway,
		title:  "This sign-in could not be verified",
		advice: "Try again. If this keeps happening, tell the site’s administrator.",
	},
	{
		kind:   entra.ErrExpired,
		status: http.StatusBadRequest,
		title:  "This sign-in took too long",
		advice: "Try again to start a new one.",
	},
	{
		kind:   entra.ErrInvalidResponse,
		status: http.StatusBadGateway,
		title:  "This sign-in could not be verified",
		advice: "Try again. If this keeps happening, tell the site’s administrator.",
	},
}

func outcomeOf(err error) outcome {
	for _, shown := range outcomes {
		if errors.Is(err, shown.kind) {
			return shown
		}
	}
	return outcome{
		status: http.StatusInternalServerError,
		title:  "Something went wrong",
		advice: "The problem is on this site’s side. If it keeps happening, tell the site’s administrator.",
	}
}

// unverifiedOutcome keeps a forged error from telling a visitor that they are locked out.
var unverifiedOutcome = outcome{
	status: http.StatusBadRequest,
	title:  "This sign-in did not finish",
	advice: "An error came back that belongs to no sign-in from this browser. Nothing has changed.",
}

// deniedOutcome is the same for every rule, so that it does not say what the page wants.
var deniedOutcome = outcome{
	status: http.StatusForbidden,
	title:  "Access is denied",
	advice: "This account may not use this page. Use another account, or ask your administrator for access.",
}

func (f Failure) outcome() outcome {
	if f.OtherAccountURL != "" {
		return deniedOutcome
	}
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
	s.users.Wire.Log.Log(r.Context(), level, "webapp: a request was not served",
		"status", f.Status, observe.ReasonAttr(f.Err), observe.ErrorAttr(f.Err))

	keepPrivate(w)
	cause, _ := errors.AsType[*entra.Error](f.Err)
	if cause != nil && cause.RetryAfter > 0 {
		w.Header().Set("Retry-After", strconv.Itoa(int(math.Ceil(cause.RetryAfter.Seconds()))))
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

// checkMethod reports whether r has one of the methods. If not, it answers 405.
func (s *Site) checkMethod(w http.ResponseWriter, r *http.Request, methods ...string) bool {
	if slices.Contains(methods, r.Method) {
		return true
	}
	w.Header().Set("Allow", strings.Join(methods, ", "))
	err := fault.New(errNotAccepted, "webapp: %s does not take %.20q: use %s", r.URL.Path, r.Method, strings.Join(methods, " or "))
	s.fail(w, r, Failure{Err: err, Status: http.StatusMethodNotAllowed})
	return false
}

var (
	//go:embed failure.html
	pageText string
	page     = template.Must(template.New("failure").Parse(pageText))

	// reference matches an error code or a correlation ID, so that the page shows no other text as one.
	reference = regexp.MustCompile(`^[\w-]{1,40}$`)
)

// pageView is what failure.html shows.
type pageView struct {
	Title, Advice, Detail, Account string
	Quote, Code, CorrelationID     string
	RetryURL, RetryLabel           string
	OtherAccountURL, HomeURL       string
}

// ServeHTTP writes the default error page, for a Config.OnError that handles
// only some failures itself.
func (f Failure) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	shown := f.outcome()
	view := pageView{
		Title:           shown.title,
		Advice:          shown.advice,
		Detail:          f.detail,
		Account:         f.account,
		OtherAccountURL: f.OtherAccountURL,
		RetryURL:        f.RetryURL,
		RetryLabel:      "Try again",
		HomeURL:         cmp.Or(f.homeURL, "/"),
	}
	if shown.status == http.StatusUnauthorized {
		view.RetryLabel = "Sign in"
	}
	cause, _ := errors.AsType[*entra.Error](f.Err)
	if cause != nil && !f.unverified && !f.fromRule {
		view.Code = reference.FindString(cmp.Or(cause.ServiceCode, cause.Code))
		view.CorrelationID = reference.FindString(cause.CorrelationID)
		if f.quote && cause.Code != "" {
			view.Quote, _, _ = strings.Cut(strings.TrimPrefix(cause.Description, cause.ServiceCode+": "), "\r\n")
			view.Quote, _, _ = strings.Cut(view.Quote, " Trace ID:")
		}
	}
	if f.Status < http.StatusOK || f.Status > 599 {
		f.Status = shown.status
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
