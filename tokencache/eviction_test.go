package tokencache_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/entra/entra/tokencache"
)

func TestExpiredRecordsAreEvictedBeforeLiveOnes(t *testing.T) {
	inScriptedWorld(t, "idle sign-ins outlive 300 web sessions of an hour", func(t *testing.T, w *world) {
		w.service.follow(script{realSize: true})
		in := w.instance(tokencache.Config{MaxBytes: 1 << 20})
		in.startSite(90 * 24 * time.Hour)
		var idle []owner
		for _, kind := range kindsThatSignOut {
			idle = append(idle, kind.start(in))
		}
		brief := w.instanceOf(in.app, in.cache)
		brief.startSite(time.Hour)
		for range 300 {
			webSessions.start(brief)
			time.Sleep(31 * time.Minute)
		}
		for i, o := range idle {
			assert.NoError(t, o.failure(in), kindsThatSignOut[i].name)
		}
	})

	inScriptedWorld(t, "an idle app's token outlives 600 assertions of a minute", func(t *testing.T, w *world) {
		w.service.follow(script{realSize: true, dayLong: true})
		in := w.instance(tokencache.Config{MaxBytes: 1 << 20})
		app := apps.start(in)
		for range 600 {
			mustToken(t, in.obo.For(w.unsignedAssertion(time.Minute)), w.orders)
			time.Sleep(31 * time.Second)
		}
		w.service.takeRequests()
		app.token(in, w.orders)
		assert.Zero(t, w.service.takeRequests())
	})
}

func TestExpiredRecordsLeaveMemoryThatHasRoom(t *testing.T) {
	for name, test := range map[string]struct {
		start func(*world) *instance
		hours int
	}{
		"with a Store, for two days": {(*world).onStore, 48},
		"with none, for six hours":   {(*world).inMemory, 6},
	} {
		inScriptedWorld(t, "100 assertions an hour behind an idle sign-in leave about 100 owners "+name, func(t *testing.T, w *world) {
			in := test.start(w)
			idle := accounts.start(in)
			for range 100 * test.hours {
				mustToken(t, in.obo.For(w.unsignedAssertion(time.Hour)), w.orders)
				time.Sleep(time.Hour / 100)
			}
			assert.InDelta(t, 100, in.cache.Stats().Owners, 25)
			assert.NoError(t, idle.failure(in))
		})
	}
}
