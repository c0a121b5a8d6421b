package bounded

import (
	"hash/maphash"
	"math/bits"
	"sync/atomic"
)

// index is a hash table with linear probing, for any number of readers beside
// one writer. A lookup touches one cell and one node at any size, where
// sync.Map walks a trie and boxed keys, and misses the processor's cache at each step.
type index[K comparable, V any] struct {
	seed  maphash.Seed
	cells atomic.Pointer[[]cell[K, V]] // a power of two of them
	live  int                          // cells that have a node
	used  int                          // cells that have a hash, which include those of deleted keys
}

// cell is one place in the table. It is free while its hash is zero. A deleted key leaves its hash behind,
// so that readers go on past it, until the table is next rebuilt.
type cell[K comparable, V any] struct {
	hash atomic.Uint64
	node atomic.Pointer[node[K, V]]
}

func (x *index[K, V]) init() {
	x.seed = maphash.MakeSeed()
	x.cells.Store(new(make([]cell[K, V], 1)))
}

// find returns key's node, or nil, and the cell that has it or would take it.
func (x *index[K, V]) find(key K) (*node[K, V], *cell[K, V], uint64) {
	hash := maphash.Comparable(x.seed, key) | 1<<63 // never zero, which marks a free cell
	cells := *x.cells.Load()
	for i := hash; ; i++ {
		c := &cells[i&uint64(len(cells)-1)]
		switch c.hash.Load() {
		case 0:
			return nil, c, hash
		case hash:
			if n := c.node.Load(); n != nil && n.key == key {
				return n, c, hash
			}
		}
	}
}

// swap stores n, and returns the node that it replaces.
func (x *index[K, V]) swap(n *node[K, V]) *node[K, V] {
	overThreeQuarters := 4*(x.used+1) > 3*len(*x.cells.Load())
	if overThreeQuarters {
		x.rebuild()
	}
	old, c, hash := x.find(n.key)
	c.node.Store(n)
	if old == nil {
		c.hash.Store(hash)
		x.live++
		x.used++
	}
	return old
}

// delete removes a node that is in the table.
func (x *index[K, V]) delete(n *node[K, V]) {
	_, c, _ := x.find(n.key)
	c.node.Store(nil)
	x.live--
}

// rebuild moves to a table that is at most half full. Readers finish in the old one.
func (x *index[K, V]) rebuild() {
	old, cells := *x.cells.Load(), make([]cell[K, V], max(8, 1<<bits.Len(uint(2*x.live))))
	for from := range old {
		n, hash := old[from].node.Load(), old[from].hash.Load()
		if n == nil {
			continue
		}
		for i := hash; ; i++ {
			if c := &cells[i&uint64(len(cells)-1)]; c.hash.Load() == 0 {
				c.node.Store(n)
				c.hash.Store(hash)
				break
			}
		}
	}
	x.cells.Store(&cells)
	x.used = x.live
}
