package filestore

import (
	"cmp"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	sweepEvery = time.Hour   // how often each shard is swept, by any process
	lookEvery  = time.Minute // how often one Store checks for shards to sweep
	filesInNew = 500         // how many records New sweeps; a Swap or the next run does the rest
	batchSize  = 100         // an interrupted sweep repeats at most so many files

	// progressPrefix and a record's name are the name of an empty file, which
	// says how far an unfinished sweep of its shard has come.
	progressPrefix = "swept-"
)

var recordName = regexp.MustCompile(`^[0-9a-f]{64}$`)

// sweeper removes dead files. It waits for no lock and reports no error: what
// it leaves does no harm, and is tried again. Its progress is kept in the
// folder, so the process may exit at any moment.
type sweeper struct {
	shards []*shard

	mu       sync.Mutex
	running  bool
	finished time.Time // when a run last got through every shard that needed it
}

// start sweeps on a goroutine that ends with the sweep.
func (s *sweeper) start() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.running || time.Since(s.finished).Abs() < lookEvery {
		return
	}
	s.running = true
	go s.run(math.MaxInt)
}

// run looks at no more than limit records.
func (s *sweeper) run(limit int) {
	for _, shard := range s.shards {
		shard.removeTemp()
	}
	for _, shard := range s.shardsToSweep() {
		if limit == 0 {
			break
		}
		limit -= shard.sweep(limit)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	s.running = false
	if limit > 0 {
		s.finished = time.Now()
	}
}

// shardsToSweep returns the shards whose last whole sweep, which is the time of
// their lock file, was sweepEvery ago or more. The one that has waited longest is
// first, or a program that runs seldom and briefly would never reach the last ones.
func (s *sweeper) shardsToSweep() []*shard {
	var shards []*shard
	waited := map[*shard]time.Duration{}
	now := time.Now()
	for _, shard := range s.shards {
		info, err := os.Stat(shard.lockPath())
		if err != nil {
			continue
		}
		waited[shard] = now.Sub(info.ModTime()).Abs()
		if waited[shard] >= sweepEvery {
			shards = append(shards, shard)
		}
	}
	slices.SortStableFunc(shards, func(a, b *shard) int { return cmp.Compare(waited[b], waited[a]) })
	return shards
}

// removeTemp removes the temporary file of a writer that died. A live writer holds
// the lock, so its file is safe.
func (s *shard) removeTemp() {
	temp := filepath.Join(s.dir, tempName)
	if _, err := os.Lstat(temp); err == nil {
		s.ifFree(func() { _ = os.Remove(temp) })
	}
}

// sweep goes on from where the last one stopped, and returns how many records it looked at.
func (s *shard) sweep(limit int) int {
	names, marks := s.unswept()
	count := min(len(names), limit)
	for i, name := range names[:count] {
		s.sweepRecord(filepath.Join(s.dir, name))
		done := i + 1
		endsBatch := done%batchSize == 0 || done == limit
		if endsBatch && done < len(names) {
			mark := progressPrefix + name
			_ = createEmpty(filepath.Join(s.dir, mark))
			s.removeMarks(marks)
			marks = []string{mark}
		}
	}
	if count == len(names) {
		_ = os.Chtimes(s.lockPath(), time.Time{}, time.Now())
		s.removeMarks(marks)
	}
	return count
}

// unswept returns the records after the last mark of progress, in order, and all the marks.
func (s *shard) unswept() (names, marks []string) {
	entries, _ := os.ReadDir(s.dir)
	var last string
	for _, entry := range entries {
		name, isMark := strings.CutPrefix(entry.Name(), progressPrefix)
		if !recordName.MatchString(name) {
			continue
		}
		if isMark {
			marks = append(marks, entry.Name())
			last = name
		} else {
			names = append(names, name)
		}
	}
	return slices.DeleteFunc(names, func(name string) bool { return name <= last }), marks
}

func (s *shard) removeMarks(marks []string) {
	for _, mark := range marks {
		_ = os.Remove(filepath.Join(s.dir, mark))
	}
}

// sweepRecord keeps out of writers' way: where the system allows, it takes the
// lock only to remove a file that it has already found dead.
func (s *shard) sweepRecord(path string) {
	if !readsNeedLock {
		if _, dead, _ := readRecord(path); !dead {
			return
		}
	}
	s.removeIfDead(path)
}

// removeIfDead reads the file under the lock, or it could remove what a writer has just put there.
func (s *shard) removeIfDead(path string) {
	s.ifFree(func() {
		if _, dead, _ := readRecord(path); dead {
			_ = os.Remove(path)
		}
	})
}
