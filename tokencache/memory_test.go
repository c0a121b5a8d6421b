package tokencache_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/tokencache"
)

func TestNewRefuses(t *testing.T) {
	store := &faultyStore{}
	for name, test := range map[string]struct {
		cfg  tokencache.Config
		cure string
	}{
		"a store without keys":       {tokencache.Config{Store: store}, "Keys is empty"},
		"a short key":                {tokencache.Config{Store: store, Keys: [][]byte{keyA, []byte("hunter2")}}, "Keys[1] has 7 bytes"},
		"a bad key, even if unsafe":  {tokencache.Config{Store: store, Keys: [][]byte{nil}, InsecureNoEncryption: true}, "Keys[0]"},
		"a negative bound on memory": {tokencache.Config{MaxBytes: -1}, "negative"},
		"a negative timeout":         {tokencache.Config{StoreTimeout: -1}, "negative"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := tokencache.New(test.cfg)
			require.ErrorIs(t, err, entra.ErrConfig)
			assert.ErrorContains(t, err, test.cure)
			assert.NotContains(t, err.Error(), "hunter2")
		})
	}
}

func TestNilAndZeroCachesDoNotPanic(t *testing.T) {
	for _, cache := range []*tokencache.Cache{nil, {}} {
		assert.NoError(t, cache.Flush(ctx))
		assert.Zero(t, cache.Stats())
	}
}

func TestNothingSecretPrints(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		in := w.onStore()
		signIn := in.signIn(nil)
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%d", "%x"} {
			text := fmt.Sprintf(verb+verb, in.cache, tokencache.Config{Keys: [][]byte{keyA}})
			for _, secret := range []string{signIn.RefreshToken, signIn.Token.AccessToken, "aaaa", "97 97", "6161", "0x61"} {
				assert.NotContains(t, text, secret)
			}
		}
	})
}

func TestScopeOrderCaseAndRepeatsShareAToken(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		in := w.inMemory()
		account := in.signIn(nil).Account
		read, write := w.apis[1].Scope("read"), w.apis[1].Scope("write")
		first := in.token(account, entra.Request{Scopes: []string{read, write}})
		for _, scopes := range [][]string{{write, read}, {strings.ToUpper(read), write, read}, {" " + write + ",\u00a0" + read + "\n"}, {read, "openid", write}} {
			assert.Equal(t, first, in.token(account, entra.Request{Scopes: scopes}))
		}
		assert.Equal(t, 1, w.requests())
		assert.NotEqual(t, first, in.token(account, entra.Request{Scopes: []string{read}}), "a subset is another token")
	})
}

func TestClientsOfOneCacheAreKeptApart(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		in := w.inMemory()
		signIn := in.signIn(nil)
		assert.Equal(t, signIn.Token.AccessToken, w.instanceOf(w.fake.App(), in.cache).token(signIn.Account, w.orders), "the same app shares")

		capable := w.fake.App()
		capable.Capabilities = []string{"cp1"}
		assert.NotEqual(t, signIn.Token.AccessToken, w.instanceOf(capable, in.cache).token(signIn.Account, w.orders))

		otherClient, otherAuthority := w.fake.App(), w.fake.App()
		otherClient.ClientID = w.apis[0].ClientID()
		otherAuthority.Authority = w.fake.Authority("organizations")
		for _, app := range []entra.App{otherClient, otherAuthority} {
			assert.ErrorIs(t, w.instanceOf(app, in.cache).failure(signIn.Account, w.orders), entra.ErrInteractionRequired)
		}
		_, err := in.obo.Session(signIn.Account.ID).Token(ctx, w.orders)
		assert.ErrorIs(t, err, entra.ErrInteractionRequired, "a session key is not an account ID")
	})
}

