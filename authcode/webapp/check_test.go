package webapp_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
)

func TestCheckWarmsTheKeysOfASignIn(t *testing.T) {
	f := newFixture(t)
	f.fake.Break(entratest.Fault{Endpoint: entratest.KeysEndpoint, Times: 1, Status: 404})
	require.ErrorIs(t, f.site.Check(t.Context()), entra.ErrUnavailable)
	require.NoError(t, f.site.Check(t.Context()))
	fetches := f.fake.Count(entratest.KeysEndpoint)
	f.signedIn()
	assert.Equal(t, fetches, f.fake.Count(entratest.KeysEndpoint))
}

func TestCheckNamesAClientIDThatCannotWork(t *testing.T) {
	f := newFixture(t, func(f *fixture) { f.app.ClientID = "my-site" })
	err := f.site.Check(t.Context())
	require.ErrorIs(t, err, entra.ErrConfig)
	assert.ErrorContains(t, err, "App.ClientID is not a GUID")
}

func TestCheckFindsAMistypedPolicy(t *testing.T) {
	require.NoError(t, newFixture(t, b2c).site.Check(t.Context()))
	for name, mistype := range map[string]func(*fixture){
		"the reset policy is fetched": func(f *fixture) { f.cfg.ResetPolicy = "b2c_1_typo" },
		"a sign-in policy is fetched": func(f *fixture) { f.cfg.SignInPolicies = []string{"b2c_1_typo"} },
	} {
		t.Run(name, func(t *testing.T) {
			err := newFixture(t, b2c, mistype).site.Check(t.Context())
			require.ErrorIs(t, err, entra.ErrUnavailable)
			assert.ErrorContains(t, err, "b2c_1_typo")
		})
	}
}
