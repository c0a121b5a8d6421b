package loopback

import (
	"context"
	"fmt"
	"io"
	"net/url"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/frontchannel"
	"github.com/entra/entra/internal/signin"
)

// longestWait is a variable for tests, whose fake clock stands still while a socket listens.
var longestWait = frontchannel.AttemptLife

type flow struct {
	users    *signin.Users
	redirect redirect
	code     *signin.CodeFlow
	open     func(context.Context, string) error
	output   io.Writer
}

func (f *flow) signIn(ctx context.Context, opts entra.SignInOptions, keep signin.KeepFunc) (entra.SignIn, error) {
	sockets, redirectURI, err := f.redirect.listen()
	if err != nil {
		return entra.SignIn{}, err
	}
	defer sockets.close()
	code := f.code.WithRedirectURI(redirectURI)
	// Without the account picker, the browser's session would choose the account, and the person could not switch.
	anyone := opts.Account.ID == "" && opts.LoginHint == "" && opts.DomainHint == ""
	choosesNothing := anyone && opts.Prompt == ""
	if choosesNothing && f.users.Wire.Authority.Kind == authority.Entra {
		opts.Prompt = entra.PromptSelectAccount
	}
	attempt, err := code.Begin(ctx, opts)
	if err != nil {
		return entra.SignIn{}, err
	}
	complete := func(ctx context.Context, reply url.Values) (entra.SignIn, error) {
		result, err := code.Redeem(ctx, attempt, reply)
		if err != nil {
			return entra.SignIn{}, err
		}
		return keep(ctx, result)
	}
	show := func(ctx context.Context) error { return f.show(ctx, attempt.URL) }
	return signin.ShowWhile(ctx, show, func(ctx context.Context) (entra.SignIn, error) {
		server := serve(sockets, f.redirect.path, attempt.State)
		outcome := unfinished
		defer func() { server.finish(outcome) }()

		limit := time.NewTimer(longestWait)
		defer limit.Stop()
		select {
		case <-ctx.Done():
			return entra.SignIn{}, fault.Abandoned(ctx)
		case <-limit.C:
			return entra.SignIn{}, fault.New(entra.ErrExpired, "loopback: no reply came within an hour: sign in again, and check that the redirect URI is registered")
		case reply := <-server.replies:
			signedIn, err := complete(ctx, reply)
			outcome = pageFor(signedIn.Account, err)
			return signedIn, err
		}
	})
}

// show fails only if the person has no way to the page.
func (f *flow) show(ctx context.Context, address string) error {
	printed := false
	if f.output != nil {
		_, err := fmt.Fprintf(f.output, "Sign in with your browser. If it does not open, go to:\n\n%s\n\n", address)
		printed = err == nil
	}
	if ctx.Err() != nil { // the sign-in ended meanwhile
		return fault.Abandoned(ctx)
	}
	err := f.open(ctx, address)
	if err != nil && !printed {
		return fault.New(entra.ErrInteractionRequired, "loopback: no browser could be opened (%w): set Config.Output to show the address, or use devicecode", err)
	}
	return nil
}
