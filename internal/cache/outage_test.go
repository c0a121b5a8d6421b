package cache_test

import (
	"errors"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/cache"
)

func TestOneOwnersCallersDoNotAddUpTheirWaits(t *testing.T) {
	lookUp := func(p *process, _ int) { _, _ = p.LatestSignIn(p.t.Context(), profile) }
	for name, tt := range map[string]struct {
		delay time.Duration
		call  func(*process, int)
	}{
		"look-ups in a hung store":  {time.Minute, lookUp},
		"look-ups in a slow store":  {1900 * time.Millisecond, lookUp},
		"sign-outs in a hung store": {time.Minute, func(p *process, _ int) { _, _ = p.SignOut(p.t.Context(), profile) }},
		"refreshes in a hung store": {time.Minute, func(p *process, i int) { _, err := p.token(strconv.Itoa(i)); assert.NoError(p.t, err) }},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := new(service).process(t)
				p.signIn("alice")
				p.set(func(string, bool) error { time.Sleep(tt.delay); return nil })
				began := time.Now()
				var callers sync.WaitGroup
				for i := range 50 {
					callers.Go(func() { tt.call(p, i) })
				}
				callers.Wait()
				assert.LessOrEqual(t, time.Since(began), 2*cache.DefaultStoreTimeout)
				p.set(nil)
				time.Sleep(2 * time.Minute)
			})
		})
	}
}

func TestAfterAnOutageARefusedRefreshWaitsForItsSuccessor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := new(service)
		winner, loser := s.process(t), s.process(t)
		winner.signIn("alice")
		winner.set(down)
		loser.set(down)
		winner.requireToken("mail", "alice")
		_, err := loser.token("files")
		require.ErrorIs(t, err, entra.ErrUnavailable)

		loser.set(nil)
		time.AfterFunc(2*time.Second, func() { winner.set(nil) })
		_, err = loser.token("files")
		require.ErrorIs(t, err, entra.ErrUnavailable, "one call waits no longer than StoreTimeout")
		loser.requireToken("files", "alice")
	})
}

func TestAfterAnOutageARevokedSignInStillEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := new(service)
		p := s.process(t)
		p.set(down)
		p.signIn("alice")
		p.set(nil)
		clear(s.live)
		began := time.Now()
		_, err := p.token("mail")
		for tries := 0; errors.Is(err, entra.ErrUnavailable) && tries < 3; tries++ {
			_, err = p.token("mail")
		}
		assert.ErrorIs(t, err, entra.ErrInteractionRequired)
		assert.Less(t, time.Since(began), 6*time.Second)
	})
}

func TestAStoreThatTakesNoWritesSignsNobodyOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := new(service)
		winner, loser := s.process(t), s.process(t)
		winner.signIn("alice")
		winner.set(readOnly)
		loser.set(readOnly)
		winner.requireToken("mail", "alice")
		_, err := loser.token("files")
		assert.ErrorIs(t, err, entra.ErrUnavailable)
		winner.set(nil)
		loser.set(nil)
		time.Sleep(2 * time.Second)
		loser.requireToken("files", "alice")
	})
}

func TestAPendingWriteNeedsOnlyItsOwnShard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := new(service).process(t)
		p.signIn("alice")
		mine := p.key
		p.set(down)
		p.requireToken("mail", "alice")
		p.set(func(key string, _ bool) error {
			if key != mine {
				return errFault
			}
			return nil
		})
		time.Sleep(2 * time.Second)
		assert.Zero(t, p.Stats().PendingWrites)
	})
}

func TestSessionsLinkedInAnOutageAreAllSignedOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, sid := new(service), cache.NewSpace(cache.ServiceSID, "authority", "client").Owner("sid", "")
		a, b := s.process(t), s.process(t)
		add := func(p *process, session string) {
			_, err := p.Link(t.Context(), sid, session, 10, time.Now().Add(time.Hour))
			require.NoError(t, err)
			time.Sleep(time.Second)
		}
		add(a, "before")
		b.set(down)
		add(b, "cut off")
		add(a, "meanwhile")
		b.set(nil)
		require.NoError(t, b.Flush(t.Context()))
		was, err := a.SignOut(t.Context(), sid)
		require.NoError(t, err)
		assert.ElementsMatch(t, []string{"before", "cut off", "meanwhile"}, was.Sessions)
	})
}

func TestARefusalThatTheStoreCannotConfirmSignsNobodyOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &service{delay: time.Second}
		p := s.process(t)
		p.signIn("alice")
		clear(s.live)
		time.AfterFunc(time.Second/2, func() { p.set(down) })
		_, err := p.token("mail")
		assert.ErrorIs(t, err, entra.ErrUnavailable)
	})
}

func TestASignOutOutlastsASignInThatTheStoreLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := new(service)
		idle := s.process(t)
		idle.signIn("alice")
		time.Sleep(time.Second)
		value, err := s.store.Get(t.Context(), idle.key)
		require.NoError(t, err)
		_, err = s.store.Swap(t.Context(), idle.key, value, nil, 0)
		require.NoError(t, err)
		s.process(t).signOut()
		time.Sleep(80 * 24 * time.Hour)
		idle.requireSignedOut()
	})
}
