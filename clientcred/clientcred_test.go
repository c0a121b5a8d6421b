package clientcred_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/entra/entra"
	"github.com/entra/entra/clientcred"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/tokencache"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var graph = clientcred.Config{Scopes: []string{"https://graph.microsoft.com/.default"}}

func withAuthority(app entra.App, authority entra.Authority) entra.App {
	app.Authority = authority
	return app
}

func TestEachServiceAndCredential(t *testing.T) {
	fake := flowtest.NewFake()
	certified := fake.App()
	certified.Credential = flowtest.Must(fake.Registration().AddCertificate())
	b2c := flowtest.Must(fake.AddTenant(entratest.TenantConfig{Kind: entratest.B2C, Name: "shop"}))
	external := flowtest.Must(fake.AddTenant(entratest.TenantConfig{Kind: entratest.ExternalID, Name: "club"}))
	for name, row := range map[string]struct {
		app    entra.App
		tenant *entratest.Tenant
	}{
		"a secret": {fake.App(), fake.Tenant()}, "a certificate": {certified, fake.Tenant()},
		"B2C": {b2c.App(), b2c}, "External ID": {external.App(), external},
	} {
		fake.ClearRequests()
		client := flowtest.Must(clientcred.New(row.app, clientcred.Config{Scopes: []string{row.tenant.Registration().Scope(".default")}}))
		token := flowtest.Must(client.Token(t.Context(), entra.Request{}))
		assert.Contains(t, flowtest.Payload(token.AccessToken), row.tenant.ID(), name)
		assert.Equal(t, token, flowtest.Must(client.Token(t.Context(), entra.Request{})), name)
		assert.Equal(t, 1, fake.Count(entratest.AnyEndpoint), name)
	}
}

func TestRefusedBeforeSending(t *testing.T) {
	fake := flowtest.NewFake()
	for name, app := range map[string]entra.App{"a public client": fake.PublicApp(), "consumers": withAuthority(fake.App(), fake.Authority("consumers"))} {
		_, err := clientcred.New(app, graph)
		assert.ErrorIs(t, err, entra.ErrConfig, name)
	}
	own := flowtest.Must(clientcred.New(fake.App(), clientcred.Config{}))
	for _, scopes := range []string{"User.Read", "https://graph.microsoft.com", "api://a/.default api://b/.default", "api://a/.default Mail.Read", "api://a.default", "openid"} {
		_, err := clientcred.New(fake.App(), clientcred.Config{Scopes: []string{scopes}})
		require.ErrorIs(t, err, entra.ErrConfig, scopes)
		_, err = own.Token(t.Context(), entra.Request{Scopes: []string{scopes}})
		assert.ErrorContains(t, err, "/.default", scopes)
	}
	_, err := own.Token(t.Context(), entra.Request{})
	require.ErrorIs(t, err, entra.ErrConfig)
	many := flowtest.Must(clientcred.New(withAuthority(fake.App(), fake.Authority("organizations")), graph))
	for _, tenant := range []string{"", " ", "common", "organizations", "consumers", fake.Consumers().ID(), "a/b"} {
		_, err := many.Token(t.Context(), entra.Request{Tenant: tenant})
		assert.ErrorIs(t, err, entra.ErrConfig, tenant)
	}
	assert.Zero(t, fake.Count(entratest.AnyEndpoint))
}

func TestNilIsAnError(t *testing.T) {
	var none context.Context
	_, err := flowtest.Must(clientcred.New(flowtest.NewFake().App(), graph)).Token(none, entra.Request{})
	require.ErrorIs(t, err, entra.ErrConfig)
	for _, unmade := range []*clientcred.Client{nil, {}} {
		_, err = unmade.Token(t.Context(), entra.Request{})
		assert.ErrorIs(t, err, entra.ErrConfig)
	}
}

func TestStandardProviderTakesAnyScopeOrNone(t *testing.T) {
	fake := flowtest.NewFake()
	fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Body: `{"access_token":"x","expires_in":3600}`})
	client := flowtest.Must(clientcred.New(withAuthority(fake.App(), entra.OIDC(fake.Tenant().URL()+"/v2.0")), clientcred.Config{}))
	for _, scopes := range [][]string{nil, {"read", "write"}, nil, {"write read"}} {
		flowtest.Must(client.Token(t.Context(), entra.Request{Scopes: scopes}))
	}
	sent := fake.TokenRequests()
	require.Len(t, sent, 2)
	assert.NotContains(t, sent[0].Form, "scope")
	assert.Equal(t, "read write", sent[1].Form.Get("scope"))
	_, err := client.Token(t.Context(), entra.Request{Tenant: "-"})
	assert.ErrorIs(t, err, entra.ErrConfig)
}

