package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/entratest"
)

// story is the app, in which the fake's browser plays the user. Each step
// checks that what it reports has happened.
type story struct {
	*world
	client    *authcode.Client
	browser   *entratest.Browser
	account   entra.Account
	challenge *entra.Error
}

func (w *world) play(ctx context.Context, out io.Writer) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	client, err := authcode.New(w.fake.PublicApp(), authcode.Config{
		RedirectURI: "http://localhost/callback",
		Scopes:      []string{w.middleScope},
	})
	if err != nil {
		return err
	}
	s := &story{world: w, client: client, browser: w.fake.Browser()}
	steps := []func(context.Context) (string, error){s.signIn, s.call, s.callAgain, s.receiveChallenge, s.stepUp, s.callPayroll}
	for i, step := range steps {
		w.fake.ClearRequests()
		line, err := step(ctx)
		if err != nil {
			return fmt.Errorf("step %d: %w", i+1, err)
		}
		if _, err := fmt.Fprintf(out, "%d. %s\n", i+1, line); err != nil {
			return err
		}
	}
	return nil
}

func (s *story) throughBrowser(ctx context.Context, opts entra.SignInOptions) error {
	attempt, err := s.client.Begin(ctx, opts)
	if err != nil {
		return err
	}
	reply, err := s.browser.SignIn(ctx, attempt.URL)
	if err != nil {
		return err
	}
	signIn, err := s.client.Complete(ctx, attempt, reply)
	s.account = signIn.Account
	return err
}

// fetch calls the middle tier, and checks whose record came back.
func (s *story) fetch(ctx context.Context, record string) (string, error) {
	answer, err := get(ctx, s.client.For(s.account), s.middleURL+"/"+record)
	if err != nil {
		return "", err
	}
	want := record + " of " + s.account.Username
	if answer != want {
		return "", fmt.Errorf("the answer was %q, not %q", answer, want)
	}
	return answer, nil
}

func (s *story) expectTokenRequests(want int) error {
	if got := s.fake.Count(entratest.TokenEndpoint); got != want {
		return fmt.Errorf("%d token requests were sent, not %d", got, want)
	}
	return nil
}

func (s *story) signIn(ctx context.Context) (string, error) {
	err := s.throughBrowser(ctx, entra.SignInOptions{})
	return s.account.Username + " signed in with PKCE.", err
}

func (s *story) call(ctx context.Context) (string, error) {
	answer, err := s.fetch(ctx, "orders")
	if err != nil {
		return "", err
	}
	line := fmt.Sprintf("The middle tier verified the token, exchanged it and got %q from the downstream API.", answer)
	return line, s.expectTokenRequests(1)
}

func (s *story) callAgain(ctx context.Context) (string, error) {
	if _, err := s.fetch(ctx, "orders"); err != nil {
		return "", err
	}
	return "A second call sent no token request: both tokens came from the cache.", s.expectTokenRequests(0)
}

func (s *story) receiveChallenge(ctx context.Context) (string, error) {
	_, err := s.fetch(ctx, "payroll")
	challenge, ok := errors.AsType[*entra.Error](err)
	hasClaims := ok && challenge.Claims != ""
	if !hasClaims || !errors.Is(err, entra.ErrInteractionRequired) {
		return "", errors.Join(errors.New("payroll did not bring a claims challenge"), err)
	}
	s.challenge = challenge
	return fmt.Sprintf("Payroll needs MFA: the downstream API's challenge travelled back to the app (%s).", s.challenge.ServiceCode), nil
}

func (s *story) stepUp(ctx context.Context) (string, error) {
	err := s.throughBrowser(ctx, entra.SignInOptions{Account: s.account, Claims: s.challenge.Claims})
	if err != nil {
		return "", err
	}
	if !slices.Contains(s.browser.Shown(), "mfa") {
		return "", errors.New("the service did not ask for MFA")
	}
	return s.account.Username + " stepped up with MFA.", nil
}

func (s *story) callPayroll(ctx context.Context) (string, error) {
	answer, err := s.fetch(ctx, "payroll")
	return fmt.Sprintf("The call succeeded: %q.", answer), err
}
