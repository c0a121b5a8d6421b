package bounded

import "container/heap"

// expiries is a heap of the entries that expire, with the soonest on top.
type expiries[K comparable, V any] []*node[K, V]

func (e *expiries[K, V]) add(n *node[K, V]) {
	if n.until != 0 {
		heap.Push(e, n)
	}
}

func (e *expiries[K, V]) remove(n *node[K, V]) {
	if n.until != 0 {
		heap.Remove(e, int(n.position))
	}
}

// firstBefore returns the entry that expired first, or nil if none did before now.
func (e *expiries[K, V]) firstBefore(now int64) *node[K, V] {
	if len(*e) == 0 || (*e)[0].until >= now {
		return nil
	}
	return (*e)[0]
}

// The rest is heap.Interface.

func (e *expiries[K, V]) Len() int { return len(*e) }

func (e *expiries[K, V]) Less(i, j int) bool { return (*e)[i].until < (*e)[j].until }

func (e *expiries[K, V]) Swap(i, j int) {
	nodes := *e
	nodes[i], nodes[j] = nodes[j], nodes[i]
	nodes[i].position, nodes[j].position = int32(i), int32(j)
}

func (e *expiries[K, V]) Push(value any) {
	n := value.(*node[K, V])
	n.position = int32(len(*e))
	*e = append(*e, n)
}

func (e *expiries[K, V]) Pop() any {
	nodes, last := *e, len(*e)-1
	n := nodes[last]
	nodes[last] = nil
	*e = nodes[:last]
	return n
}
