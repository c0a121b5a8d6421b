package tokencache_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode/webapp"
	"github.com/entra/entra/tokencache"
)

// delayingFaults are those that make a caller of the Store wait.
var delayingFaults = map[string]storeFault{"hangs": hung, "takes 1.9 s": slow, "takes 0.7 s": sluggish}

// hit asks for the owner's first token with a deadline of a second, and fails if that takes any time.
func hit(in *instance, o owner) error {
	limited, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	var err error
	if waited := elapsed(func() { _, err = o.tryToken(limited, in, in.orders) }); waited > 0 {
		return errors.Join(err, fmt.Errorf("the call waited for %s", waited))
	}
	return err
}

func TestAnOwnerThatCannotSignOutNeverWaitsForTheStore(t *testing.T) {
	for name, test := range map[string]struct {
		kind          ownerKind
		owners, calls int
		fault         storeFault
	}{
		"an app's 7,000 calls while the Store hangs":      {apps, 1, 7000, hung},
		"an app's calls while the Store is slow":          {apps, 1, 700, slow},
		"2,000 on-behalf-of users while the Store hangs":  {assertions, 2000, 7000, hung},
		"some on-behalf-of users while the Store is slow": {assertions, 20, 700, slow},
	} {
		inScriptedWorld(t, name, func(t *testing.T, w *world) {
			in := w.onStore()
			owners := test.kind.startMany(in, test.owners)
			w.store.set(test.fault)
			pause := 70 * time.Second / time.Duration(test.calls)
			assert.NoError(t, atOnce(test.calls, func(i int) error {
				time.Sleep(time.Duration(i) * pause)
				return hit(in, owners[i%len(owners)])
			}))
		})
	}
}

func TestADueTokenIsServedInTimeWhileTheStoreHangs(t *testing.T) {
	for _, kind := range kindsThatNeverSignOut {
		inScriptedWorld(t, kind.name+" with a deadline of a second never fails", func(t *testing.T, w *world) {
			in := w.onStore()
			o := kind.start(in)
			time.Sleep(56 * time.Minute)
			w.store.set(hung)
			limited, cancel := context.WithTimeout(ctx, time.Second)
			defer cancel()
			_, err := o.tryToken(limited, in, w.orders)
			assert.NoError(t, err)
		})
	}
}

func TestADeadRefreshTokenDoesNotSendEachCallToTheStore(t *testing.T) {
	for _, kind := range kindsThatSignOut {
		inScriptedWorld(t, kind.name+" serves its due token 1,000 times for two reads at most", func(t *testing.T, w *world) {
			in := w.onStore()
			o := kind.start(in)
			valid := o.token(in, w.mail)
			time.Sleep(56 * time.Minute)
			w.service.follow(script{revoked: true})
			_, err := o.tryToken(ctx, in, forced(w.mail))
			require.ErrorIs(t, err, entra.ErrInteractionRequired)

			w.store.takeTraffic()
			for range 1000 {
				require.Equal(t, valid, o.token(in, w.mail))
				time.Sleep(50 * time.Millisecond)
			}
			assert.LessOrEqual(t, w.store.takeTraffic().reads, 2)
		})
	}
}

func TestTheStoreAddsAtMostStoreTimeoutToACall(t *testing.T) {
	for _, kind := range allKinds {
		for name, fault := range delayingFaults {
			inScriptedWorld(t, kind.name+" when the Store "+name, func(t *testing.T, w *world) {
				in := w.onStore()
				o := kind.start(in)
				source := o.source(in)
				w.store.set(fault)
				check := func(what string, call func()) {
					time.Sleep(2 * time.Minute) // so that every copy needs a new read
					assert.LessOrEqual(t, elapsed(call), storeTimeout, what)
				}
				check("a miss", func() { mustToken(t, source, w.mail) })
				check("a hit", func() { mustToken(t, source, w.mail) })
				check("a forced refresh", func() { mustToken(t, source, forced(w.mail)) })
				var cold entra.Source
				check("a page on a new instance", func() { cold, _ = o.open(ctx, w.onStore()) })
				if cold != nil { // a site shows no page while it cannot read the session
					check("a miss on a new instance", func() {
						_, err := cold.Token(ctx, forAPI(1))
						assert.NotErrorIs(t, err, entra.ErrInteractionRequired)
					})
				}
				check("a new owner", func() { kind.start(in) })
				if o.signOut != nil {
					check("a sign-out", func() { signOutUnstored(in, o) })
				}
			})
		}
	}
}

func TestAShorterStoreTimeoutBoundsACall(t *testing.T) {
	inScriptedWorld(t, "a second is all that a Store of 0.7 s adds", func(t *testing.T, w *world) {
		in := w.instance(tokencache.Config{Store: w.store, Keys: [][]byte{keyA}, StoreTimeout: time.Second})
		w.store.set(sluggish)
		w.service.follow(script{delay: 5 * time.Second})
		assert.LessOrEqual(t, elapsed(func() { assertions.start(in) }), 6*time.Second)
	})
}

