// Package flowtest holds the fixtures that the tests of several packages share.
// Only tests may import it.
package flowtest

import (
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"
)

// Must returns value, or panics. It is for set-up, which fails only if the test itself is wrong.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Capture returns a recorded reply from the folder that ENTRA_CAPTURES names.
// It skips the test if that variable is not set.
func Capture(t testing.TB, name string) string {
	t.Helper()
	dir := os.Getenv("ENTRA_CAPTURES")
	if dir == "" {
		t.Skip("ENTRA_CAPTURES is not set")
	}
	data, err := os.ReadFile(filepath.Join(dir, name))
	require.NoError(t, err)
	return string(data)
}

// RoundTripFunc is a function that serves as an [http.RoundTripper].
type RoundTripFunc func(*http.Request) (*http.Response, error)

// RoundTrip calls f.
func (f RoundTripFunc) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

// LiveHeap collects the garbage, and returns how many bytes are still in use.
func LiveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}
