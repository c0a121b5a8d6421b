package signin

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/entra/entra"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// The flows' tests cannot stop a caller between its look at the cache and its turn.
func TestWhoMissedTheCacheBeforeASignInEndedLooksAgain(t *testing.T) {
	var ts turns
	asked := 0
	ask := func(context.Context) (entra.SignIn, error) {
		asked++
		return entra.SignIn{}, nil
	}
	seen := ts.ended.Load()
	for _, want := range []bool{true, false} {
		_, mine, err := ts.take(t.Context(), seen, &wish{}, ask)
		require.NoError(t, err)
		assert.Equal(t, want, mine)
	}
	assert.Equal(t, 1, asked)
}
