package webapp_test

import (
	"context"
	"net/http"
	"strconv"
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

func (f *fixture) lastSID() string {
	var claims struct{ SID string }
	require.NoError(f.t, f.user.Identity.Decode(&claims))
	return claims.SID
}

func (f *fixture) logOut(sid string) int {
	return f.serve(nil, http.MethodGet, "/frontchannel-logout?sid="+sid, nil).status
}

func TestALogoutEndsASessionInAFullCache(t *testing.T) {
	for name, busy := range map[string]bool{"its user is active": true, "its user was active only at first": false} {
		t.Run(name, func(t *testing.T) {
			cache, err := tokencache.New(tokencache.Config{MaxBytes: 1 << 20})
			require.NoError(t, err)
			f := newFixture(t, func(f *fixture) { f.cfg.Cache = cache })
			cookies := f.cookies(f.signedIn())
			sid := f.lastSID()
			for others := 0; others < 198 || cache.Stats().Evictions == 0; others++ {
				f.signedIn()
				if busy {
					require.True(t, f.works(cookies))
				}
			}
			require.Equal(t, http.StatusOK, f.logOut(sid))
			assert.False(t, f.works(cookies))
		})
	}
}

func TestALogoutInAnOutageIsFinishedAfterIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		shared := &store{}
		f := newFixture(t, func(f *fixture) { f.useStore(shared) })
		cookies := f.cookies(f.signedIn())
		sid := f.lastSID()
		f.useStore(shared)
		f.start()
		shared.down.Store(true)
		require.Equal(t, http.StatusServiceUnavailable, f.logOut(sid))
		time.Sleep(5 * time.Minute)
		shared.down.Store(false)
		time.Sleep(time.Minute)
		assert.False(t, f.works(cookies))
	})
}

// slowReads is one instance's way to the Store.
type slowReads struct {
	*store
	slow atomic.Bool
}

func (s *slowReads) Get(ctx context.Context, key string) ([]byte, error) {
	if s.slow.Load() {
		time.Sleep(500 * time.Millisecond)
	}
	return s.store.Get(ctx, key)
}

func TestALogoutBetweenLinkAndSaveEndsTheSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		shared := &store{}
		slow := &slowReads{store: shared}
		f := newFixture(t, func(f *fixture) { f.useStore(shared) })
		b := f.signedIn()
		sid := f.lastSID()
		other := &fixture{t: t, handler: f.handler}
		f.useStore(slow)
		f.start()
		slow.slow.Store(true)
		var later []*http.Cookie
		var signingIn sync.WaitGroup
		signingIn.Go(func() { later = f.another(b) })
		time.Sleep(750 * time.Millisecond) // the link is stored, and the session is not
		require.Equal(t, http.StatusOK, other.logOut(sid))
		signingIn.Wait()
		time.Sleep(10 * time.Minute)
		assert.False(t, f.works(later))
		time.Sleep(time.Minute)
	})
}

func TestALogoutEndsASessionAfterTheStoreLostItsData(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		way := &replaceable{}
		way.Store(&store{})
		f := newFixture(t, func(f *fixture) { f.useStore(way) })
		cookies := f.cookies(f.signedIn())
		sid := f.lastSID()
		way.Store(&store{})
		time.Sleep(2 * time.Minute)
		require.True(t, f.works(cookies)) // which restores the session, and its list in the background
		synctest.Wait()
		f.useStore(way)
		f.start()
		require.True(t, f.works(cookies))
		require.Equal(t, http.StatusOK, f.logOut(sid))
		time.Sleep(10 * time.Minute)
		assert.False(t, f.works(cookies))
	})
}

// replaceable is a Store that can lose all its data.
type replaceable struct{ atomic.Pointer[store] }

func (r *replaceable) Get(ctx context.Context, key string) ([]byte, error) {
	return r.Load().Get(ctx, key)
}

func (r *replaceable) Swap(ctx context.Context, key string, old, next []byte, ttl time.Duration) (bool, error) {
	return r.Load().Swap(ctx, key, old, next, ttl)
}

func TestASessionEndsWhenItsOwnRefreshShowsThatTheUserIsGone(t *testing.T) {
	for name, row := range map[string]struct {
		number int
		guest  bool
		kind   error
		ends   bool
	}{
		"the sign-in was revoked":                 {50173, false, entra.ErrInteractionRequired, true},
		"the user was disabled":                   {50057, false, entra.ErrDenied, true},
		"but not a revocation in a guest tenant":  {50173, true, entra.ErrInteractionRequired, false},
		"nor a guest account that was disabled":   {50057, true, entra.ErrDenied, false},
		"nor a limit on one API's sign-in's age":  {70043, false, entra.ErrInteractionRequired, false},
		"nor a refresh token that merely ran out": {700082, false, entra.ErrInteractionRequired, false},
	} {
		t.Run(name, func(t *testing.T) {
			shared := &store{}
			f := newFixture(t, func(f *fixture) { f.useStore(shared) })
			cookies := f.cookies(f.signedIn())
			user, req := f.user, entra.Request{ForceRefresh: true}
			if row.guest {
				other, err := f.fake.AddTenant(entratest.TenantConfig{})
				require.NoError(t, err)
				req.Tenant = other.ID()
			}
			f.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Error: "invalid_grant", Number: row.number})

			_, err := user.Token(t.Context(), req)
			require.ErrorIs(t, err, row.kind)
			assert.ErrorContains(t, err, strconv.Itoa(row.number))
			assert.Equal(t, !row.ends, f.works(cookies))
			_, err = user.Token(t.Context(), entra.Request{})
			assert.Equal(t, row.ends, err != nil, "its cached token")
			f.useStore(shared)
			f.start()
			assert.Equal(t, !row.ends, f.works(cookies), "on another instance")
		})
	}
}
