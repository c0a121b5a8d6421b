package tokencache_test

import (
	"errors"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
)

// keepAsking asks for the owners' tokens every second for exactly d, as a busy instance would.
func keepAsking(in *instance, d time.Duration, owners ...owner) {
	for range d / time.Second {
		for _, o := range owners {
			go func() { _ = o.failure(in) }()
		}
		time.Sleep(time.Second)
	}
}

// signOutUnstored signs the owners out while the Store fails, which only a site does not report.
func signOutUnstored(in *instance, owners ...owner) {
	for _, o := range owners {
		if err := o.signOut(in); err != nil {
			require.ErrorIs(in.t, err, entra.ErrUnavailable)
		}
	}
}

func countNotRefused(in *instance, owners []owner) int {
	count := 0
	for _, o := range owners {
		if !errors.Is(o.failure(in), entra.ErrInteractionRequired) {
			count++
		}
	}
	return count
}

func TestOneFaultyKeyHidesNobodyElsesSignOut(t *testing.T) {
	for _, kind := range kindsThatSignOut {
		for name, fault := range map[string]storeFault{"hangs": hung, "fails": down, "is read-only": readOnly} {
			inScriptedWorld(t, kind.name+" is refused within a minute while another's key "+name, func(t *testing.T, w *world) {
				a, b := w.onStore(), w.onStore()
				bob := kind.start(a)
				w.store.setKeys(w.store.takeTraffic().newKeys, fault)
				alice := kind.start(a)
				bob.token(a, w.mail)
				require.Equal(t, 1, a.cache.Stats().PendingWrites)

				require.NoError(t, alice.signOut(b))
				keepAsking(a, time.Minute, alice, bob)
				for range 10 {
					require.ErrorIs(t, alice.failure(a), entra.ErrInteractionRequired)
					keepAsking(a, time.Second, bob)
				}
				assert.NoError(t, bob.failure(a))
			})
		}
	}
}

func TestAPendingSignOutIsTheLastWriteDropped(t *testing.T) {
	for _, kind := range kindsThatSignOut {
		inScriptedWorld(t, kind.name+" stays signed out after 300 sign-ins fill the memory", func(t *testing.T, w *world) {
			w.service.follow(script{realSize: true})
			in := w.onStoreWithin(1 << 20)
			alice := kind.start(in)
			w.store.set(down)
			signOutUnstored(in, alice)
			others := longSessions.startMany(in, 300)
			assert.ErrorIs(t, alice.failure(in), entra.ErrInteractionRequired)
			assert.LessOrEqual(t, in.cache.Stats().Bytes, int64(1<<20))

			w.store.heal()
			assert.Error(t, in.cache.Flush(ctx), "sign-ins were dropped")
			assert.NoError(t, in.cache.Flush(ctx), "a loss is reported once")
			restarted := w.onStore()
			assert.ErrorIs(t, alice.failure(in), entra.ErrInteractionRequired)
			assert.ErrorIs(t, alice.failure(restarted), entra.ErrInteractionRequired)
			lost := len(others) - countNotRefused(restarted, others)
			assert.NotZero(t, lost)
			assert.EqualValues(t, lost, in.cache.Stats().DroppedWrites)
		})
	}
}

func TestPendingSignOutsBeyondMaxBytes(t *testing.T) {
	inScriptedWorld(t, "each one that is lost is reported", func(t *testing.T, w *world) {
		const maxBytes = 32 << 10
		owners := longSessions.startMany(w.onStore(), 300)
		in := w.onStoreWithin(maxBytes)
		w.store.set(down)
		signOutUnstored(in, owners...)
		assert.LessOrEqual(t, in.cache.Stats().Bytes, int64(maxBytes))

		w.store.heal()
		assert.Error(t, in.cache.Flush(ctx))
		assert.NoError(t, in.cache.Flush(ctx), "a loss is reported once")
		lost := countNotRefused(w.onStore(), owners)
		assert.NotZero(t, lost)
		assert.Less(t, lost, len(owners))
		assert.EqualValues(t, lost, in.cache.Stats().DroppedWrites)
	})
}

