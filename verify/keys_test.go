package verify_test

import (
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/verify"
)

func keyID(token string) string {
	encoded, _, _ := strings.Cut(token, ".")
	var header struct{ Kid string }
	flowtest.Must(0, json.Unmarshal(flowtest.Must(base64.RawURLEncoding.DecodeString(encoded)), &header))
	return header.Kid
}

// unsigned is what a stranger can make.
func unsigned(kid string, claims object) string {
	return signWith(object{"kid": kid}, claims, func([]byte) []byte { return []byte("no") })
}

func TestKeyRollover(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fake := flowtest.NewFake()
		v := newVerifier(fake.App())
		mint := func() string { return flowtest.Must(fake.AccessToken(options{Lifetime: 100 * time.Hour})) }
		first, firstKey := mint(), fake.SigningKey()
		fake.SignWith(fake.PublishKey())
		expect(t, check(t, v, mint()), "")
		expect(t, check(t, v, first), "")
		assert.Equal(t, 1, fake.Count(entratest.KeysEndpoint))

		for range 2 { // a real rollover does not use up the allowance
			fake.RotateKeys()
			expect(t, check(t, v, mint()), "")
		}
		assert.Equal(t, 3, fake.Count(entratest.KeysEndpoint))

		fake.ClearRequests()
		claims := access(login+fake.Tenant().ID()+"/v2.0", object{"aud": fake.App().ClientID})
		for i := range 20 * 60 {
			expect(t, check(t, v, unsigned(fmt.Sprint(i), claims)), "its key is not")
			time.Sleep(time.Second)
		}
		assert.Equal(t, 4, fake.Count(entratest.AnyEndpoint), "one fetch in five minutes")

		fake.Break(entratest.Fault{})
		time.Sleep(48 * time.Hour)
		expect(t, check(t, v, first), "")
		expect(t, check(t, v, mint()), "")

		time.Sleep(time.Minute)
		fake.Restore()
		fake.WithdrawKey(firstKey)
		time.Sleep(30 * time.Second)
		_ = check(t, v, first) // after a failure, it begins a fetch but does not wait for it
		synctest.Wait()
		expect(t, check(t, v, first), "its key is not")
	})
}

func TestARememberedTokenEndsWithinAnHourOfItsKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fake := flowtest.NewFake()
		v, token := newVerifier(fake.App()), flowtest.Must(fake.AccessToken(options{Lifetime: 24 * time.Hour}))
		expect(t, check(t, v, token), "")
		fake.WithdrawKey(fake.RotateKeys())
		time.Sleep(time.Hour)
		expect(t, check(t, v, token), "its key is not")
	})
}

func TestAKeyWithNoIDRollsOver(t *testing.T) {
	const issuer = "https://op.example"
	site := publishing(issuer, issuer, ownJWK(object{"kid": nil}))
	v := newVerifier(site.app(entra.OIDC(issuer)))
	expect(t, check(t, v, sign(object{"typ": "at+jwt", "kid": ""}, access(issuer, nil))), "")
	next := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	site[keysURL] = text(object{"keys": []object{{"kty": "OKP", "crv": "Ed25519", "x": encode(next[32:])}}})
	token := signWith(object{"typ": "at+jwt", "kid": "", "alg": "EdDSA"}, access(issuer, nil), func(in []byte) []byte { return ed25519.Sign(next, in) })
	expect(t, check(t, v, token), "")
}

func TestCustomSigningKeys(t *testing.T) {
	fake := flowtest.NewFake()
	api := flowtest.Must(fake.Tenant().AddApp(entratest.AppConfig{CustomSigningKey: true, Scopes: []string{"read"}}))
	app := api.App()
	for _, v1 := range []bool{false, true} {
		token := flowtest.Must(fake.AccessToken(options{API: api, V1: v1}))
		app.CustomSigningKeys = false
		expect(t, check(t, newVerifier(app), token), "CustomSigningKeys")
		app.CustomSigningKeys = true
		expect(t, check(t, newVerifier(app), token), "")
	}
}

