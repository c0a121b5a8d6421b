package filestore

import (
	"os"
	"path/filepath"
	"regexp"

	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/tokencache"
)

const withoutKeyring = "pass filestore.New and Keys of your own to tokencache.New, or use no cache and sign in on each run"

var appNames = regexp.MustCompile(`^[\pL\pN]([\pL\pN ._-]{0,62}[\pL\pN])?$`)

// Desktop returns a cache for a desktop or command-line program, so that later
// runs need no sign-in. Call its Flush before the program exits.
//
// The records are in the folder appName/entra of [os.UserCacheDir]. Their key
// is made on the first run and kept in the macOS Keychain, the Windows
// Credential Manager or the Secret Service, under the service appName and the
// account "entra-token-cache-key-v1". The system may ask the user to unlock it.
// Losing the folder or the key costs one sign-in.
//
// Where there is no keyring, as in most containers and SSH sessions, the error
// is [entra.ErrConfig]. Desktop never falls back on a key in a file.
//
// If the keyring or its prompt has not answered after 50 seconds, the error is
// [entra.ErrUnavailable], and Desktop may be called again. A keyring that did
// not confirm a new key may still store it later. So that this replaces no key
// in use, the next key gets an account of its own, with a random suffix. The
// folder's file "key.account" then holds that account's name.
func Desktop(appName string) (*tokencache.Cache, error) {
	if !appNames.MatchString(appName) || !filepath.IsLocal(appName) {
		return nil, fault.Config(`filestore: %q cannot name a folder: use up to 64 letters and digits, with ".", "-", "_" or spaces between them`, appName)
	}
	home, err := os.UserCacheDir()
	if err != nil {
		return nil, fault.Config("filestore: the user has no cache folder (%w): %s", err, withoutKeyring)
	}
	dir := filepath.Join(home, appName, "entra")
	store, err := New(dir)
	if err != nil {
		return nil, err
	}
	key, err := desktopKey(appName, dir)
	if err != nil {
		return nil, err
	}
	return tokencache.New(tokencache.Config{Store: store, Keys: [][]byte{key}})
}
