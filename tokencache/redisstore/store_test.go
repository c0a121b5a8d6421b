package redisstore_test

import (
	"bufio"
	"context"
	"encoding/hex"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/tokencache"
	"github.com/entra/entra/tokencache/redisstore"
)

// These tests cover what passes between the Store and go-redis. The scripts
// need a real Redis, and internal/e2e has one.

const hangUp, stall = "hang up", "stall"

// server gives its replies to scripts in turn, and knows no other command.
type server struct {
	replies []string
	calls   chan []string
}

// socket is a pipe that tells of a hang-up as TCP does: by the EOF of a read,
// which go-redis retries, and not by refusing a deadline, which it does not.
type socket struct{ net.Conn }

func (s socket) SetReadDeadline(t time.Time) error {
	_ = s.Conn.SetReadDeadline(t)
	return nil
}

func serve(t *testing.T, replies ...string) (*server, *redis.Client) {
	s := &server{replies, make(chan []string, 10)}
	client := redis.NewClient(&redis.Options{Protocol: 2, Password: "hunter2", Dialer: func(context.Context, string, string) (net.Conn, error) {
		near, far := net.Pipe()
		go s.answer(far)
		return socket{near}, nil
	}, DisableIdentity: true})
	t.Cleanup(func() { client.Close() })
	return s, client
}

func (s *server) answer(conn net.Conn) {
	defer conn.Close()
	for r := bufio.NewReader(conn); ; {
		var count, size int
		if _, err := fmt.Fscanf(r, "*%d\r\n", &count); err != nil {
			return
		}
		var args []string
		for range count {
			_, _ = fmt.Fscanf(r, "$%d\r\n", &size)
			arg := make([]byte, size+2)
			_, _ = io.ReadFull(r, arg)
			args = append(args, string(arg[:size]))
		}
		reply := "-ERR unknown command"
		if args[0] == "auth" {
			reply = "+OK"
		} else if strings.HasPrefix(args[0], "eval") {
			reply = s.replies[len(s.calls)]
			s.calls <- args
		}
		if reply == hangUp {
			return
		} else if reply != stall {
			_, _ = io.WriteString(conn, reply+"\r\n")
		}
	}
}

func TestGet(t *testing.T) {
	for _, tt := range []struct {
		name    string
		replies []string
		want    []byte
	}{
		{"an absent value is nil", []string{":0"}, nil},
		{"an empty value is not nil", []string{"$0\r\n"}, []byte{}},
		{"a lost reply is asked for again", []string{hangUp, "$1\r\nv"}, []byte("v")},
		{"a forgotten script is sent whole", []string{"-NOSCRIPT No matching script", "$1\r\nv"}, []byte("v")},
	} {
		t.Run(tt.name, func(t *testing.T) {
			s, client := serve(t, tt.replies...)
			got, err := redisstore.New(client).Get(t.Context(), "k")
			require.NoError(t, err)
			assert.Equal(t, tt.want, got)
			assert.Equal(t, "entra:k", (<-s.calls)[3])
		})
	}
}

func TestSwapSendsThePrefixAndRoundsTheTTLUp(t *testing.T) {
	s, client := serve(t, "-NOSCRIPT No matching script", ":1")
	swapped, err := redisstore.New(client, redisstore.Config{Prefix: "app:"}).Swap(t.Context(), "k", nil, []byte("v"), time.Microsecond)
	require.NoError(t, err)
	assert.True(t, swapped)
	for _, verb := range []string{"evalsha", "eval"} {
		call := <-s.calls
		assert.Equal(t, verb, call[0])
		assert.Equal(t, []string{"1", "app:k", "0", "", "1", "v", "1"}, call[2:])
	}
}

func TestSwapWhoseReplyIsLostIsAnErrorAndNotALostRace(t *testing.T) {
	s, client := serve(t, hangUp, ":0")
	_, err := redisstore.New(client).Swap(t.Context(), "k", nil, []byte("v"), time.Hour)
	require.ErrorIs(t, err, entra.ErrUnavailable)
	assert.Len(t, s.calls, 1)
}

func TestAStalledServerHoldsNobodyPastTheDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, client := serve(t, stall)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		began := time.Now()
		_, err := redisstore.New(client).Get(ctx, "k")
		require.ErrorIs(t, err, entra.ErrUnavailable)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		assert.Equal(t, time.Second, time.Since(began))
	})
}

// hook runs in place of every command.
type hook func()

func (hook) DialHook(next redis.DialHook) redis.DialHook { return next }

func (hook) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}

func (h hook) ProcessHook(redis.ProcessHook) redis.ProcessHook {
	return func(context.Context, redis.Cmder) error {
		h()
		return nil
	}
}

func TestABrokenHookIsAnError(t *testing.T) {
	for _, tt := range []struct {
		name string
		hook hook
		want string
	}{
		{"a panic does not end the process", func() { panic("hunter2") }, "hooks"},
		{"a hook that ends its goroutine leaves nobody waiting", runtime.Goexit, "hooks"},
		{"a hook that hangs is given up, even with no deadline", func() { time.Sleep(time.Hour) }, "has not answered"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				_, client := serve(t)
				client.AddHook(tt.hook)
				store := redisstore.New(client)
				_, getErr := store.Get(t.Context(), "k")
				_, swapErr := store.Swap(t.Context(), "k", nil, []byte("v"), time.Hour)
				for _, err := range []error{getErr, swapErr} {
					require.ErrorIs(t, err, entra.ErrUnavailable)
					assert.ErrorContains(t, err, tt.want)
					assert.NotContains(t, fmt.Sprintf("%v %+v %#v", err, err, err), "hunter2")
				}
				time.Sleep(time.Hour) // for the hooks that hang
			})
		})
	}
}

func TestBadInputIsRefused(t *testing.T) {
	for _, store := range []*redisstore.Store{nil, {}, redisstore.New(nil), redisstore.New((*redis.Client)(nil))} {
		_, err := store.Get(t.Context(), "k")
		assert.ErrorIs(t, err, entra.ErrConfig)
	}
	_, client := serve(t)
	_, err := redisstore.New(client).Swap(t.Context(), "k", nil, []byte("v"), 0)
	assert.ErrorIs(t, err, entra.ErrConfig)
}

func TestPrintingHidesThePassword(t *testing.T) {
	_, client := serve(t)
	for _, verb := range []string{"%v", "%+v", "%#v", "%s"} {
		assert.NotContains(t, fmt.Sprintf(verb, redisstore.New(client)), "hunter2")
	}
}

func ExampleNew() {
	options, err := redis.ParseURL(os.Getenv("REDIS_URL"))
	if err != nil {
		log.Fatal(err)
	}
	key, err := hex.DecodeString(os.Getenv("CACHE_KEY")) // from: openssl rand -hex 32
	if err != nil {
		log.Fatal(err)
	}
	cache, err := tokencache.New(tokencache.Config{
		Store: redisstore.New(redis.NewClient(options), redisstore.Config{Prefix: "shop:tokens:"}),
		Keys:  [][]byte{key},
	})
	if err != nil {
		log.Fatal(err)
	}

	// Put cache in each flow's Config. Before the program exits:
	if err := cache.Flush(context.Background()); err != nil {
		log.Print(err)
	}
}
