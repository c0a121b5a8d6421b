package stores

import (
	"net"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/tokencache/filestore"
)

// This takes real time, as the clock of testing/synctest stops while a socket is read.
func TestASilentKeyringIsGivenUp(t *testing.T) {
	if testing.Short() {
		t.Skip("it takes most of a minute")
	}
	// The socket queues connections and never accepts one.
	bus, err := net.Listen("unix", filepath.Join(t.TempDir(), "bus"))
	require.NoError(t, err)
	defer bus.Close()
	t.Setenv("DBUS_SESSION_BUS_ADDRESS", "unix:path="+bus.Addr().String())
	t.Setenv("XDG_CACHE_HOME", t.TempDir())

	done := make(chan error, 1)
	go func() {
		_, err := filestore.Desktop("app")
		done <- err
	}()
	select {
	case err := <-done:
		require.ErrorIs(t, err, entra.ErrUnavailable)
		assert.ErrorContains(t, err, "keyring has not answered")
	case <-time.After(time.Minute):
		t.Fatal("Desktop is still waiting after a minute")
	}
}
