package redisstore

import (
	"context"
	_ "embed" // for swap.lua

	"github.com/redis/go-redis/v9"
)

// getScript is a script because clients send those to the primary and never
// answer them from a cache of their own. It returns 0 for an absent key.
var getScript = newScript(true, `return redis.call('GET', KEYS[1]) or 0`)

// swapScript is in a file of its own, which says what it takes and returns.
var swapScript = newScript(false, swapSource)

//go:embed swap.lua
var swapSource string

// script is Lua that touches one key, as a Cluster requires. redis.Script would
// do, but it has no way to forbid a retry.
type script struct {
	source, hash string
	repeatable   bool // go-redis may send it again if the reply is lost
}

func newScript(repeatable bool, source string) script {
	return script{source, redis.NewScript(source).Hash(), repeatable}
}

func (s script) run(ctx context.Context, process func(context.Context, redis.Cmder) error, key string, args []any) *redis.Cmd {
	send := func(verb, body string) *redis.Cmd {
		cmd := redis.NewCmd(ctx, append([]any{verb, body, 1, key}, args...)...)
		cmd.SetFirstKeyPos(3)
		if s.repeatable {
			cmd.SetErr(process(ctx, cmd))
		} else {
			cmd.SetErr(process(ctx, sentOnce{cmd}))
		}
		return cmd
	}
	cmd := send("evalsha", s.hash)
	if redis.HasErrorPrefix(cmd.Err(), "NOSCRIPT") { // a restart or a failover empties the script cache
		return send("eval", s.source)
	}
	return cmd
}

// sentOnce is a command that go-redis does not retry. It still follows a
// Cluster's redirects, which mean that the command has not run.
type sentOnce struct{ *redis.Cmd }

func (sentOnce) NoRetry() bool { return true }
