package storetest

import (
	"bytes"
	"context"
	"sync"
	"time"

	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/tokencache/internal/contract"
)

// Memory is a Store in a map, for tests: its size has no bound. The zero value
// is ready for use, and safe for concurrent use.
type Memory struct {
	mu      sync.Mutex
	entries map[string]*entry // pointers, which fmt does not follow
}

type entry struct {
	value  []byte
	expiry time.Time
}

// Get returns the value of key, or nil if it is absent or expired.
func (m *Memory) Get(ctx context.Context, key string) ([]byte, error) {
	if err := contract.CheckStart(ctx); err != nil {
		return nil, err
	}
	if m == nil {
		return nil, nilMemory()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return bytes.Clone(m.value(key)), nil
}

// Swap replaces old with next, and reports false if the value is not old. nil
// stands for absent on either side. Unless next is nil, ttl must be positive.
func (m *Memory) Swap(ctx context.Context, key string, old, next []byte, ttl time.Duration) (bool, error) {
	if err := contract.CheckSwap(ctx, next, ttl); err != nil {
		return false, err
	}
	if m == nil {
		return false, nilMemory()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if !contract.Same(m.value(key), old) {
		return false, nil
	}
	if next == nil {
		delete(m.entries, key)
		return true, nil
	}
	if m.entries == nil {
		m.entries = map[string]*entry{}
	}
	m.entries[key] = &entry{bytes.Clone(next), time.Now().Add(ttl)}
	return true, nil
}

func nilMemory() error {
	return fault.Config("storetest: the Memory is nil: pass new(storetest.Memory)")
}

func (m *Memory) value(key string) []byte {
	if e, ok := m.entries[key]; ok && time.Now().Before(e.expiry) {
		return e.value
	}
	return nil
}
