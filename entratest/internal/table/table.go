// Package table is a map that is safe for concurrent use.
package table

import (
	"maps"
	"slices"
	"sync"

	"github.com/entra/entra/entratest/internal/ids"
)

// Table is a map that is safe for concurrent use. Its zero value is empty.
type Table[V any] struct {
	mu   sync.RWMutex
	rows map[string]V
}

// Get returns the value of a key, and whether there is one.
func (t *Table[V]) Get(key string) (V, bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	v, ok := t.rows[key]
	return v, ok
}

// Has reports whether a key has a value.
func (t *Table[V]) Has(key string) bool {
	_, ok := t.Get(key)
	return ok
}

// Values returns all values, in no order.
func (t *Table[V]) Values() []V {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return slices.Collect(maps.Values(t.rows))
}

// Put sets the value of a key.
func (t *Table[V]) Put(key string, v V) {
	t.Update(key, func(V) V { return v })
}

// Update replaces a value in one step. It holds the lock while change runs.
func (t *Table[V]) Update(key string, change func(V) V) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.rows == nil {
		t.rows = map[string]V{}
	}
	t.rows[key] = change(t.rows[key])
}

// Add stores v under a new unguessable key.
func (t *Table[V]) Add(v V) string {
	key := ids.NewHandle()
	t.Put(key, v)
	return key
}

// Remove deletes a key.
func (t *Table[V]) Remove(key string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.rows, key)
}
