package webapp

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"

	"github.com/entra/entra"
	"github.com/entra/entra/authz"
	"github.com/entra/entra/internal/bearer"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/observe"
)

// otherAccountParameter has the sign-in route ask who is signing in. A stranger
// may link to that, as it weakens no sign-in and ends no session.
const otherAccountParameter = "other_account"

// Authorize returns middleware that passes a request on only if its user passes
// rule. It signs the visitor in first, as [Site.Require] does.
//
// Use it for pages in place of verify.Authorize, verify.RequireRole and their
// like. Those look for a bearer token's caller, and answer 401 even to an
// administrator who is signed in to the site.
//
// The rule sees the ID token of the sign-in, which has roles and groups as of
// then, and no scopes. Its error goes to App.Logger, and never to the visitor:
//
//   - [entra.ErrDenied] gets 403, and a page that offers another account: see
//     Failure.OtherAccountURL. So does everyone if the rule is nil or empty.
//   - The error of [authz.AuthContext] starts a step-up, which asks for the
//     context in the ID token and comes back to the page.
//   - [entra.ErrUnavailable] gets 503.
//   - Any other is answered as by [Site.Challenge].
//
// A script's call or a posted form gets a status, and is never redirected.
//
// A step-up asks for one context, and the new ID token may lack earlier ones. So
// give a page one context: a rule that needs two at once may end in [ErrLoop].
func (s *Site) Authorize(rule authz.Rule) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		next = bearer.OrNotFound(next)
		return s.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			user := s.sessionOf(r).user
			if err := rule.Check(r.Context(), user.Identity); err != nil {
				s.answerRule(w, r, user, err)
				return
			}
			next.ServeHTTP(w, r)
		}))
	}
}

// answerRule answers a user who did not pass a rule. An error can be of two
// kinds, so they are read in the same order as in package authz.
func (s *Site) answerRule(w http.ResponseWriter, r *http.Request, user User, err error) {
	s.users.Wire.Observer.Happened(r.Context(), entra.EventRule, err)
	switch {
	case errors.Is(err, entra.ErrUnavailable):
		s.fail(w, r, ruleFailure(err, s.pageOf(r)))
	case errors.Is(err, entra.ErrDenied):
		s.fail(w, r, s.denial(err, user, s.pageOf(r)))
	case errors.Is(err, entra.ErrInteractionRequired):
		s.users.Wire.Log.InfoContext(r.Context(), "webapp: a rule wants a new sign-in", observe.ReasonAttr(err), observe.ErrorAttr(err))
		s.challenge(w, r, err, ruleFailure)
	default:
		s.fail(w, r, ruleFailure(err, s.pageOf(r)))
	}
}

func ruleFailure(err error, retryURL string) Failure {
	f := failure(err, retryURL)
	f.fromRule = true
	return f
}

// denial has no RetryURL, as the same session would be denied again.
func (s *Site) denial(err error, user User, page string) Failure {
	query := url.Values{otherAccountParameter: {"1"}, returnParameter: {page}}
	return Failure{
		Err:             err,
		Status:          deniedOutcome.status,
		OtherAccountURL: escapedPath(s.routes.signIn) + "?" + query.Encode(),
		account:         cmp.Or(user.Account.Username, user.Account.Name),
		fromRule:        true,
	}
}

// otherAccountPrompt returns the prompt that keeps single sign-on from bringing the
// same user back. B2C has no account picker, and a standard provider need not have one.
func (s *Site) otherAccountPrompt() entra.Prompt {
	kind := s.users.Wire.Authority.Kind
	if kind == authority.B2C || kind == authority.OIDC {
		return entra.PromptLogin
	}
	return entra.PromptSelectAccount
}