func TestTheStoreAddsAtMostStoreTimeoutToASitesRoutes(t *testing.T) {
	for name, fault := range delayingFaults {
		inScriptedWorld(t, "a sign-in that replaces a session when the Store "+name, func(t *testing.T, w *world) {
			in, b := w.onStore(), w.newBrowser()
			b.signIn(in)
			old := b.session()
			old.source(in) // showing a page lets the browser sign in again
			callback := b.beginSignIn(in)
			time.Sleep(2 * time.Minute)
			w.store.set(fault)
			assert.LessOrEqual(t, elapsed(func() { require.NoError(t, b.send(in, http.MethodGet, callback).failure) }), storeTimeout)
			assert.NoError(t, b.session().failure(in))
			assert.ErrorIs(t, old.failure(in), entra.ErrInteractionRequired)

			w.store.heal()
			require.NoError(t, in.cache.Flush(ctx))
			assert.NoError(t, b.session().failure(w.onStore()))
			assert.ErrorIs(t, old.failure(w.onStore()), entra.ErrInteractionRequired)
		})

		inScriptedWorld(t, "a front-channel logout of three sessions when the Store "+name, func(t *testing.T, w *world) {
			in := w.onStore()
			sessions, logout := startLinkedSessions(in, 3)
			time.Sleep(2 * time.Minute)
			w.store.set(fault)
			assert.LessOrEqual(t, elapsed(func() { in.serve(ctx, http.MethodGet, logout, nil) }), storeTimeout)
			assert.Zero(t, countNotRefused(in, sessions), "on the instance that was told")

			w.store.heal()
			time.Sleep(time.Minute)
			assert.Zero(t, countNotRefused(w.onStore(), sessions), "on another instance")
		})
	}

	for name, fault := range map[string]storeFault{"takes 1.9 s": slow, "takes 0.7 s": sluggish} {
		inScriptedWorld(t, "a front-channel logout on a new instance goes on when the Store "+name, func(t *testing.T, w *world) {
			sessions, logout := startLinkedSessions(w.onStore(), 3)
			w.store.set(fault)
			assert.LessOrEqual(t, elapsed(func() { w.onStore().serve(ctx, http.MethodGet, logout, nil) }), storeTimeout)
			time.Sleep(time.Minute)
			assert.Zero(t, countNotRefused(w.onStore(), sessions))
		})
	}
}

// startLinkedSessions makes n web sessions from one session at the service, and
// returns the address of their front-channel logout too.
func startLinkedSessions(in *instance, n int) (sessions []owner, logout string) {
	b := in.newBrowser()
	for range n {
		b.signIn(in)
		sessions = append(sessions, b.session())
		for _, cookie := range b.Cookies(siteURL) { // or the next sign-in would end this session
			b.SetCookies(siteURL, []*http.Cookie{{Name: cookie.Name, Path: "/", Secure: true, MaxAge: -1}})
		}
	}
	require.Equal(in.t, n, countNotRefused(in, sessions))
	var claims struct{ SID, Iss string }
	require.NoError(in.t, sessions[0].source(in).(*webapp.User).Identity.Decode(&claims))
	return sessions, "frontchannel-logout?" + url.Values{"sid": {claims.SID}, "iss": {claims.Iss}}.Encode()
}

func TestAnOldCopyWaitsForItsRead(t *testing.T) {
	for _, kind := range kindsThatSignOut {
		inScriptedWorld(t, kind.name+" is refused when a slow read finds its sign-out", func(t *testing.T, w *world) {
			in := w.onStore()
			o := kind.start(in)
			require.NoError(t, o.signOut(w.onStore()))
			time.Sleep(61 * time.Second)
			w.store.set(slow)
			waited := elapsed(func() { assert.ErrorIs(t, o.failure(in), entra.ErrInteractionRequired) })
			assert.LessOrEqual(t, waited, storeTimeout)
		})

		inScriptedWorld(t, kind.name+" gives an impatient caller its context's error, and the read goes on", func(t *testing.T, w *world) {
			in := w.onStore()
			o := kind.start(in)
			source := o.source(in)
			time.Sleep(61 * time.Second)
			w.store.set(slow)
			w.store.takeTraffic()
			limited, cancel := context.WithTimeout(ctx, time.Second)
			defer cancel()
			assert.Equal(t, time.Second, elapsed(func() {
				_, err := source.Token(limited, w.orders)
				assert.ErrorIs(t, err, context.DeadlineExceeded)
			}))
			assert.Equal(t, 900*time.Millisecond, elapsed(func() { mustToken(t, source, w.orders) }), "the rest of the same read")
			assert.Equal(t, 1, w.store.takeTraffic().reads)
		})
	}
}

func TestNobodyWaitsForAKeyWhoseReadHasFailed(t *testing.T) {
	for _, kind := range kindsThatSignOut {
		for name, first := range map[string]storeFault{"timed out": hung, "was refused": down} {
			inScriptedWorld(t, kind.name+" is served at once after a read "+name+", until a retry finds its sign-out", func(t *testing.T, w *world) {
				in := w.onStore()
				o := kind.start(in)
				require.NoError(t, o.signOut(w.onStore()))
				time.Sleep(61 * time.Second)
				w.store.set(first)
				assert.LessOrEqual(t, elapsed(func() { assert.NoError(t, o.failure(in)) }), storeTimeout)
				w.store.set(hung)
				for range 150 {
					require.NoError(t, hit(in, o))
					time.Sleep(time.Second)
				}

				w.store.heal()
				keepAsking(in, time.Minute, o)
				assert.ErrorIs(t, o.failure(in), entra.ErrInteractionRequired)
			})
		}

		inScriptedWorld(t, kind.name+" that was idle since its failed read is refused a minute after the Store returns", func(t *testing.T, w *world) {
			in := w.onStore()
			o := kind.start(in)
			time.Sleep(61 * time.Second)
			w.store.set(down)
			require.NoError(t, o.failure(in))
			synctest.Wait()
			w.store.heal()
			require.NoError(t, o.signOut(w.onStore()))
			time.Sleep(61 * time.Second)
			w.store.set(remote)
			assert.ErrorIs(t, o.failure(in), entra.ErrInteractionRequired)
		})
	}
}
