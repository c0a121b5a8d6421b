package stores

import (
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"
)

const clusterSize, clusterSlots = 3, 16384

// cluster is a Redis Cluster of the test's own, with no replicas.
type cluster struct {
	t     *testing.T
	nodes []*redis.Client
	addrs []string
}

func firstSlot(node int) int { return node * clusterSlots / clusterSize }

func startCluster(t *testing.T) *cluster {
	ctx, c := t.Context(), &cluster{t: t}
	for i := range clusterSize {
		bus := freePort(t)
		s := startRedis(t, []string{"cluster-enabled yes", "cluster-port " + bus})
		node := s.client()
		require.NoError(t, node.ClusterAddSlotsRange(ctx, firstSlot(i), firstSlot(i+1)-1).Err())
		for _, other := range c.nodes {
			require.NoError(t, other.Do(ctx, "cluster", "meet", "127.0.0.1", s.port, bus).Err())
		}
		c.nodes, c.addrs = append(c.nodes, node), append(c.addrs, s.addr())
	}
	for _, node := range c.nodes {
		eventually(t, func() error { return says(node.ClusterInfo(ctx), "cluster_state:ok") })
	}
	return c
}

// client logs in as a user of addUser's, or as the default user if the name is empty.
func (c *cluster) client(username string) *redis.ClusterClient {
	options := &redis.ClusterOptions{Addrs: c.addrs}
	if username != "" {
		options.Username, options.Password = username, redisPassword
	}
	client := redis.NewClusterClient(options)
	c.t.Cleanup(func() { client.Close() })
	return client
}

// beginMove leaves the slot of key half-way to another node, and returns the node that owns it.
func (c *cluster) beginMove(key string) *redis.Client {
	ctx := c.t.Context()
	slot, err := c.nodes[0].ClusterKeySlot(ctx, key).Result()
	require.NoError(c.t, err)
	owner := 0
	for int(slot) >= firstSlot(owner+1) {
		owner++
	}
	from, to := c.nodes[owner], c.nodes[(owner+1)%clusterSize]
	require.NoError(c.t, to.Do(ctx, "cluster", "setslot", slot, "importing", from.ClusterMyID(ctx).Val()).Err())
	require.NoError(c.t, from.Do(ctx, "cluster", "setslot", slot, "migrating", to.ClusterMyID(ctx).Val()).Err())
	return from
}
