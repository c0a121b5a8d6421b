package tokencache_test

import (
	"encoding/base64"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/tokencache"
)

func TestTheStoreLearnsNothing(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		signIn := w.onStore().signIn(nil)
		require.Len(t, w.store.values(), 1)
		for key, value := range w.store.values() {
			assert.Regexp(t, "^[0-9a-f]{64}$", key)
			for _, secret := range []string{signIn.RefreshToken, signIn.Token.AccessToken, signIn.Account.Username, signIn.Account.TenantID} {
				assert.NotContains(t, string(value), secret)
			}
		}
	})
}

func TestOneUsersRecordCannotStandInForAnothers(t *testing.T) {
	for name, cfg := range map[string]tokencache.Config{"sealed": {Keys: [][]byte{keyA}}, "plain": {InsecureNoEncryption: true}} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				cfg.Store = w.store
				in := w.instance(cfg)
				in.signIn(nil)
				first := slices.Collect(maps.Values(w.store.values()))[0]
				second := in.signIn(w.addUser()).Account
				w.instance(cfg).token(second, w.orders)
				w.store.rewrite(t, func(string, []byte) []byte { return first })
				fresh := w.instance(cfg)
				assert.ErrorIs(t, fresh.failure(second, w.orders), entra.ErrInteractionRequired)
				assert.Equal(t, int64(1), fresh.cache.Stats().UnreadableRecords)
			})
		})
	}
}

func TestACacheWithKeysOpensNoPlainRecord(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		account := w.instance(tokencache.Config{Store: w.store, InsecureNoEncryption: true}).signIn(nil).Account
		assert.ErrorIs(t, w.onStore().failure(account, w.orders), entra.ErrInteractionRequired)
	})
}

func TestADamagedRecordIsReplaced(t *testing.T) {
	for name, damage := range map[string]func([]byte) []byte{
		"a flipped bit": func(v []byte) []byte { v[len(v)/2] ^= 1; return v },
		"cut short":     func(v []byte) []byte { return v[:10] },
		"empty":         func(v []byte) []byte { return v[:0] },
		"foreign":       func([]byte) []byte { return []byte("<html>") },
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				in := w.onStore()
				account := in.signIn(nil).Account
				w.store.rewrite(t, func(_ string, value []byte) []byte { return damage(value) })
				require.ErrorIs(t, w.onStore().failure(account, w.orders), entra.ErrInteractionRequired)
				in.token(account, w.mail)
				assert.NotZero(t, in.cache.Stats().UnreadableRecords)
				assert.Contains(t, w.log.String(), "cannot be read")
				w.onStore().token(account, forced(w.mail))
			})
		})
	}
}

func TestKeysRotate(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		with := func(keys ...[]byte) *instance { return w.instance(tokencache.Config{Store: w.store, Keys: keys}) }
		account := with(keyA).signIn(nil).Account
		require.ErrorIs(t, with(keyB).failure(account, w.orders), entra.ErrInteractionRequired)
		with(keyB, keyA).token(account, w.orders) // the wrong key destroyed nothing, and reading reseals
		with(keyB).token(account, w.orders)
		assert.Zero(t, w.requests())
	})
}

func TestTheCallerMayWipeItsKeyAfterNew(t *testing.T) {
	inWorld(t, func(_ *testing.T, w *world) {
		key := slices.Clone(keyA)
		in := w.instance(tokencache.Config{Store: w.store, Keys: [][]byte{key}})
		clear(key)
		w.onStore().token(in.signIn(nil).Account, w.orders)
	})
}

func TestAJSONLogHoldsNoKey(t *testing.T) {
	var log flowtest.Log
	slog.New(slog.NewJSONHandler(&log, nil)).Info("start", "config", tokencache.Config{Keys: [][]byte{keyA}})
	assert.Contains(t, log.String(), "Keys: 1")
	assert.NotContains(t, log.String(), base64.StdEncoding.EncodeToString(keyA))
}

func TestACachePrintsOnlyItsStats(t *testing.T) {
	cache, err := tokencache.New(tokencache.Config{})
	require.NoError(t, err)
	assert.Equal(t, fmt.Sprintf("tokencache.Cache%+v", cache.Stats()), fmt.Sprintf("%#v", cache))
}

func TestARecordOfANewerReleaseIsNeverOverwritten(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		account := w.onStore().signIn(nil).Account
		w.store.rewrite(t, func(string, []byte) []byte { return []byte("entra\x02 whatever comes next") })
		newer := w.store.values()

		in := w.onStore()
		require.ErrorIs(t, in.failure(account, w.orders), entra.ErrInteractionRequired)
		in.signIn(nil)
		time.Sleep(time.Hour)
		in.token(account, w.orders)
		require.NoError(t, in.cache.Flush(ctx))
		assert.ErrorContains(t, in.signOut(account), "newer release")
		assert.Equal(t, newer, w.store.values())
	})
}
