package stores

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/tokencache"
	"github.com/entra/entra/tokencache/redisstore"
)

// signInAndLocate returns the node that got the user's record.
func (c *cluster) signInAndLocate(w *world, users *authcode.Client, u *user) int {
	var before []int64
	for _, node := range c.nodes {
		before = append(before, node.DBSize(c.t.Context()).Val())
	}
	signIn(c.t, w, users, u)
	for i, node := range c.nodes {
		if node.DBSize(c.t.Context()).Val() > before[i] {
			return i
		}
	}
	c.t.Fatal("no node has the sign-in")
	return 0
}

func TestAPausedNodeHidesNoSignOutOnAnother(t *testing.T) {
	if testing.Short() {
		t.Skip("it takes about a minute")
	}
	const betweenCalls = 100 * time.Millisecond
	ctx, c, w := t.Context(), startCluster(t), newWorld(t, 20, entratest.Config{})
	start := func() (*authcode.Client, *tokencache.Cache) { // with the default StoreTimeout
		cache, err := tokencache.New(tokencache.Config{Store: redisstore.New(c.client("")), Keys: keys})
		require.NoError(t, err)
		return newInstanceWith(t, w, cache), cache
	}
	a, cacheOfA := start()
	b, _ := start()

	bob := w.users[0]
	bobsNode := c.signInAndLocate(w, a, bob)
	var alice *user
	for _, u := range w.users[1:] {
		if c.signInAndLocate(w, a, u) != bobsNode {
			alice = u
			break
		}
	}
	require.NotNil(t, alice, "every record is on one node")

	require.NoError(t, c.nodes[bobsNode].Do(ctx, "client", "pause", patience.Milliseconds(), "write").Err())
	signIn(t, w, a, bob)
	require.Positive(t, cacheOfA.Stats().PendingWrites, "Bob's new sign-in waits for the paused node")

	var bobsCalls sync.WaitGroup
	defer bobsCalls.Wait()
	inUse, stop := context.WithCancel(ctx)
	defer stop()
	bobsCalls.Go(func() {
		for ; inUse.Err() == nil; time.Sleep(betweenCalls) {
			_, err := a.For(bob.account).Token(ctx, entra.Request{})
			if !assert.NoError(t, err, "Bob has a valid token in memory") {
				return
			}
		}
	})

	_, err := a.For(alice.account).Token(ctx, entra.Request{})
	require.NoError(t, err)
	_, err = b.SignOut(ctx, alice.account, entra.SignOutOptions{})
	require.NoError(t, err)
	signedOut := time.Now()
	cold, _ := start()
	_, err = cold.For(alice.account).Token(ctx, entra.Request{})
	require.ErrorIs(t, err, entra.ErrInteractionRequired, "the sign-out is stored, and its node can be read")

	for ; ; time.Sleep(betweenCalls) {
		asked := time.Since(signedOut)
		_, err = a.For(alice.account).Token(ctx, entra.Request{})
		if err != nil {
			t.Logf("A refused Alice %s after her sign-out", asked.Round(time.Second))
			break
		}
		require.Less(t, asked, time.Minute, "A still serves Alice: %+v", cacheOfA.Stats())
	}
	assert.ErrorIs(t, err, entra.ErrInteractionRequired)
	assert.Positive(t, cacheOfA.Stats().PendingWrites, "Bob's write was pending throughout")
}