func TestAnEmptyOwnerIsAMistake(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		in := w.inMemory()
		in.signIn(nil)
		for _, source := range []entra.Source{in.users.For(entra.Account{}), in.users.For(entra.Account{TenantID: w.fake.Tenant().ID()}), in.obo.For(""), in.obo.Session("")} {
			_, err := source.Token(ctx, w.orders)
			assert.ErrorIs(t, err, entra.ErrConfig)
		}
		assert.ErrorIs(t, in.signOut(entra.Account{}), entra.ErrConfig)
	})
}

func TestRefreshRaceSendsOneRequestEvenIfTheFirstCallerLeaves(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		in := w.inMemory()
		source := in.users.For(in.signIn(nil).Account)
		w.slowService(5 * time.Second)
		var callers sync.WaitGroup
		callers.Go(func() {
			impatient, cancel := context.WithTimeout(ctx, time.Second)
			defer cancel()
			_, err := source.Token(impatient, w.mail)
			assert.ErrorIs(t, err, context.DeadlineExceeded)
		})
		synctest.Wait()
		for range 50 {
			callers.Go(func() { mustToken(t, source, w.mail) })
		}
		callers.Wait()
		assert.Equal(t, 1, w.requests())
	})
}

func TestDifferentScopesTakeTurnsWithOneRefreshToken(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		in := w.inMemory()
		account := in.signIn(nil).Account
		w.slowService(time.Second)
		var callers sync.WaitGroup
		for _, req := range []entra.Request{w.mail, forced(w.orders), {Scopes: []string{"User.Read"}}} {
			callers.Go(func() { in.token(account, req) })
		}
		callers.Wait()
		assert.Equal(t, 3, w.requests())
	})
}

const mfaClaims = `{"access_token":{"acrs":{"essential":true,"value":"c1"}}}`

func TestClaimsShareOnlyWithTheirLikeAndTheirTokenStays(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		source := w.inMemory().obo.For(w.assertion(entratest.TokenOptions{}))
		w.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Delay: 5 * time.Second, Match: func(r entratest.Request) bool { return !r.Form.Has("claims") }})
		w.slowService(time.Second)
		var callers sync.WaitGroup
		var stepped [2]string
		callers.Go(func() { mustToken(t, source, w.mail) })
		for i := range stepped {
			callers.Go(func() { stepped[i] = mustToken(t, source, entra.Request{Scopes: w.mail.Scopes, Claims: mfaClaims}) })
		}
		callers.Wait()
		assert.Equal(t, 2, w.requests())
		assert.Equal(t, stepped[0], stepped[1])
		assert.Equal(t, stepped[0], mustToken(t, source, w.mail), "the slower plain token did not replace it")
	})
}

func TestEarlyRefreshBegins(t *testing.T) {
	for name, test := range map[string]struct {
		reply map[string]any
		after time.Duration
	}{
		"five minutes before expiry":      {map[string]any{"expires_in": 3600}, 55 * time.Minute},
		"halfway through a short life":    {map[string]any{"expires_in": 240}, 2 * time.Minute},
		"when refresh_in says":            {map[string]any{"expires_in": 3600, "refresh_in": "600"}, 10 * time.Minute},
		"as usual if refresh_in is later": {map[string]any{"expires_in": 3600, "refresh_in": 9000}, 55 * time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				w.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Edit: func(reply map[string]any) {
					for name, value := range test.reply {
						reply[name] = value
					}
				}})
				in := w.inMemory()
				signIn := in.signIn(nil)
				time.Sleep(test.after - time.Second)
				assert.Equal(t, signIn.Token.AccessToken, in.token(signIn.Account, w.orders))
				time.Sleep(time.Second)
				assert.NotEqual(t, signIn.Token.AccessToken, in.token(signIn.Account, w.orders))
				assert.Equal(t, 1, w.requests())
			})
		})
	}
}

