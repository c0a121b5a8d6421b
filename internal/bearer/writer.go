package bearer

import (
	"bufio"
	"io"
	"net"
	"net/http"
)

// writer says in every 401 how to get a token. Handlers, and obo.WriteError, have
// only the ResponseWriter at hand and cannot know that.
//
// Its other methods pass on the optional interfaces of net/http, which
// handlers find by type assertion.
type writer struct {
	http.ResponseWriter
	call *Call
}

// wrapped returns w as an http.Hijacker only if the writer under it is one.
func (w *writer) wrapped() http.ResponseWriter {
	if _, ok := w.ResponseWriter.(http.Hijacker); ok {
		return hijacker{w}
	}
	return w
}

func (w *writer) WriteHeader(status int) {
	if status == http.StatusUnauthorized {
		w.call.API.hints(w.call.Caller.TenantID).AddTo(w.Header())
	}
	w.ResponseWriter.WriteHeader(status)
}

func (w *writer) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *writer) Flush() { _ = w.FlushError() } // http.Flusher has no way to report it

func (w *writer) FlushError() error { return http.NewResponseController(w.ResponseWriter).Flush() }

func (w *writer) ReadFrom(r io.Reader) (int64, error) { return io.Copy(w.ResponseWriter, r) }

func (w *writer) WriteString(s string) (int, error) { return io.WriteString(w.ResponseWriter, s) }

func (w *writer) Push(target string, opts *http.PushOptions) error {
	if pusher, ok := w.ResponseWriter.(http.Pusher); ok {
		return pusher.Push(target, opts)
	}
	return http.ErrNotSupported
}

// CloseNotify is deprecated, but some routers assert it without a check.
func (w *writer) CloseNotify() <-chan bool {
	if notifier, ok := w.ResponseWriter.(interface{ CloseNotify() <-chan bool }); ok {
		return notifier.CloseNotify()
	}
	return nil
}

type hijacker struct{ *writer }

func (h hijacker) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return http.NewResponseController(h.ResponseWriter).Hijack()
}
