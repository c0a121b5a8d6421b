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
	"github.com/entra/entra/internal/foundation/authority"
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

// begin sends the browser to the service.
func (s *Site) begin(w http.ResponseWriter, r *http.Request, p plan) {
	if address, ok := s.prepare(w, r, p); ok {
		redirect(w, r, address)
	}
}

// prepare sets the attempt's cookie and returns where to send the browser, or
// else writes the failure.
func (s *Site) prepare(w http.ResponseWriter, r *http.Request, p plan) (address string, ok bool) {
	if p.history == "" {
		before, _, _ := readCookie[history](s.cookies, r, historyCookie)
		p.history, ok = before.with(p.opts, p.tries())
		if !ok {
			s.cookies.remove(w, historyCookie)
			s.fail(w, r, p.loopFailure(s.retryPage(p.destination)))
			return "", false
		}
	}
	address, a, err := s.newAttempt(r.Context(), p)
	if err == nil {
		err = s.cookies.saveAttempt(w, r, a)
	}
	switch {
	case errors.Is(err, entra.ErrConfig): // Asking again would fail in the same way.
		s.fail(w, r, failure(err, p.ReturnTo))
	case err != nil:
		s.fail(w, r, failure(err, s.retryPage(p.destination)))
	}
	return address, err == nil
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
	return failure(fault.New(ErrLoop, "%v: give all instances one Store and the same Keys, and see that the page does not start a sign-in each time", ErrLoop), retryURL)
}

// newAttempt returns the authorize URL for p, and what the callback will need.
func (s *Site) newAttempt(ctx context.Context, p plan) (address string, a attempt, err error) {
	state, err := s.cookies.sealState(sealedState{
		Began: time.Now().Unix(), destination: p.destination,
		HasDemands: p.followUp != nil || s.hasDemands(p.opts), Restarted: p.restarted, AskedAgain: p.history.hasRetry(),
	})
	if err != nil {
		return "", attempt{}, err
	}
	begun, err := s.flow.BeginWithState(ctx, p.opts, state)
	if err != nil {
		return "", attempt{}, err
	}
	compact, err := s.flow.Compact(begun)
	if err != nil {
		return "", attempt{}, err
	}
	if compact.Policy == s.users.Wire.Authority.Policy {
		compact.Policy = ""
	}
	return begun.URL, attempt{
		StateHash: hashState(state), pending: pending(compact), destination: p.destination,
		History: p.history, FollowUp: p.followUp, AddsScopes: p.addsScopes,
	}, nil
}

// hasDemands reports whether opts restrict who signs in, or how. Hints and scopes
// do not. Extra counts, as it may hold max_age or acr_values.
func (s *Site) hasDemands(opts entra.SignInOptions) bool {
	ownPolicy := s.users.Wire.Authority.Policy
	otherPolicy := !strings.EqualFold(cmp.Or(authority.Trim(opts.Policy), ownPolicy), ownPolicy)
	return otherPolicy || opts.Account.ID != "" || opts.Claims != "" || opts.MaxAge != 0 ||
		opts.Prompt != "" || opts.Tenant != "" || len(opts.Extra) > 0
}
