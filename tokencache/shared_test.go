package tokencache_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/tokencache"
)

func TestDistributedCacheServesAnyoneFromOneRecordEach(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		instances := [2]*instance{w.onStore(), w.onStore()}
		const users = 1000
		var read [users]int
		for i := range users {
			user := w.addUser()
			signIn := instances[i%2].signIn(user)
			before := w.store.bytesRead
			require.Equal(t, user.ID(), claimsOf(t, instances[1-i%2].token(signIn.Account, w.orders)).OID)
			require.Zero(t, w.requests())
			read[i] = w.store.bytesRead - before
		}
		assert.Len(t, w.store.values(), users)
		assert.InEpsilon(t, read[0], read[users-1], 0.05)
	})
}

func TestAHitAsksTheStoreOnlyToRecheck(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		in := w.onStore()
		account := in.signIn(nil).Account
		before := w.store.calls
		for range 100 {
			in.token(account, w.orders)
			time.Sleep(time.Second)
		}
		assert.Equal(t, 2, w.store.calls-before)
	})
}

func TestRotationIsSaved(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		account := w.onStore().signIn(nil).Account
		for range 3 {
			w.onStore().token(account, forced(w.orders))
		}
		assert.Equal(t, 3, w.requests())
	})
}

func TestAReplyWithoutARefreshTokenKeepsTheOldOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, entratest.Config{})
		signIn := w.onStore().signIn(nil)
		w.fake.EditTokenReplies(flowtest.Object{"refresh_token": nil})
		w.onStore().token(signIn.Account, w.mail)
		w.onStore().token(signIn.Account, forced(w.mail))
		assert.Equal(t, signIn.RefreshToken, w.fake.TokenRequests()[1].Form.Get("refresh_token"))
	})
}

func TestInstancesShareOneRequestHoweverSlow(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		account, assertion := w.onStore().signIn(nil).Account, w.assertion(entratest.TokenOptions{})
		w.slowService(14 * time.Second) // longer than a lease that is not renewed
		var callers sync.WaitGroup
		for range 4 {
			in := w.onStore()
			callers.Go(func() { in.token(account, w.mail) })
			callers.Go(func() { mustToken(t, in.obo.For(assertion), w.mail) })
		}
		callers.Wait()
		assert.Equal(t, 2, w.requests())
	})
}

func TestInstancesRefreshingDifferentScopesLoseNeitherToken(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		account := w.onStore().signIn(nil).Account
		w.slowService(time.Second)
		requests := []entra.Request{w.mail, {Scopes: []string{"User.Read"}}}
		var got [2]string
		var callers sync.WaitGroup
		for i, req := range requests {
			callers.Go(func() { got[i] = w.onStore().token(account, req) })
		}
		callers.Wait()
		for i, req := range requests {
			assert.Equal(t, got[i], w.onStore().token(account, req))
		}
		assert.Equal(t, 2, w.requests())
		w.onStore().token(account, forced(w.orders))
	})
}

// severed is one instance's link to the store, which can be cut.
type severed struct {
	tokencache.Store
	cut atomic.Bool
}

func (s *severed) Swap(ctx context.Context, key string, old, next []byte, ttl time.Duration) (bool, error) {
	if s.cut.Load() {
		return false, errStoreDown
	}
	return s.Store.Swap(ctx, key, old, next, ttl)
}

func (w *world) severable() (*instance, *severed) {
	link := &severed{Store: w.store}
	return w.instance(tokencache.Config{Store: link, Keys: [][]byte{keyA}}), link
}

func TestALeaseEndsIfItsHolderDies(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		dying, link := w.severable()
		account := dying.signIn(nil).Account
		w.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Times: 1, Delay: 14 * time.Second, Body: "<html>"})
		go func() { _, _ = dying.users.For(account).Token(ctx, w.mail) }()
		synctest.Wait()
		link.cut.Store(true)
		waited := elapsed(func() { w.onStore().token(account, w.mail) })
		assert.InDelta(t, 10, waited.Seconds(), 0.5)
	})
}

func TestTheLoserOfARaceLeavesTheWinnersRefreshToken(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		loser, link := w.severable()
		account := loser.signIn(nil).Account
		link.cut.Store(true) // so it holds no lease
		w.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Times: 1, Delay: time.Second})
		var caller sync.WaitGroup
		caller.Go(func() { loser.token(account, w.mail) })
		synctest.Wait()
		link.cut.Store(false)
		w.onStore().token(account, forced(w.orders))
		caller.Wait()
		assert.Equal(t, 3, w.requests(), "the winner's, the loser's, and the loser's with the new token")
		w.onStore().token(account, forced(w.orders))
	})
}

func TestALateWinnerMendsWhatTheLoserMarkedDead(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		winner, link := w.severable()
		account := winner.signIn(nil).Account
		link.cut.Store(true)
		winner.token(account, w.mail)
		loser := w.onStore()
		require.ErrorIs(t, loser.failure(account, w.mail), entra.ErrInteractionRequired)
		link.cut.Store(false)
		time.Sleep(2 * time.Second)
		loser.token(account, forced(w.mail))
	})
}

func TestARefreshInFlightDoesNotUndoASignOut(t *testing.T) {
	for name, pair := range map[string]func(*world) (refresher, other *instance){
		"in memory":           func(w *world) (*instance, *instance) { in := w.inMemory(); return in, in },
		"on another instance": func(w *world) (*instance, *instance) { return w.onStore(), w.onStore() },
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				refresher, other := pair(w)
				account := refresher.signIn(nil).Account
				w.slowService(5 * time.Second)
				var caller sync.WaitGroup
				caller.Go(func() { assert.ErrorIs(t, refresher.failure(account, w.mail), entra.ErrInteractionRequired) })
				synctest.Wait()
				assert.Zero(t, elapsed(func() { require.NoError(t, other.signOut(account)) }))
				caller.Wait()
				for _, in := range []*instance{refresher, other} {
					assert.ErrorIs(t, in.failure(account, w.orders), entra.ErrInteractionRequired)
					assert.ErrorIs(t, in.failure(account, w.mail), entra.ErrInteractionRequired)
				}
			})
		})
	}
}

func TestASignOutReachesEveryInstanceWithinAMinute(t *testing.T) {
	for _, idle := range []time.Duration{time.Minute, 80 * 24 * time.Hour} {
		inWorld(t, func(t *testing.T, w *world) {
			a, b := w.onStore(), w.onStore()
			account := a.signIn(nil).Account
			require.NoError(t, b.signOut(account))
			time.Sleep(idle)
			require.ErrorIs(t, a.failure(account, w.orders), entra.ErrInteractionRequired)
			assert.Zero(t, w.requests())

			b.signIn(nil)
			a.token(account, w.orders)
		})
	}
}

func TestRecordsExpireFromTheStore(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		in := w.onStore()
		mustToken(t, in.obo.For(w.assertion(entratest.TokenOptions{Lifetime: 10 * time.Minute})), w.mail)
		assert.Equal(t, 10*time.Minute, w.store.lastTTL)
		in.signIn(nil)
		assert.Equal(t, 90*24*time.Hour, w.store.lastTTL)
	})
}

func TestRefusedAssertionsLeaveNothingBehind(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		in := w.onStore()
		for range 10 {
			_, err := in.obo.For(w.assertion(entratest.TokenOptions{Forged: true})).Token(ctx, w.mail)
			require.ErrorIs(t, err, entra.ErrInvalidToken)
		}
		assert.Empty(t, w.store.values())
		assert.Zero(t, in.cache.Stats().Owners)
	})
}
