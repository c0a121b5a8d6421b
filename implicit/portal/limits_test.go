package portal_test

import (
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

func liveMiB() float64 { return float64(flowtest.LiveHeap()) / (1 << 20) }

func TestRememberedTokensStayWithin64MiB(t *testing.T) {
	w := newWorld(t, entratest.PortalConfig{})
	pad := strings.Repeat("a", 190<<10)
	before := liveMiB()
	for i := range 170 { // over 70 MiB, as text and decoded
		require.NoError(t, w.check(w.mint(entratest.TokenOptions{Claims: map[string]any{"jti": i, "pad": pad}})))
	}
	assert.InDelta(t, 56, liveMiB()-before, 8)
	runtime.KeepAlive(w)
}
