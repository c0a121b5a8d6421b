package authz_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/entra/entra"
	"github.com/entra/entra/authz"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

func TestClientGoesByTheAppThatTheTokenNames(t *testing.T) {
	const trusted = "abcdef00-0000-0000-0000-000000000001"
	changed := entratest.NewIdentity(entratest.IdentityConfig{})
	changed.ClientID = trusted

	unnamed := entratest.NewIdentity(entratest.IdentityConfig{
		Claims: flowtest.Object{"aud": trusted, "azp": nil, "azpacr": nil, "scp": "Orders.Read"},
	})
	signedIn := entratest.NewIdentity(entratest.IdentityConfig{
		Claims: flowtest.Object{"aud": trusted, "azp": nil, "azpacr": nil, "scp": nil},
	})
	for _, row := range []struct {
		name   string
		caller entra.Identity
		want   error
	}{
		{"a changed field does not count", changed, entra.ErrDenied},
		{"an access token's audience is not the calling app", unnamed, entra.ErrDenied},
		{"an ID token's audience is its app", signedIn, nil},
	} {
		t.Run(row.name, func(t *testing.T) {
			assert.ErrorIs(t, authz.Client(trusted)(t.Context(), row.caller), row.want)
		})
	}
}
