// Package bounded is the map behind everything that the library remembers: it
// has a budget, and reading it takes no lock.
package bounded

import (
	"math"
	"sync"
	"sync/atomic"
	"time"
)

// Overhead is the heap that an entry takes beyond its key and its value.
const Overhead = 128

// sweptPerPut is how many expired entries a Put removes even when it needs no
// room. That outpaces their arrival without a goroutine.
const sweptPerPut = 16

// Rank says how late an entry is evicted. Expired entries go first, whatever their rank.
type Rank uint8

const (
	// Ordinary entries can be fetched again.
	Ordinary Rank = iota
	// Precious entries cannot. They are evicted after the ordinary ones, unless
	// that would leave those less than a quarter of the budget.
	Precious
	// Vital entries are evicted only to make room for other vital ones.
	Vital
)

// Weight is what the map needs to know of an entry to decide when to drop it.
type Weight struct {
	Cost  int       // how much of the budget it takes
	Until time.Time // when it expires; zero for never
	Rank  Rank
}

// Map is a map whose entries cost at most a budget in all. It is safe for concurrent
// use. Get may return an entry past its Until.
//
// Within a rank it evicts by the CLOCK rule: oldest first, but an entry that was
// read since the last pass goes to the back of the queue instead.
type Map[K comparable, V any] struct {
	// OnDrop, if set before the first Put, is called for each entry that expires, is
	// evicted or finds no room. It runs inside Put, and must not change the map.
	OnDrop func(K, V)

	index index[K, V]

	mu        sync.Mutex
	budget    int64
	ranks     [Vital + 1]queue[K, V]
	expiries  expiries[K, V]
	evictions int64
}

// node is one entry. It is in the index, in the queue of its rank and, if it
// expires, in expiries. Its key and value never change, so readers need no lock.
type node[K comparable, V any] struct {
	read       atomic.Bool // since eviction last passed it
	rank       Rank
	value      V
	key        K
	prev, next *node[K, V]
	until      int64 // in milliseconds since 1970; zero for never
	position   int32 // in expiries, unless until is zero
	cost       int32
}

// New returns a map whose entries cost at most budget in all.
func New[K comparable, V any](budget int64) *Map[K, V] {
	m := &Map[K, V]{budget: budget}
	m.index.init()
	return m
}

// Get returns the value of key.
func (m *Map[K, V]) Get(key K) (value V, ok bool) {
	n, _, _ := m.index.find(key)
	if n == nil {
		return value, false
	}
	if !n.read.Load() { // writing each time would make cores compete for the node's memory
		n.read.Store(true)
	}
	return n.value, true
}

// Has reports whether key is there. Unlike Get, it does not count as a use.
func (m *Map[K, V]) Has(key K) bool {
	n, _, _ := m.index.find(key)
	return n != nil
}

// Put sets the value of key. If there can be no room for it, key is left with no value.
func (m *Map[K, V]) Put(key K, value V, w Weight) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.put(key, value, w)
}

// GetOrCreate returns the value of key, which it creates at a cost of one if need be.
func (m *Map[K, V]) GetOrCreate(key K, create func() V) V {
	if value, ok := m.Get(key); ok {
		return value
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	value, ok := m.Get(key)
	if !ok {
		value = create()
		m.put(key, value, Weight{Cost: 1})
	}
	return value
}

// Delete removes key.
func (m *Map[K, V]) Delete(key K) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if old, _, _ := m.index.find(key); old != nil {
		m.unlink(old)
		m.index.delete(old)
	}
}

// Usage is a map's size.
type Usage struct {
	Entries         int
	Cost, Evictions int64
}

// Usage returns the map's size.
func (m *Map[K, V]) Usage() Usage {
	m.mu.Lock()
	defer m.mu.Unlock()
	return Usage{m.index.live, m.cost(), m.evictions}
}

func (m *Map[K, V]) cost() int64 {
	return m.ranks[Ordinary].cost + m.ranks[Precious].cost + m.ranks[Vital].cost
}

func (m *Map[K, V]) put(key K, value V, w Weight) {
	n := &node[K, V]{key: key, value: value, cost: int32(min(w.Cost, math.MaxInt32)), rank: w.Rank}
	if !w.Until.IsZero() {
		n.until = w.Until.UnixMilli()
	}
	if old := m.index.swap(n); old != nil {
		m.unlink(old)
	}
	cost := int64(n.cost)
	m.dropExpired(cost)
	if cost > m.mostRoomFor(n.rank) {
		m.evictions++
		m.drop(n)
		return
	}
	for m.cost()+cost > m.budget {
		victim := m.victim()
		m.evictions++
		m.unlink(victim)
		m.drop(victim)
	}
	m.ranks[n.rank].push(n)
	m.expiries.add(n)
}

// dropExpired removes a few expired entries, and more while there is no room for cost.
func (m *Map[K, V]) dropExpired(cost int64) {
	now := time.Now().UnixMilli()
	for swept := 0; swept < sweptPerPut || m.cost()+cost > m.budget; swept++ {
		n := m.expiries.firstBefore(now)
		if n == nil {
			return
		}
		m.unlink(n)
		m.drop(n)
	}
}

// mostRoomFor is the room that evictions could make for an entry of a rank.
func (m *Map[K, V]) mostRoomFor(rank Rank) int64 {
	if rank == Vital {
		return m.budget
	}
	return m.budget - m.ranks[Vital].cost
}

// victim returns the entry to evict next: see [Rank].
func (m *Map[K, V]) victim() *node[K, V] {
	ordinary, precious, vital := &m.ranks[Ordinary], &m.ranks[Precious], &m.ranks[Vital]
	ordinaryLacksRoom := precious.cost+vital.cost > m.budget-m.budget/4
	switch {
	case ordinaryLacksRoom && precious.head != nil:
		return precious.oldestUnread()
	case ordinary.head != nil:
		return ordinary.oldestUnread()
	case precious.head != nil:
		return precious.oldestUnread()
	}
	return vital.oldestUnread()
}

// unlink takes n out of the orders of eviction and expiry. Readers still find it.
func (m *Map[K, V]) unlink(n *node[K, V]) {
	m.ranks[n.rank].unlink(n)
	m.expiries.remove(n)
}

// drop forgets a node that is not linked.
func (m *Map[K, V]) drop(n *node[K, V]) {
	m.index.delete(n)
	if m.OnDrop != nil {
		m.OnDrop(n.key, n.value)
	}
}

// Heap estimates the memory that the allocator gives n bytes, which it rounds
// up to a size class or to whole pages.
func Heap(n int) int {
	if n > 32<<10 {
		return n + 8<<10
	}
	return n + n/6 + 16
}
