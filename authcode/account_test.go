package authcode_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

const sentence = "Not supported currently. Use oid claim."

func clientInfo(uid, utid string) string {
	return encode(fmt.Sprintf(`{"uid":%q,"utid":%q}`, uid, utid))
}

func TestAccountIDForms(t *testing.T) {
	none := object{"client_info": nil}
	var got strings.Builder
	for _, tc := range []struct {
		name          string
		kind          entratest.Kind
		standard      bool
		reply, claims object
	}{
		{name: "Entra"},
		{name: "Entra, a guest", reply: object{"client_info": clientInfo("home-user", "home-tenant")}},
		{name: "Entra, padded client_info", reply: object{"client_info": clientInfo("home-user", "home-tenant") + "=="}},
		{name: "Entra, no client_info", reply: none},
		{name: "Entra, unreadable client_info", reply: object{"client_info": "%%%"}},
		{name: "Entra, client_info with no user", reply: object{"client_info": clientInfo("", fixedTenant)}},
		{name: "Entra, client_info with no tenant", reply: object{"client_info": clientInfo("home-user", "")}},
		{name: "Entra, client_info that reads two ways", reply: object{"client_info": clientInfo("a", "b.c")}},
		{name: "Entra, no client_info or oid", reply: none, claims: object{"oid": nil, "sub": "subject"}},
		{name: "External ID", kind: entratest.ExternalID},
		{name: "B2C", kind: entratest.B2C},
		{name: "B2C, no client_info", kind: entratest.B2C, reply: none},
		{name: "B2C, no client_info or oid", kind: entratest.B2C, reply: none, claims: object{"oid": nil}},
		{name: "B2C, client_info with only a policy", kind: entratest.B2C, reply: object{"client_info": clientInfo("-b2c_1_signin", fixedTenant)}},
		{name: "B2C, a sentence as subject", kind: entratest.B2C, reply: object{"client_info": clientInfo(sentence+"-b2c_1_signin", fixedTenant)}, claims: object{"sub": sentence}},
		{name: "a standard provider", standard: true, reply: object{"client_info": clientInfo("home-user", "home-tenant")}, claims: object{"sub": "subject"}},
	} {
		w, bob := fixed(t, entratest.TenantConfig{Kind: tc.kind})
		if tc.standard {
			w.app.Authority = entra.OIDC(w.tenant.URL() + "/v2.0")
		}
		require.NoError(t, bob.Update(func(c *entratest.UserConfig) { c.Claims = tc.claims }))
		w.rebuild().fake.EditNextTokenReply(tc.reply)
		in := w.signIn(bob, options{})
		assert.Equal(t, in.Token, w.token(in.Account, entra.Request{}), tc.name)
		fmt.Fprintf(&got, "%s: %s\n", tc.name, in.Account.ID)
	}
	assert.Equal(t, flowtest.Golden(t, "account-ids.golden", got.String()), got.String())
}

func TestTheSentenceSubjectNamesNobody(t *testing.T) {
	w := b2c(t, entratest.TenantConfig{Policies: []entratest.Policy{{Name: "B2C_1_old", SentenceSubject: true}}})
	bob := flowtest.Must(w.tenant.AddUser(entratest.UserConfig{Username: "bob", Claims: object{"oid": nil}}))
	w.fake.EditNextTokenReply(object{"client_info": nil})
	_, err := w.complete(w.browse(bob, options{}))
	assert.Contains(t, flowtest.Failure(t, err, entra.ErrInvalidToken).Error(), "object ID")
}

func TestTheBrowsersClientInfoIsIgnored(t *testing.T) {
	w := workforce(t)
	alice, bob := w.signIn(nil, options{}), w.user("bob")
	attempt, reply := w.browse(bob, options{})
	reply.Set("client_info", clientInfo(w.fake.User().ID(), w.tenant.ID()))
	w.fake.EditNextTokenReply(object{"client_info": nil})
	assert.Equal(t, bob.ID()+"."+w.tenant.ID(), flowtest.Must(w.complete(attempt, reply)).Account.ID)
	assert.Equal(t, alice.Token, w.token(alice.Account, entra.Request{}))
}

func TestEachAccountGetsItsOwnTokens(t *testing.T) {
	w := workforce(t)
	alice, bob := w.signIn(nil, options{}), w.signIn(w.user("bob"), options{})
	for _, in := range []entra.SignIn{alice, bob} {
		assert.Equal(t, in.Token, w.token(in.Account, entra.Request{}))
		assert.Equal(t, in.Token, w.token(entra.Account{ID: in.Account.ID}, entra.Request{}), "the ID is enough")
		assert.Equal(t, in.Identity.ObjectID, flowtest.Claims(w.token(in.Account, forced).AccessToken)["oid"])
	}
	_, err := w.try(entra.Account{}, entra.Request{})
	assert.ErrorIs(t, err, entra.ErrConfig)
	_, err = w.try(entra.Account{ID: alice.Account.ID, TenantID: "organizations"}, entra.Request{})
	assert.Contains(t, flowtest.Failure(t, err, entra.ErrConfig).Error(), "not a GUID")
	for _, stranger := range []entra.Account{{ID: "x"}, {ID: "x", TenantID: w.tenant.ID()}} {
		_, err = w.try(stranger, entra.Request{})
		assert.Equal(t, []string{"User.Read"}, flowtest.Failure(t, err, entra.ErrInteractionRequired).Scopes)
	}
}

func TestAStepUpRefusesAnyoneElse(t *testing.T) {
	for name, w := range map[string]*world{"Entra": workforce(t), "B2C": b2c(t, entratest.TenantConfig{}), "a standard provider": standard(t)} {
		t.Run("at "+name, func(t *testing.T) {
			bob := w.user("bob")
			bobs := newWorld(t, w.fake, w.tenant, w.cfg.Scopes...)
			bobs.app = w.app
			bobsAccount := bobs.rebuild().signIn(bob, options{}).Account
			alice := w.signIn(nil, options{})

			_, err := w.complete(w.browse(bob, options{Account: alice.Account}))
			assert.Contains(t, flowtest.Failure(t, err, entra.ErrInvalidResponse).Error(), "another user")
			_, err = w.try(bobsAccount, entra.Request{})
			assert.ErrorIs(t, err, entra.ErrInteractionRequired, "nothing of that sign-in is kept")
			assert.Equal(t, alice.Token, w.token(alice.Account, entra.Request{}))
			assert.Equal(t, alice.Account, w.signIn(nil, options{Account: alice.Account}).Account)
		})
	}
}

func TestAB2CStepUpComparesWholeObjectIDs(t *testing.T) {
	w, bob := fixed(t, entratest.TenantConfig{Kind: entratest.B2C})
	twin := flowtest.Must(w.tenant.AddUser(entratest.UserConfig{ID: fixedUser[:35] + "f", Username: "twin"}))
	w.fake.EditNextTokenReply(object{"client_info": nil})
	account := w.signIn(bob, options{}).Account
	w.fake.EditNextTokenReply(object{"client_info": nil})
	_, err := w.complete(w.browse(twin, options{Account: account}))
	assert.Contains(t, flowtest.Failure(t, err, entra.ErrInvalidResponse).Error(), "another user")
}
