package verify_test

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flowtest"
)

// Users store these keys, so the expected values must never change.
func TestUserKey(t *testing.T) {
	const sentence = "Not supported currently. Use oid claim."
	tests := []struct {
		name   string
		svc    service
		claims object
		want   string
	}{
		{"an Entra user is known by tenant and object ID", workforce, object{"oid": "o1"}, tenantA + "/o1"},
		{"a pairwise subject changes nothing", workforce, object{"oid": "o1", "sub": "other"}, tenantA + "/o1"},
		{"with no object ID the subject serves", workforce, nil, workforce.issuer + "#user"},
		{"an app is no user", workforce, object{"oid": "o1", "sub": "o1", "scp": nil, "roles": "r"}, ""},
		{"an External ID user is known as an Entra user is", externalID, object{"oid": "o1"}, tenantA + "/o1"},
		{"a B2C user needs no object ID", b2c, nil, tenantA + "/user"},
		{"another B2C user has another key", b2c, object{"sub": "bob"}, tenantA + "/bob"},
		{"an object ID leaves a B2C key as it is", b2c, object{"oid": "o1"}, tenantA + "/user"},
		{"a custom policy's tid leaves it too", b2c, object{"tid": tenantB}, tenantA + "/user"},
		{"an old B2C policy gives the same key by oid", b2c, object{"sub": sentence, "oid": "user"}, tenantA + "/user"},
		{"an old B2C policy with no oid names nobody", b2c, object{"sub": sentence}, ""},
		{"a token with no subject names nobody", b2c, object{"sub": nil}, ""},
		{"a provider's user is known by issuer and subject", provider, nil, provider.issuer + "#user"},
		{"a provider cannot claim an Entra user's key", provider, object{"tid": tenantA, "oid": "o1"}, provider.issuer + "#user"},
		{"a provider's app is no user", provider, object{"sub": "caller"}, ""},
		{"B2C's sentence names nobody at a provider either", provider, object{"sub": sentence}, ""},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			id, err := newVerifier(tt.svc.app()).AccessToken(t.Context(), tt.svc.accessToken(tt.claims))
			require.NoError(t, err)
			key, ok := id.UserKey()
			assert.Equal(t, tt.want, key)
			assert.Equal(t, tt.want != "", ok)
			if tt.claims["oid"] == nil {
				assert.Empty(t, id.ObjectID)
			}
		})
	}
}

func TestOnlyAVerifiedIdentityHasAUserKey(t *testing.T) {
	id := flowtest.Must(newVerifier(workforce.app()).AccessToken(t.Context(), workforce.accessToken(object{"oid": "o1"})))
	var readBack entra.Identity
	require.NoError(t, json.Unmarshal(flowtest.Must(json.Marshal(id)), &readBack))

	for _, unverified := range []entra.Identity{{}, readBack} {
		key, ok := unverified.UserKey()
		assert.False(t, ok)
		assert.Empty(t, key)
	}
}