func TestTokensAreKeptApart(t *testing.T) {
	fake := flowtest.NewFake()
	other := flowtest.Must(fake.AddTenant(entratest.TenantConfig{Name: "fabrikam"}))
	client := flowtest.Must(clientcred.New(fake.App(), graph))
	own := flowtest.Must(client.Token(t.Context(), entra.Request{}))
	for _, same := range []entra.Request{
		{Tenant: fake.Tenant().ID()}, {Tenant: strings.ToUpper(fake.Tenant().ID())}, {Scopes: []string{"offline_access HTTPS://graph.microsoft.com/.Default"}},
	} {
		assert.Equal(t, own, flowtest.Must(client.Token(t.Context(), same)))
	}
	assert.Contains(t, flowtest.Payload(flowtest.Must(client.Token(t.Context(), entra.Request{Tenant: other.Domain()})).AccessToken), other.ID())
	assert.Contains(t, flowtest.Payload(flowtest.Must(client.Token(t.Context(), entra.Request{Scopes: []string{fake.Registration().Scope(".default")}})).AccessToken), entratest.AppRole)
	assert.Equal(t, 3, fake.TokenRequestCount())

	for _, bypass := range []entra.Request{{ForceRefresh: true}, {Claims: `{"access_token":{"nbf":{"essential":true}}}`}} {
		fresh := flowtest.Must(client.Token(t.Context(), bypass))
		assert.NotEqual(t, own.AccessToken, fresh.AccessToken)
		own = flowtest.Must(client.Token(t.Context(), entra.Request{}))
		assert.Equal(t, fresh, own)
	}
}

func TestB2CPoliciesShareACacheButNoToken(t *testing.T) {
	fake := flowtest.NewFake()
	tenant := flowtest.Must(fake.AddTenant(entratest.TenantConfig{Kind: entratest.B2C, Name: "shop"}))
	cfg := clientcred.Config{Scopes: []string{tenant.Registration().Scope(".default")}, Cache: flowtest.Must(tokencache.New(tokencache.Config{}))}
	for _, policy := range []string{entratest.SignInPolicy, entratest.ProfilePolicy, entratest.SignInPolicy} {
		client := flowtest.Must(clientcred.New(withAuthority(tenant.App(), tenant.Authority().WithPolicy(policy)), cfg))
		assert.Contains(t, flowtest.Payload(flowtest.Must(client.Token(t.Context(), entra.Request{})).AccessToken), policy)
	}
	assert.Equal(t, 2, fake.TokenRequestCount())
}

func TestHitAllocatesNothingAndAsksTheFilter(t *testing.T) {
	fake := flowtest.NewFake()
	var allowed atomic.Bool
	app := fake.App()
	app.AllowTenant = func(_ context.Context, id string) (bool, error) {
		return allowed.Load() && id == fake.Tenant().ID(), nil
	}
	for _, tenant := range []string{"", fake.Tenant().ID(), fake.Tenant().Domain()} {
		client, ctx, req := flowtest.Must(clientcred.New(app, graph)), t.Context(), entra.Request{Tenant: tenant}
		allowed.Store(true)
		assert.Zero(t, testing.AllocsPerRun(100, func() { flowtest.Must(client.Token(ctx, req)) }), tenant)
		allowed.Store(false)
		_, err := client.Token(ctx, req)
		assert.ErrorIs(t, err, entra.ErrDenied, tenant)
	}
}

// echo is a service whose token is the name of the tenant that was asked.
type echo struct{ calls atomic.Int64 }

func (e *echo) RoundTrip(r *http.Request) (*http.Response, error) {
	e.calls.Add(1)
	body := fmt.Sprintf(`{"access_token":%q,"expires_in":3600}`, strings.Split(r.URL.Path, "/")[1])
	return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(strings.NewReader(body))}, nil
}

func manyTenants(n int) (*clientcred.Client, *echo, []string) {
	service, tenants := &echo{}, make([]string, n)
	for i := range tenants {
		tenants[i] = fmt.Sprintf("00000000-0000-0000-0000-%012d", i)
	}
	app := entra.App{Authority: entra.Tenant("organizations"), ClientID: "x", Credential: entra.Secret("y"), HTTPClient: &http.Client{Transport: service}}
	return flowtest.Must(clientcred.New(app, graph)), service, tenants
}

