package entra_test

import (
	"archive/tar"
	"compress/gzip"
	"errors"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// releasedGoldenFiles returns the golden files of the last release, by path.
// They are the files under any testdata folder of the archive that .ci/api writes.
func releasedGoldenFiles(t *testing.T) map[string]string {
	file, err := os.Open(".ci/released.tar.gz")
	require.NoError(t, err)
	defer file.Close()
	unzipped, err := gzip.NewReader(file)
	require.NoError(t, err)

	files := map[string]string{}
	archive := tar.NewReader(unzipped)
	for {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return files
		}
		require.NoError(t, err)
		if header.Typeflag == tar.TypeReg && strings.Contains(header.Name, "testdata/") {
			content, err := io.ReadAll(archive)
			require.NoError(t, err)
			files[header.Name] = string(content)
		}
	}
}

func TestReleasedGoldenFilesAreUnchanged(t *testing.T) {
	const advice = "users have stored what %s holds: restore it, and give a new format a new version and a new file"
	files := releasedGoldenFiles(t)
	require.NotEmpty(t, files)
	for path, released := range files {
		current, err := os.ReadFile(path)
		if assert.NoErrorf(t, err, advice, path) {
			assert.Equalf(t, released, string(current), advice, path)
		}
	}
}
