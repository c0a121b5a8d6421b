package tokencache_test

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/tokencache"
)

func TestTimeInAQueueDoesNotCountAgainstARefresh(t *testing.T) {
	for name, test := range map[string]struct {
		instances int // on one Store; zero means one that has no Store
		calls     int
		request   func(int) entra.Request
		reply     time.Duration
	}{
		"1,000 tenants at 200 ms a reply":                  {0, 1000, inTenant, 200 * time.Millisecond},
		"9 scopes at 14 s a reply":                         {0, 9, forAPI, 14 * time.Second},
		"9 scopes at 14 s a reply, with a Store":           {1, 9, forAPI, 14 * time.Second},
		"10 scopes on each of two instances, 14 s a reply": {2, 20, forAPI, 14 * time.Second},
		"25 tenants on each of two instances, 3 s a reply": {2, 50, inTenant, 3 * time.Second},
	} {
		for _, kind := range kindsThatSignOut {
			inScriptedWorld(t, kind.name+" fails no call and stays signed in through "+name, func(t *testing.T, w *world) {
				instances := []*instance{w.inMemory()}
				if test.instances > 0 {
					w.store.set(remote)
					instances = []*instance{w.onStore(), w.onStore()}[:test.instances]
				}
				o := kind.start(instances[0])
				w.service.follow(script{delay: test.reply})
				w.service.takeRequests()
				assert.NoError(t, atOnce(test.calls, func(i int) error {
					_, err := o.tryToken(ctx, instances[i%len(instances)], test.request(i))
					return err
				}))
				assert.Equal(t, test.calls, w.service.takeRequests(), "no refresh token is sent twice")
				for _, in := range instances {
					o.token(in, forced(w.orders))
				}
			})
		}
	}
}

func TestAQueueOfFailingRefreshesKeepsItsLease(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		a, b := w.onStore(), w.onStore()
		account := a.signIn(nil).Account
		hasClaims := func(r entratest.Request) bool { return r.Form.Get("claims") != "" }
		w.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Match: hasClaims, Delay: 2 * time.Second, Error: "interaction_required", Number: 50076})
		var callers sync.WaitGroup
		for i := range 6 {
			req := w.orders
			req.Claims = fmt.Sprintf(`{"access_token":{"acrs":{"value":"c%d"}}}`, i)
			callers.Go(func() { _ = a.failure(account, req) })
			synctest.Wait()
		}
		callers.Go(func() { a.token(account, forced(w.orders)) })
		time.Sleep(time.Second)
		callers.Go(func() { b.token(account, w.mail) })
		callers.Wait()
		uses := map[string]int{}
		for _, r := range w.fake.TokenRequests() {
			if !hasClaims(r) {
				uses[r.Form.Get("refresh_token")]++
			}
		}
		require.Zero(t, a.cache.Stats().StoreErrors+b.cache.Stats().StoreErrors)
		for _, n := range uses {
			assert.Equal(t, 1, n, "a refresh token was spent twice, with a healthy Store")
		}
	})
}

// hangsOnce is a transport whose next request hangs for an hour.
type hangsOnce struct {
	http.RoundTripper
	hangNext atomic.Bool
}

func (s *hangsOnce) RoundTrip(r *http.Request) (*http.Response, error) {
	if s.hangNext.CompareAndSwap(true, false) {
		time.Sleep(time.Hour) // deaf to its context
	}
	return s.RoundTripper.RoundTrip(r)
}

func TestARequestDeafToItsContextDoesNotBlockTheOwner(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		app := w.fake.App()
		transport := &hangsOnce{RoundTripper: app.HTTPClient.Transport}
		app.HTTPClient = &http.Client{Transport: transport}
		cache, err := tokencache.New(tokencache.Config{})
		require.NoError(t, err)
		in := w.instanceOf(app, cache)
		account := in.signIn(nil).Account
		transport.hangNext.Store(true)
		short, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		_, err = in.users.For(account).Token(short, w.mail)
		require.Error(t, err)
		time.Sleep(10 * time.Minute)
		require.NoError(t, in.signOut(account))
		in.signIn(nil)
		assert.Zero(t, elapsed(func() { in.token(account, w.mail) }))
		time.Sleep(time.Hour)
	})
}