func TestASlowEarlyRefreshHoldsOneCallerForTwoSeconds(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		in := w.inMemory()
		signIn := in.signIn(nil)
		old := signIn.Token.AccessToken
		time.Sleep(56 * time.Minute)
		w.slowService(10 * time.Second)
		assert.Equal(t, 2*time.Second, elapsed(func() { assert.Equal(t, old, in.token(signIn.Account, w.orders)) }))
		assert.Zero(t, elapsed(func() { assert.Equal(t, old, in.token(signIn.Account, w.orders)) }))
		assert.Equal(t, 8*time.Second, elapsed(func() { require.NoError(t, in.cache.Flush(ctx)) }))
		assert.NotEqual(t, old, in.token(signIn.Account, w.orders))
		assert.Equal(t, 1, w.requests())
	})
}

func TestATokenThatExpiresDuringTheWaitIsNotServed(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		in := w.inMemory()
		signIn := in.signIn(nil)
		time.Sleep(time.Until(signIn.Token.Expiry) - time.Second)
		w.slowService(10 * time.Second)
		assert.NotEqual(t, signIn.Token.AccessToken, in.token(signIn.Account, w.orders))
	})
}

func TestAFailedRefreshIsNobodysErrorUntilExpiry(t *testing.T) {
	for name, test := range map[string]struct {
		fail func(*world)
		kind error
	}{
		"an outage":    {func(w *world) { w.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint}) }, entra.ErrUnavailable},
		"throttling":   {func(w *world) { w.fake.Throttle(time.Minute, 0) }, entra.ErrUnavailable},
		"an HTML page": {func(w *world) { w.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Body: "<html>"}) }, entra.ErrInvalidResponse},
		"a revocation": {func(w *world) { w.fake.User().Revoke() }, entra.ErrInteractionRequired},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				in := w.inMemory()
				signIn := in.signIn(nil)
				time.Sleep(55 * time.Minute)
				test.fail(w)
				for time.Until(signIn.Token.Expiry) > time.Second {
					require.Equal(t, signIn.Token.AccessToken, in.token(signIn.Account, w.orders))
					time.Sleep(500 * time.Millisecond)
				}
				assert.LessOrEqual(t, w.requests(), 20, "600 calls must not hammer the service")
				assert.Contains(t, w.log.String(), "could not be renewed early")
				time.Sleep(time.Until(signIn.Token.Expiry))
				assert.ErrorIs(t, in.failure(signIn.Account, w.orders), test.kind)
			})
		})
	}
}

func TestAForcedRefreshReportsItsFailureAndKeepsTheToken(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		in := w.inMemory()
		signIn := in.signIn(nil)
		w.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint})
		assert.ErrorIs(t, in.failure(signIn.Account, forced(w.orders)), entra.ErrUnavailable)
		assert.Equal(t, signIn.Token.AccessToken, in.token(signIn.Account, w.orders))
	})
}

func TestARefreshTokenIsDroppedOnlyWhenDead(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		in := w.inMemory()
		account := in.signIn(nil).Account
		w.apis[1].RequireMFA(true)
		require.ErrorIs(t, in.failure(account, w.mail), entra.ErrInteractionRequired)
		in.token(account, forced(w.orders))

		w.fake.User().Revoke()
		w.requests()
		for range 3 {
			require.ErrorIs(t, in.failure(account, forced(w.orders)), entra.ErrInteractionRequired)
		}
		assert.Equal(t, 1, w.requests())
	})
}

func TestATokenWithoutAnExpiryIsNeverCached(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		w.fake.EditTokenReplies(flowtest.Object{"expires_in": nil})
		source := w.inMemory().obo.For(w.assertion(entratest.TokenOptions{}))
		assert.NotEqual(t, mustToken(t, source, w.mail), mustToken(t, source, w.mail))
	})
}

func TestAnExchangedTokenEndsWithItsAssertion(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		source := w.inMemory().obo.For(w.assertion(entratest.TokenOptions{Lifetime: 10 * time.Minute}))
		token, err := source.Token(ctx, w.mail)
		require.NoError(t, err)
		assert.Greater(t, time.Until(token.Expiry), 59*time.Minute, "Expiry is the service's")
		time.Sleep(10 * time.Minute)
		_, err = source.Token(ctx, w.mail)
		assert.ErrorIs(t, err, entra.ErrExpired)
	})
}

