package signin

import (
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra/internal/frontchannel"
)

func TestTheCodesOf100000AttemptsAreRemembered(t *testing.T) {
	sent, began := newSentCodes(), time.Now().Unix()
	add := func(i int) error {
		return sent.add("flow", frontchannel.Pending{Nonce: strconv.Itoa(i), Began: began}, "code")
	}
	for i := range 100_001 {
		require.NoError(t, add(i))
	}
	assert.ErrorIs(t, add(1), ErrCodeSent)
	assert.NoError(t, add(0), "the oldest made room")
}
