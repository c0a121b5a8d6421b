package network

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
)

// Recorder holds a reply in memory. Package httptest has one too, but it imports package testing,
// which a program should not have to link.
type Recorder struct {
	header, sent http.Header
	Status       int
	Body         bytes.Buffer
	dropped      bool
}

// NewRecorder returns an empty recorder.
func NewRecorder() *Recorder { return &Recorder{header: http.Header{}} }

// Header implements [http.ResponseWriter].
func (r *Recorder) Header() http.Header { return r.header }

// WriteHeader keeps the first final status, and the header as it is at that moment.
func (r *Recorder) WriteHeader(status int) {
	if r.Status == 0 && status >= http.StatusOK {
		r.Status, r.sent = status, r.header.Clone()
	}
}

// Write implements [http.ResponseWriter].
func (r *Recorder) Write(b []byte) (int, error) {
	r.WriteHeader(http.StatusOK)
	return r.Body.Write(b)
}

// Flush implements [http.Flusher], for handlers that need one.
func (r *Recorder) Flush() { r.WriteHeader(http.StatusOK) }

func (r *Recorder) response(req *http.Request) *http.Response {
	r.WriteHeader(http.StatusOK)
	if _, set := r.sent["Content-Type"]; !set && r.Body.Len() > 0 {
		r.sent.Set("Content-Type", http.DetectContentType(r.Body.Bytes()))
	}
	if req.Method == http.MethodHead {
		r.Body.Reset()
	}
	return &http.Response{
		Status:     fmt.Sprintf("%d %s", r.Status, http.StatusText(r.Status)),
		StatusCode: r.Status,
		Proto:      "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
		Header:        r.sent,
		Body:          io.NopCloser(&r.Body),
		ContentLength: int64(r.Body.Len()),
		Request:       req,
	}
}

// HangUp ends the connection without a reply.
func HangUp(w http.ResponseWriter) {
	if rec, ok := w.(*Recorder); ok {
		rec.dropped = true
		return
	}
	if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
		_ = conn.Close()
	}
}
