package authcode_test

import (
	"crypto/sha256"
	"maps"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

func TestHybrid(t *testing.T) {
	for name, w := range map[string]*world{"Entra": workforce(t), "B2C": b2c(t, entratest.TenantConfig{})} {
		t.Run(name+" signs in with both ID tokens", func(t *testing.T) {
			attempt, reply := w.hybrid().browse(nil, options{})
			assert.Equal(t, "code id_token", flowtest.Query(attempt.URL).Get("response_type"))
			assert.Equal(t, "form_post", flowtest.Query(attempt.URL).Get("response_mode"))
			in, err := w.complete(attempt, reply)
			require.NoError(t, err)
			assert.Equal(t, w.tenant.User().ID(), in.Identity.ObjectID)
		})
	}
	t.Run("a registration that forbids it is named", func(t *testing.T) {
		w := workforce(t).hybrid()
		require.NoError(t, w.tenant.Registration().Update(func(c *entratest.AppConfig) { c.ImplicitIDToken = false }))
		_, err := w.complete(w.browse(nil, options{}))
		assert.ErrorIs(t, err, entra.ErrInvalidClient)
	})
	t.Run("a reply without its ID token is refused", func(t *testing.T) {
		w := workforce(t).hybrid()
		attempt, reply := w.browse(nil, options{})
		reply.Del("id_token")
		_, err := w.complete(attempt, reply)
		assert.ErrorIs(t, err, entra.ErrInvalidResponse)
		assert.Zero(t, w.fake.TokenRequestCount())
	})
}

func TestHybridChecksTheBrowsersIDToken(t *testing.T) {
	for name, tc := range map[string]struct {
		claims          object
		forged, foreign bool
		says            string
		sent            int
	}{
		"a right one passes":     {sent: 1},
		"its signature is wrong": {forged: true, says: "signature"},
		"its nonce is wrong":     {claims: object{"nonce": "other"}, says: "nonce"},
		"its c_hash is wrong":    {claims: object{"c_hash": "other"}, says: "c_hash"},
		"its c_hash is missing":  {claims: object{"c_hash": nil}, says: "c_hash"},
		"its subject differs":    {claims: object{"sub": "other"}, says: "different users", sent: 1},
		"its object ID differs":  {claims: object{"oid": "other"}, says: "different users", sent: 1},
		"its issuer differs":     {foreign: true, says: "different users", sent: 1},
	} {
		t.Run(name, func(t *testing.T) {
			w := workforce(t).through("organizations").hybrid()
			attempt, reply := w.browse(w.fake.User(), options{})
			genuine, hash := flowtest.Claims(entra.Token{AccessToken: reply.Get("id_token")}.AccessToken), sha256.Sum256([]byte(reply.Get("code")))
			opts := minted{Nonce: nonce(attempt), Forged: tc.forged, Claims: object{"c_hash": encode(string(hash[:16])), "sub": genuine["sub"], "oid": genuine["oid"]}}
			maps.Copy(opts.Claims, tc.claims)
			if tc.foreign {
				opts.User = w.otherTenant().User()
			}
			reply.Set("id_token", w.idToken(opts))
			if _, err := w.complete(attempt, reply); tc.says == "" {
				assert.NoError(t, err)
			} else {
				assert.Contains(t, flowtest.Failure(t, err, entra.ErrInvalidToken).Error(), tc.says)
			}
			assert.Equal(t, tc.sent, w.fake.TokenRequestCount())
		})
	}
}
