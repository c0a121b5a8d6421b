package seal_test

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra/internal/seal"
)

func key(b byte) []byte { return bytes.Repeat([]byte{b}, seal.KeySize) }

func keys(t *testing.T, purpose string, all ...[]byte) *seal.Keys {
	t.Helper()
	k, err := seal.New(purpose, all)
	require.NoError(t, err)
	return k
}

func TestAValueOpensOnlyAsItWasSealed(t *testing.T) {
	given := key('a')
	k, alice := keys(t, "cache", given, key('c')), []byte("alice")
	clear(given)
	sealed, err := k.Seal([]byte("plain"), alice)
	require.NoError(t, err)
	again, err := k.Seal([]byte("plain"), alice)
	require.NoError(t, err)
	assert.NotEqual(t, sealed[:16], again[:16], "each value has its own salt")

	plain, oldKey, err := keys(t, "cache", key('b'), key('a')).Open(sealed, alice)
	require.NoError(t, err)
	assert.Equal(t, "plain", string(plain))
	assert.True(t, oldKey)

	refused := func(k *seal.Keys, sealed, binding []byte) {
		_, _, err := k.Open(sealed, binding)
		assert.Error(t, err)
	}
	refused(k, sealed, []byte("bob"))
	refused(keys(t, "cookie", key('a')), sealed, alice)
	refused(keys(t, "cache", key('c')), sealed, alice)
	for i := range sealed {
		changed := bytes.Clone(sealed)
		changed[i] ^= 1
		refused(k, changed, alice)
		refused(k, sealed[:i:i], alice)
	}
}

// The file was made by another implementation of HKDF and AES-GCM.
func TestTheFormatDoesNotChange(t *testing.T) {
	text, err := os.ReadFile("testdata/sealed.hex")
	require.NoError(t, err)
	sealed, err := hex.DecodeString(strings.TrimSpace(string(text)))
	require.NoError(t, err)
	plain, oldKey, err := keys(t, "cache", key('a')).Open(sealed, []byte("alice"))
	require.NoError(t, err)
	assert.Equal(t, "plain", string(plain))
	assert.False(t, oldKey)
}

func TestKeysAreCheckedAndNeverPrinted(t *testing.T) {
	for _, bad := range [][][]byte{nil, {key('a'), key('a')[:31]}, {append(key('a'), '\n')}} {
		_, err := seal.New("cache", bad)
		require.ErrorContains(t, err, "32 random bytes")
		assert.NotContains(t, err.Error(), "aaaa")
	}
	assert.NotRegexp(t, `aaaa|97 97|0x61, 0x61`, fmt.Sprintf("%v %+[1]v %#[1]v", *keys(t, "cache", key('a'))))
}
