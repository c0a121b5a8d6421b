package entra

import (
	"crypto/sha256"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/entra/entra/internal/foundation/certfile"
)

// CertificateFile is [ParseCertificate] for a file that is renewed while the program
// runs. The file is read for each request that is sent, and parsed if its contents
// have changed. While it is missing, half-written or otherwise unusable, or its
// certificate is not valid yet, the last good certificate stays in use. Register a
// new certificate with the app before it reaches the file. A PEM file that has its key
// and certificate is usable without the issuers, so with SendChain write it under
// another name and rename it.
//
// SendChain, RS256 and KeyID apply to every certificate from the file. Chain and Key
// keep what was read first. If you change either, they are used and the file is not.
// Every error is [ErrConfig].
func CertificateFile(path, password string) (*Certificate, error) {
	if path == "" {
		return nil, configError("the certificate file has no path: give that of a PFX or PEM file")
	}
	data, err := readCredentialFile(path, certfile.MaxSize)
	if err != nil {
		return nil, newError(errors.Join(ErrConfig, err), "the certificate file cannot be read: %v", err)
	}
	parse := func(data []byte) (*Certificate, error) { return ParseCertificate(data, password) }
	first, err := parse(data)
	if err != nil {
		return nil, err
	}
	file := &certificateFile{path: absolute(path), parse: parse, first: first, digest: sha256.Sum256(data), parsed: first}
	file.inUse.Store(first)
	return &Certificate{Chain: slices.Clone(first.Chain), Key: first.Key, file: file}, nil
}

// absolute keeps a path right after the program changes its working directory.
func absolute(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	if runtime.GOOS == "windows" {
		abs, err := filepath.Abs(path)
		if err != nil {
			return path
		}
		return abs
	}
	dir, err := os.Getwd()
	if err != nil {
		return path
	}
	// The path is not cleaned: after a symbolic link, dropping ".." would name another file.
	return strings.TrimSuffix(dir, "/") + "/" + path
}

// certificateFile follows a file's renewals. The certificates that it holds never change.
type certificateFile struct {
	path  string
	parse func([]byte) (*Certificate, error) // a closure, where no printer can reach the password
	first *Certificate
	inUse atomic.Pointer[Certificate]

	// mu is held while the file is read, so that older contents cannot replace newer.
	mu       sync.Mutex
	digest   [sha256.Size]byte // of the contents that were parsed last
	parsed   *Certificate      // nil with a parseErr
	parseErr error
}

// reload puts the file's certificate in use, or returns why it is unusable.
func (f *certificateFile) reload() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	info, err := os.Stat(f.path)
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() { // opening a pipe a second time would block
		return errors.New("it is not a regular file")
	}
	data, err := readCredentialFile(f.path, certfile.MaxSize)
	if err != nil {
		return err
	}
	// The contents are compared, as a renewal may keep the file's size and time.
	if digest := sha256.Sum256(data); digest != f.digest {
		f.digest = digest
		f.parsed, f.parseErr = f.parse(data)
	}
	if f.parseErr != nil {
		return f.parseErr
	}
	now := time.Now()
	tooEarly := now.Before(f.parsed.Chain[0].NotBefore)
	oldExpired := now.After(f.inUse.Load().Chain[0].NotAfter)
	if !tooEarly || oldExpired {
		f.inUse.Store(f.parsed)
	}
	return nil
}

// followsFile reports whether c came from a file, and still has the chain and key that it came with.
func (c *Certificate) followsFile() bool {
	if c == nil || c.file == nil {
		return false
	}
	return c.Key == c.file.first.Key && slices.Equal(c.Chain, c.file.first.Chain)
}

// current returns c's settings with the chain and key that are in use. It reads no file.
func (c *Certificate) current() *Certificate {
	if !c.followsFile() {
		return c
	}
	inUse, current := c.file.inUse.Load(), *c
	current.Chain, current.Key, current.file = inUse.Chain, inUse.Key, nil
	return &current
}

// usable returns the certificate to sign with, after any renewal, or why there is none.
func (c *Certificate) usable() (*Certificate, error) {
	var fileErr error
	if c.followsFile() {
		fileErr = c.file.reload()
	}
	current := c.current()
	err := current.check()
	if err == nil {
		return current, nil
	}
	if fileErr == nil {
		return nil, err
	}
	bare := func(err error) string { return strings.TrimPrefix(err.Error(), "entra: ") }
	return nil, configError("%s (its file %q cannot replace it: %s)", bare(err), c.file.path, bare(fileErr))
}
