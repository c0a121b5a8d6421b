package bench

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/obo"
	"github.com/entra/entra/verify"
)

// BenchmarkObserve times each kind of hit with no Observe, which is its floor,
// and with one that only counts.
func BenchmarkObserve(b *testing.B) {
	for _, path := range []struct {
		name string
		hit  func(*testing.B, entra.App) step
	}{
		{"on-behalf-of", onBehalfOfHit},
		{"signed-in", signedInHit},
		{"verify-again", verifyHit},
	} {
		b.Run(path.name, func(b *testing.B) {
			var events atomic.Int64
			s := &service{signed: true}
			counting := s.app()
			counting.Observe = func(context.Context, entra.Event) { events.Add(1) }
			floor, observed := path.hit(b, s.app()), path.hit(b, counting)
			warm(b, s, 1, func(i int) error { return errors.Join(floor(i), observed(i)) })
			before := events.Load()
			race(b, 1, contender{"floor", floor}, contender{"entra", observed})
			require.Greater(b, events.Load(), before)
		})
	}
}

func onBehalfOfHit(b *testing.B, app entra.App) step {
	client, err := obo.New(app, obo.Config{})
	require.NoError(b, err)
	incoming := assertions(1)
	return func(i int) error {
		_, err := client.For(incoming[i]).Token(ctx, entra.Request{Scopes: scopes})
		return err
	}
}

func signedInHit(b *testing.B, app entra.App) step {
	client, err := authcode.New(app, authcode.Config{RedirectURI: redirectURI, Scopes: scopes})
	require.NoError(b, err)
	signIn, err := client.Resume(ctx, "refresh token", authcode.ResumeOptions{})
	require.NoError(b, err)
	return silently(client, []entra.Account{signIn.Account})
}

func verifyHit(b *testing.B, app entra.App) step {
	v, err := verify.New(app, verify.Config{})
	require.NoError(b, err)
	token := jwt(userID(0), true, true)
	return func(int) error {
		_, err := v.AccessToken(ctx, token)
		return err
	}
}