func TestWithNoKeysAnOutageIsUnavailableAndPasses(t *testing.T) {
	const keys, discovery = entratest.KeysEndpoint, entratest.DiscoveryEndpoint
	for name, fault := range map[string]entratest.Fault{
		"an outage":            {},
		"a cut connection":     {Endpoint: keys, Drop: true},
		"an unknown tenant":    {Endpoint: discovery, Error: "invalid_tenant", Number: 90002},
		"HTML for metadata":    {Endpoint: discovery, Body: "<html>"},
		"HTML for keys":        {Endpoint: keys, Body: "<html>"},
		"an empty key set":     {Endpoint: keys, Body: `{"keys":[]}`},
		"keys over plain http": {Endpoint: discovery, Edit: func(doc object) { doc["jwks_uri"] = "http://keys.example/" }},
		"a reply over 1 MiB":   {Endpoint: keys, Edit: func(doc object) { doc["pad"] = strings.Repeat("x", 1<<20) }},
		"over 100 keys":        {Endpoint: keys, Edit: func(doc object) { doc["keys"] = slices.Repeat(doc["keys"].([]any), 101) }},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				fake := flowtest.NewFake()
				v, token := newVerifier(fake.App()), flowtest.Must(fake.AccessToken(options{}))
				fake.Break(fault)
				for range 120 {
					err := check(t, v, token)
					require.ErrorIs(t, err, entra.ErrUnavailable)
					require.NotErrorIs(t, err, entra.ErrInvalidToken)
					time.Sleep(time.Second / 2)
				}
				assert.LessOrEqual(t, fake.Count(entratest.AnyEndpoint), 20)
				fake.Restore()
				time.Sleep(30 * time.Second)
				expect(t, check(t, v, token), "")
			})
		})
	}
}

func TestCallersShareOneFetchAndWaitLittleForARefresh(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fake := flowtest.NewFake()
		v, token := newVerifier(fake.App()), flowtest.Must(fake.AccessToken(options{Lifetime: 24 * time.Hour}))
		fake.Break(entratest.Fault{Endpoint: entratest.KeysEndpoint, Delay: 10 * time.Second})
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := v.AccessToken(ctx, token)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		crowd := func() time.Duration {
			start := time.Now()
			var callers sync.WaitGroup
			for range 50 {
				callers.Go(func() { assert.NoError(t, check(t, v, token)) })
			}
			callers.Wait()
			return time.Since(start)
		}
		assert.Equal(t, 9*time.Second, crowd(), "the first caller's fetch goes on without it")
		time.Sleep(time.Hour)
		assert.Equal(t, 2*time.Second, crowd())
		time.Sleep(time.Minute)
		assert.Equal(t, 2, fake.Count(entratest.KeysEndpoint))
	})
}

func TestStrangersTokensGrowNeitherMemoryNorRequests(t *testing.T) {
	fake := flowtest.NewFake()
	b2c := flowtest.Must(fake.AddTenant(entratest.TenantConfig{Kind: entratest.B2C}))
	common := fake.App()
	common.Authority, common.AllowTenant = fake.Authority("common"), entra.AnyTenant
	for name, row := range map[string]struct {
		app      entra.App
		requests int
	}{
		"common fetches two documents, and each key set twice": {common, 6},
		"one tenant does not refetch for other issuers":        {fake.App(), 4},
		"B2C fetches nothing for other policies":               {b2c.App(), 0},
	} {
		t.Run(name, func(t *testing.T) {
			fake.ClearRequests()
			v, before := newVerifier(row.app), int64(0)
			for i := range 2000 {
				if i == 10 {
					before = flowtest.LiveHeap()
				}
				tenant, version := fmt.Sprintf("%08d", i)+tenantA[8:], []string{"1.0", "2.0"}[i%2]
				issuer := []string{"https://sts.windows.net/" + tenant + "/", login + tenant + "/v2.0"}[i%2]
				claims := access(issuer, object{"aud": row.app.ClientID, "tid": tenant, "ver": version, "tfp": tenant})
				require.ErrorIs(t, check(t, v, unsigned(tenant, claims)), entra.ErrInvalidToken)
			}
			assert.Less(t, flowtest.LiveHeap()-before, int64(200<<10))
			assert.Equal(t, row.requests, fake.Count(entratest.AnyEndpoint))
			runtime.KeepAlive(v)
		})
	}
}

