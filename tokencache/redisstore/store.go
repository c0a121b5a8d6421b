package redisstore

import (
	"cmp"
	"context"
	"errors"
	"reflect"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/flight"
	"github.com/entra/entra/tokencache/internal/contract"
)

// Config describes a [Store]. Its zero value is ready.
type Config struct {
	// Prefix starts every key. Empty means "entra:". In a Cluster, braces in it
	// would put all records on one node.
	Prefix string
}

// Store is a tokencache.Store in Redis. It is safe for concurrent use.
type Store struct {
	// process sends a command. It is a function, so that printing a Store cannot
	// reach the client's password.
	process func(context.Context, redis.Cmder) error
	prefix  string
}

// New returns a Store that uses client, which stays yours to close. It sends
// nothing. A Config is optional; of several, the last to set a field counts.
//
// If a hook of the client panics during one of the Store's commands, that call
// returns [entra.ErrUnavailable]. The Store cannot catch a panic in work that
// go-redis does on its own goroutines, such as reloading a Cluster's slots.
func New(client redis.UniversalClient, cfg ...Config) *Store {
	s := &Store{prefix: "entra:"}
	for _, c := range cfg {
		s.prefix = cmp.Or(c.Prefix, s.prefix)
	}
	value := reflect.ValueOf(client)
	isNilPointer := value.Kind() == reflect.Pointer && value.IsNil()
	if client != nil && !isNilPointer {
		s.process = client.Process
	}
	return s
}

// Get returns the value of key, or nil if it is absent or expired.
func (s *Store) Get(ctx context.Context, key string) ([]byte, error) {
	if err := contract.CheckStart(ctx); err != nil {
		return nil, err
	}
	cmd, err := s.run(ctx, getScript, key)
	if err != nil {
		return nil, err
	}
	if value, ok := cmd.Val().(string); ok {
		return []byte(value), nil
	}
	return nil, nil
}

// Swap atomically replaces old with next, and reports false if the value is not
// old. nil stands for absent on either side, and an empty value does not. Unless
// next is nil, ttl must be positive, or the error is [entra.ErrConfig].
//
// After an [entra.ErrUnavailable] the value may or may not have been replaced.
// A Swap whose reply was lost is not sent again, whatever the client's
// MaxRetries: it would find its own write, and report false.
func (s *Store) Swap(ctx context.Context, key string, old, next []byte, ttl time.Duration) (bool, error) {
	if err := contract.CheckSwap(ctx, next, ttl); err != nil {
		return false, err
	}
	// The values are copied into strings, because the command may outlive this call.
	cmd, err := s.run(ctx, swapScript, key, old != nil, string(old), next != nil, string(next), contract.Milliseconds(ttl))
	if err != nil {
		return false, err
	}
	return cmd.Val() == int64(1), nil
}

// run returns when ctx ends, or after two minutes. By default go-redis would
// not: once a command is sent, it waits out its own ReadTimeout, if it has one.
func (s *Store) run(ctx context.Context, sc script, key string, args ...any) (*redis.Cmd, error) {
	if s == nil || s.process == nil {
		return nil, fault.Config("redisstore: the client is nil: pass New the result of redis.NewUniversalClient")
	}
	cmd, err := flight.Within(ctx, flight.Timeout, func(ctx context.Context) (*redis.Cmd, error) {
		return sc.run(ctx, s.process, s.prefix+key, args), nil
	})
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return nil, unanswered(context.DeadlineExceeded)
	case errors.Is(err, context.Canceled):
		return nil, unanswered(context.Canceled)
	case err != nil:
		return nil, fault.New(entra.ErrUnavailable, "redisstore: the go-redis client panicked or exited: fix the hooks and callbacks that it was given")
	case redis.IsOOMError(cmd.Err()):
		return nil, fault.New(entra.ErrUnavailable, "redisstore: Redis is full (%w): raise its maxmemory, or delete other data from it", cmd.Err())
	case cmd.Err() != nil:
		return nil, fault.New(entra.ErrUnavailable, "redisstore: %w: check that Redis is up, and that this user has the ACL in redisstore's documentation", cmd.Err())
	}
	return cmd, nil
}

func unanswered(cause error) error {
	return fault.New(entra.ErrUnavailable, "redisstore: Redis has not answered: %w", cause)
}
