package filestore_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gofrs/flock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/tokencache/filestore"
	"github.com/entra/entra/tokencache/storetest"
)

// goldenPath is where the key "golden" is kept.
const goldenPath = "tokens-1d/dd56de4137951d9c92681b03416ec15f886b4482a27e3a517d32f085244cbe5d"

func open(t *testing.T, dir string) *filestore.Store {
	store, err := filestore.New(dir)
	require.NoError(t, err)
	return store
}

func put(t *testing.T, store *filestore.Store, key, value string, ttl time.Duration) {
	t.Helper()
	swapped, err := store.Swap(t.Context(), key, nil, []byte(value), ttl)
	require.NoError(t, err)
	require.True(t, swapped)
}

func get(t *testing.T, store *filestore.Store, key string) []byte {
	t.Helper()
	value, err := store.Get(t.Context(), key)
	require.NoError(t, err)
	return value
}

func plant(t *testing.T, dir, name string, data []byte) string {
	path := filepath.Join(dir, name)
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
	require.NoError(t, os.WriteFile(path, data, 0o600))
	return path
}

func glob(t *testing.T, dir, name string) []string {
	paths, err := filepath.Glob(filepath.Join(dir, "tokens-*", name))
	require.NoError(t, err)
	return paths
}

func records(t *testing.T, dir string) []string { return glob(t, dir, "[0-9a-f]*") }

func golden(t *testing.T) []byte {
	data, err := os.ReadFile("testdata/record-v1.bin")
	require.NoError(t, err)
	return data
}

func TestConformance(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		require.NoError(t, storetest.Check(t.Context(), open(t, dir)))
		assert.Empty(t, records(t, dir))
		assert.LessOrEqual(t, len(glob(t, dir, "*")), 64, "only locks are left, and few")
	})
}

// The golden record expires an hour after a bubble's clock starts.
func TestFormatIsStable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const value = "sealed\x00\xffbytes"
		read, written := t.TempDir(), t.TempDir()
		plant(t, read, goldenPath, golden(t))
		assert.Equal(t, value, string(get(t, open(t, read), "golden")))

		put(t, open(t, written), "golden", value, time.Hour)
		data, err := os.ReadFile(filepath.Join(written, goldenPath))
		require.NoError(t, err)
		assert.Equal(t, golden(t), data)
	})
}

func TestADamagedRecordIsAbsentAndBlocksNoWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		store, whole := open(t, dir), golden(t)
		for i := range whole {
			flipped := bytes.Clone(whole)
			flipped[i] ^= 2
			for _, damaged := range [][]byte{whole[:i], flipped} {
				plant(t, dir, goldenPath, damaged)
				put(t, store, "golden", "new", time.Hour)
				plant(t, dir, goldenPath, damaged)
				require.Nil(t, get(t, store, "golden"))
			}
		}
	})
}

func TestALaterVersionIsKeptUntilItExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		later := golden(t)
		later = later[:len(later)-4]
		later[7] = 2
		dir := t.TempDir()
		path := plant(t, dir, goldenPath, binary.BigEndian.AppendUint32(later, crc32.ChecksumIEEE(later)))
		store := open(t, dir)

		_, err := store.Get(t.Context(), "golden")
		require.ErrorContains(t, err, "upgrade")
		_, err = store.Swap(t.Context(), "golden", nil, []byte("new"), time.Hour)
		require.ErrorContains(t, err, "upgrade")
		assert.FileExists(t, path)

		time.Sleep(time.Hour)
		put(t, store, "golden", "new", time.Hour)
	})
}

func TestFilesArePrivateAndStayInTheFolder(t *testing.T) {
	outer := t.TempDir()
	dir := filepath.Join(outer, "a", "b")
	store := open(t, dir)
	keys := []string{"", ".", "..", "../../x", filepath.Join(outer, "x"), `..\x`, "NUL", "lock", "a\x00b", strings.Repeat("x", 5000)}
	for _, key := range keys {
		put(t, store, key, "of "+key, math.MaxInt64)
	}
	for _, key := range keys {
		assert.Equal(t, "of "+key, string(get(t, store, key)))
	}
	assert.Len(t, records(t, dir), len(keys))
	require.NoError(t, filepath.Walk(outer, func(path string, info fs.FileInfo, err error) error {
		require.NoError(t, err)
		assert.True(t, info.IsDir() || filepath.Dir(filepath.Dir(path)) == dir, path)
		assert.True(t, path == outer || runtime.GOOS == "windows" || info.Mode()&0o077 == 0, path)
		return nil
	}))
}

