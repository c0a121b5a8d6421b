package devicecode

import (
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/wire"
)

func FuzzACodeIsSafeToShowAndToPoll(f *testing.F) {
	f.Add(`{"device_code":"d","user_code":"A","verification_uri":"https://a.example","interval":"5","expires_in":900}`)
	f.Add(`{"device_code":"d","user_code":"A\u001b","verification_url":"https://a.example","message":"\u009b\n","interval":1e-9,"expires_in":1e8}`)
	f.Add(`{"device_code":"d","user_code":"A","verification_uri":"https://a.example","verification_uri_complete":"https://a.example/\u009b"}`)
	f.Fuzz(func(t *testing.T, body string) {
		sent := time.Now()
		got, err := readAuthorization(wire.Response{Body: []byte(body), Sent: sent})
		if err != nil {
			require.ErrorIs(t, err, entra.ErrInvalidResponse)
			return
		}
		require.False(t, strings.ContainsFunc(got.Message+got.URL+got.CompleteURL+got.UserCode, unicode.IsControl))
		require.Regexp(t, `(?i)^https?://`, got.URL)
		require.GreaterOrEqual(t, got.interval, time.Second)
		require.WithinRange(t, got.Expiry, sent, sent.Add(12*time.Hour))
	})
}
