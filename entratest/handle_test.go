package entratest_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra/entratest"
)

func TestOneUserOrAppIsAlwaysTheSamePointer(t *testing.T) {
	fake, err := entratest.New(entratest.Config{})
	require.NoError(t, err)
	workforce, err := fake.AddTenant(entratest.TenantConfig{})
	require.NoError(t, err)
	b2c, err := fake.AddTenant(entratest.TenantConfig{Kind: entratest.B2C})
	require.NoError(t, err)

	assert.Same(t, fake.User(), fake.Tenant().User())
	assert.Same(t, fake.Registration(), workforce.Registration())
	assert.Same(t, fake.Registration(), fake.Consumers().Registration())
	assert.NotSame(t, fake.Registration(), b2c.Registration())
}

func TestMintingRefusesWhatNoServerMade(t *testing.T) {
	fake, err := entratest.New(entratest.Config{})
	require.NoError(t, err)
	for name, opts := range map[string]entratest.TokenOptions{
		"a zero user is not taken for the ready one":   {User: &entratest.User{}},
		"a zero tenant is not taken for the ready one": {Tenant: &entratest.Tenant{}},
		"a zero API is not taken for the ready one":    {API: &entratest.Registration{}},
		"a zero client is not taken for the ready one": {Client: &entratest.Registration{}},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := fake.AccessToken(opts)
			assert.ErrorContains(t, err, "must be this server's")
		})
	}
}
