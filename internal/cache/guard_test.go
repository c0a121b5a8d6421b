package cache_test

import (
	"context"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/tokencache/storetest"
)

var assertions = cache.NewSpace(cache.Assertion, "authority", "client")

func issuing(token string) func(context.Context, cache.SignIn, string) (cache.Tokens, error) {
	return func(context.Context, cache.SignIn, string) (cache.Tokens, error) {
		return cache.Tokens{Token: entra.Token{AccessToken: token, Expiry: time.Now().Add(time.Hour)}}, nil
	}
}

func TestOwnersDifferByAnyPart(t *testing.T) {
	long := strings.Repeat("a", 1<<16)
	assert.NotEqual(t, assertions.OwnerBySecret(long+"a"), assertions.OwnerBySecret(long+"b"))
	assert.NotEqual(t, assertions.Owner("id", "one"), assertions.Owner("id", "other"))
}

func TestWhatIsCached(t *testing.T) {
	for name, tt := range map[string]struct {
		token string
		ends  time.Time
		want  bool
	}{
		"an empty token is not":                     {"", time.Time{}, false},
		"a token whose proof ends in year 2575 is":  {"token", time.Date(2575, 1, 1, 0, 0, 0, 0, time.UTC), true},
		"a token whose proof ended long ago is not": {"token", time.Unix(1, 0), false},
	} {
		t.Run(name, func(t *testing.T) {
			c, owner := cache.New(cache.Config{}), assertions.OwnerBySecret("a")
			_, err := c.Token(t.Context(), cache.Job{Owner: owner, Ends: tt.ends, Fetch: issuing(tt.token)})
			require.NoError(t, err)
			token, err := c.Token(t.Context(), cache.Job{Owner: owner, Fetch: issuing("next")})
			require.NoError(t, err)
			assert.Equal(t, tt.want, token.AccessToken != "next")
		})
	}
}

func TestACachedTokenIsPassedOver(t *testing.T) {
	for name, tt := range map[string]struct {
		wait   time.Duration
		claims string
	}{
		"for a claims challenge":   {0, "{}"},
		"once its proof has ended": {time.Minute, ""},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				c, owner := cache.New(cache.Config{}), assertions.OwnerBySecret("a")
				_, err := c.Token(t.Context(), cache.Job{Owner: owner, Ends: time.Now().Add(time.Minute), Fetch: issuing("old")})
				require.NoError(t, err)
				time.Sleep(tt.wait)
				token, err := c.Token(t.Context(), cache.Job{Owner: owner, Claims: tt.claims, Fetch: issuing("new")})
				require.NoError(t, err)
				assert.Equal(t, "new", token.AccessToken)
			})
		})
	}
}

func TestAForcedCallSharesNoPlainOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, owner := cache.New(cache.Config{}), assertions.OwnerBySecret("a")
		var plain sync.WaitGroup
		defer plain.Wait()
		plain.Go(func() {
			_, _ = c.Token(t.Context(), cache.Job{Owner: owner, Fetch: func(ctx context.Context, in cache.SignIn, _ string) (cache.Tokens, error) {
				time.Sleep(time.Second)
				return issuing("plain")(ctx, in, "")
			}})
		})
		synctest.Wait()
		token, err := c.Token(t.Context(), cache.Job{Owner: owner, Force: true, Fetch: issuing("forced")})
		require.NoError(t, err)
		assert.Equal(t, "forced", token.AccessToken)
	})
}

func TestSignedInFollowsTheStoreAndTheClock(t *testing.T) {
	for name, tt := range map[string]struct {
		latest bool
		life   time.Duration
		end    func(other *process)
	}{
		"a sign-out elsewhere shows within a minute": {false, time.Hour, func(other *process) { other.signOut(); time.Sleep(time.Minute) }},
		"or at once, if the latest is asked for":     {true, time.Hour, (*process).signOut},
		"a session ends on time between rechecks":    {false, 10 * time.Second, func(*process) { time.Sleep(10 * time.Second) }},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s, ends := new(service), time.Now().Add(tt.life)
				p := s.process(t)
				require.NoError(t, p.Save(t.Context(), profile, signInOf("alice"), variant("first"), s.issue("alice"), ends))
				tt.end(s.process(t))
				signedIn := p.SignedIn
				if tt.latest {
					signedIn = p.LatestSignIn
				}
				_, err := signedIn(t.Context(), profile)
				assert.ErrorIs(t, err, cache.ErrNoSignIn)
				_, hit := p.Hit(profile, new(variant("first")))
				assert.False(t, hit)
			})
		})
	}
}

