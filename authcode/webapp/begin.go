package webapp

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/pasted"
)

// plan is a sign-in that is about to begin.
type plan struct {
	opts entra.SignInOptions
	destination
	followUp   *followUp
	history    history // of the attempt that this one continues, if it does
	stepUp     bool    // Site.Challenge asked for it
	addsScopes bool    // see attempt.AddsScopes
	restarted  bool    // see sealedState.Restarted
}

// beginSignIn sends the browser to the service.
func (s *Site) beginSignIn(w http.ResponseWriter, r *http.Request, planned plan) {
	if address, ok := s.startAttempt(w, r, planned); ok {
		redirect(w, r, address)
	}
}

// startAttempt sets the attempt's cookie and returns the authorize URL. If it
// cannot, it writes the failure and returns false.
func (s *Site) startAttempt(w http.ResponseWriter, r *http.Request, planned plan) (address string, ok bool) {
	if planned.history == "" { // A plan that continues an attempt has been counted already.
		before, _, _ := readCookie[history](s.cookies, r, historyCookie)
		after, allowed := before.with(planned.opts, planned.tries())
		if !allowed {
			s.cookies.remove(w, historyCookie)
			s.fail(w, r, planned.loopFailure(s.retryPage(planned.destination)))
			return "", false
		}
		planned.history = after
	}
	address, attempt, err := s.newAttempt(r.Context(), planned)
	if err != nil {
		s.failToBegin(w, r, planned, err)
		return "", false
	}
	if err := s.cookies.saveAttempt(w, r, attempt); err != nil {
		s.failToBegin(w, r, planned, err)
		return "", false
	}
	return address, true
}

func (s *Site) failToBegin(w http.ResponseWriter, r *http.Request, planned plan, err error) {
	retryURL := s.retryPage(planned.destination)
	if errors.Is(err, entra.ErrConfig) { // Asking again would fail in the same way.
		retryURL = planned.ReturnTo
	}
	s.fail(w, r, failure(err, retryURL))
}

// tries is how often the same sign-in may be completed before a page is shown. A
// plain one gets a second try, as its session may have been lost on the way.
func (p plan) tries() int {
	if p.stepUp {
		return 1
	}
	return 2
}

func (p plan) loopFailure(retryURL string) Failure {
	if p.stepUp {
		err := fault.New(ErrLoop, "%v: check that the user can get the claims and scopes that the page asks for", ErrLoop)
		return Failure{Err: err, Status: http.StatusForbidden, RetryURL: retryURL}
	}
	err := fault.New(ErrLoop, "%v: give all instances one Store and the same Keys, and see that the page does not start a sign-in each time", ErrLoop)
	return failure(err, retryURL)
}

// newAttempt returns the authorize URL for a plan, and what the callback will need.
func (s *Site) newAttempt(ctx context.Context, planned plan) (address string, _ attempt, err error) {
	state, err := s.cookies.sealState(sealedState{
		Began:       time.Now().Unix(),
		destination: planned.destination,
		HasDemands:  planned.followUp != nil || s.hasDemands(planned.opts),
		Restarted:   planned.restarted,
		AskedAgain:  planned.history.hasRetry(),
	})
	if err != nil {
		return "", attempt{}, err
	}
	begun, err := s.flow.BeginWithState(ctx, planned.opts, state)
	if err != nil {
		return "", attempt{}, err
	}
	compact, err := s.flow.Compact(begun)
	if err != nil {
		return "", attempt{}, err
	}
	if compact.Policy == s.users.Wire.Authority.Policy {
		compact.Policy = "" // The callback puts it back.
	}
	return begun.URL, attempt{
		StateHash:   hashState(state),
		Pending:     compact,
		destination: planned.destination,
		History:     planned.history,
		FollowUp:    planned.followUp,
		AddsScopes:  planned.addsScopes,
	}, nil
}

// hasDemands reports whether opts restrict who signs in, or how. Hints and scopes
// do not. Extra counts, as it may hold max_age or acr_values.
func (s *Site) hasDemands(opts entra.SignInOptions) bool {
	ownPolicy := s.users.Wire.Authority.Policy
	otherPolicy := !strings.EqualFold(cmp.Or(pasted.Trim(opts.Policy), ownPolicy), ownPolicy)
	restrictsWho := opts.Account.ID != "" || opts.Tenant != ""
	restrictsHow := opts.Claims != "" || opts.MaxAge != 0 || opts.Prompt != "" || len(opts.Extra) > 0
	return otherPolicy || restrictsWho || restrictsHow
}