func TestDeadFilesAreRemoved(t *testing.T) {
	for name, trigger := range map[string]func(*testing.T, *filestore.Store, string){
		"the next run removes them": func(t *testing.T, _ *filestore.Store, dir string) { open(t, dir) },
		"a write of another key removes them": func(t *testing.T, store *filestore.Store, _ string) {
			_, err := store.Swap(t.Context(), "other", nil, nil, 0)
			require.NoError(t, err)
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				dir := t.TempDir()
				store := open(t, dir)
				put(t, store, "golden", "lives", 3*time.Hour)
				for i := range 20 {
					put(t, store, fmt.Sprint(i), "dies", time.Minute)
				}
				temp := plant(t, dir, "tokens-1d/temp", []byte("half"))
				foreign := plant(t, dir, "tokens-1d/notes.txt", nil)
				plant(t, dir, "tokens-1d/"+strings.Repeat("0", 64), []byte("damaged"))

				time.Sleep(2 * time.Hour)
				trigger(t, store, dir)
				synctest.Wait()
				assert.Equal(t, []string{filepath.Join(dir, goldenPath)}, records(t, dir))
				assert.NoFileExists(t, temp)
				assert.FileExists(t, foreign)
			})
		})
	}
}

func TestAHeldLockIsWaitedForUntilTheContextEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		other := flock.New(plant(t, dir, "tokens-1d/lock", nil))
		require.NoError(t, other.Lock())
		temp := plant(t, dir, "tokens-1d/temp", []byte("being written"))
		store := open(t, dir)
		assert.FileExists(t, temp, "a live writer's file is not swept")

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		var wg sync.WaitGroup
		for range 3 {
			wg.Go(func() {
				_, err := store.Swap(ctx, "golden", nil, []byte("v"), time.Hour)
				assert.ErrorIs(t, err, context.DeadlineExceeded)
				assert.ErrorIs(t, err, entra.ErrUnavailable)
			})
		}
		wg.Wait()

		time.AfterFunc(time.Second, func() { assert.NoError(t, other.Unlock()) })
		put(t, store, "golden", "v", time.Hour)
	})
}

func TestTheFolderMayBeDeletedWhileInUse(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "cache")
	store := open(t, dir)
	put(t, store, "k", "old", time.Hour)
	require.NoError(t, os.RemoveAll(dir))
	assert.Nil(t, get(t, store, "k"))
	put(t, store, "k", "new", time.Hour)
}

func TestAFailedWriteKeepsTheOldValue(t *testing.T) {
	dir := t.TempDir()
	store := open(t, dir)
	put(t, store, "golden", "old", time.Hour)
	plant(t, dir, "tokens-1d/temp/in-the-way", nil)
	swapped, err := store.Swap(t.Context(), "golden", []byte("old"), []byte("new"), time.Hour)
	require.ErrorIs(t, err, entra.ErrUnavailable)
	assert.False(t, swapped)
	assert.Equal(t, "old", string(get(t, store, "golden")))
}

func TestBadInputIsRefused(t *testing.T) {
	file := plant(t, t.TempDir(), "file", nil)
	dirs := []string{"", file, filepath.Join(file, "below")}
	if runtime.GOOS != "windows" {
		public := t.TempDir()
		require.NoError(t, os.Chmod(public, 0o777))
		dirs = append(dirs, public)
	}
	for _, dir := range dirs {
		_, err := filestore.New(dir)
		assert.ErrorIs(t, err, entra.ErrConfig, dir)
	}
	for _, store := range []*filestore.Store{nil, {}} {
		_, err := store.Get(t.Context(), "k")
		assert.ErrorIs(t, err, entra.ErrConfig)
	}
	store := open(t, t.TempDir())
	for ttl, value := range map[time.Duration][]byte{0: {1}, -1: {1}, time.Hour: make([]byte, 64<<20+1)} {
		_, err := store.Swap(t.Context(), "k", nil, value, ttl)
		assert.ErrorIs(t, err, entra.ErrConfig)
	}
}

func TestALinkInPlaceOfARecordIsNotFollowed(t *testing.T) {
	dir, elsewhere := t.TempDir(), filepath.Join(t.TempDir(), "record")
	store := open(t, dir)
	put(t, store, "key", "value", time.Hour)
	records, err := filepath.Glob(filepath.Join(dir, "tokens-*", strings.Repeat("?", 64)))
	require.NoError(t, err)
	require.Len(t, records, 1)
	require.NoError(t, os.Rename(records[0], elsewhere))
	if err := os.Symlink(elsewhere, records[0]); err != nil {
		t.Skipf("this system makes no links: %v", err)
	}
	assert.Nil(t, get(t, store, "key"))
	assert.FileExists(t, elsewhere)
}
