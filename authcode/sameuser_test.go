package authcode_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

func TestARefreshInAnotherTenantMustShowWhoseItIs(t *testing.T) {
	for name, atSignIn := range map[string]object{"with client_info": nil, "without client_info": {"client_info": nil}} {
		t.Run("after a sign-in "+name, func(t *testing.T) {
			w := workforce(t)
			host, bob := w.otherTenant(), w.user("bob")
			guest, guestBob := flowtest.Must(host.Invite(w.fake.User())), flowtest.Must(host.Invite(bob))
			w.fake.EditNextTokenReply(atSignIn)
			in, there := w.signIn(nil, options{}), entra.Request{Tenant: host.ID()}
			for _, info := range []any{nil, "%%%", clientInfo(bob.ID(), w.tenant.ID())} {
				w.fake.EditNextTokenReply(object{"id_token": w.idToken(minted{User: guestBob, Client: w.fake.Registration()}), "client_info": info})
				_, err := w.try(in.Account, there)
				assert.ErrorContains(t, flowtest.Failure(t, err, entra.ErrInvalidToken), "another user")
			}
			assert.Equal(t, guest.ID(), flowtest.Claims(w.token(in.Account, there).AccessToken)["oid"])
			assert.Equal(t, in.RefreshToken, w.fake.LastTokenRequest().Form.Get("refresh_token"))
		})
	}
	t.Run("at home a guest's ID token is enough", func(t *testing.T) {
		w := workforce(t)
		host := w.otherTenant()
		in, home := w.signIn(flowtest.Must(host.Invite(w.fake.User())), options{Tenant: host.ID()}), entra.Request{Tenant: w.tenant.ID()}
		w.fake.EditNextTokenReply(object{"id_token": w.idToken(minted{User: w.user("bob")}), "client_info": nil})
		_, err := w.try(in.Account, home)
		require.ErrorIs(t, err, entra.ErrInvalidToken)
		w.fake.EditNextTokenReply(object{"client_info": nil})
		w.token(in.Account, home)
	})
}

func TestAB2CUserMayGainOrLoseTheObjectID(t *testing.T) {
	noObjectID, noClientInfo := object{"oid": nil}, object{"client_info": nil}
	for name, tc := range map[string]struct{ first, later, reply object }{
		"it never has one":                   {noObjectID, noObjectID, nil},
		"it gains one":                       {noObjectID, nil, nil},
		"it loses it":                        {nil, noObjectID, nil},
		"with no client_info it never has":   {noObjectID, noObjectID, noClientInfo},
		"with no client_info it gains one":   {noObjectID, nil, noClientInfo},
		"with no client_info it loses it":    {nil, noObjectID, noClientInfo},
		"it gains one that is not its sub":   {noObjectID, object{"oid": fixedUser}, noClientInfo},
		"it loses one that was not its sub":  {object{"oid": fixedUser}, noObjectID, nil},
		"only client_info names it later":    {object{"sub": sentence}, object{"sub": sentence, "oid": nil}, nil},
		"only client_info named it at first": {object{"sub": sentence, "oid": nil}, object{"sub": sentence}, nil},
	} {
		t.Run(name, func(t *testing.T) {
			w := b2c(t, entratest.TenantConfig{})
			alice, bob := w.tenant.User(), w.user("bob")
			setClaims(t, alice, tc.first)
			w.fake.EditNextTokenReply(tc.reply)
			in := w.signIn(alice, options{})

			setClaims(t, alice, tc.later)
			w.fake.EditNextTokenReply(tc.reply)
			renewed := w.token(in.Account, forced)
			assert.NotEqual(t, in.Token, renewed)

			w.fake.EditNextTokenReply(object{"id_token": w.idToken(minted{User: bob, Claims: tc.later}), "client_info": nil})
			_, err := w.try(in.Account, forced)
			assert.ErrorIs(t, err, entra.ErrInvalidToken, "a refresh that returns bob")
			setClaims(t, bob, tc.later)
			w.fake.EditNextTokenReply(tc.reply)
			_, err = w.complete(w.browse(bob, options{Account: in.Account}))
			assert.ErrorContains(t, err, "another user", "a step-up by bob")
			assert.Equal(t, renewed, w.token(in.Account, entra.Request{}))

			w.fake.EditNextTokenReply(tc.reply)
			assert.Equal(t, in.Account.ID, w.signIn(alice, options{Account: in.Account}).Account.ID, "a step-up by alice")
		})
	}
}

func TestLookalikeB2CUsersStayApart(t *testing.T) {
	t.Run("a subject that ends in the policy's name", func(t *testing.T) {
		w := b2c(t, entratest.TenantConfig{})
		alice, bob := w.tenant.User(), w.user("bob")
		setClaims(t, alice, object{"oid": nil, "sub": "a@shop.example"})
		setClaims(t, bob, object{"oid": nil, "sub": "a@shop-" + entratest.SignInPolicy + ".example"})
		w.fake.EditNextTokenReply(object{"client_info": nil})
		in := w.signIn(alice, options{})
		w.fake.EditNextTokenReply(object{"client_info": nil})
		_, err := w.complete(w.browse(bob, options{Account: in.Account}))
		assert.ErrorContains(t, err, "another user")
	})
	for name, claims := range map[string]object{
		"a subject that is the user's object ID, beside another": {"sub": fixedUser},
		"a subject that is the user's object ID, alone":          {"sub": fixedUser, "oid": nil},
	} {
		t.Run(name, func(t *testing.T) {
			w := b2c(t, entratest.TenantConfig{})
			setClaims(t, w.tenant.User(), object{"oid": fixedUser})
			in := w.signIn(nil, options{})
			w.fake.EditNextTokenReply(object{"id_token": w.idToken(minted{User: w.user("bob"), Claims: claims}), "client_info": nil})
			_, err := w.try(in.Account, forced)
			assert.ErrorContains(t, err, "another user")
		})
	}
}