func TestASessionThatNamesNoUserKeepsNothingOfTheLast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := new(service).process(t)
		require.NoError(t, p.Save(t.Context(), profile, cache.SignIn{}, variant("mail"), p.service.issue("alice"), time.Time{}))
		require.NoError(t, p.Save(t.Context(), profile, cache.SignIn{}, variant("files"), p.service.issue("bob"), time.Time{}))
		_, hit := p.Hit(profile, new(variant("mail")))
		assert.False(t, hit)
	})
}

func TestARefreshUnderWayGivesTheNextUserNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := new(service)
		p := s.process(t)
		p.signIn("alice")
		var presented []string
		bobs := s.issue("bob")
		_, err := p.Token(t.Context(), cache.Job{Owner: profile, Variant: variant("mail"), Fetch: func(ctx context.Context, in cache.SignIn, refreshToken string) (cache.Tokens, error) {
			if presented = append(presented, refreshToken); in.Account.ID == "alice" {
				assert.NoError(t, p.Save(ctx, profile, signInOf("bob"), variant("first"), bobs, time.Time{}))
			}
			return s.fetch(ctx, in, refreshToken)
		}})
		require.NoError(t, err)
		assert.Equal(t, []string{"1", bobs.RefreshToken}, presented)
		p.requireToken("mail", "bob")
	})
}

func TestASignOutOfAStrangerInAnOutageIsStoredLater(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := new(service)
		s.process(t).signIn("alice")
		time.Sleep(time.Second)
		p := s.process(t)
		p.set(down)
		_, err := p.SignOut(t.Context(), profile)
		require.ErrorIs(t, err, entra.ErrUnavailable)
		p.set(nil)
		time.Sleep(2 * time.Second)
		s.process(t).requireSignedOut()
	})
}

func TestLinkKeepsTheNewestSessions(t *testing.T) {
	c := cache.New(cache.Config{})
	var dropped []string
	for _, session := range []string{"a", "b", "c"} {
		var err error
		dropped, err = c.Link(t.Context(), profile, session, 2, time.Now().Add(time.Hour))
		require.NoError(t, err)
	}
	was, err := c.SignOut(t.Context(), profile)
	require.NoError(t, err)
	assert.Equal(t, []string{"a"}, dropped)
	assert.Equal(t, []string{"b", "c"}, was.Sessions)
}

func TestALeaseThatNeverEndsIsTaken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := new(service)
		holder := s.process(t)
		holder.signIn("alice")
		var held sync.WaitGroup
		defer held.Wait()
		held.Go(func() {
			_, _ = holder.Token(t.Context(), cache.Job{Owner: profile, Fetch: func(ctx context.Context, _ cache.SignIn, _ string) (cache.Tokens, error) {
				<-ctx.Done()
				return cache.Tokens{}, ctx.Err()
			}})
		})
		synctest.Wait()
		began := time.Now()
		s.process(t).requireToken("mail", "alice")
		assert.InDelta(t, 40, time.Since(began).Seconds(), 1)
	})
}

type refusing struct {
	storetest.Memory
	swaps int
}

func (r *refusing) Swap(context.Context, string, []byte, []byte, time.Duration) (bool, error) {
	r.swaps++
	return false, nil
}

func TestAStoreThatRefusesEverySwapIsGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := new(refusing)
		_, err := cache.New(cache.Config{Store: store}).SignOut(t.Context(), profile)
		assert.ErrorIs(t, err, entra.ErrUnavailable)
		assert.Equal(t, 20, store.swaps)
	})
}
