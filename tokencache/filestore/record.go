package filestore

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
	"time"

	"github.com/entra/entra/tokencache/internal/contract"
)

const (
	magic      = "entrafs"
	version    = 1
	headerSize = len(magic) + 1 + 8
	maxValue   = 64 << 20

	// One name is enough, as writers hold the folder's lock. So however many
	// of them die, they leave one file.
	tempName = "temp"
)

func encode(value []byte, ttl time.Duration) []byte {
	data := append(make([]byte, 0, headerSize+len(value)+crc32.Size), magic...)
	data = append(data, version)
	data = binary.BigEndian.AppendUint64(data, uint64(time.Now().UnixMilli()+contract.Milliseconds(ttl)))
	data = append(data, value...)
	return binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
}

// decode returns nil for a damaged or expired record. The checksum comes first,
// so that damage cannot pass for a later version and block writes.
func decode(data []byte) ([]byte, error) {
	end := len(data) - crc32.Size
	if end < headerSize || !bytes.HasPrefix(data, []byte(magic)) {
		return nil, nil
	}
	if binary.BigEndian.Uint32(data[end:]) != crc32.ChecksumIEEE(data[:end]) {
		return nil, nil
	}
	if expiry := int64(binary.BigEndian.Uint64(data[len(magic)+1:])); expiry <= time.Now().UnixMilli() {
		return nil, nil
	}
	if v := data[len(magic)]; v != version {
		return nil, fmt.Errorf("%w, in format %d", errNewer, v)
	}
	return data[headerSize:end:end], nil
}

var errNewer = errors.New("a later release wrote the record")

// readRecord returns the value at path, or nil. dead reports that a file is there
// but is expired or damaged, and so can be removed.
func readRecord(path string) (value []byte, dead bool, err error) {
	info, err := os.Lstat(path)
	if err != nil {
		return nil, false, unlessAbsent(err)
	}
	if !info.Mode().IsRegular() || info.Size() > int64(headerSize+maxValue+crc32.Size) {
		return nil, true, nil
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, false, unlessAbsent(err)
	}
	value, err = decode(data)
	return value, value == nil && err == nil, err
}

// writeRecord replaces the file at path in one step.
func writeRecord(path string, data []byte) error {
	temp := filepath.Join(filepath.Dir(path), tempName)
	if err := unlessAbsent(os.Remove(temp)); err != nil {
		return err
	}
	f, err := os.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if err := writeAndClose(f, data); err != nil {
		_ = os.Remove(temp)
		return err
	}
	if err := os.Rename(temp, path); err != nil {
		_ = os.Remove(temp)
		return err
	}
	return syncFolder(filepath.Dir(path))
}

// writeAndClose returns once data is on the disk. It closes f even if it fails.
func writeAndClose(f *os.File, data []byte) error {
	if _, err := f.Write(data); err != nil {
		_ = f.Close()
		return err
	}
	if err := f.Sync(); err != nil {
		_ = f.Close()
		return err
	}
	return f.Close()
}

// createEmpty makes an empty file. If anything is at path already, it leaves that
// alone and returns fs.ErrExist.
func createEmpty(path string) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	return f.Close()
}

func removeRecord(path string) error {
	if err := os.Remove(path); err != nil {
		return unlessAbsent(err)
	}
	return syncFolder(filepath.Dir(path))
}

// syncFolder makes a change of names survive a power cut, where the system offers that.
func syncFolder(dir string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer f.Close()
	err = f.Sync()
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EINVAL) {
		return nil // this file system cannot sync a folder
	}
	return err
}

func unlessAbsent(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
