package implicit_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/implicit"
)

func TestAnAccessTokenWithALineBreakIsRefused(t *testing.T) {
	w := newWorld(t, graph(implicit.AccessToken))
	attempt := w.begin(entra.SignInOptions{})
	reply := w.reply(attempt)

	reply.Set("access_token", "opaque\r\nX-Injected: 1")
	in, err := w.Complete(t.Context(), attempt, reply)
	require.ErrorIs(t, err, entra.ErrInvalidResponse)
	assert.Zero(t, in)

	reply.Set("access_token", "opaque !*é")
	in, err = w.Complete(t.Context(), attempt, reply)
	require.NoError(t, err)
	assert.Equal(t, "opaque !*é", in.Token.AccessToken)
}
