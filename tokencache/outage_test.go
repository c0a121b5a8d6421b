package tokencache_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/tokencache"
)

var storeFaults = map[string]storeFault{"down": down, "read-only": readOnly, "hung": hung, "losing its answers": lostAnswer, "panicking": panicking}

func TestCallsGoOnAndRotationIsKeptWithTheStore(t *testing.T) {
	for name, fault := range storeFaults {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				in := w.onStore()
				signIn := in.signIn(nil)
				w.store.set(fault)
				time.Sleep(2 * time.Minute)
				var newcomer entra.SignIn
				for _, call := range []func(){
					func() { assert.Equal(t, signIn.Token.AccessToken, in.token(signIn.Account, w.orders)) },
					func() { in.token(signIn.Account, w.mail) },
					func() { in.token(signIn.Account, forced(w.mail)) },
					func() { mustToken(t, in.obo.For(w.assertion(entratest.TokenOptions{})), w.mail) },
					func() { newcomer = in.signIn(w.addUser()) },
				} {
					assert.LessOrEqual(t, elapsed(call), 2*time.Second)
				}
				assert.NotZero(t, in.cache.Stats().StoreErrors)
				assert.Equal(t, 2, in.cache.Stats().PendingWrites)
				assert.Contains(t, w.log.String(), "store failed")
				assert.NotContains(t, w.log.String(), signIn.RefreshToken)
				if fault != lostAnswer {
					assert.ErrorIs(t, in.cache.Flush(ctx), entra.ErrUnavailable)
				}

				w.store.set(healthy)
				time.Sleep(10 * time.Second) // with no call to prompt it
				assert.Zero(t, in.cache.Stats().PendingWrites)
				w.onStore().token(signIn.Account, forced(w.orders))
				w.onStore().token(newcomer.Account, forced(w.orders))
			})
		})
	}
}

func TestAHungStoreDelaysOneCallNotEach(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		in := w.onStore()
		w.store.set(hung)
		assert.Equal(t, 2*time.Second, elapsed(func() {
			for range 20 {
				mustToken(t, in.obo.For(w.assertion(entratest.TokenOptions{})), w.mail)
			}
		}))
	})
}

func TestFlushWritesAtOnce(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		in := w.onStore()
		w.store.set(down)
		account := in.signIn(nil).Account
		w.store.set(healthy)
		require.NoError(t, in.cache.Flush(ctx))
		w.onStore().token(account, w.orders)
	})
}

func TestPendingWritesSurvivePressureOnMemory(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		in := w.instance(tokencache.Config{Store: w.store, Keys: [][]byte{keyA}, MaxBytes: 20 << 10})
		account := in.signIn(nil).Account
		w.store.set(down)
		in.token(account, w.mail)
		for range 30 {
			mustToken(t, in.obo.For(w.assertion(entratest.TokenOptions{})), w.mail)
		}
		w.store.set(healthy)
		require.NoError(t, in.cache.Flush(ctx))
		w.onStore().token(account, forced(w.mail))
	})
}

func TestAnOutageIsNotASignOut(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		outdated, rotator := w.onStore(), w.onStore()
		account := outdated.signIn(nil).Account
		rotator.token(account, w.mail)
		w.store.set(down)
		for name, in := range map[string]*instance{"no copy": w.onStore(), "a spent refresh token": outdated} {
			err := in.failure(account, w.mail)
			assert.ErrorIs(t, err, entra.ErrUnavailable, name)
			assert.NotErrorIs(t, err, entra.ErrInteractionRequired, name)
		}
		w.store.set(healthy)
		outdated.token(account, forced(w.mail))
	})
}

func TestASignOutThatWasNotStoredIsAnErrorAndIsStoredLater(t *testing.T) {
	for name, fault := range storeFaults {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				in := w.onStore()
				account := in.signIn(nil).Account
				w.store.set(fault)
				logoutURL, err := in.users.SignOut(ctx, account, entra.SignOutOptions{})
				require.ErrorIs(t, err, entra.ErrUnavailable)
				assert.NotEmpty(t, logoutURL)
				assert.ErrorIs(t, in.failure(account, w.orders), entra.ErrInteractionRequired)
				w.store.set(healthy)
				time.Sleep(10 * time.Second)
				assert.ErrorIs(t, w.onStore().failure(account, w.orders), entra.ErrInteractionRequired)
			})
		})
	}
}

func TestAStoreThatLostItsDataIsRefilledFromMemory(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		in := w.onStore()
		account := in.signIn(nil).Account
		w.store.wipe(t)
		require.ErrorIs(t, w.onStore().failure(account, w.orders), entra.ErrInteractionRequired)
		time.Sleep(time.Minute)
		in.token(account, w.orders)
		w.onStore().token(account, forced(w.orders))
	})
}

func TestAStoreRestoredFromABackupUndoesNothing(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		in := w.onStore()
		stays, leaves := in.signIn(nil).Account, in.signIn(w.addUser()).Account
		backup := w.store.values()
		in.token(stays, w.mail)
		require.NoError(t, in.signOut(leaves))
		w.store.rewrite(t, func(key string, _ []byte) []byte { return backup[key] })
		in.token(stays, forced(w.mail))
		assert.ErrorIs(t, in.failure(leaves, w.orders), entra.ErrInteractionRequired)
		assert.ErrorIs(t, w.onStore().failure(leaves, w.orders), entra.ErrInteractionRequired)
	})
}
