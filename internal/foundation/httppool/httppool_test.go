package httppool_test

import (
	"context"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
)

func burst(t *testing.T, size int, send call) {
	var callers sync.WaitGroup
	for range size {
		callers.Go(func() { assert.NoError(t, send(t.Context())) })
	}
	callers.Wait()
}

func TestBurstsReuseTheirConnections(t *testing.T) {
	forEachDefaultClient(t, http1, func(t *testing.T, s *service, send call) {
		const requests, burstSize = 2000, 50
		for range requests / burstSize {
			burst(t, burstSize, send)
		}
		assert.Equal(t, burstSize, len(s.dialed()))
	})
}

func TestThePoolKeeps256ConnectionsToAHost(t *testing.T) {
	withService(t, http1, func(t *testing.T, s *service) {
		burst(t, 257, callAPI)
		burst(t, 257, callAPI)
		assert.Equal(t, 258, len(s.dialed()))
	})
}

func TestASilentHTTP2ConnectionIsReplaced(t *testing.T) {
	forEachDefaultClient(t, http2, func(t *testing.T, s *service, send call) {
		require.NoError(t, send(t.Context()))
		s.dialed()[0].silent.Store(true)

		ctx, cancel := context.WithTimeout(t.Context(), 16*time.Second)
		defer cancel()
		_ = send(ctx) // this one goes out on the silent connection, and may fail
		require.NoError(t, send(ctx))
		assert.Equal(t, 2, len(s.dialed()))
	})
}

func TestATokenRequestOutlivesASilentHTTP2Connection(t *testing.T) {
	withService(t, http2, func(t *testing.T, s *service) {
		send := exchange(t, nil)
		require.NoError(t, send(t.Context()))
		s.dialed()[0].silent.Store(true)
		assert.NoError(t, send(t.Context()))
	})
}

func TestPingsNeitherCloseAHealthyConnectionNorKeepAnIdleOne(t *testing.T) {
	withService(t, http2, func(t *testing.T, s *service) {
		require.NoError(t, callAPI(t.Context()))
		time.Sleep(89 * time.Second)
		assert.False(t, s.dialed()[0].closed.Load())
		time.Sleep(2 * time.Second)
		assert.True(t, s.dialed()[0].closed.Load())
	})
}

type roundTripperFunc func(*http.Request) (*http.Response, error)

func (f roundTripperFunc) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func TestAReplacedDefaultTransportIsUsedAsItIs(t *testing.T) {
	for name, wrap := range map[string]func(*http.Transport) http.RoundTripper{
		"it is another http.Transport":           func(own *http.Transport) http.RoundTripper { return own },
		"it is of a type that is not comparable": func(own *http.Transport) http.RoundTripper { return roundTripperFunc(own.RoundTrip) },
	} {
		t.Run(name, func(t *testing.T) {
			forEachDefaultClient(t, http1, func(t *testing.T, s *service, send call) {
				require.NoError(t, send(t.Context()))

				own := http.DefaultTransport.(*http.Transport).Clone()
				restore := replaceDefaultTransport(t, wrap(own))
				require.NoError(t, send(t.Context()))
				require.Equal(t, 2, len(s.dialed()), "the pool's idle connection is not used")
				own.CloseIdleConnections()
				assert.True(t, s.dialed()[1].closed.Load(), "the connection is the replacement's, and not a copy's")

				restore()
				require.NoError(t, send(t.Context()))
				assert.Equal(t, 2, len(s.dialed()), "the pool serves again")
			})
		})
	}
}

func TestANilDefaultTransportIsAnError(t *testing.T) {
	forEachDefaultClient(t, http1, func(t *testing.T, _ *service, send call) {
		replaceDefaultTransport(t, nil)
		assert.ErrorContains(t, send(t.Context()), "DefaultTransport")
	})
}

func TestCloseIdleConnectionsEmptiesThePool(t *testing.T) {
	for _, speaks := range []protocol{http1, http2} {
		t.Run(string(speaks), func(t *testing.T) {
			forEachDefaultClient(t, speaks, func(t *testing.T, s *service, send call) {
				require.NoError(t, send(t.Context()))
				require.False(t, s.dialed()[0].closed.Load())
				entra.HTTPClient(nil).CloseIdleConnections()
				assert.True(t, s.dialed()[0].closed.Load())
			})
		})
	}
}

func TestCloseIdleConnectionsReachesOnlyBase(t *testing.T) {
	withService(t, http1, func(t *testing.T, s *service) {
		require.NoError(t, callAPI(t.Context()))
		base := http.DefaultTransport.(*http.Transport).Clone()
		require.NoError(t, exchange(t, &http.Client{Transport: base})(t.Context()))
		conns := s.dialed()
		pooled, own := conns[0], conns[1]

		for _, cannotClose := range []*entra.Transport{nil, {Base: roundTripperFunc(base.RoundTrip)}} {
			cannotClose.CloseIdleConnections()
		}
		require.False(t, own.closed.Load())

		client := http.Client{Transport: &entra.Transport{Base: base}}
		client.CloseIdleConnections()
		assert.True(t, own.closed.Load())
		assert.False(t, pooled.closed.Load())
	})
}
