package flowtest

import (
	"errors"
	"flag"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

var update = flag.Bool("update", false, "write golden files that do not exist yet")

// Golden returns the file of that name in the package's testdata folder. With
// -update, it first creates a missing file from got. It never replaces a file,
// because users have stored what that file holds.
func Golden(t testing.TB, name, got string) string {
	t.Helper()
	path := filepath.Join("testdata", name)
	want, err := os.ReadFile(path)
	if *update && errors.Is(err, os.ErrNotExist) {
		require.NoError(t, os.WriteFile(path, []byte(got), 0o644))
		return got
	}
	require.NoError(t, err)
	return string(want)
}
