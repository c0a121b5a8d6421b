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

// The flows' tests cannot stop a caller between its look at the cache and its interaction.
func TestWhoMissedTheCacheBeforeASignInEndedLooksAgain(t *testing.T) {
	var all interactions
	asked := 0
	run := func(context.Context) (entra.SignIn, error) {
		asked++
		return entra.SignIn{}, nil
	}
	seen := all.ended.Load()
	for _, want := range []bool{true, false} {
		_, answered, err := all.joinOrStart(t.Context(), seen, &tokenKey{}, run)
		require.NoError(t, err)
		assert.Equal(t, want, answered)
	}
	assert.Equal(t, 1, asked)
}
