package observe_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/clientcred"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/implicit/portal"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/obo"
	"github.com/entra/entra/tokencache"
	"github.com/entra/entra/tokencache/storetest"
	"github.com/entra/entra/verify"
)

func (w *world) daemon(cache *tokencache.Cache) *clientcred.Client {
	return flowtest.Must(clientcred.New(w.app, clientcred.Config{Scopes: graphScopes, Cache: cache}))
}

func (w *world) token(source entra.Source) {
	_, err := source.Token(w.t.Context(), entra.Request{})
	assert.NoError(w.t, err)
}

func cacheOn(store tokencache.Store) *tokencache.Cache {
	return flowtest.Must(tokencache.New(tokencache.Config{Store: store, InsecureNoEncryption: true}))
}

func TestATokensEventSaysWhereItCameFrom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, store := newWorld(t), &storetest.Memory{}
		w.fake.Break(entratest.Fault{Delay: time.Second})
		first := w.daemon(cacheOn(store))
		w.token(first)
		assert.Equal(t, []string{"clientcred request token ok", "clientcred token ok service"}, w.take())
		assert.Equal(t, time.Second, w.events[0].Duration)
		assert.Equal(t, time.Second, w.events[1].Duration)

		w.token(first)
		assert.Equal(t, []string{"clientcred token ok memory"}, w.take())
		w.token(w.daemon(cacheOn(store)))
		assert.Equal(t, []string{"clientcred token ok store"}, w.take())

		time.Sleep(time.Minute)
		w.token(first)
		assert.Equal(t, []string{"clientcred token ok memory"}, w.take(), "a token whose recheck is due is still memory's")
	})
}

func TestCallersThatShareARequestEachSendOneEvent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.fake.Break(entratest.Fault{Delay: time.Second})
		client := w.daemon(cacheOn(&storetest.Memory{}))
		var callers sync.WaitGroup
		for range 2 {
			callers.Go(func() { w.token(client) })
		}
		callers.Wait()
		assert.Equal(t, []string{"clientcred request token ok", "clientcred token ok service", "clientcred token ok service"}, w.take())
	})
}

func TestEachTryIsAnEventAndADebugLine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		w.fake.Break(entratest.Fault{Times: 1})
		w.token(w.daemon(nil))
		assert.Equal(t, []string{"clientcred request token failed unavailable", "clientcred request token ok"}, w.take(entra.EventRequest))
		assert.Equal(t, "AADSTS90033", w.events[0].ServiceCode)
		assert.Regexp(t, `DEBUG msg="entra: sent a request" .* try=1 status=503 .*reason=unavailable`, w.log.String())
		assert.Regexp(t, `DEBUG msg="entra: sent a request again" .* try=2 status=200`, w.log.String())

		w.fake.Throttle(time.Minute, 1)
		_, err := w.daemon(nil).Token(t.Context(), entra.Request{})
		require.Error(t, err)
		assert.Equal(t, []string{"clientcred request token failed throttled", "clientcred token failed throttled"}, w.take())
	})
}

func TestAMiddleTiersTransportSendsAnEventForEachToken(t *testing.T) {
	w := newWorld(t)
	client := flowtest.Must(obo.New(w.app, obo.Config{Scopes: []string{"User.Read"}}))
	transport := &entra.Transport{
		Source: client.For(w.accessToken(entratest.TokenOptions{})),
		Base:   flowtest.RoundTripFunc(func(*http.Request) (*http.Response, error) { return httptest.NewRecorder().Result(), nil }),
	}
	for range 2 {
		response, err := transport.RoundTrip(flowtest.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, "https://api.example/", nil)))
		require.NoError(t, err)
		require.NoError(t, response.Body.Close())
	}
	assert.Equal(t, []string{"obo token ok service", "obo token ok memory"}, w.take(entra.EventToken))
}

func TestAPortalsObserver(t *testing.T) {
	w := newWorld(t)
	site := flowtest.Must(w.fake.AddPortal(entratest.PortalConfig{}))
	client := flowtest.Must(portal.New(portal.Config{
		URL: site.URL(), ClientID: site.ClientID(), HTTPClient: w.fake.HTTPClient(), Logger: w.app.Logger, Observer: w,
	}))
	cookie := flowtest.Must(site.SignIn(w.fake.User()))
	w.token(client.For(cookie))
	token := flowtest.Must(client.For(cookie).Token(t.Context(), entra.Request{}))
	w.call(client.Middleware(nil), token.AccessToken)
	w.call(client.Middleware(nil), flowtest.Must(site.Token(entratest.TokenOptions{Expired: true})))
	assert.Equal(t, []string{
		"portal request token ok", "portal token ok service", "portal token ok memory",
		"portal request keys ok", "portal keys ok", "portal verify ok", "portal verify refused expired",
	}, w.take())
	assert.NotContains(t, w.log.String(), cookie.Value)
}

// readsAs is a Store whose every Get is the function.
type readsAs func(context.Context) ([]byte, error)

func (f readsAs) Get(ctx context.Context, _ string) ([]byte, error) { return f(ctx) }
func (readsAs) Swap(context.Context, string, []byte, []byte, time.Duration) (bool, error) {
	return true, nil
}

func storeIsDown(context.Context) ([]byte, error) { return nil, errors.New("down") }

func TestAStoresFailureIsAnEvent(t *testing.T) {
	for reason, store := range map[string]readsAs{
		"unavailable": storeIsDown,
		"unreadable":  func(context.Context) ([]byte, error) { return []byte("rubbish"), nil },
		"timeout": func(ctx context.Context) ([]byte, error) {
			<-ctx.Done()
			return nil, ctx.Err()
		},
	} {
		t.Run(reason, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newWorld(t)
				w.token(w.daemon(cacheOn(store)))
				assert.Contains(t, w.take(), "tokencache store failed "+reason, "the app's Observe stands in for the cache's")

				own := newWorld(t)
				cache := flowtest.Must(tokencache.New(tokencache.Config{Store: store, InsecureNoEncryption: true, Observe: own.Observe}))
				w.token(w.daemon(cache))
				assert.Contains(t, own.take(), "tokencache store failed "+reason)
				time.Sleep(time.Hour) // for the retries to end
			})
		})
	}
}

func TestObserveMayPanicAndIsUnderNoLockOfTheCaches(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, cache := newWorld(t), cacheOn(readsAs(storeIsDown))
		w.app.Observe = func(ctx context.Context, event entra.Event) {
			cache.Stats()
			w.Observe(ctx, event)
			panic(personName)
		}
		client := w.daemon(cache)
		w.token(client)
		w.token(client)
		_, err := flowtest.Must(verify.New(w.app, verify.Config{})).AccessToken(t.Context(), w.accessToken(entratest.TokenOptions{}))
		require.NoError(t, err)
		assert.Subset(t, w.take(), []string{"tokencache store failed unavailable", "clientcred token ok memory", "verify keys ok"})
		assert.Contains(t, w.log.String(), "Observe panicked")
		time.Sleep(time.Hour) // for the retries to end
	})
}

func TestObservingAHitAllocatesNothing(t *testing.T) {
	w, count := newWorld(t), 0
	w.app.Observe = func(context.Context, entra.Event) { count++ }
	client, verifier := w.daemon(nil), flowtest.Must(verify.New(w.app, verify.Config{}))
	token := w.accessToken(entratest.TokenOptions{})
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		_, _ = client.Token(t.Context(), entra.Request{})
		_, _ = verifier.AccessToken(t.Context(), token)
	}))
	assert.Greater(t, count, 200)
}
