package trust_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/foundation/claims"
	"github.com/entra/entra/internal/trust"
	"github.com/entra/entra/internal/wire"
)

// Package verify's tests cover the checks. These cover what only the flows use.
func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestAFlowsIDTokenIsOfTheTenantThatWasAsked(t *testing.T) {
	fake, err := entratest.New(entratest.Config{})
	require.NoError(t, err)
	other, err := fake.AddTenant(entratest.TenantConfig{})
	require.NoError(t, err)
	home, away := fake.Tenant().ID(), other.ID()
	token, err := fake.IDToken(entratest.TokenOptions{Tenant: other})
	require.NoError(t, err)
	for name, row := range map[string]struct {
		authority, asked, allowed string
		kind                      error
		documents                 int
	}{
		"common's keys serve every tenant":  {"common", away, away, nil, 1},
		"but not in place of the one asked": {"common", home, away, entra.ErrInvalidToken, 1},
		"another tenant has its own keys":   {home, away, away, nil, 2},
		"a GUID shares its domain's":        {other.Domain(), away, away, nil, 1},
		"AllowTenant binds":                 {"common", "", home, entra.ErrDenied, 1},
	} {
		t.Run(name, func(t *testing.T) {
			fake.ClearRequests()
			app := fake.App()
			app.Authority, app.AllowTenant = fake.Authority(row.authority), entra.OnlyTenants(row.allowed)
			w, err := wire.New("flow", app)
			require.NoError(t, err)
			spec, err := w.AuthorityFor(row.asked, "")
			require.NoError(t, err)
			v := trust.New(w, 0)
			require.NoError(t, v.Prefetch(t.Context(), w.Authority))
			_, err = v.IDToken(t.Context(), token, spec)
			assert.ErrorIs(t, err, row.kind)
			assert.Equal(t, row.documents, fake.Count(entratest.KeysEndpoint))
		})
	}
}

func TestAFlowTakesNoAccessTokenForAnIDToken(t *testing.T) {
	fake, err := entratest.New(entratest.Config{})
	require.NoError(t, err)
	token, err := fake.AccessToken(entratest.TokenOptions{})
	require.NoError(t, err)
	w, err := wire.New("flow", fake.App())
	require.NoError(t, err)
	_, err = trust.New(w, 0).IDToken(t.Context(), token, w.Authority)
	assert.ErrorContains(t, err, "not an ID token")
}

func TestHashes(t *testing.T) {
	// The left halves of the digests of "abc" in FIPS 180.
	for algorithm, hash := range map[string]string{
		"RS256": "ungWv48Bz-pBQUDeXa4iIw", "ES384": "ywB1P0WjXou1oD1pmsZQBycsMqsO3tFj", "PS512": "3a81oZNherrMQXNJriBBMRLm-k6JqX6iCp7u5ktV05o",
	} {
		code, token := &claims.Set{CodeHash: hash}, &claims.Set{AccessTokenHash: hash}
		code.Header.Algorithm, token.Header.Algorithm = algorithm, algorithm
		withCode, withToken := trust.Identity(code, ""), trust.Identity(token, "")
		assert.NoError(t, trust.CheckCodeHash("flow", withCode, "abc"))
		assert.NoError(t, trust.CheckAccessTokenHash("flow", withToken, "abc"))
		assert.ErrorIs(t, trust.CheckCodeHash("flow", withCode, "abd"), entra.ErrInvalidToken)
		assert.ErrorIs(t, trust.CheckCodeHash("flow", withToken, "abc"), entra.ErrInvalidToken)
		assert.ErrorIs(t, trust.CheckAccessTokenHash("flow", withCode, "abc"), entra.ErrInvalidToken)
	}
}