func TestRememberedTokensKeepToMaxBytes(t *testing.T) {
	const issuer, budget = "https://op.example", 256 << 10
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	app := publishing(issuer, issuer, object{"kty": "OKP", "kid": "own", "crv": "Ed25519", "x": encode(key[32:])}).app(entra.OIDC(issuer))
	mint := func(i int, extra object) string {
		claims := with(access(issuer, extra), object{"jti": i})
		return signWith(object{"typ": "at+jwt", "alg": "EdDSA"}, claims, func(in []byte) []byte { return ed25519.Sign(key, in) })
	}
	for name, extra := range map[string]object{
		"small tokens": nil,
		"large tokens": {"name": strings.Repeat("\n", 2000)},
		"many roles":   {"roles": slices.Repeat([]string{"r"}, 600)},
	} {
		t.Run(name, func(t *testing.T) {
			v := flowtest.Must(verify.New(app, verify.Config{MaxBytes: budget}))
			token := mint(0, extra)
			expect(t, check(t, v, token), "")
			assert.Less(t, testing.AllocsPerRun(10, func() { _, _ = v.AccessToken(t.Context(), token) }), 3.0, "it is not verified twice")
			before := flowtest.LiveHeap()
			for i := range 400 {
				expect(t, check(t, v, mint(i, extra)), "")
			}
			assert.Less(t, flowtest.LiveHeap()-before, int64(budget))
			runtime.KeepAlive(v)
		})
	}
	for name, extra := range map[string]object{
		"text that is decoded into a copy": {"name": "\n" + strings.Repeat("a", 20<<10)},
		"a long list of scopes":            {"scope": []string{"read", strings.Repeat("a", 20<<10)}},
	} {
		t.Run(name, func(t *testing.T) {
			const forAccessTokens = 3 << 20
			v := flowtest.Must(verify.New(app, verify.Config{MaxBytes: 4 << 20}))
			expect(t, check(t, v, mint(0, nil)), "")
			before := flowtest.LiveHeap()
			for i := range 100 {
				expect(t, check(t, v, mint(i, extra)), "")
			}
			assert.Less(t, flowtest.LiveHeap()-before, int64(forAccessTokens))
			runtime.KeepAlive(v)
		})
	}
	t.Run("the default is 64 MiB", func(t *testing.T) {
		v, before := newVerifier(app), flowtest.LiveHeap()
		for i := range 170 { // over 70 MiB, as text and decoded
			expect(t, check(t, v, mint(i, object{"pad": strings.Repeat("a", 190<<10)})), "")
		}
		assert.InDelta(t, 42<<20, flowtest.LiveHeap()-before, 6<<20, "access tokens have three quarters of it")
		runtime.KeepAlive(v)
	})
	t.Run("ID tokens, cut from large pages", func(t *testing.T) {
		v, before := flowtest.Must(verify.New(app, verify.Config{MaxBytes: budget})), flowtest.LiveHeap()
		for i := range 400 {
			claims := access(issuer, object{"azp": nil, "scp": nil, "jti": i})
			token := signWith(object{"alg": "EdDSA"}, claims, func(in []byte) []byte { return ed25519.Sign(key, in) })
			page := token + strings.Repeat(" ", 16<<10)
			flowtest.Must(v.IDToken(t.Context(), page[:len(token)], ""))
		}
		assert.Less(t, flowtest.LiveHeap()-before, int64(budget))
		runtime.KeepAlive(v)
	})
}

func TestThrottlingOfKeysReachesTheCaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fake := flowtest.NewFake()
		fake.Break(entratest.Fault{Endpoint: entratest.KeysEndpoint, Times: 1, Status: http.StatusTooManyRequests, Header: http.Header{"Retry-After": {"60"}}})
		h, token := newVerifier(fake.App()).Middleware(hello), "Bearer "+flowtest.Must(fake.AccessToken(options{}))
		for _, left := range []string{"60", "30"} {
			w := serve(h, token)
			assert.Equal(t, http.StatusServiceUnavailable, w.Code)
			assert.Equal(t, left, w.Header().Get("Retry-After"))
			assert.Empty(t, w.Header().Get("WWW-Authenticate"))
			time.Sleep(30 * time.Second)
		}
		assert.Equal(t, http.StatusOK, serve(h, token).Code)
		assert.Equal(t, 2, fake.Count(entratest.KeysEndpoint))
	})
}

func TestTheKeysOfAThousandPoliciesAreKept(t *testing.T) {
	const kept, fetchedAgain = "its signature is wrong", "its key is not"
	for count, reason := range map[int]string{1000: kept, 1001: fetchedAgain} {
		site, policies := pages{}, make([]string, count)
		for i := range policies {
			policies[i] = fmt.Sprint("B2C_1_", i)
			maps.Copy(site, publishing(strings.Replace(b2c.base, "B2C_1_in", policies[i], 1), b2c.issuer, ownJWK(nil)))
		}
		v := flowtest.Must(verify.New(site.app(b2c.authority), verify.Config{Policies: policies}))
		forged := func(policy string) string { return unsigned("own", access(b2c.issuer, object{"tfp": policy})) }
		for _, policy := range policies {
			expect(t, check(t, v, forged(policy)), kept)
		}

		site[keysURL] = text(object{"keys": []object{ownJWK(object{"kid": "next"})}})
		expect(t, check(t, v, forged(policies[0])), reason)
	}
}
