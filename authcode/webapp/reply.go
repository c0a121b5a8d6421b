package webapp

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/frontchannel"
)

const maxReply = 64 << 10

// readReply returns the service's reply, from the query or the posted form.
func readReply(w http.ResponseWriter, r *http.Request) (url.Values, error) {
	if r.Method != http.MethodPost {
		return r.URL.Query(), nil
	}
	r.Body = http.MaxBytesReader(w, cmp.Or[io.ReadCloser](r.Body, http.NoBody), maxReply)
	if err := r.ParseForm(); err != nil { // The error is not passed on, as it would quote the reply.
		return nil, fault.New(entra.ErrInvalidResponse, "webapp: the posted reply is over 64 KiB or is not a form: begin again")
	}
	return r.PostForm, nil
}

// isMisrouted reports whether r is the reply to one of this site's sign-ins, at
// another path than the callback's. A page that needs a user would answer it with
// another sign-in, for ever.
func (s *Site) isMisrouted(r *http.Request) bool {
	var state string
	switch {
	case r.Method == http.MethodGet && strings.Contains(r.URL.RawQuery, "state="):
		state = r.URL.Query().Get("state")
	case r.Method == http.MethodPost && s.flow.Mode == entra.ResponseFormPost && s.lostPrefix(r) != "":
		state = peekForm(r).Get("state")
	default:
		return false
	}
	_, isOurs := s.cookies.openState(state)
	// A reply at the callback gets here when Config.OnError begins a sign-in.
	atCallback := r.URL.Path == s.routes.callback || wholePath(r) == s.routes.callback
	return isOurs && !atCallback
}

// lostPrefix returns what r's path lacks to be the callback's, or "" if it differs in another way.
func (s *Site) lostPrefix(r *http.Request) string {
	prefix, isSuffix := strings.CutSuffix(s.routes.callback, r.URL.Path)
	if !isSuffix {
		return ""
	}
	return prefix
}

// peekForm reads the start of a posted form, and leaves the whole body for the app.
func peekForm(r *http.Request) url.Values {
	if r.Body == nil {
		return nil
	}
	start, _ := io.ReadAll(io.LimitReader(r.Body, maxReply)) // The app gets the same error when it reads on.
	r.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(start), r.Body), r.Body}
	form, _ := url.ParseQuery(string(start))
	return form
}

// refuseMisrouted stops a sign-in whose reply a proxy has moved. Completing it
// would not help, as the return address has been through the same proxy.
func (s *Site) refuseMisrouted(w http.ResponseWriter, r *http.Request) {
	prefix := s.lostPrefix(r)
	cause := "rewrites the path"
	if prefix != "" {
		cause = "removes the prefix " + prefix
	}
	err := fault.New(errors.Join(errMisrouted, entra.ErrConfig),
		"webapp: the reply for %s arrived at %.80q, as a proxy or router %s: have it pass paths on unchanged", s.routes.callback, r.URL.Path, cause)
	f := failure(err, "")
	f.detail = "A proxy or router " + cause + "."
	s.fail(w, r, f)
}

var errWrongState = errors.Join(ErrNoAttempt, frontchannel.ErrWrongState, entra.ErrInvalidResponse)

func (s *Site) noAttemptError() error {
	return fault.New(errWrongState, "%v: begin again at %s, with cookies allowed, and finish within an hour", ErrNoAttempt, s.origin)
}

func (s *Site) noReplyError() error {
	return fault.New(errors.Join(errNoReply, errWrongState),
		"%v: link to %s instead, and see that no proxy or redirect drops the query or the posted form", errNoReply, s.routes.signIn)
}

// callbackFailure is the failure of a callback. A reply that cannot be used came from the
// browser, so its status is 400 and not a gateway's.
func callbackFailure(err error, retryURL string) Failure {
	f := failure(err, retryURL)
	if f.Status == http.StatusBadGateway {
		f.Status = http.StatusBadRequest
	}
	return f
}

func (c *callback) refuse(err error, retryURL string) {
	c.signInEnded(err)
	c.fail(c.w, c.r, callbackFailure(err, retryURL))
}

// refuseAnswer fails a reply that answers this browser's attempt. Only the service
// knows that attempt's state, so the page may quote the reply's error.
func (c *callback) refuseAnswer(err error, retryURL string) {
	c.signInEnded(err)
	f := callbackFailure(err, retryURL)
	f.quote = c.reply.Has("error")
	c.fail(c.w, c.r, f)
}

// refuseUnverified fails an error that has no state. The services send some
// like that, but so can anyone, so it chooses neither the status nor any text.
func (c *callback) refuseUnverified(err *entra.Error, retryURL string) {
	c.signInEnded(err)
	err.Claims = "" // An OnError might ask the next sign-in for them.
	c.fail(c.w, c.r, Failure{Err: err, Status: http.StatusBadRequest, RetryURL: retryURL, unverified: true})
}
