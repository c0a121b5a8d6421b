package cache_test

import (
	"context"
	"log/slog"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/cache"
)

func TestAnIdleCopyNeverReturnsAfterAShorterSignIn(t *testing.T) {
	brief := func(p *process, ends time.Time) {
		require.NoError(p.t, p.Save(p.t.Context(), profile, signInOf("bob"), cache.Variant{}, cache.Tokens{}, ends))
	}
	inAnHour := func() time.Time { return time.Now().Add(time.Hour) }
	for name, replace := range map[string]func(*process){
		"that has no refresh token":  func(p *process) { brief(p, time.Time{}) },
		"that followed a sign-out":   func(p *process) { p.signOut(); brief(p, time.Time{}) },
		"that followed another":      func(p *process) { brief(p, inAnHour()); brief(p, inAnHour()) },
		"that ended with a sign-out": func(p *process) { brief(p, inAnHour()); p.signOut() },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := new(service)
				idle := s.process(t)
				idle.signIn("alice")
				replace(s.process(t))
				time.Sleep(48 * time.Hour)
				idle.requireSignedOut()
			})
		})
	}
}

func TestACopyThatRanOutDoesNotEndASignInRenewedElsewhere(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := new(service)
		idle, busy := s.process(t), s.process(t)
		idle.signIn("alice")
		short := s.issue("bob")
		short.RefreshLife = time.Hour
		require.NoError(t, idle.Save(t.Context(), profile, signInOf("bob"), variant("first"), short, time.Time{}))
		busy.requireToken("mail", "bob")
		time.Sleep(48 * time.Hour)
		idle.set(down)
		_, err := idle.token("mail")
		assert.ErrorIs(t, err, entra.ErrUnavailable)
		idle.set(nil)
		idle.requireToken("mail", "bob")
	})
}

func TestARecordOfANewerReleaseEndsTheCopyFromBefore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := new(service)
		p := s.process(t)
		p.signIn("alice")
		old, err := s.store.Get(t.Context(), p.key)
		require.NoError(t, err)
		_, err = s.store.Swap(t.Context(), p.key, old, []byte("entra\x02 perhaps a sign-out"), time.Hour)
		require.NoError(t, err)
		time.Sleep(time.Minute)
		p.requireSignedOut()

		p.signIn("bob")
		for _, fault := range []func(string, bool) error{nil, down, nil} {
			p.set(fault)
			time.Sleep(time.Minute)
			p.requireToken("first", "bob")
		}
	})
}

type slowWriter struct{}

func (slowWriter) Write(p []byte) (int, error) { time.Sleep(time.Second); return len(p), nil }

func TestACallerAfterAChangeOfUserSharesNoEarlierCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// The log holds the earlier call open after it has chosen its token.
		s := new(service)
		p := &process{Cache: cache.New(cache.Config{Log: slog.New(slog.NewTextHandler(slowWriter{}, nil))}), service: s, t: t}
		due := s.issue("alice")
		due.RefreshAt = time.Now()
		require.NoError(t, p.Save(t.Context(), profile, signInOf("alice"), variant("mail"), due, time.Time{}))
		var earlier sync.WaitGroup
		defer earlier.Wait()
		earlier.Go(func() {
			_, _ = p.Token(t.Context(), cache.Job{Owner: profile, Variant: variant("mail"), Fetch: func(context.Context, cache.SignIn, string) (cache.Tokens, error) {
				return cache.Tokens{}, entra.ErrUnavailable
			}})
		})
		synctest.Wait()
		p.signIn("bob")
		p.requireToken("mail", "bob")
	})
}

func TestASignInWithoutARefreshTokenKeepsARotationUnderWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &service{delay: time.Second}
		p := s.process(t)
		p.signIn("alice")
		time.AfterFunc(time.Second/2, func() {
			assert.NoError(t, p.Save(t.Context(), profile, signInOf("alice"), cache.Variant{}, cache.Tokens{}, time.Time{}))
		})
		p.requireToken("mail", "alice")
		s.process(t).requireToken("files", "alice")
	})
}

func TestASignInUnderAnotherPolicyKeepsNothingOfTheLast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := new(service).process(t)
		p.signIn("alice")
		in := signInOf("alice")
		in.Account.Policy = "B2C_1_other"
		require.NoError(t, p.Save(t.Context(), profile, in, cache.Variant{}, cache.Tokens{}, time.Time{}))
		_, err := p.token("first")
		assert.ErrorIs(t, err, entra.ErrInteractionRequired)
	})
}

func TestASignInWithoutARefreshTokenKeepsARotationInAnotherProcess(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &service{delay: time.Second}
		refresher, other := s.process(t), s.process(t)
		refresher.signIn("alice")
		time.AfterFunc(time.Second/2, func() {
			assert.NoError(t, other.Save(t.Context(), profile, signInOf("alice"), cache.Variant{}, cache.Tokens{}, time.Time{}))
		})
		refresher.requireToken("mail", "alice")
		s.process(t).requireToken("files", "alice")
	})
}
