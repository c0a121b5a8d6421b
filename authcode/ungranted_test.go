package authcode_test

import (
	"errors"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

func TestInvalidScopeOnRefresh(t *testing.T) {
	fake := flowtest.NewFake()
	for _, row := range []struct {
		name      string
		authority entra.Authority
		want, not error
	}{
		{"from a standard provider it asks for consent", entra.OIDC(fake.Tenant().URL() + "/v2.0"), entra.ErrConsentRequired, entra.ErrInvalidClient},
		{"from Entra ID it is the app's mistake", fake.Tenant().Authority(), entra.ErrInvalidClient, entra.ErrInteractionRequired},
	} {
		t.Run(row.name, func(t *testing.T) {
			app := fake.App()
			app.Authority = row.authority
			client, err := authcode.New(app, authcode.Config{RedirectURI: entratest.RedirectURI, Scopes: []string{"User.Read"}})
			require.NoError(t, err)
			attempt, err := client.Begin(t.Context(), entra.SignInOptions{})
			require.NoError(t, err)
			reply, err := fake.Browser().SignIn(t.Context(), attempt.URL)
			require.NoError(t, err)
			in, err := client.Complete(t.Context(), attempt, reply)
			require.NoError(t, err)

			fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Times: 1, Status: http.StatusBadRequest, Body: `{"error":"invalid_scope"}`})
			_, err = client.For(in.Account).Token(t.Context(), entra.Request{Scopes: []string{"Mail.Read"}})
			require.ErrorIs(t, err, row.want)
			assert.NotErrorIs(t, err, row.not)
			e, _ := errors.AsType[*entra.Error](err)
			assert.Equal(t, []string{"Mail.Read"}, e.Scopes)

			_, err = client.For(in.Account).Token(t.Context(), entra.Request{ForceRefresh: true})
			assert.NoError(t, err, "the refresh token is kept")
		})
	}
}
