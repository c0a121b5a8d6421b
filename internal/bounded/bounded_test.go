package bounded_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/entra/entra/internal/bounded"
)

func held(m *bounded.Map[int, int]) (keys []int) {
	for key := range 100 {
		if _, ok := m.Get(key); ok {
			keys = append(keys, key)
		}
	}
	return keys
}

func TestTheOldestUnreadEntryGoesFirst(t *testing.T) {
	m := bounded.New[int, int](3)
	for _, key := range []int{1, 2, 3, 1, 4} {
		m.GetOrCreate(key, func() int { return key })
	}
	m.Put(5, 5, bounded.Weight{Cost: 4}) // too large to push out any
	assert.Equal(t, []int{1, 3, 4}, held(m))
}

func TestPreciousEntriesKeepThreeQuartersOfTheBudget(t *testing.T) {
	m := bounded.New[int, int](4)
	for key := range 100 {
		weight := bounded.Weight{Cost: 1}
		if key < 4 {
			weight.Rank = bounded.Precious
		}
		m.Put(key, key, weight)
	}
	assert.Equal(t, []int{1, 2, 3, 99}, held(m))
}

func TestVitalEntriesGiveWayOnlyToEachOther(t *testing.T) {
	m := bounded.New[int, int](2)
	var dropped []int
	m.OnDrop = func(key, _ int) { dropped = append(dropped, key) }
	for key, rank := range []bounded.Rank{bounded.Vital, bounded.Precious, bounded.Vital, bounded.Precious, bounded.Ordinary, bounded.Vital} {
		m.Put(key, key, bounded.Weight{Cost: 1, Rank: rank})
	}
	assert.Equal(t, []int{1, 3, 4, 0}, dropped)
	assert.Equal(t, []int{2, 5}, held(m))
}

func TestExpiredEntriesGoBeforeLiveOnesWhereverTheySit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := bounded.New[int, int](99)
		m.Put(0, 0, bounded.Weight{Cost: 1, Until: time.Now().Add(time.Hour)})
		for key := 1; key < 99; key++ {
			m.Put(key, key, bounded.Weight{Cost: 1, Until: time.Now().Add(time.Second), Rank: bounded.Rank(key % 3)})
		}
		time.Sleep(time.Minute)
		m.Put(99, 99, bounded.Weight{Cost: 98})
		assert.Equal(t, []int{0, 99}, held(m))
		assert.Zero(t, m.Usage().Evictions)
	})
}

func TestWritesSweepOutTheDead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := bounded.New[int, int](100)
		m.Put(1, 1, bounded.Weight{Cost: 1, Until: time.Now().Add(time.Second)})
		m.Put(2, 2, bounded.Weight{Cost: 1, Until: time.Now().Add(time.Hour)})
		time.Sleep(time.Minute)
		m.Put(3, 3, bounded.Weight{Cost: 1})
		assert.Equal(t, []int{2, 3}, held(m))
	})
}

func TestItKeepsToItsBudgetAndNeverHoldsAnOldValue(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m, latest, keys := bounded.New[int, int](20), map[int]int{}, rapid.IntRange(0, 9)
		t.Repeat(map[string]func(*rapid.T){
			"put": func(t *rapid.T) {
				key, cost := keys.Draw(t, "key"), rapid.IntRange(1, 22).Draw(t, "cost")
				rank := bounded.Rank(rapid.IntRange(0, 2).Draw(t, "rank"))
				until := time.Now().Add(time.Duration(rapid.IntRange(-2, 5).Draw(t, "hours")) * time.Hour)
				m.Put(key, cost, bounded.Weight{Cost: cost, Rank: rank, Until: until})
				latest[key] = cost
			},
			"delete": func(t *rapid.T) {
				key := keys.Draw(t, "key")
				m.Delete(key)
				delete(latest, key)
			},
			"": func(t *rapid.T) {
				var total int64
				for _, key := range held(m) {
					cost, _ := m.Get(key)
					require.Equal(t, latest[key], cost)
					total += int64(cost)
				}
				require.Equal(t, total, m.Usage().Cost)
				require.Len(t, held(m), m.Usage().Entries)
				require.LessOrEqual(t, total, int64(20))
			},
		})
	})
}
