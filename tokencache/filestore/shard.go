package filestore

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/gofrs/flock"
)

// A lock that blocks cannot be canceled, so waiters poll.
const lockPoll = 2 * time.Millisecond

// Windows cannot replace a file that is being read.
const readsNeedLock = runtime.GOOS == "windows"

// shard is a folder of records under one lock. Its lock file is never removed,
// or two processes could each lock a different file of that name.
type shard struct {
	dir  string
	turn chan struct{} // goroutines queue here, so that only one of them polls
}

func (s *shard) lockPath() string { return filepath.Join(s.dir, "lock") }

// lock waits for the shard. It makes the folder, which a user may delete at any time.
func (s *shard) lock(ctx context.Context) (unlock func(), err error) {
	select {
	case s.turn <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	file := flock.New(s.lockPath())
	if err := makeFolder(s.dir); err != nil {
		<-s.turn
		return nil, err
	}
	if _, err := file.TryLockContext(ctx, lockPoll); err != nil {
		<-s.turn
		return nil, err
	}
	return func() {
		_ = file.Unlock()
		<-s.turn
	}, nil
}

// ifFree runs f under the lock, unless that would mean waiting. It creates no
// lock file, so that a sweep does not hinder someone who is deleting the folder.
func (s *shard) ifFree(f func()) {
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	default:
		return
	}
	file := flock.New(s.lockPath(), flock.SetFlag(os.O_RDWR))
	if locked, _ := file.TryLock(); locked {
		defer file.Close()
		f()
	}
}

func makeFolder(dir string) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	_ = syncFolder(filepath.Dir(dir)) // a parent need not be readable
	return nil
}