func TestManyTenantsEachGetTheirOwn(t *testing.T) {
	client, service, tenants := manyTenants(5000)
	for range 2 {
		for _, tenant := range tenants {
			if got := flowtest.Must(client.Token(t.Context(), entra.Request{Tenant: tenant})).AccessToken; got != tenant {
				t.Fatalf("%s got the token of %s", tenant, got)
			}
		}
	}
	assert.EqualValues(t, len(tenants), service.calls.Load())
}

func BenchmarkHit(b *testing.B) {
	for _, n := range []int{1, 100_000} {
		b.Run(fmt.Sprint("tenants=", n), func(b *testing.B) {
			client, service, tenants := manyTenants(n)
			for _, tenant := range tenants {
				flowtest.Must(client.Token(b.Context(), entra.Request{Tenant: tenant}))
			}
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				flowtest.Must(client.Token(b.Context(), entra.Request{Tenant: tenants[i%n]}))
			}
			assert.EqualValues(b, n, service.calls.Load())
		})
	}
}

func TestConcurrentMissesShareOneRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fake := flowtest.NewFake()
		fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Delay: time.Second})
		client := flowtest.Must(clientcred.New(fake.App(), graph))
		var callers sync.WaitGroup
		for range 50 {
			callers.Go(func() { flowtest.Must(client.Token(t.Context(), entra.Request{})) })
		}
		callers.Wait()
		assert.Equal(t, 1, fake.TokenRequestCount())
	})
}

func TestThrottlingHoldsUpOneTenantAndSparesAValidToken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fake := flowtest.NewFake()
		other := flowtest.Must(fake.AddTenant(entratest.TenantConfig{Name: "fabrikam"}))
		client := flowtest.Must(clientcred.New(fake.App(), graph))
		token := flowtest.Must(client.Token(t.Context(), entra.Request{}))
		time.Sleep(time.Until(token.Expiry) - time.Minute)
		fake.Throttle(3*time.Minute, 1)
		assert.Equal(t, token, flowtest.Must(client.Token(t.Context(), entra.Request{})))

		time.Sleep(time.Minute)
		_, err := client.Token(t.Context(), entra.Request{})
		require.ErrorIs(t, err, entra.ErrUnavailable)
		e, _ := errors.AsType[*entra.Error](err)
		assert.Equal(t, 2*time.Minute, e.RetryAfter)
		assert.Equal(t, 2, fake.TokenRequestCount())
		flowtest.Must(client.Token(t.Context(), entra.Request{Tenant: other.ID()}))

		time.Sleep(e.RetryAfter)
		assert.NotEqual(t, token.AccessToken, flowtest.Must(client.Token(t.Context(), entra.Request{})).AccessToken)
	})
}

func TestRecordedReplies(t *testing.T) {
	for file, row := range map[string]struct{ life, renewal time.Duration }{
		"entra-v2-app-only.json":   {3599 * time.Second, 3299 * time.Second},
		"entra-v2-refresh-in.json": {86399 * time.Second, 43199 * time.Second},
		"b2c-string-numbers.json":  {3600 * time.Second, 3300 * time.Second},
	} {
		body := flowtest.Capture(t, "token/"+file)
		synctest.Test(t, func(t *testing.T) {
			fake := flowtest.NewFake()
			fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Body: body})
			client := flowtest.Must(clientcred.New(fake.App(), graph))
			assert.Equal(t, row.life, time.Until(flowtest.Must(client.Token(t.Context(), entra.Request{})).Expiry), file)
			for i, pause := range []time.Duration{row.renewal - time.Second, time.Second} {
				time.Sleep(pause)
				flowtest.Must(client.Token(t.Context(), entra.Request{}))
				assert.Equal(t, i+1, fake.TokenRequestCount(), file)
			}
		})
	}
	fake := flowtest.NewFake()
	fake.Break(entratest.Fault{Status: 401, Body: flowtest.Capture(t, "error/invalid-client-secret.json")})
	_, err := flowtest.Must(clientcred.New(fake.App(), graph)).Token(t.Context(), entra.Request{})
	require.ErrorIs(t, err, entra.ErrInvalidClient)
	assert.Equal(t, 1, fake.TokenRequestCount())
}
