package tokencache_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/authcode/webapp"
	"github.com/entra/entra/clientcred"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/obo"
	"github.com/entra/entra/tokencache"
	"github.com/entra/entra/tokencache/storetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	ctx          = context.Background()
	keyA, keyB   = bytes.Repeat([]byte{'a'}, 32), bytes.Repeat([]byte{'b'}, 32)
	errStoreDown = errors.New("connection refused")
)

// world is a fake service with two APIs, and a store that can misbehave.
type world struct {
	t            require.TestingT
	fake         *flowtest.Fake
	service      *scriptedService // nil unless the world is scripted
	store        *faultyStore
	apis         [2]*entratest.Registration
	orders, mail entra.Request
	log          flowtest.Log
}

func newWorld(t require.TestingT, cfg entratest.Config) *world {
	fake := flowtest.NewFakeWith(cfg)
	w := &world{t: t, fake: fake, store: &faultyStore{written: map[string][]byte{}, keyFaults: map[string]storeFault{}}}
	for i := range w.apis {
		w.apis[i] = flowtest.Must(fake.Tenant().AddApp(entratest.AppConfig{MultiTenant: true, Scopes: []string{"read", "write"}}))
	}
	w.orders.Scopes, w.mail.Scopes = []string{w.apis[0].Scope("read")}, []string{w.apis[1].Scope("read")}
	return w
}

// inWorld runs test on fake time, against a service that takes each refresh token once.
func inWorld(t *testing.T, test func(*testing.T, *world)) {
	synctest.Test(t, func(t *testing.T) {
		test(t, newWorld(t, entratest.Config{SingleUseRefreshTokens: true}))
		time.Sleep(3 * time.Minute) // for requests that their callers left behind
	})
}

// instance is one process of an app.
type instance struct {
	*world
	app   entra.App
	cache *tokencache.Cache
	users *authcode.Client
	obo   *obo.Client
	apps  *clientcred.Client
	site  *webapp.Site // nil unless the world is scripted
}

func (w *world) instance(cfg tokencache.Config) *instance {
	cache, err := tokencache.New(cfg)
	require.NoError(w.t, err)
	return w.instanceOf(w.newApp(), cache)
}

func (w *world) newApp() entra.App {
	app := w.fake.App()
	if w.service != nil {
		app.HTTPClient = &http.Client{Transport: w.service}
	}
	return app
}

func (w *world) instanceOf(app entra.App, cache *tokencache.Cache) *instance {
	app.Logger = w.log.Logger()
	users, err := authcode.New(app, authcode.Config{RedirectURI: entratest.RedirectURI, Scopes: w.orders.Scopes, Cache: cache})
	require.NoError(w.t, err)
	exchanger, err := obo.New(app, obo.Config{Cache: cache})
	require.NoError(w.t, err)
	apps, err := clientcred.New(app, clientcred.Config{Cache: cache})
	require.NoError(w.t, err)
	in := &instance{world: w, app: app, cache: cache, users: users, obo: exchanger, apps: apps}
	if w.service != nil {
		in.startSite(7 * 24 * time.Hour)
	}
	return in
}

func (w *world) inMemory() *instance { return w.instance(tokencache.Config{}) }

func (w *world) onStore() *instance {
	return w.instance(tokencache.Config{Store: w.store, Keys: [][]byte{keyA}})
}

func (w *world) onStoreWithin(maxBytes int64) *instance {
	return w.instance(tokencache.Config{Store: w.store, Keys: [][]byte{keyA}, MaxBytes: maxBytes})
}

func (w *world) addUser() *entratest.User {
	user, err := w.fake.Tenant().AddUser(entratest.UserConfig{})
	require.NoError(w.t, err)
	return user
}

func (w *world) assertion(opts entratest.TokenOptions) string {
	token, err := w.fake.AccessToken(opts)
	require.NoError(w.t, err)
	return token
}

// requests returns how many token requests came since it was last called.
func (w *world) requests() int {
	defer w.fake.ClearRequests()
	return w.fake.TokenRequestCount()
}

func (w *world) slowService(d time.Duration) {
	w.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Delay: d})
}

func (in *instance) trySignIn(user *entratest.User) (entra.SignIn, error) {
	attempt, err := in.users.Begin(ctx, entra.SignInOptions{})
	require.NoError(in.t, err)
	browser := in.fake.Browser()
	browser.User = user
	reply, err := browser.SignIn(ctx, attempt.URL)
	require.NoError(in.t, err)
	return in.users.Complete(ctx, attempt, reply)
}

func (in *instance) signIn(user *entratest.User) entra.SignIn {
	signIn, err := in.trySignIn(user)
	require.NoError(in.t, err)
	in.requests()
	return signIn
}

func (in *instance) token(account entra.Account, req entra.Request) string {
	return mustToken(in.t, in.users.For(account), req)
}

