package wire_test

import (
	"fmt"
	"net/url"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/wire"
)

const entraDocument = `{"issuer":"https://login.microsoftonline.com/` + tenantID + `/v2.0","jwks_uri":"https://keys.example/"}`

func TestNewRefusesABadApp(t *testing.T) {
	spec := entra.Tenant(tenantID)
	for _, app := range []entra.App{
		{ClientID: clientID}, {Authority: spec, ClientID: " \n"}, {Authority: spec, ClientID: "a\nb"},
		{Authority: spec, ClientID: clientID, Credential: entra.Secret("")}, {Authority: spec, ClientID: clientID, Credential: (*entra.Certificate)(nil)},
	} {
		_, err := wire.New("flow", app)
		assert.ErrorIs(t, err, entra.ErrConfig, app)
	}
}

func TestTenantsAndPoliciesInURLs(t *testing.T) {
	common, b2c := entra.Tenant("common"), entra.B2C("shop", "B2C_1_a")
	for name, row := range map[string]struct {
		spec                 entra.Authority
		tenant, policy, base string
	}{
		"no tenant is the authority's":      {common, " ", "", "https://login.microsoftonline.com/common"},
		"a pasted tenant is cleaned":        {common.In(entra.China), " Shop.example/v2.0\n", "", "https://login.chinacloudapi.cn/shop.example"},
		"a policy replaces the authority's": {b2c, "", "B2C_1_b ", "https://shop.b2clogin.com/shop.onmicrosoft.com/B2C_1_b"},
		"a tenant is one segment":           {common, "a/../b", "", ""},
		"a tenant has no query":             {common, "a?b", "", ""},
		"a tenant does not climb":           {common, "..", "", ""},
		"a tenant does not widen to common": {entra.Tenant(tenantID), "Common", "", ""},
		"a policy is one segment":           {b2c, "", "a#b", ""},
		"only B2C has policies":             {common, "", "B2C_1_a", ""},
		"B2C has one tenant":                {b2c, tenantID, "", ""},
	} {
		t.Run(name, func(t *testing.T) {
			c, s := client(t, entra.App{Authority: row.spec}, answer{body: good})
			spec, err := c.AuthorityFor(row.tenant, row.policy)
			if row.base == "" {
				require.ErrorIs(t, err, entra.ErrConfig)
				return
			}
			require.NoError(t, err)
			_, err = c.Token(t.Context(), wire.Grant{Authority: spec})
			require.NoError(t, err)
			require.Len(t, s.requests, 1, "a token needs no discovery")
			assert.Equal(t, row.base+"/oauth2/v2.0/token", s.requests[0].URL.String())
		})
	}
}

func TestAllowTenantIsAskedByGUID(t *testing.T) {
	for allowed, want := range map[string]error{tenantID: nil, clientID: entra.ErrDenied} {
		for tenant, requests := range map[string]int{tenantID: 0, "shop.example": 1} {
			c, s := client(t, entra.App{Authority: entra.Tenant(tenant), AllowTenant: entra.OnlyTenants(allowed)}, answer{body: entraDocument})
			assert.ErrorIs(t, c.CheckTenantOf(t.Context(), c.Authority, entra.ErrDenied), want)
			assert.Len(t, s.requests, requests)
		}
	}
}

func TestOIDCDiscovery(t *testing.T) {
	const issuer, secure, local = "https://op.example", "https://op.example/x", "http://127.0.0.1/x"
	for name, row := range map[string]struct {
		authority, issuer, keys, token string
		kind                           error
	}{
		"endpoints come from the document": {issuer, issuer + "/", secure, secure, nil},
		"loopback may use http":            {local, local, local, local, nil},
		"the issuer must be the same":      {issuer, issuer + ".else", secure, secure, entra.ErrInvalidResponse},
		"keys are needed":                  {issuer, issuer, "", secure, entra.ErrInvalidResponse},
		"keys need https":                  {issuer, issuer, "http://op.example/x", secure, entra.ErrInvalidResponse},
		"so does the token endpoint":       {local, local, local, "http://op.example/x", entra.ErrInvalidResponse},
		"https does not lead to loopback":  {issuer, issuer, secure, local, entra.ErrInvalidResponse},
		"a missing endpoint is named":      {issuer, issuer, secure, "", entra.ErrConfig},
	} {
		t.Run(name, func(t *testing.T) {
			c, _ := client(t, entra.App{Authority: entra.OIDC(row.authority)},
				answer{body: fmt.Sprintf(`{"issuer":%q,"jwks_uri":%q,"token_endpoint":%q}`, row.issuer, row.keys, row.token)})
			address, err := c.URL(t.Context(), c.Authority, wire.Token)
			if require.ErrorIs(t, err, row.kind); err == nil {
				assert.Equal(t, row.token, address)
			}
		})
	}
	c, _ := client(t, entra.App{}, answer{body: `{"jwks_uri":"https://keys.example/"}`})
	_, err := c.Discover(t.Context(), wire.Document{Authority: c.Authority})
	assert.ErrorIs(t, err, entra.ErrInvalidResponse, "an empty issuer would match a token that has none")
}

func TestAThousandDocumentsAreKeptForAnHour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, s := client(t, entra.App{}, answer{body: entraDocument})
		fetched := func(tenant int) bool {
			before := len(s.requests)
			spec, err := c.AuthorityFor(fmt.Sprint("t", tenant, ".example"), "")
			require.NoError(t, err)
			_, err = c.Discover(t.Context(), wire.Document{Authority: spec})
			require.NoError(t, err)
			return len(s.requests) > before
		}
		for tenant := range 1001 {
			fetched(tenant)
		}
		time.Sleep(time.Hour - time.Second)
		assert.False(t, fetched(1))
		assert.True(t, fetched(0))
		time.Sleep(time.Second)
		assert.True(t, fetched(1))
	})
}

func TestWithQueryKeepsThePolicy(t *testing.T) {
	assert.Equal(t, "https://a.example/?p=x&scope=a%20b%2B", wire.WithQuery("https://a.example/?p=x", url.Values{"scope": {"a b+"}}))
}