func TestAPendingSignOutHoldsEverywhereAMinuteAfterTheStoreReturns(t *testing.T) {
	signIns := func(in *instance) {
		in.store.set(down)
		longSessions.startMany(in, 300)
	}
	// onHungKeys makes pending writes whose keys go on hanging when the rest of the Store returns.
	onHungKeys := func(write func(*instance, owner)) func(*instance) {
		return func(in *instance) {
			in.store.takeTraffic()
			owners := longSessions.startMany(in, 200)
			keys := in.store.takeTraffic().newKeys
			in.store.set(down)
			for _, o := range owners {
				write(in, o)
			}
			in.store.setKeys(keys, hung)
		}
	}
	for name, test := range map[string]struct {
		backlog       func(*instance)
		outage        time.Duration
		during, after storeFault
	}{
		"after an hour's outage":              {func(*instance) {}, time.Hour, down, healthy},
		"after the Store hung":                {signIns, time.Minute, hung, healthy},
		"behind 300 sign-ins on a slow Store": {signIns, time.Minute, down, slow},
		"behind 200 refresh tokens whose keys still hang": {
			onHungKeys(func(in *instance, o owner) { o.token(in, in.mail) }), time.Minute, down, healthy,
		},
		"behind 200 sign-outs whose keys still hang": {
			onHungKeys(func(in *instance, o owner) { signOutUnstored(in, o) }), time.Minute, down, healthy,
		},
	} {
		inScriptedWorld(t, name, func(t *testing.T, w *world) {
			w.service.follow(script{dayLong: true})
			a, b := w.onStore(), w.onStore()
			alice := longSessions.start(b)
			test.backlog(a)
			w.store.set(test.during)
			signOutUnstored(a, alice)
			assert.ErrorIs(t, alice.failure(a), entra.ErrInteractionRequired)
			time.Sleep(test.outage)

			w.store.set(test.after)
			keepAsking(b, time.Minute, alice)
			assert.ErrorIs(t, alice.failure(b), entra.ErrInteractionRequired)
		})
	}
}

func TestAWebSessionsTombstoneIsNoLongerLivedThanASession(t *testing.T) {
	const lifetime = time.Hour
	signOut := func(in *instance, b browser) { require.NoError(in.t, b.send(in, http.MethodPost, "signout").failure) }
	for name, test := range map[string]struct {
		age time.Duration
		end func(*instance, browser)
	}{
		"a live session signs out":              {time.Minute, signOut},
		"an expired session signs out":          {2 * lifetime, signOut},
		"a sign-in replaces an expired session": {2 * lifetime, func(in *instance, b browser) { b.signIn(in) }},
		"a session signs out twice": {time.Minute, func(in *instance, b browser) {
			require.NoError(in.t, b.session().signOut(in))
			signOut(in, b)
		}},
		"a session signs out while the Store is down": {time.Minute, func(in *instance, b browser) {
			in.store.set(down)
			signOut(in, b)
			in.store.heal()
		}},
	} {
		inScriptedWorld(t, name, func(t *testing.T, w *world) {
			first, second := w.onStore(), w.onStore()
			first.startSite(lifetime)
			second.startSite(lifetime)
			b := w.newBrowser()
			b.signIn(first)
			session := b.session()
			time.Sleep(test.age)

			test.end(second, b)
			require.NoError(t, second.cache.Flush(ctx))
			assert.LessOrEqual(t, w.store.takeTraffic().longestTTL, lifetime+time.Minute)
			time.Sleep(lifetime - test.age - time.Second)
			assert.ErrorIs(t, session.failure(first), entra.ErrInteractionRequired, "the tombstone must outlast every copy")
		})
	}
}
