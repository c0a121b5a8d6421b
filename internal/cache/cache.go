package cache

import (
	"cmp"
	"context"
	"crypto/rand"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/bounded"
	"github.com/entra/entra/internal/flight"
	"github.com/entra/entra/internal/observe"
	"github.com/entra/entra/internal/seal"
)

// Defaults for Config.
const (
	DefaultMaxBytes     = 256 << 20
	DefaultStoreTimeout = 2 * time.Second
)

// Store has the methods of tokencache.Store, which documents them.
type Store interface {
	Get(ctx context.Context, key string) ([]byte, error)
	Swap(ctx context.Context, key string, old, next []byte, ttl time.Duration) (bool, error)
}

// Config holds the settings of a tokencache.Config, once tokencache.New has checked
// them.
type Config struct {
	Store        Store
	Keys         *seal.Keys // nil stores records in the clear
	MaxBytes     int64
	StoreTimeout time.Duration
	Log          *slog.Logger
	Observe      observe.Func
}

// Cache holds the records of all owners. It is the underlying type of
// tokencache.Cache.
type Cache struct {
	memory   *bounded.Map[Owner, entry] // changed only under mu
	maxBytes int64
	refusals *bounded.Map[refusalKey, rememberedRefusal]
	store    *store // nil if the user gave no Store
	holder   string // this process's name in leases
	log      atomic.Pointer[slog.Logger]
	observe  atomic.Pointer[observe.Func]
	requests atomic.Int64
	serial   atomic.Uint64 // numbers generations and background work

	background flight.Group[uint64, struct{}]

	// mu also guards every openRecord. It is never held across I/O, encryption
	// or a user's code.
	mu                sync.Mutex
	opened            map[Owner]*openRecord
	retries           retries
	overflowTokens    int              // how many entries in memory are overflow tokens, not owners
	signOutsToRestore map[Owner]*state // see forgetLocked
	droppedWrites     droppedWrites
}

// droppedWrites counts the pending writes that were lost before the Store took them.
type droppedWrites struct {
	total   int64
	logged  int64 // how many of them the log has reported
	flushed int64 // how many of them Flush has reported
}

// New returns an empty cache.
func New(cfg Config) *Cache {
	c := &Cache{
		maxBytes:          cmp.Or(cfg.MaxBytes, DefaultMaxBytes),
		holder:            rand.Text(),
		signOutsToRestore: map[Owner]*state{},
	}
	c.memory = bounded.New[Owner, entry](c.maxBytes)
	c.memory.OnDrop = c.onDrop
	c.refusals = bounded.New[refusalKey, rememberedRefusal](maxRefusals)
	c.log.Store(cfg.Log)
	c.OfferObserve(cfg.Observe)
	if cfg.Store != nil {
		c.store = &store{
			backend: cfg.Store,
			keys:    cfg.Keys,
			timeout: cmp.Or(cfg.StoreTimeout, DefaultStoreTimeout),
			warn:    c.warn,
			observe: c.storeFailed,
		}
	}
	return c
}

// Ready reports whether New made c.
func (c *Cache) Ready() bool { return c.memory != nil }

// OfferLogger gives the cache an app's logger, unless it has one.
func (c *Cache) OfferLogger(log *slog.Logger) {
	if log.Handler() != slog.DiscardHandler {
		c.log.CompareAndSwap(nil, log)
	}
}

// OfferObserve gives the cache an app's Observe, which may be nil, unless it has one.
func (c *Cache) OfferObserve(f observe.Func) {
	if f != nil {
		c.observe.CompareAndSwap(nil, &f)
	}
}

// storeFailed sends an entra.EventStore.
func (c *Cache) storeFailed(ctx context.Context, reason entra.Reason, took time.Duration) {
	if f := c.observe.Load(); f != nil {
		observer := observe.New("tokencache", *f, c.log.Load())
		observer.Send(ctx, &entra.Event{Kind: entra.EventStore, Reason: reason, Duration: took})
	}
}

func (c *Cache) warn(ctx context.Context, message string, err error) {
	if log := c.log.Load(); log != nil {
		log.WarnContext(ctx, message, observe.ErrorAttr(err))
	}
}

// Stats has the fields of tokencache.Stats, which documents them.
type Stats struct {
	Owners            int
	Bytes             int64
	Fetches           int64
	Evictions         int64
	StoreErrors       int64
	UnreadableRecords int64
	PendingWrites     int
	DroppedWrites     int64
}

// Stats returns the cache's size and counters.
func (c *Cache) Stats() Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	usage := c.memory.Usage()
	stats := Stats{
		Owners:        usage.Entries - c.overflowTokens,
		Bytes:         usage.Cost,
		Evictions:     usage.Evictions,
		Fetches:       c.requests.Load(),
		PendingWrites: c.retries.pendingWrites(),
		DroppedWrites: c.droppedWrites.total,
	}
	if c.store != nil {
		stats.StoreErrors, stats.UnreadableRecords = c.store.errors.Load(), c.store.unreadable.Load()
	}
	return stats
}
