package managed

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The address is only compared. No client is made for it.
func TestDefaultAddressIsIMDSs(t *testing.T) {
	h, err := imdsAt(imdsOrigin)
	require.NoError(t, err)
	assert.Equal(t, "http://169.254.169.254/metadata/identity/oauth2/token", h.address.String())
}
