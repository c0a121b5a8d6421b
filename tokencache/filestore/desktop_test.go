package filestore_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gofrs/flock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/zalando/go-keyring"

	"github.com/entra/entra"
	"github.com/entra/entra/clientcred"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/tokencache/filestore"
)

const app, account = "Contoso CLI", "entra-token-cache-key-v1"

// newUser gives the test an empty home and keyring, and returns the app's folder.
func newUser(t *testing.T) string {
	keyring.MockInit()
	home := t.TempDir()
	for _, name := range []string{"HOME", "XDG_CACHE_HOME", "LocalAppData"} {
		t.Setenv(name, home)
	}
	dir, err := os.UserCacheDir()
	require.NoError(t, err)
	return filepath.Join(dir, app, "entra")
}

func storedKey(t *testing.T, app string) string {
	key, err := keyring.Get(app, account)
	require.NoError(t, err)
	return key
}

func TestDesktopMakesOneKeyForEachApp(t *testing.T) {
	dir := newUser(t)
	var keys []string
	for _, name := range []string{app, app, "other"} {
		_, err := filestore.Desktop(name)
		require.NoError(t, err)
		keys = append(keys, storedKey(t, name))
	}
	assert.DirExists(t, dir)
	assert.Len(t, keys[0], 64)
	assert.Equal(t, keys[0], keys[1])
	assert.NotEqual(t, keys[0], keys[2])
}

func TestDesktopWaitsForAnotherFirstRun(t *testing.T) {
	dir := newUser(t)
	synctest.Test(t, func(t *testing.T) {
		other := flock.New(plant(t, dir, "key.lock", nil))
		require.NoError(t, other.Lock())
		done := make(chan error)
		go func() {
			_, err := filestore.Desktop(app)
			done <- err
		}()
		synctest.Wait()
		_, err := keyring.Get(app, account)
		assert.ErrorIs(t, err, keyring.ErrNotFound, "no key is made while the other run may be making one")

		theirs := strings.Repeat("ab", 32)
		require.NoError(t, keyring.Set(app, account, theirs))
		// This also orders the calls to the mock for the race detector, which sees no file lock.
		_, err = filestore.Desktop("other")
		assert.NoError(t, err, "another app is not held up")
		require.NoError(t, other.Unlock())
		require.NoError(t, <-done)
		assert.Equal(t, theirs, storedKey(t, app))
	})
}

func TestDesktopDoesNotWaitForever(t *testing.T) {
	other := flock.New(plant(t, newUser(t), "key.lock", nil))
	require.NoError(t, other.Lock())
	defer other.Close()
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		_, err := filestore.Desktop(app)
		assert.ErrorIs(t, err, entra.ErrUnavailable)
		assert.ErrorContains(t, err, "keyring")
		assert.Less(t, time.Since(began), time.Minute)
	})
}

func TestAKeyThatIsStoredLateReplacesNoKeyInUse(t *testing.T) {
	for _, tt := range []struct {
		name       string
		runsBefore int
	}{
		{"it arrives before the next run", 0},
		{"it arrives after another run has made a key", 1},
	} {
		t.Run(tt.name, func(t *testing.T) {
			newUser(t)
			fake, err := entratest.New(entratest.Config{})
			require.NoError(t, err)
			defer fake.Close()
			run := func() {
				cache, err := filestore.Desktop(app)
				require.NoError(t, err)
				client, err := clientcred.New(fake.App(), clientcred.Config{Cache: cache})
				require.NoError(t, err)
				_, err = client.Token(t.Context(), entra.Request{Scopes: []string{fake.Registration().Scope(".default")}})
				require.NoError(t, err)
				require.NoError(t, cache.Flush(t.Context()))
			}

			keyring.MockInitWithError(keyring.ErrNotFound) // it has no key, and does not confirm a new one
			_, err = filestore.Desktop(app)
			require.Error(t, err)

			keyring.MockInit()
			for range tt.runsBefore {
				run()
			}
			require.NoError(t, keyring.Set(app, account, strings.Repeat("ab", 32)))
			run()
			run()
			assert.Equal(t, 1, fake.Count(entratest.TokenEndpoint), "every run opens the first run's record")
		})
	}
}

func TestADeletedKeyIsMadeAgainInTheSameAccount(t *testing.T) {
	newUser(t)
	for range 2 {
		_, err := filestore.Desktop(app)
		require.NoError(t, err)
		require.NoError(t, keyring.Delete(app, account))
	}
}

func TestDesktopWithoutAKeyringNamesTheAlternative(t *testing.T) {
	newUser(t)
	keyring.MockInitWithError(errors.New("no session bus"))
	_, err := filestore.Desktop(app)
	require.ErrorIs(t, err, entra.ErrConfig)
	assert.Regexp(t, `no keyring.*no session bus.*filestore\.New`, err.Error())
}

func TestDesktopLeavesAStrangeEntryAlone(t *testing.T) {
	newUser(t)
	require.NoError(t, keyring.Set(app, account, "hunter2"))
	_, err := filestore.Desktop(app)
	require.ErrorIs(t, err, entra.ErrConfig)
	assert.NotContains(t, err.Error(), "hunter2")
	assert.Equal(t, "hunter2", storedKey(t, app))
}

func TestDesktopRefusesANameThatIsNoFolder(t *testing.T) {
	newUser(t)
	for _, name := range []string{"", "..", "a/b", `a\b`, "c:", "a.", " a", "a\n", strings.Repeat("a", 65)} {
		_, err := filestore.Desktop(name)
		assert.ErrorIs(t, err, entra.ErrConfig, name)
	}
}
