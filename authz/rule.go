package authz

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/claims"
)

// Rule decides about a caller. No error means that the caller passes.
type Rule func(context.Context, entra.Identity) error

// Check applies the rule. Unlike a plain call, it denies everyone if the rule is
// nil, and it keeps an Identity with no verified claims from a rule of your own.
func (r Rule) Check(ctx context.Context, caller entra.Identity) error {
	if r == nil {
		return deny("the rule is nil, so nobody passes: give a rule such as authz.Role")
	}
	if err := checkVerified(caller); err != nil {
		return err
	}
	return r(ctx, caller)
}

// Any passes a caller who passes one of the rules, which it tries in order. If
// none passes, the error is the first failure to decide, or else the first
// step-up, or else a denial: the caller is not turned away while a rule may yet pass.
func Any(rules ...Rule) Rule {
	rules = slices.Clone(rules)
	return func(ctx context.Context, caller entra.Identity) error {
		var failure, stepUp error
		var denials []error
		for _, rule := range rules {
			err := rule.Check(ctx, caller)
			switch {
			case err == nil:
				return nil
			case isDenial(err):
				denials = append(denials, err)
			case isStepUp(err):
				stepUp = firstOf(stepUp, err)
			default:
				failure = firstOf(failure, err)
			}
		}
		if err := firstOf(failure, stepUp); err != nil {
			return err
		}
		return joinDenials(denials)
	}
}

// All passes a caller who passes every rule. It tries them in order, and stops
// at a denial or a failure. It asks for a step-up only after the other rules
// have passed, so that nobody does MFA only to be denied.
func All(rules ...Rule) Rule {
	rules = slices.Clone(rules)
	return func(ctx context.Context, caller entra.Identity) error {
		if len(rules) == 0 {
			return deny("authz.All has no rules, so nobody passes: give it at least one")
		}
		var stepUp error
		for _, rule := range rules {
			err := rule.Check(ctx, caller)
			if err != nil && !isStepUp(err) {
				return err
			}
			stepUp = firstOf(stepUp, err)
		}
		return stepUp
	}
}

// An error can be of two kinds. These follow the order in which an API reads them.

func isDenial(err error) bool {
	return errors.Is(err, entra.ErrDenied) && !errors.Is(err, entra.ErrUnavailable)
}

func isStepUp(err error) bool {
	if errors.Is(err, entra.ErrUnavailable) || errors.Is(err, entra.ErrDenied) {
		return false
	}
	return errors.Is(err, entra.ErrInteractionRequired)
}

func firstOf(earlier, later error) error {
	if earlier != nil {
		return earlier
	}
	return later
}

// joinDenials returns one denial with the reasons of all, and the scopes that they wanted.
func joinDenials(denials []error) error {
	switch len(denials) {
	case 0:
		return deny("authz.Any has no rules, so nobody passes: give it at least one")
	case 1:
		return denials[0]
	}
	var reasons, scopes []string
	for _, denial := range denials {
		reasons = append(reasons, strings.TrimPrefix(denial.Error(), "authz: "))
		scopes = appendMissing(scopes, wantedScopes(denial))
	}
	joined := deny("no rule passes the caller: (%s)", strings.Join(reasons, ") or ("))
	joined.Err = errors.Join(denials...)
	wantScopes(joined, scopes)
	return joined
}

// wantScopes notes in a denial the scopes that an API's challenge should name.
func wantScopes(denial *entra.Error, scopes []string) {
	if len(scopes) > 0 {
		denial.Scopes = slices.Clone(scopes)
		denial.Err = errors.Join(denial.Err, fault.ErrScope)
	}
}

// wantedScopes returns what wantScopes noted. Other errors' scopes may be a downstream API's.
func wantedScopes(err error) []string {
	denial, _ := errors.AsType[*entra.Error](err)
	if denial == nil || !errors.Is(denial, fault.ErrScope) {
		return nil
	}
	return denial.Scopes
}

func appendMissing(list, more []string) []string {
	for _, name := range more {
		if !slices.Contains(list, name) {
			list = append(list, name)
		}
	}
	return list
}

// checkVerified refuses an Identity that was built by hand or read back from
// JSON, as anyone could have written its fields.
func checkVerified(caller entra.Identity) error {
	if claims.Of(caller).Raw() == "" {
		return deny("the Identity has no verified claims: use one from verify or webapp, or in a test from entratest")
	}
	return nil
}

func deny(format string, args ...any) *entra.Error {
	return fault.New(entra.ErrDenied, "authz: "+format, args...)
}
