package filestore_test

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// stall makes opening path block, as on a slow disk, until file is closed or
// Linux ends the lease, by default after 45 seconds. Blocked reports whether
// someone is waiting.
func stall(t *testing.T, path string) (file *os.File, blocked func() bool) {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	require.NoError(t, err)
	t.Cleanup(func() { file.Close() })
	if _, _, errno := syscall.Syscall(syscall.SYS_FCNTL, file.Fd(), syscall.F_SETLEASE, syscall.F_WRLCK); errno != 0 {
		t.Skipf("this file system has no leases: %v", errno)
	}
	return file, func() bool {
		lease, _, _ := syscall.Syscall(syscall.SYS_FCNTL, file.Fd(), syscall.F_GETLEASE, 0)
		return lease == syscall.F_RDLCK
	}
}

func TestAStalledSweepHoldsUpNoSwapAndKeepsItsProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		damaged := plantShard(t, dir, "tokens-1d", 300) // the shard of the key "golden"
		store := open(t, dir)
		slow, blocked := stall(t, filepath.Join(dir, fmt.Sprintf("tokens-1d/%064x", 250)))
		time.Sleep(time.Hour)

		put(t, store, "golden", "v", time.Hour)
		for !blocked() {
			require.FileExists(t, damaged, "the sweep has ended")
			runtime.Gosched()
		}
		swapped, err := store.Swap(t.Context(), "golden", []byte("v"), nil, 0)
		require.NoError(t, err)
		assert.True(t, swapped)
		assert.FileExists(t, damaged, "both Swaps returned while the sweep was stalled")
		assert.FileExists(t, filepath.Join(dir, fmt.Sprintf("tokens-1d/swept-%064x", 199)), "an exit now would not lose its progress")

		require.NoError(t, slow.Close())
		synctest.Wait()
		assert.NoFileExists(t, damaged)
	})
}
