package filestore_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// plantShard fills a shard, last swept now, with records that live for a year
// and then one that is damaged. It returns the path of that one.
func plantShard(t *testing.T, dir, shard string, live int) (damaged string) {
	elsewhere := t.TempDir()
	put(t, open(t, elsewhere), "golden", "lives", 365*24*time.Hour)
	record, err := os.ReadFile(filepath.Join(elsewhere, goldenPath))
	require.NoError(t, err)

	name := func(i int) string { return fmt.Sprintf("%s/%064x", shard, i) }
	for i := range live {
		plant(t, dir, name(i), record)
	}
	require.NoError(t, os.Chtimes(plant(t, dir, shard+"/lock", nil), time.Time{}, time.Now()))
	return plant(t, dir, name(live), []byte("damaged"))
}

func TestBriefRunsShareOneSweep(t *testing.T) {
	for _, tt := range []struct {
		name  string
		apart time.Duration
	}{
		{"runs that follow each other go on where the last one stopped", time.Second},
		{"runs that are hours apart reach the last shard too", 2 * time.Hour},
	} {
		t.Run(tt.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				dir := t.TempDir()
				inLarge := plantShard(t, dir, "tokens-00", 1200)
				inLast := plantShard(t, dir, "tokens-3f", 0)
				time.Sleep(time.Hour)

				open(t, dir)
				assert.FileExists(t, inLarge, "one run does a bounded share")
				for range 2 {
					time.Sleep(tt.apart)
					open(t, dir)
				}
				assert.NoFileExists(t, inLarge)
				assert.NoFileExists(t, inLast)
				assert.Len(t, records(t, dir), 1200)
				assert.Empty(t, glob(t, dir, "swept-*"))
			})
		})
	}
}

func TestOneSwapStartsASweepOfAllThatNewLeft(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		inLarge := plantShard(t, dir, "tokens-00", 1200)
		inLast := plantShard(t, dir, "tokens-3f", 0)
		time.Sleep(time.Hour)

		put(t, open(t, dir), "golden", "v", time.Hour)
		synctest.Wait()
		assert.NoFileExists(t, inLarge)
		assert.NoFileExists(t, inLast)
	})
}
