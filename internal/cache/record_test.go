package cache

import (
	"context"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
)

// skewed returns now as it reads after the wall clock alone has moved, which
// the time package offers no way to make.
func skewed(now time.Time, wall time.Duration) time.Time {
	type clocks struct {
		wall      uint64
		monotonic int64
	}
	moved := now.Add(wall)
	(*clocks)(unsafe.Pointer(&moved)).monotonic = (*clocks)(unsafe.Pointer(&now)).monotonic
	return moved
}

func TestATokenExpiresByEitherClock(t *testing.T) {
	now := time.Now()
	issued := Tokens{Token: entra.Token{AccessToken: "token", Expiry: now.Add(time.Hour).Round(0)}}
	s, _ := issued.toCache((&Variant{}).key(), 1)
	require.Equal(t, issued.Token, s.token())
	require.False(t, s.expired(now))

	slept := skewed(now, 2*time.Hour)
	require.True(t, slept.Before(s.expiry), "the monotonic clock stood still")
	assert.True(t, s.expired(slept))

	setBack := skewed(now.Add(2*time.Hour), -2*time.Hour)
	require.Equal(t, now.Unix(), setBack.Unix())
	assert.True(t, s.expired(setBack))
}

func TestTokensBeyond128StayOutsideTheRecord(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := New(Config{})
		variant := func(i int) *Variant { return &Variant{Scopes: []string{strconv.Itoa(i)}} }
		owner := NewSpace(App, "authority", "client").Owner("tenant", "")
		for i := range 128 + 1 {
			_, err := c.Token(t.Context(), Job{Owner: owner, Variant: *variant(i), Fetch: func(context.Context, SignIn, string) (Tokens, error) {
				return Tokens{Token: entra.Token{AccessToken: strconv.Itoa(i), Expiry: time.Now().Add(time.Hour)}}, nil
			}})
			require.NoError(t, err)
			time.Sleep(time.Second)
		}
		for i := range 128 + 1 {
			token, err := c.Token(t.Context(), Job{Owner: owner, Variant: *variant(i)})
			require.NoError(t, err)
			require.Equal(t, strconv.Itoa(i), token.AccessToken)
		}
		e, _ := c.memory.Get(owner)
		assert.Len(t, e.tokens, 128)
		assert.Equal(t, 1, c.Stats().Owners)
	})
}

func TestAnotherPersonsSignInKeepsNothingOfTheLast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := New(Config{})
		owner, v := NewSpace(Local, "authority", "client").Owner("default", ""), Variant{Scopes: []string{"a"}}
		first := Tokens{Token: entra.Token{AccessToken: "alice's", Expiry: time.Now().Add(time.Hour)}, RefreshToken: "alice's"}
		require.NoError(t, c.Save(t.Context(), owner, SignIn{Account: entra.Account{ID: "alice"}}, v, first, time.Time{}))
		require.NoError(t, c.Save(t.Context(), owner, SignIn{Account: entra.Account{ID: "bob"}}, Variant{}, Tokens{}, time.Time{}))
		_, err := c.Token(t.Context(), Job{Owner: owner, Variant: v, Fetch: func(context.Context, SignIn, string) (Tokens, error) {
			return first, nil
		}})
		assert.ErrorIs(t, err, entra.ErrInteractionRequired)
	})
}

func TestATokenThatExpiredInASleepDuringItsRequestIsNotServed(t *testing.T) {
	owner := NewSpace(App, "authority", "client").Owner("tenant", "")
	_, err := New(Config{}).Token(t.Context(), Job{Owner: owner, Fetch: func(context.Context, SignIn, string) (Tokens, error) {
		return Tokens{Token: entra.Token{AccessToken: "token", Expiry: skewed(time.Now().Add(time.Hour), -2*time.Hour)}}, nil
	}})
	assert.ErrorIs(t, err, entra.ErrUnavailable)
}

func TestTheDefaultBudgetIs256MiB(t *testing.T) {
	c, space := New(Config{}), NewSpace(App, "authority", "client")
	token := entra.Token{AccessToken: strings.Repeat("a", 256<<10), Expiry: time.Now().Add(time.Hour)} // each owner is charged for the one string
	for i := range 1100 {
		_, err := c.Token(t.Context(), Job{Owner: space.Owner(strconv.Itoa(i), ""), Fetch: func(context.Context, SignIn, string) (Tokens, error) {
			return Tokens{Token: token}, nil
		}})
		require.NoError(t, err)
	}
	assert.InDelta(t, 255<<20, c.Stats().Bytes, 1<<20)
}