func TestANewSignInDuringARefreshWins(t *testing.T) {
	inWorld(t, func(_ *testing.T, w *world) {
		in := w.inMemory()
		account := in.signIn(nil).Account
		w.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Times: 1, Delay: 5 * time.Second, Error: "invalid_grant", Number: 50173})
		var caller sync.WaitGroup
		caller.Go(func() { in.token(account, w.mail) })
		synctest.Wait()
		in.signIn(nil)
		caller.Wait()
		in.token(account, forced(w.orders))
	})
}

func TestMemoryIsBoundedAndSparesSignIns(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		const maxBytes = 40 << 10
		in := w.instance(tokencache.Config{MaxBytes: maxBytes})
		account := in.signIn(nil).Account
		busy := in.obo.For(w.assertion(entratest.TokenOptions{}))
		first := mustToken(t, busy, w.mail)
		for range 100 {
			mustToken(t, in.obo.For(w.assertion(entratest.TokenOptions{})), w.mail)
			require.Equal(t, first, mustToken(t, busy, w.mail), "a token in use stays")
			require.LessOrEqual(t, in.cache.Stats().Bytes, int64(maxBytes))
		}
		assert.Greater(t, in.cache.Stats().Evictions, int64(50))
		in.token(account, w.mail)

		time.Sleep(2 * time.Hour)
		for range 5 {
			mustToken(t, in.obo.For(w.assertion(entratest.TokenOptions{})), w.mail)
		}
		assert.Equal(t, 6, in.cache.Stats().Owners, "expired records go without being asked for")
	})
}

func TestAHitAllocatesAtMostOnce(t *testing.T) {
	w := newWorld(t, entratest.Config{})
	in := w.onStore()
	account, assertion := in.signIn(nil).Account, w.assertion(entratest.TokenOptions{})
	mustToken(t, in.obo.For(assertion), w.mail)
	// The list of scopes is made for each call, as callers write it.
	mail, orders := w.mail.Scopes[0], w.orders.Scopes[0]
	assert.LessOrEqual(t, testing.AllocsPerRun(100, func() { _, _ = in.obo.For(assertion).Token(ctx, entra.Request{Scopes: []string{mail}}) }), 1.0)
	assert.LessOrEqual(t, testing.AllocsPerRun(100, func() { _, _ = in.users.For(account).Token(ctx, entra.Request{Scopes: []string{orders}}) }), 1.0)
	assert.Equal(t, 1, w.requests())
}

func TestANilContextIsAMistake(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		in := w.onStore()
		signIn, assertion := in.signIn(nil), w.assertion(entratest.TokenOptions{})
		var none context.Context
		second := func(_ entra.Token, err error) error { return err }
		_, signOut := in.users.SignOut(none, signIn.Account, entra.SignOutOptions{})
		_, resume := in.users.Resume(none, signIn.RefreshToken, authcode.ResumeOptions{})
		for i, err := range []error{
			signOut, resume, in.cache.Flush(none), in.obo.EndSession(none, "key"),
			second(in.users.For(signIn.Account).Token(none, w.mail)),
			second(in.obo.For(assertion).Token(none, w.mail)),
			second(in.obo.StartSession(none, "key", assertion, w.mail)),
			second(in.obo.Session("key").Token(none, w.mail)),
		} {
			assert.ErrorIs(t, err, entra.ErrConfig, i)
		}
	})
}

func TestARefreshTokenInDailyUseOutlives90Days(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, entratest.Config{Lifetimes: entratest.Lifetimes{RefreshToken: 1000 * 24 * time.Hour}})
		in := w.inMemory()
		account := in.signIn(nil).Account
		w.fake.EditTokenReplies(flowtest.Object{"refresh_token": nil})
		for day := 1; day <= 100; day++ {
			time.Sleep(24 * time.Hour)
			_, err := in.users.For(account).Token(ctx, w.orders)
			require.NoError(t, err, "day %d", day)
		}
	})
}
