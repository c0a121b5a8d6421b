package entra

import (
	"math"
	"net/http"
	"strconv"
	"time"
)

// Refusal is an API's answer to a request that it does not serve. Packages
// verify and obo make one from an error. Write it with ServeHTTP, or translate
// it for JSON, gRPC or another transport.
type Refusal struct {
	// Status is the HTTP status, such as 401, 403 or 503.
	Status int

	// Err says why, for [errors.Is] and for logs. Never send its text to the
	// caller: it may describe the app's settings and rules.
	Err error

	// Challenge is the value of the WWW-Authenticate header, or empty. It is
	// fit to send, and a caller needs it to step up.
	Challenge string

	// RetryAfter is how long the caller should wait, or zero if that is unknown.
	RetryAfter time.Duration
}

// SetHeaders sets the refusal's WWW-Authenticate, Retry-After and Cache-Control
// headers, for a reply whose body you write yourself.
func (r Refusal) SetHeaders(header http.Header) {
	if header == nil {
		return
	}
	header.Set("Cache-Control", "no-store")
	if r.Challenge != "" {
		header.Set("WWW-Authenticate", r.Challenge)
	}
	if r.RetryAfter > 0 {
		header.Set("Retry-After", strconv.Itoa(int(math.Ceil(r.RetryAfter.Seconds()))))
	}
}

// ServeHTTP writes the headers, the status, and the status's name as plain text.
// A Status that is not an HTTP error is written as 500.
func (r Refusal) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	status := r.Status
	if status < http.StatusBadRequest || status > 599 {
		status = http.StatusInternalServerError
	}
	r.SetHeaders(w.Header())
	http.Error(w, http.StatusText(status), status)
}
