package stores

import (
	"bytes"
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/tokencache/redisstore"
)

const maxMemory = 3 << 20

var small = []string{fmt.Sprint("maxmemory ", maxMemory), "maxmemory-policy noeviction"}

// fill writes until Redis refuses. It passes the limit by a margin, as Redis
// frees some buffers by itself and would then have room again.
func fill(t *testing.T, node *redis.Client) {
	ctx := t.Context()
	require.NoError(t, node.ConfigSet(ctx, "maxmemory", strconv.Itoa(maxMemory+300<<10)).Err())
	var err error
	for i := 0; err == nil; i++ {
		err = node.Set(ctx, fmt.Sprint("filler", i), sized(2000), 0).Err()
	}
	require.True(t, redis.IsOOMError(err), err)
	require.NoError(t, node.ConfigSet(ctx, "maxmemory", strconv.Itoa(maxMemory)).Err())
}

// lowerMaxMemory makes a node full with what it holds.
func lowerMaxMemory(t *testing.T, node *redis.Client) {
	require.NoError(t, node.ConfigSet(t.Context(), "maxmemory", strconv.Itoa(usedMemory(t, node)-400<<10)).Err())
}

func sized(size int) []byte { return bytes.Repeat([]byte{'v'}, size) }

func requireFull(t *testing.T, err error) {
	t.Helper()
	require.ErrorIs(t, err, entra.ErrUnavailable)
	require.Regexp(t, "Redis is full.*raise its maxmemory", err.Error())
}

func TestAFullRedisStoresASignOut(t *testing.T) {
	for _, tt := range []struct {
		name       string
		loseRecord bool
	}{
		{"the tombstone replaces the sign-in", false},
		{"the tombstone is stored even if Redis has lost the sign-in", true},
	} {
		t.Run(tt.name, func(t *testing.T) {
			ctx, client := t.Context(), startRedis(t, small).client()
			w := newWorld(t, 1, entratest.Config{})
			alice, home := w.users[0], newInstance(t, w, client)
			signIn(t, w, home, alice)
			if tt.loseRecord {
				require.NoError(t, client.FlushAll(ctx).Err())
			}
			fill(t, client)

			_, err := newInstance(t, w, client).SignOut(ctx, alice.account, entra.SignOutOptions{})
			require.NoError(t, err)
			_, err = home.For(alice.account).Token(ctx, entra.Request{ForceRefresh: true})
			assert.ErrorIs(t, err, entra.ErrInteractionRequired)
		})
	}
}

func TestSwapOnAFullRedis(t *testing.T) {
	rules, _ := documentedACL(t)
	for _, tt := range []struct {
		name      string
		old, next []byte
		lacks     string // a rule of the ACL
		stored    bool
	}{
		{name: "a value is deleted", old: sized(2000), stored: true},
		{name: "a value shrinks", old: sized(2000), next: sized(1000), stored: true},
		{name: "a value is replaced by one as long", old: sized(2000), next: bytes.ToUpper(sized(2000)), stored: true},
		{name: "a small value is created", next: sized(256), stored: true},
		{name: "a small value replaces a smaller one", old: sized(100), next: sized(200), stored: true},
		{name: "a value does not grow", old: sized(2000), next: sized(2001)},
		{name: "a larger value is not created", next: sized(257)},
		{name: "a user without PEXPIRE loses nothing", old: sized(2000), next: sized(200), lacks: "+pexpire"},
		{name: "a user without INFO can shrink a value", old: sized(2000), next: sized(200), lacks: "+info", stored: true},
		{name: "a user without INFO creates nothing", next: sized(200), lacks: "+info"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			ctx, s := t.Context(), startRedis(t, small)
			admin, store := s.client(), redisstore.New(s.clientWith(without(rules, tt.lacks)))
			_, err := store.Swap(ctx, "k", nil, tt.old, time.Hour)
			require.NoError(t, err)
			fill(t, admin)

			swapped, err := store.Swap(ctx, "k", tt.old, tt.next, 2*time.Hour)
			want, wantTTL := tt.next, 2*time.Hour
			if tt.stored {
				require.NoError(t, err)
			} else {
				requireFull(t, err)
				want, wantTTL = tt.old, time.Hour
			}
			assert.Equal(t, tt.stored, swapped)
			got, err := store.Get(ctx, "k")
			require.NoError(t, err)
			assert.Equal(t, want, got)
			if want != nil {
				assert.InDelta(t, wantTTL, admin.TTL(ctx, "entra:k").Val(), float64(patience))
			}
		})
	}
}

func TestARefusedSetLeavesTheOldValueOnAFullRedis(t *testing.T) {
	ctx, s := t.Context(), startRedis(t, small)
	rules, _ := documentedACL(t)
	admin, store := s.client(), redisstore.New(s.clientWith(without(rules, "+set")))
	require.NoError(t, admin.Set(ctx, "entra:k", "old", time.Hour).Err())
	fill(t, admin)

	_, err := store.Swap(ctx, "k", []byte("old"), []byte("new"), time.Millisecond)
	require.ErrorIs(t, err, entra.ErrUnavailable)
	assert.Equal(t, "old", admin.Get(ctx, "entra:k").Val())
	assert.Greater(t, admin.TTL(ctx, "entra:k").Val(), time.Minute)
}

func TestSmallValuesGrowAFullRedisByAboutAMebibyte(t *testing.T) {
	client := startRedis(t, small).client()
	fill(t, client)
	store, stored := redisstore.New(client), 0
	for ; ; stored++ {
		require.Less(t, stored, 10_000, "Redis grows without bound")
		_, err := store.Swap(t.Context(), fmt.Sprintf("%064x", stored), nil, sized(200), time.Hour)
		if err != nil {
			requireFull(t, err)
			break
		}
	}
	t.Logf("%d tombstones fit past maxmemory", stored)
	assert.InDelta(t, maxMemory+1<<20, usedMemory(t, client), 128<<10)
}

func TestAFullNodeShrinksAValueWhileItsSlotMoves(t *testing.T) {
	ctx, c := t.Context(), startCluster(t)
	store := redisstore.New(c.client(""))
	_, err := store.Swap(ctx, "k", nil, sized(2000), time.Hour)
	require.NoError(t, err)
	lowerMaxMemory(t, c.beginMove("entra:k"))

	_, err = store.Swap(ctx, "k", sized(2000), sized(3000), time.Hour)
	requireFull(t, err)
	_, err = store.Swap(ctx, "k", sized(2000), sized(200), time.Hour)
	assert.NoError(t, err)
	got, err := store.Get(ctx, "k")
	require.NoError(t, err)
	assert.Equal(t, sized(200), got)
}
