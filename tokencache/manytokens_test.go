package tokencache_test

import (
	"context"
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/tokencache"
)

// maxStoredTokens is the most that the first release reads in one record.
const maxStoredTokens = 128

// storedTokens returns the access tokens in a Store whose records are not sealed.
func (w *world) storedTokens() (tokens []string) {
	for _, value := range w.store.values() {
		var record struct {
			Tokens []struct {
				AccessToken string `json:"access_token"`
			}
		}
		require.NoError(w.t, json.Unmarshal(value[len("entra\x01P"):], &record))
		for _, token := range record.Tokens {
			tokens = append(tokens, token.AccessToken)
		}
	}
	return tokens
}

func TestTokensBeyondARecordsLimitStayInMemory(t *testing.T) {
	for _, test := range []struct {
		kind    ownerKind
		request func(int) entra.Request
	}{{accounts, inTenant}, {longSessions, inTenant}, {assertions, inTenant}, {apps, forAPI}} {
		inScriptedWorld(t, test.kind.name+" asks for 129 tokens twice, and only the first time costs anything", func(t *testing.T, w *world) {
			plain := tokencache.Config{Store: w.store, InsecureNoEncryption: true}
			in := w.instance(plain)
			o := test.kind.start(in)
			w.service.follow(script{delay: 200 * time.Millisecond}) // so that no two tokens expire together
			askForAll := func() (tokens []string) {
				for i := range maxStoredTokens + 1 {
					tokens = append(tokens, o.token(in, test.request(i)))
				}
				return tokens
			}
			first := askForAll()
			stored := w.storedTokens()
			assert.Len(t, stored, maxStoredTokens)

			w.service.takeRequests()
			w.store.takeTraffic()
			for _, pause := range []time.Duration{0, 2 * time.Minute} { // which brings a new read of the record
				time.Sleep(pause)
				again := askForAll()
				require.Zero(t, w.service.takeRequests())
				assert.Equal(t, first, again)
			}
			assert.Zero(t, w.store.takeTraffic().writes)

			o.token(in, test.request(1000))
			assert.ElementsMatch(t, stored, w.storedTokens())
			if o.signOut == nil {
				assert.Zero(t, w.store.takeTraffic().writes, "there is no refresh token to store")
				return
			}
			other := w.instance(plain)
			o.token(other, forced(w.orders)) // needs the latest refresh token
			require.NoError(t, o.signOut(other))
			time.Sleep(time.Minute)
			_, err := o.tryToken(ctx, in, test.request(1000))
			assert.ErrorIs(t, err, entra.ErrInteractionRequired)
		})
	}
}

func TestOneOwnersTokensStayWithinMaxBytes(t *testing.T) {
	for _, kind := range []ownerKind{accounts, apps} {
		inScriptedWorld(t, kind.name+" asks for 2 MiB of tokens, and nobody is signed out", func(t *testing.T, w *world) {
			const maxBytes = 1 << 20
			w.service.follow(script{realSize: true})
			in := w.instance(tokencache.Config{MaxBytes: maxBytes})
			bystander, o := longSessions.start(in), kind.start(in)
			for i := range 1000 {
				o.token(in, forAPI(i))
				require.LessOrEqual(t, in.cache.Stats().Bytes, int64(maxBytes))
			}
			assert.NoError(t, bystander.failure(in))
		})
	}
}

func TestACachedTokenNeedsNoDiscoveryForAllowTenant(t *testing.T) {
	const tenants = 2000
	byDomain := func(n int) entra.Request {
		req := inTenant(n)
		req.Tenant = fmt.Sprintf("Customer%d.Example", n)
		return req
	}
	for _, kind := range []ownerKind{apps, accounts, longSessions, assertions} {
		inScriptedWorld(t, kind.name+" has tokens for 2,000 tenants named by domain in mixed case", func(t *testing.T, w *world) {
			var refused string
			app := w.newApp()
			app.AllowTenant = func(_ context.Context, tenantID string) (bool, error) { return tenantID != refused, nil }
			in := w.instanceOf(app, w.inMemory().cache)
			o := kind.start(in)
			for i := range tenants {
				o.token(in, byDomain(i))
			}
			w.service.discoveries.Store(0)
			w.service.takeRequests()
			for i := range tenants {
				o.token(in, byDomain(i))
			}
			assert.Zero(t, w.service.discoveries.Load())
			assert.Zero(t, w.service.takeRequests())

			refused = tenantIDOf(byDomain(7).Tenant)
			_, err := o.tryToken(ctx, in, byDomain(7))
			assert.ErrorIs(t, err, entra.ErrDenied, "the filter still hears of the tenant asked for")
			if kind.name != apps.name {
				refused = w.fake.Tenant().ID()
				_, err = o.tryToken(ctx, in, byDomain(7))
				assert.ErrorContains(t, err, refused, "and of the user's own")
			}
		})
	}
}
