package frontchannel_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/frontchannel"
	"github.com/entra/entra/internal/source"
)

func TestExpandUndoesCompact(t *testing.T) {
	for name, scopes := range map[string][]string{
		"the client's scopes are left out": nil,
		"other scopes are kept":            {"Mail.Read"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				client, err := source.New("test", entra.App{Authority: entra.Tenant("contoso.example"), ClientID: "app"}, nil, []string{"User.Read"})
				require.NoError(t, err)
				ch, err := frontchannel.New(client, "code", "https://app.example/callback", "", entra.ResponseQuery, false)
				require.NoError(t, err)
				attempt, err := ch.Begin(t.Context(), entra.SignInOptions{Scopes: scopes}, frontchannel.FlowParams{
					Scopes: func(_ context.Context, s []string) ([]string, error) { return s, nil },
				})
				require.NoError(t, err)

				compact, err := ch.Compact(attempt)
				require.NoError(t, err)
				require.Empty(t, compact.RedirectURI)
				require.Equal(t, scopes, compact.Scopes)

				time.Sleep(time.Minute)
				expanded, err := ch.Expand(compact, attempt.State)
				require.NoError(t, err)
				require.Equal(t, attempt.Secret, expanded.Secret)
			})
		})
	}
}
