package loopback

import (
	"io"
	"log"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/entra/entra/internal/trust"
)

const (
	maxReply     = 64 << 10
	writeTimeout = time.Second
)

// readTimeout is a variable for the same reason as longestWait.
var readTimeout = 30 * time.Second

// server takes the one reply of a sign-in, and holds the browser until the outcome is known.
type server struct {
	path, state string
	replies     chan url.Values

	http      http.Server
	serving   sync.WaitGroup
	answering sync.RWMutex // read-locked by each request that waits for the outcome
	finished  chan struct{}
	outcome   page
}

func serve(all sockets, path, state string) *server {
	s := &server{path: path, state: state, replies: make(chan url.Values, 1), finished: make(chan struct{})}
	s.http = http.Server{Handler: s, ReadTimeout: readTimeout, ErrorLog: log.New(io.Discard, "", 0)}
	s.http.SetKeepAlivesEnabled(false)
	for _, socket := range all {
		s.serving.Go(func() { _ = s.http.Serve(socket) })
	}
	return s
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path != s.path {
		notTheReply.write(w, http.StatusNotFound)
		return
	}
	var reply url.Values
	switch r.Method {
	case http.MethodGet:
		reply = r.URL.Query()
	case http.MethodPost:
		r.Body = http.MaxBytesReader(w, r.Body, maxReply)
		if err := r.ParseForm(); err == nil {
			reply = r.PostForm
		}
	}
	if !trust.Equal(reply.Get("state"), s.state) {
		notTheReply.write(w, http.StatusBadRequest)
		return
	}
	s.answering.RLock()
	defer s.answering.RUnlock()
	select {
	case s.replies <- reply:
	default: // a reload: only the first is redeemed
	}
	<-s.finished
	status := http.StatusOK
	if !s.outcome.Success {
		status = http.StatusBadRequest
	}
	s.outcome.write(w, status)
}

// finish shows the outcome and frees the port. Shutdown would wait five seconds
// for the spare connections that browsers open.
func (s *server) finish(outcome page) {
	s.outcome = outcome
	close(s.finished)
	s.answering.Lock()
	defer s.answering.Unlock()
	_ = s.http.Close()
	s.serving.Wait()
}
