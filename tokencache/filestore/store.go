package filestore

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/tokencache/internal/contract"
)

// shardCount is part of the format: all processes must agree on a key's lock.
const shardCount = 64

// Store is a tokencache.Store in a folder. Any number of goroutines, Stores and
// processes may use one folder at once. It holds no file open and needs no Close.
type Store struct {
	shards  []*shard
	sweeper sweeper
}

// New returns a Store in dir, which it creates if need be. It leaves the mode
// of an existing folder alone, but refuses one that everyone can write to.
func New(dir string) (*Store, error) {
	if dir == "" {
		return nil, fault.Config("filestore: the folder's name is empty: name one, or call Desktop")
	}
	abs, err := filepath.Abs(dir)
	if err != nil {
		return nil, unusableFolder(err)
	}
	if err := makeFolder(abs); err != nil {
		return nil, unusableFolder(err)
	}
	info, err := os.Stat(abs)
	if err != nil {
		return nil, unusableFolder(err)
	}
	everyoneCanWrite := runtime.GOOS != "windows" && info.Mode()&0o002 != 0
	switch {
	case !info.IsDir():
		return nil, fault.Config("filestore: %q is a file: name a folder", abs)
	case everyoneCanWrite:
		return nil, fault.Config("filestore: everyone can write to %q: name a private folder, or run chmod 700 on this one if it is yours alone", abs)
	}
	s := &Store{}
	for i := range shardCount {
		s.shards = append(s.shards, &shard{filepath.Join(abs, fmt.Sprintf("tokens-%02x", i)), make(chan struct{}, 1)})
	}
	s.sweeper.shards = s.shards
	s.sweeper.run(filesInNew) // here, as a brief program may exit before a goroutine has run
	return s, nil
}

// Get returns the value of key, or nil if it is absent, expired or damaged.
func (s *Store) Get(ctx context.Context, key string) ([]byte, error) {
	if err := contract.CheckStart(ctx); err != nil {
		return nil, err
	}
	shard, path, err := s.locate(key)
	if err != nil {
		return nil, err
	}
	if readsNeedLock {
		unlock, err := shard.lock(ctx)
		if err != nil {
			return nil, failure(err)
		}
		defer unlock()
	}
	value, dead, err := readRecord(path)
	if dead {
		shard.removeIfDead(path)
	}
	return value, failure(err)
}

// Swap atomically replaces old with next, and reports false if the value is not
// old. nil stands for absent on either side, and an empty value does not. Unless
// next is nil, ttl must be positive and next at most 64 MiB, or the error is
// [entra.ErrConfig]. Swap waits for other writers until ctx ends.
func (s *Store) Swap(ctx context.Context, key string, old, next []byte, ttl time.Duration) (bool, error) {
	if err := contract.CheckSwap(ctx, next, ttl); err != nil {
		return false, err
	}
	if len(next) > maxValue {
		return false, fault.Config("filestore: a value of %d bytes is too large: keep it to 64 MiB", len(next))
	}
	shard, path, err := s.locate(key)
	if err != nil {
		return false, err
	}
	unlock, err := shard.lock(ctx)
	if err != nil {
		return false, failure(err)
	}
	defer s.sweeper.start() // after unlock, so that it can take this shard too
	defer unlock()

	current, _, err := readRecord(path)
	if err != nil {
		return false, failure(err)
	}
	if !contract.Same(current, old) {
		return false, nil
	}
	if next == nil {
		err = removeRecord(path)
	} else {
		err = writeRecord(path, encode(next, ttl))
	}
	return err == nil, failure(err)
}

// locate hashes key, so that no key can choose a path.
func (s *Store) locate(key string) (*shard, string, error) {
	if s == nil || s.shards == nil {
		return nil, "", fault.Config("filestore: the Store has no folder: make it with filestore.New")
	}
	sum := sha256.Sum256([]byte(key))
	shard := s.shards[sum[0]%shardCount]
	return shard, filepath.Join(shard.dir, hex.EncodeToString(sum[:])), nil
}

func unusableFolder(err error) error {
	return fault.Config("filestore: %w: name a folder that this user can write to", err)
}

// failure adds the kind and the cure to an error of the file system. Nil stays nil.
func failure(err error) error {
	cure := "check the folder's owner and free space"
	switch {
	case err == nil:
		return nil
	case errors.Is(err, errNewer):
		cure = "upgrade this program"
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		cure = "another writer holds the lock, so try again"
	}
	return fault.New(entra.ErrUnavailable, "filestore: %w: %s", err, cure)
}
