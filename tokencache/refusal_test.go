package tokencache_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
)

// refusedRequest makes the service refuse one kind of refresh, and returns its request.
type refusedRequest func(*world) entra.Request

func forOneAPI(number int) refusedRequest {
	return func(w *world) entra.Request {
		forMail := func(r entratest.Request) bool { return strings.Contains(r.Form.Get("scope"), w.mail.Scopes[0]) }
		w.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Match: forMail, Error: "invalid_grant", Number: number})
		return w.mail
	}
}

func inAGuestTenant(body string) refusedRequest {
	return func(w *world) entra.Request {
		other, err := w.fake.AddTenant(entratest.TenantConfig{})
		require.NoError(w.t, err)
		there := func(r entratest.Request) bool { return strings.Contains(r.URL, other.ID()) }
		w.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Match: there, Status: 400, Body: body})
		return entra.Request{Scopes: w.mail.Scopes, Tenant: other.ID()}
	}
}

func TestOneRefusalDoesNotEndTheSignIn(t *testing.T) {
	for name, refuse := range map[string]refusedRequest{
		"one API limits the age of a sign-in": forOneAPI(70043),
		"a guest tenant revoked the user":     inAGuestTenant(`{"error":"invalid_grant","error_codes":[50173],"suberror":"bad_token"}`),
		"a guest tenant gives no reason":      inAGuestTenant(`{"error":"invalid_grant"}`),
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				in := w.onStore()
				account := in.signIn(nil).Account
				req := refuse(w)
				for range 30 {
					require.ErrorIs(t, in.failure(account, req), entra.ErrInteractionRequired)
					time.Sleep(time.Second)
				}
				assert.Equal(t, 1, w.requests(), "the refusal is remembered for 30 seconds")
				require.ErrorIs(t, in.failure(account, req), entra.ErrInteractionRequired)
				assert.Equal(t, 1, w.requests(), "and no longer")
				in.token(account, forced(w.orders))
				w.onStore().token(account, forced(w.orders))
			})
		})
	}
}

func TestANewSignInEndsARememberedRefusalOnEveryInstance(t *testing.T) {
	inWorld(t, func(t *testing.T, w *world) {
		refused, other := w.onStore(), w.onStore()
		account := refused.signIn(nil).Account
		req := forOneAPI(70043)(w)
		require.ErrorIs(t, refused.failure(account, req), entra.ErrInteractionRequired)
		w.fake.Restore()
		other.signIn(nil)
		refused.token(account, req)
	})
}

func TestABareInvalidGrantInTheOwnTenantEndsTheRefreshToken(t *testing.T) {
	for name, tenant := range map[string]func(*entratest.Tenant) string{
		"when the request names no tenant": func(*entratest.Tenant) string { return "" },
		"when it names it by its ID":       (*entratest.Tenant).ID,
		"when it names it by its domain":   (*entratest.Tenant).Domain,
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(t *testing.T, w *world) {
				in := w.inMemory()
				account := in.signIn(nil).Account
				w.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Times: 1, Status: 400, Body: `{"error":"invalid_grant"}`})
				require.ErrorIs(t, in.failure(account, entra.Request{Scopes: w.mail.Scopes, Tenant: tenant(w.fake.Tenant())}), entra.ErrInteractionRequired)
				assert.ErrorIs(t, in.failure(account, forced(w.orders)), entra.ErrInteractionRequired)
				assert.Equal(t, 1, w.requests())
			})
		})
	}
}
