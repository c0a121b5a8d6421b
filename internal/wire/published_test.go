package wire_test

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/internal/wire"
)

var errDown = errors.New("down")

func TestFailuresAreRetriedEverMoreSlowly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		var seconds []float64
		v := wire.NewPublished(slog.New(slog.DiscardHandler), func(context.Context) (*int, error) {
			seconds = append(seconds, time.Since(start).Seconds())
			return nil, errDown
		})
		for range 100 {
			_, err := v.Get(t.Context())
			require.ErrorIs(t, err, errDown)
			time.Sleep(time.Second)
		}
		assert.Equal(t, []float64{0, 1, 2, 3, 5, 9, 17, 33, 63, 93}, seconds)
	})
}

func TestSearchesShareAFetchAndAreRationedInAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var loads atomic.Int32
		var log flowtest.Log
		v := wire.NewPublished(log.Logger(), func(context.Context) (*int32, error) {
			version := loads.Add(1)
			if version > 2 {
				return nil, errDown
			}
			time.Sleep(time.Second)
			return &version, nil
		})
		search := func(version int32) int32 {
			found, err := v.Search(t.Context(), func(held *int32) bool { return *held == version })
			assert.NoError(t, err)
			return *found
		}
		assert.EqualValues(t, 1, search(2), "what was just fetched is not fetched again")
		var callers sync.WaitGroup
		for range 20 {
			callers.Go(func() { assert.EqualValues(t, 2, search(2)) })
		}
		callers.Wait()
		assert.EqualValues(t, 2, loads.Load())

		for range 90 {
			assert.EqualValues(t, 2, search(3))
			time.Sleep(time.Second)
		}
		assert.EqualValues(t, 5, loads.Load(), "once in thirty seconds")
		assert.Contains(t, log.String(), "error=down")
	})
}

func TestASearchKeepsToThePauseAfterFailures(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		loads := 0
		v := wire.NewPublished(slog.New(slog.DiscardHandler), func(context.Context) (*int, error) {
			if loads++; loads > 1 {
				return nil, errDown
			}
			return new(int), nil
		})
		for _, wait := range []time.Duration{time.Hour, 0, 0, 0} {
			_, err := v.Get(t.Context())
			require.NoError(t, err)
			time.Sleep(wait)
		}
		_, err := v.Search(t.Context(), func(*int) bool { return false })
		require.NoError(t, err)
		assert.Equal(t, 4, loads)
	})
}
