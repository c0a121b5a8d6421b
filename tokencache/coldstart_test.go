package tokencache_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/entra/entra"
)

func TestANewInstanceServesTheStoresDueTokenWhileTheServiceHangs(t *testing.T) {
	for _, kind := range allKinds {
		inScriptedWorld(t, kind.name+" is served within two seconds on each of three", func(t *testing.T, w *world) {
			w.service.follow(script{dayLong: true})
			first := w.onStore()
			o := kind.start(first)
			valid := o.token(first, w.mail)
			time.Sleep(13 * time.Hour)
			w.service.follow(script{delay: time.Hour})
			assert.NoError(t, atOnce(3, func(int) error {
				began := time.Now()
				token, err := o.tryToken(ctx, w.onStore(), w.mail)
				assert.Equal(t, valid, token)
				assert.LessOrEqual(t, time.Since(began), 2*time.Second)
				return err
			}))
		})
	}
}

func TestCallersOfAnOwnerThatMemoryLacksShareOneRead(t *testing.T) {
	for _, kind := range allKinds {
		inScriptedWorld(t, kind.name+" is read once for 1,000 callers of two tokens", func(t *testing.T, w *world) {
			first, in := w.onStore(), w.onStore()
			o := kind.start(first)
			o.token(first, w.mail)
			w.store.set(remote)
			w.store.takeTraffic()
			w.service.takeRequests()
			requests := []entra.Request{w.orders, w.mail}
			assert.NoError(t, atOnce(1000, func(i int) error {
				_, err := o.tryToken(ctx, in, requests[i%2])
				return err
			}))
			assert.Equal(t, 1, w.store.takeTraffic().reads)
			assert.Zero(t, w.service.takeRequests())
		})
	}

	for _, kind := range kindsThatSignOut {
		inScriptedWorld(t, kind.name+" can sign out while 1,000 callers wait", func(t *testing.T, w *world) {
			in := w.onStore()
			o := kind.start(w.onStore())
			w.store.set(remote)
			for range 1000 {
				go func() { _ = o.failure(in) }()
			}
			time.Sleep(time.Millisecond)
			assert.NoError(t, o.signOut(in))
			assert.ErrorIs(t, o.failure(w.onStore()), entra.ErrInteractionRequired)
			assert.ErrorIs(t, o.failure(in), entra.ErrInteractionRequired)
		})
	}
}
