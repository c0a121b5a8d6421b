package verify_test

import (
	"context"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/verify"
)

func TestCheckWarmsTheKeys(t *testing.T) {
	for _, v1 := range []bool{true, false} {
		fake := flowtest.NewFake()
		require.NoError(t, fake.Registration().Update(func(cfg *entratest.AppConfig) { cfg.V1 = v1 }))
		v := flowtest.Must(verify.New(fake.App(), verify.Config{}))
		require.NoError(t, v.Check(t.Context()))
		fetches := fake.Count(entratest.KeysEndpoint)
		require.NotZero(t, fetches)

		_, err := v.AccessToken(t.Context(), flowtest.Must(fake.AccessToken(entratest.TokenOptions{})))
		require.NoError(t, err)
		require.NoError(t, v.Check(t.Context()))
		assert.Equal(t, fetches, fake.Count(entratest.KeysEndpoint), "v1: %t", v1)
	}
}

func TestCheckReportsKeysThatCannotBeFetched(t *testing.T) {
	fake := flowtest.NewFake()
	fake.Break(entratest.Fault{Endpoint: entratest.KeysEndpoint, Status: 404})
	v := flowtest.Must(verify.New(fake.App(), verify.Config{}))
	require.ErrorIs(t, v.Check(t.Context()), entra.ErrUnavailable)
	fake.Restore()
	assert.NoError(t, v.Check(t.Context()))
}

func TestCheckNamesSettingsThatCannotWork(t *testing.T) {
	const secret = "s3cr3t~in.the_wrong-place"
	for name, row := range map[string]struct {
		clientID  string
		allow     entra.TenantFilter
		audiences []string
		want      []string
	}{
		"a client ID that is not a GUID":   {clientID: secret, want: []string{"App.ClientID is not a GUID"}},
		"a tenant's domain":                {allow: entra.OnlyTenants(tenantA, "fabrikam.com"), want: []string{`"fabrikam.com" in App.AllowTenant`}},
		"a tenant that is no name at all":  {allow: entra.OnlyTenants("a b"), want: []string{`"a b" in App.AllowTenant`}},
		"an empty list of tenants":         {allow: entra.OnlyTenants(), want: []string{"allows nobody"}},
		"a list without the app's tenant":  {allow: entra.OnlyTenants(tenantA), want: []string{"not one that this app serves"}},
		"Graph as an audience":             {audiences: []string{"https://graph.microsoft.com/"}, want: []string{"is Microsoft Graph"}},
		"a scope as an audience":           {audiences: []string{"api://orders/.default"}, want: []string{"is a scope"}},
		"a scope in capitals":              {audiences: []string{"api://orders/.DEFAULT"}, want: []string{"is a scope"}},
		"Graph's ID as an audience":        {audiences: []string{"00000003-0000-0000-c000-000000000000"}, want: []string{"is Microsoft Graph"}},
		"two mistakes are named at a time": {clientID: "orders", allow: entra.OnlyTenants("x.com"), want: []string{"App.ClientID", `"x.com"`}},
	} {
		t.Run(name, func(t *testing.T) {
			app := flowtest.NewFake().App()
			app.AllowTenant = row.allow
			if row.clientID != "" {
				app.ClientID = row.clientID
			}
			v, err := verify.New(app, verify.Config{Audiences: row.audiences})
			require.NoError(t, err, "New accepts it")
			err = v.Check(t.Context())
			require.ErrorIs(t, err, entra.ErrConfig)
			for _, want := range row.want {
				assert.Equal(t, 1, strings.Count(err.Error(), want), "%v", err)
			}
			assert.NotContains(t, err.Error(), secret)
		})
	}
}

func TestCheckAsksAUsersFilterAboutNoMadeUpTenant(t *testing.T) {
	fake := flowtest.NewFake()
	for authority, want := range map[string][]string{"organizations": nil, fake.Tenant().Domain(): {fake.Tenant().ID()}} {
		var asked []string
		app := fake.App()
		app.Authority = fake.Authority(authority)
		app.AllowTenant = func(_ context.Context, tenantID string) (bool, error) {
			asked = append(asked, tenantID)
			return true, nil
		}
		require.NoError(t, flowtest.Must(verify.New(app, verify.Config{})).Check(t.Context()))
		assert.Equal(t, want, asked)
	}
}

func TestCheckTakesAnyClientIDAtAStandardProvider(t *testing.T) {
	app := provider.app()
	app.ClientID = "shop"
	assert.NoError(t, flowtest.Must(verify.New(app, verify.Config{})).Check(t.Context()))
}
