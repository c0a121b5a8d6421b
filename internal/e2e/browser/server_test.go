package browser

import (
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/entra/entra/entratest"
)

const alice = "alice@contoso.onmicrosoft.com"

// newFake is on localhost, which to a browser is another site than the apps' 127.0.0.1.
func newFake(t *testing.T) *entratest.Server {
	t.Helper()
	fake, err := entratest.New(entratest.Config{Loopback: "localhost", DeviceInterval: time.Second})
	require.NoError(t, err)
	t.Cleanup(func() { _ = fake.Close() })
	return fake
}

// server is an app on 127.0.0.1 that remembers what the browser sent it.
type server struct {
	*http.ServeMux
	url string

	blockCookies atomic.Bool // the app gets none, as if the browser refused them

	mu       sync.Mutex
	requests []*http.Request
}

func newServer(t *testing.T, https bool) *server {
	s := &server{ServeMux: http.NewServeMux()}
	listener := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.mu.Lock()
		s.requests = append(s.requests, r.Clone(r.Context()))
		s.mu.Unlock()
		if s.blockCookies.Load() {
			r.Header.Del("Cookie")
		}
		s.ServeHTTP(w, r)
	}))
	if https {
		listener.StartTLS()
	} else {
		listener.Start()
	}
	t.Cleanup(listener.Close)
	s.url = listener.URL
	return s
}

// received lists the requests for a path, oldest first.
func (s *server) received(path string) []*http.Request {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.requests), func(r *http.Request) bool { return r.URL.Path != path })
}

func (s *server) last(t *testing.T, path string) *http.Request {
	t.Helper()
	requests := s.received(path)
	require.NotEmpty(t, requests, "nothing asked for %s", path)
	return requests[len(requests)-1]
}
