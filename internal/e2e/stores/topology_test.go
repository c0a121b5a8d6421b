package stores

import (
	"bytes"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/tokencache"
	"github.com/entra/entra/tokencache/redisstore"
	"github.com/entra/entra/tokencache/storetest"
)

var keys = [][]byte{bytes.Repeat([]byte{'k'}, 32)}

func newCache(t *testing.T, client redis.UniversalClient) *tokencache.Cache {
	cache, err := tokencache.New(tokencache.Config{Store: redisstore.New(client), Keys: keys, StoreTimeout: patience})
	require.NoError(t, err)
	return cache
}

func newInstance(t *testing.T, w *world, client redis.UniversalClient) *authcode.Client {
	return newInstanceWith(t, w, newCache(t, client))
}

func newInstanceWith(t *testing.T, w *world, cache *tokencache.Cache) *authcode.Client {
	users, err := authcode.New(w.fake.App(), authcode.Config{RedirectURI: entratest.RedirectURI, Scopes: w.scopes(0), Cache: cache})
	require.NoError(t, err)
	return users
}

func signIn(t *testing.T, w *world, users *authcode.Client, u *user) {
	attempt, err := users.Begin(t.Context(), entra.SignInOptions{})
	require.NoError(t, err)
	browser := w.fake.Browser()
	browser.User = u.User
	reply, err := browser.SignIn(t.Context(), attempt.URL)
	require.NoError(t, err)
	in, err := users.Complete(t.Context(), attempt, reply)
	require.NoError(t, err)
	u.account = in.Account
}

// exercise takes users from sign-in to sign-out, each step on an instance that
// knows only what Redis holds. Between runs after the first refresh.
func exercise(t *testing.T, client redis.UniversalClient, between func()) {
	t.Cleanup(func() { client.Close() })
	require.NoError(t, storetest.Check(t.Context(), redisstore.New(client)))

	w := newWorld(t, 40, entratest.Config{SingleUseRefreshTokens: true})
	refresh := func(u *user) {
		token, err := newInstance(t, w, client).For(u.account).Token(t.Context(), entra.Request{ForceRefresh: true})
		require.NoError(t, err)
		require.True(t, w.isFor(token.AccessToken, u, 0))
	}
	for _, u := range w.users {
		signIn(t, w, newInstance(t, w, client), u)
		refresh(u)
	}
	between()
	for _, u := range w.users {
		refresh(u)
		_, err := newInstance(t, w, client).SignOut(t.Context(), u.account, entra.SignOutOptions{})
		require.NoError(t, err)
		_, err = newInstance(t, w, client).For(u.account).Token(t.Context(), entra.Request{})
		require.ErrorIs(t, err, entra.ErrInteractionRequired)
	}
}

func TestOneServerAcrossARestart(t *testing.T) {
	s := startRedis(t, durable)
	client := s.client()
	exercise(t, client, func() {
		s.kill()
		s.start()
		eventually(t, func() error { return client.Ping(t.Context()).Err() })
	})
}

func TestSentinelAcrossAFailover(t *testing.T) {
	ctx := t.Context()
	primary := startRedis(t, []string{"repl-diskless-sync-delay 0"})
	replica := startRedis(t, []string{"replicaof 127.0.0.1 " + primary.port})
	atReplica := replica.client()
	eventually(t, func() error { return says(atReplica.Info(ctx, "replication"), "master_link_status:up") })
	sentinel := startRedis(t, []string{"sentinel monitor tokens 127.0.0.1 " + primary.port + " 1"}, "--sentinel")
	atSentinel := sentinel.client()

	client := redis.NewFailoverClient(&redis.FailoverOptions{MasterName: "tokens", SentinelAddrs: []string{sentinel.addr()}})
	exercise(t, client, func() {
		// Replication is asynchronous: what the replica lacks at a failover is lost.
		require.NoError(t, client.Set(ctx, "last", "written", 0).Err())
		eventually(t, func() error { return says(atReplica.Get(ctx, "last"), "written") })
		primary.kill()
		eventually(t, func() error { return atSentinel.Do(ctx, "sentinel", "failover", "tokens").Err() })
		eventually(t, func() error { return says(client.Info(ctx, "server"), "tcp_port:"+replica.port) })
	})
}

func TestCluster(t *testing.T) {
	c := startCluster(t)
	exercise(t, redis.NewClusterClient(&redis.ClusterOptions{Addrs: c.addrs}), func() {
		for _, node := range c.nodes {
			assert.Positive(t, node.DBSize(t.Context()).Val(), "records spread over the nodes")
		}
	})
}
