package bearer

import (
	"net/http"

	"github.com/entra/entra"
)

// Refuse writes a refusal, through OnError if the API has one.
func (api *API) Refuse(w http.ResponseWriter, r *http.Request, refusal entra.Refusal) {
	if api.OnError == nil {
		refusal.ServeHTTP(w, r)
		return
	}
	refusal.SetHeaders(w.Header())
	reply := &refusalWriter{ResponseWriter: w, status: refusal.Status}
	api.OnError(reply, r, refusal)
	reply.ensureStatus()
}

// refusalWriter sends the refusal's status where net/http would send 200
// because OnError has chosen none.
type refusalWriter struct {
	http.ResponseWriter
	status int
	sent   bool
}

func (w *refusalWriter) ensureStatus() {
	if !w.sent {
		w.WriteHeader(w.status)
	}
}

func (w *refusalWriter) WriteHeader(status int) {
	if status >= http.StatusOK { // another status follows an informational one
		w.sent = true
	}
	w.ResponseWriter.WriteHeader(status)
}

func (w *refusalWriter) Write(body []byte) (int, error) {
	w.ensureStatus()
	return w.ResponseWriter.Write(body)
}

func (w *refusalWriter) Flush() {
	w.ensureStatus()
	_ = http.NewResponseController(w.ResponseWriter).Flush() // http.Flusher has no way to report it
}

func (w *refusalWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
