package filestore

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"time"

	"github.com/gofrs/flock"
	"github.com/zalando/go-keyring"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/flight"
)

const (
	// firstAccount names the key's entry in the keyring. In this file an account is
	// the keyring's, not a user's.
	firstAccount = "entra-token-cache-key-v1"
	keySize      = 32

	// keyWait covers all that Desktop waits for: other runs, the keyring and its prompts.
	keyWait = 50 * time.Second

	// These files are in Desktop's folder. None holds a secret.
	keyLockName     = "key.lock"
	accountName     = "key.account"     // names the account, unless it is firstAccount
	unconfirmedName = "key.unconfirmed" // exists while the keyring may yet store a key in that account
)

var (
	laterAccounts = regexp.MustCompile(`^` + firstAccount + `-[A-Z2-7]+$`)

	// keyringTurn guards go-keyring's one provider, whose mock has no lock.
	keyringTurn = make(chan struct{}, 1)
)

// desktopKey returns the app's key from the keyring, and creates it on the first
// run. It holds a file lock because a keyring cannot "add if absent": of two first
// runs, the later would replace the key that the earlier is using.
func desktopKey(appName, dir string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.Background(), keyWait)
	defer cancel()
	lock := flock.New(filepath.Join(dir, keyLockName))
	_, err := lock.TryLockContext(ctx, 20*time.Millisecond)
	if errors.Is(err, context.DeadlineExceeded) {
		return nil, fault.New(entra.ErrUnavailable, "filestore: another run of %s is still waiting for the keyring: answer its prompt or end it", appName)
	}
	if err != nil {
		return nil, failure(err)
	}
	defer lock.Close()

	account, err := currentAccount(dir)
	if err != nil {
		return nil, failure(err)
	}
	text, err := callKeyring(ctx, func() (string, error) { return keyring.Get(appName, account) })
	if errors.Is(err, keyring.ErrNotFound) {
		text, err = createKey(ctx, appName, dir, account)
	}
	if err != nil {
		return nil, err
	}
	// An account is written to at most once while a write is unconfirmed. This one has
	// its key, so no late write can replace that.
	_ = os.Remove(filepath.Join(dir, unconfirmedName))

	key, err := hex.DecodeString(text)
	if err != nil || len(key) != keySize {
		return nil, fault.Config("filestore: the keyring's entry %q for %q is not a key: delete it and sign in again", account, appName)
	}
	return key, nil
}

func currentAccount(dir string) (string, error) {
	name, err := os.ReadFile(filepath.Join(dir, accountName))
	if laterAccounts.Match(name) {
		return string(name), nil
	}
	return firstAccount, unlessAbsent(err)
}

// createKey stores a new key and returns it in hex. A write to the keyring
// cannot be canceled, and may even take effect after its process has exited. So
// an account with an unconfirmed write is never written to again.
func createKey(ctx context.Context, appName, dir, account string) (string, error) {
	err := createEmpty(filepath.Join(dir, unconfirmedName))
	if errors.Is(err, os.ErrExist) {
		account = firstAccount + "-" + rand.Text()
		err = writeRecord(filepath.Join(dir, accountName), []byte(account))
	}
	if err != nil {
		return "", failure(err)
	}
	key := make([]byte, keySize)
	_, _ = rand.Read(key)
	text := hex.EncodeToString(key)
	return callKeyring(ctx, func() (string, error) { return text, keyring.Set(appName, account, text) })
}

// callKeyring returns when ctx ends. go-keyring takes no context, so the call
// itself goes on, and its late result is dropped.
func callKeyring(ctx context.Context, call func() (string, error)) (string, error) {
	select {
	case keyringTurn <- struct{}{}:
		defer func() { <-keyringTurn }()
	case <-ctx.Done():
		return "", keyringTimeout()
	}
	text, err := flight.Within(ctx, keyWait, func(context.Context) (string, error) { return call() })
	switch {
	case err == nil:
		return text, nil
	case errors.Is(err, context.DeadlineExceeded):
		return "", keyringTimeout()
	}
	return "", fault.Config("filestore: there is no keyring, or it is locked (%w): %s", err, withoutKeyring)
}

func keyringTimeout() error {
	return fault.New(entra.ErrUnavailable, "filestore: the system's keyring has not answered within %s: unlock or restart it and try again, or %s", keyWait, withoutKeyring)
}
