package bounded

// queue is the entries of one rank, oldest first. It is linked through its
// nodes, as container/list would add an allocation to each entry.
type queue[K comparable, V any] struct {
	head, tail *node[K, V]
	cost       int64
}

func (q *queue[K, V]) push(n *node[K, V]) {
	n.prev = q.tail
	if q.tail == nil {
		q.head = n
	} else {
		q.tail.next = n
	}
	q.tail = n
	q.cost += int64(n.cost)
}

func (q *queue[K, V]) unlink(n *node[K, V]) {
	if n.prev == nil {
		q.head = n.next
	} else {
		n.prev.next = n.next
	}
	if n.next == nil {
		q.tail = n.prev
	} else {
		n.next.prev = n.prev
	}
	n.prev, n.next = nil, nil
	q.cost -= int64(n.cost)
}

// oldestUnread gives the entries that were read another round, and returns the
// first that was not. Readers keep marking entries, so the search has a bound.
func (q *queue[K, V]) oldestUnread() *node[K, V] {
	for range 64 {
		n := q.head
		wasRead := n.read.Swap(false)
		if !wasRead {
			break
		}
		q.unlink(n)
		q.push(n)
	}
	return q.head
}