func (in *instance) failure(account entra.Account, req entra.Request) error {
	token, err := in.users.For(account).Token(ctx, req)
	require.Empty(in.t, token.AccessToken)
	return err
}

func (in *instance) signOut(account entra.Account) error {
	_, err := in.users.SignOut(ctx, account, entra.SignOutOptions{})
	return err
}

func mustToken(t require.TestingT, source entra.Source, req entra.Request) string {
	token, err := source.Token(ctx, req)
	require.NoError(t, err)
	require.NotEmpty(t, token.AccessToken)
	return token.AccessToken
}

func forced(req entra.Request) entra.Request {
	req.ForceRefresh = true
	return req
}

func elapsed(run func()) time.Duration {
	began := time.Now()
	run()
	return time.Since(began)
}

type tokenClaims struct {
	OID, TID, Aud string
	Exp           int64
}

func claimsOf(t require.TestingT, token string) (claims tokenClaims) {
	require.NoError(t, json.Unmarshal([]byte(flowtest.Payload(token)), &claims))
	return claims
}

type storeFault int

const (
	healthy storeFault = iota
	down
	readOnly
	hung       // and deaf to its context, for a minute
	lostAnswer // a Swap works, but reports an error
	panicking
	slow     // each call takes 1.9 seconds, just within the default StoreTimeout
	sluggish // each call takes 0.7 seconds, so that a third in a row passes it
	remote   // each call takes 3 milliseconds
)

const storeTimeout = 2 * time.Second // the default

var storeDelays = map[storeFault]time.Duration{slow: 1900 * time.Millisecond, sluggish: 700 * time.Millisecond, remote: 3 * time.Millisecond}

// faultyStore also records what passes through it.
type faultyStore struct {
	memory storetest.Memory

	mu               sync.Mutex
	fault            storeFault
	keyFaults        map[string]storeFault // each replaces fault for one key
	written          map[string][]byte
	calls, bytesRead int
	lastTTL          time.Duration
	traffic          storeTraffic
}

type storeTraffic struct {
	reads, writes int // whether or not they worked
	newKeys       []string
	longestTTL    time.Duration
}

// takeTraffic returns what the store was asked since it was last called.
func (s *faultyStore) takeTraffic() storeTraffic {
	s.mu.Lock()
	defer s.mu.Unlock()
	traffic := s.traffic
	s.traffic = storeTraffic{}
	return traffic
}

func (s *faultyStore) setKeys(keys []string, f storeFault) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, key := range keys {
		s.keyFaults[key] = f
	}
}

// heal ends the faults of the whole store and of single keys.
func (s *faultyStore) heal() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.fault = healthy
	clear(s.keyFaults)
}

func (s *faultyStore) set(f storeFault) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.fault = f
}

// enter counts a call in counter, and plays the fault that applies to key.
func (s *faultyStore) enter(key string, counter *int) (storeFault, error) {
	s.mu.Lock()
	fault, ok := s.keyFaults[key]
	if !ok {
		fault = s.fault
	}
	s.calls++
	*counter++
	s.mu.Unlock()
	time.Sleep(storeDelays[fault])
	switch fault {
	case hung:
		time.Sleep(time.Minute)
		return fault, errStoreDown
	case down:
		return fault, errStoreDown
	case panicking:
		panic("a bug in the store")
	}
	return fault, nil
}

func (s *faultyStore) Get(ctx context.Context, key string) ([]byte, error) {
	if _, err := s.enter(key, &s.traffic.reads); err != nil {
		return nil, err
	}
	value, err := s.memory.Get(ctx, key)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.bytesRead += len(value)
	return value, err
}

func (s *faultyStore) Swap(ctx context.Context, key string, old, next []byte, ttl time.Duration) (bool, error) {
	fault, err := s.enter(key, &s.traffic.writes)
	if err != nil || fault == readOnly {
		return false, errStoreDown
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	swapped, err := s.memory.Swap(ctx, key, old, next, ttl)
	if swapped {
		s.traffic.longestTTL = max(s.traffic.longestTTL, ttl)
		if old == nil {
			s.traffic.newKeys = append(s.traffic.newKeys, key)
		}
		if s.written[key], s.lastTTL = next, ttl; next == nil {
			delete(s.written, key)
		}
	}
	if fault == lostAnswer {
		return false, errStoreDown
	}
	return swapped, err
}

func (s *faultyStore) values() map[string][]byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.written)
}

// rewrite changes every value behind the caches' backs. Nil deletes.
func (s *faultyStore) rewrite(t require.TestingT, change func(key string, value []byte) []byte) {
	for key, value := range s.values() {
		swapped, err := s.Swap(ctx, key, value, change(key, bytes.Clone(value)), 1000*time.Hour)
		require.NoError(t, err)
		require.True(t, swapped)
	}
}

func (s *faultyStore) wipe(t require.TestingT) {
	s.rewrite(t, func(string, []byte) []byte { return nil })
}
