package stores

import (
	"crypto/rand"
	"errors"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra/tokencache/redisstore"
)

const redisPassword = "only-for-tests"

// documentedACL reads the rules from the two code blocks of redisstore's documentation.
func documentedACL(t *testing.T) (forServer, forCluster []string) {
	doc, err := os.ReadFile("../../../tokencache/redisstore/doc.go")
	require.NoError(t, err)
	blocks := regexp.MustCompile(`(?m)^//\t([~+].*)$`).FindAllStringSubmatch(string(doc), -1)
	require.Len(t, blocks, 2)
	return strings.Fields(blocks[0][1]), strings.Fields(blocks[0][1] + " " + blocks[1][1])
}

func without(rules []string, rule string) []string {
	return slices.DeleteFunc(slices.Clone(rules), func(r string) bool { return r == rule })
}

// addUser returns the name of a new user who has only these rules.
func addUser(t *testing.T, rules []string, nodes ...*redis.Client) string {
	name := rand.Text()
	for _, node := range nodes {
		require.NoError(t, node.ACLSetUser(t.Context(), name, append([]string{"on", ">" + redisPassword}, rules...)...).Err())
	}
	return name
}

func (s *server) clientWith(rules []string) *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: s.addr(), Username: addUser(s.t, rules, s.client()), Password: redisPassword})
	s.t.Cleanup(func() { client.Close() })
	return client
}

func TestTheDocumentedACLServesOneServer(t *testing.T) {
	rules, _ := documentedACL(t)
	exercise(t, startRedis(t, nil).clientWith(rules), func() {})
}

func TestTheDocumentedACLServesACluster(t *testing.T) {
	_, rules := documentedACL(t)
	c := startCluster(t)
	exercise(t, c.client(addUser(t, rules, c.nodes...)), func() {})

	// useEverything takes each path of the Store: with no script loaded, on a slot
	// that is moving, and on full nodes.
	useEverything := func(rules []string) error {
		store := redisstore.New(c.client(addUser(t, rules, c.nodes...)))
		create := func(key string) error {
			_, err := store.Swap(t.Context(), key, nil, []byte("v"), time.Hour)
			return err
		}
		for _, node := range c.nodes {
			require.NoError(t, node.ScriptFlush(t.Context()).Err())
			require.NoError(t, node.ConfigSet(t.Context(), "maxmemory", "0").Err())
		}
		plain, onFull, moving := rand.Text(), rand.Text(), rand.Text()
		errs := []error{create(plain)}
		_, err := store.Swap(t.Context(), plain, []byte("v"), nil, 0)
		c.beginMove("entra:" + moving)
		errs = append(errs, err, create(moving))
		for _, node := range c.nodes {
			lowerMaxMemory(t, node)
		}
		return errors.Join(append(errs, create(onFull))...)
	}
	require.NoError(t, useEverything(rules))
	for _, rule := range rules {
		assert.Error(t, useEverything(without(rules, rule)), "%s is not needed", rule)
	}
}
