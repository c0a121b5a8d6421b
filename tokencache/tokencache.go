package tokencache

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/redact"
	"github.com/entra/entra/internal/seal"
)

// Store keeps records where other processes, and later runs, find them. Its
// methods are called from many goroutines.
type Store interface {
	// Get returns the value of key, or nil if it is absent or expired.
	Get(ctx context.Context, key string) ([]byte, error)

	// Swap atomically replaces old with next, which expires after ttl, and
	// reports false if the value is not old. Nil stands for absent on either side.
	Swap(ctx context.Context, key string, old, next []byte, ttl time.Duration) (bool, error)
}

// Config describes a cache. Its zero value is one in memory.
type Config struct {
	// Store, if set, needs Keys.
	Store Store

	// Keys are 32 random bytes each, the same on every instance. The first
	// seals records, and any opens them. To rotate, add the new key last on
	// every instance, and only then move it first.
	Keys [][]byte

	// MaxBytes bounds the cache's memory. Zero means 256 MiB. With no Store, a
	// user whose record is evicted must sign in again. With one, it also bounds
	// the writes that wait out an outage.
	MaxBytes int64

	// StoreTimeout bounds each call to the Store, and all the time that one of
	// your calls waits for the Store. Zero means two seconds.
	StoreTimeout time.Duration

	// Logger gets the failures that no caller sees. Nil means the App.Logger
	// of the first client that has one.
	Logger *slog.Logger

	// Observe gets an [entra.EventStore] for each failure of the Store, as
	// [entra.App.Observe] describes. Nil means that of the first client that has one.
	Observe func(context.Context, entra.Event)

	// InsecureNoEncryption allows a Store without Keys. Whoever can read the
	// Store then has every user's tokens, and whoever can write it can forge sessions.
	InsecureNoEncryption bool
}

// String describes the configuration without its keys.
func (c Config) String() string {
	return fmt.Sprintf("tokencache.Config{Store: %T, Keys: %d, MaxBytes: %d}", c.Store, len(c.Keys), c.MaxBytes)
}

// Format prints [Config.String] for every verb.
func (c Config) Format(f fmt.State, _ rune) { redact.Format(f, c) }

// LogValue logs [Config.String].
func (c Config) LogValue() slog.Value { return slog.StringValue(c.String()) }

// Cache holds the tokens of any number of clients and users. It is safe for
// concurrent use. Clients with the same authority and client ID share their
// tokens in it, whatever their credentials.
type Cache cache.Cache

// New returns an empty cache. It does not touch the Store.
func New(cfg Config) (*Cache, error) {
	if cfg.MaxBytes < 0 || cfg.StoreTimeout < 0 {
		return nil, fault.Config("tokencache: MaxBytes or StoreTimeout is negative: leave it zero for the default")
	}
	var keys *seal.Keys
	needsKeys := cfg.Store != nil && !cfg.InsecureNoEncryption
	if needsKeys || len(cfg.Keys) > 0 {
		var err error
		keys, err = seal.New(cache.SealPurpose, cfg.Keys)
		if err != nil {
			return nil, fault.Config("tokencache: a Store's records are sealed, but %v", err)
		}
	}
	return (*Cache)(cache.New(cache.Config{
		Store:        cfg.Store,
		Keys:         keys,
		MaxBytes:     cfg.MaxBytes,
		StoreTimeout: cfg.StoreTimeout,
		Log:          cfg.Logger,
		Observe:      cfg.Observe,
	})), nil
}

// Flush waits for the refreshes and writes under way, and stores what an
// outage kept from the Store. Call it before the program exits. An error
// means that some sign-ins, refresh tokens or sign-outs are in memory only, or
// that pending ones were dropped since Flush last reported that.
func (c *Cache) Flush(ctx context.Context) error {
	if !c.ready() {
		return nil
	}
	return (*cache.Cache)(c).Flush(ctx)
}

// Stats is a cache's size, and its counts since New. Hits are not counted, as
// a shared counter would slow them.
type Stats struct {
	Owners            int   // users, sessions, assertions and apps in memory
	Bytes             int64 // their estimated memory
	Fetches           int64 // times that the service was asked for a token
	Evictions         int64 // records dropped from memory to stay within MaxBytes
	StoreErrors       int64 // calls to the Store that failed or timed out
	UnreadableRecords int64 // reads of a damaged record, or one of another key or a newer release
	PendingWrites     int   // records waiting for the Store to return
	DroppedWrites     int64 // pending writes that were lost, mostly to MaxBytes
}

// Stats returns the cache's size and counts.
func (c *Cache) Stats() Stats {
	if !c.ready() {
		return Stats{}
	}
	return Stats((*cache.Cache)(c).Stats())
}

// Format prints the cache's Stats for every verb, and none of its tokens.
func (c *Cache) Format(f fmt.State, _ rune) { _, _ = fmt.Fprintf(f, "tokencache.Cache%+v", c.Stats()) }

func (c *Cache) ready() bool { return c != nil && (*cache.Cache)(c).Ready() }
