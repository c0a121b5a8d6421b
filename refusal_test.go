package entra_test

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/entra/entra"
)

func TestARefusalWritesItsHeadersAndNotItsError(t *testing.T) {
	refusal := entra.Refusal{Status: 401, Err: errors.New("private"), Challenge: `Bearer realm="api"`, RetryAfter: 1100 * time.Millisecond}
	w := httptest.NewRecorder()
	refusal.ServeHTTP(w, nil)
	assert.Equal(t, http.StatusUnauthorized, w.Code)
	assert.Equal(t, "Unauthorized\n", w.Body.String())
	assert.Equal(t, `Bearer realm="api"`, w.Header().Get("WWW-Authenticate"))
	assert.Equal(t, "2", w.Header().Get("Retry-After"))
	assert.Equal(t, "no-store", w.Header().Get("Cache-Control"))
	assert.NotPanics(t, func() { refusal.SetHeaders(nil) })
}

func TestARefusalIsNeverASuccess(t *testing.T) {
	for _, status := range []int{-1, 0, 200, 302, 600} {
		w := httptest.NewRecorder()
		entra.Refusal{Status: status}.ServeHTTP(w, nil)
		assert.Equal(t, http.StatusInternalServerError, w.Code, "status %d", status)
	}
}
