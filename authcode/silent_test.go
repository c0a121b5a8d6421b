package authcode_test

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/tokencache"
)

func TestRefreshRotates(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fake := flowtest.NewFakeWith(entratest.Config{SingleUseRefreshTokens: true})
		w := newWorld(t, fake, fake.Tenant(), "User.Read")
		in := w.signIn(nil, options{})
		for range 3 {
			time.Sleep(2 * time.Hour)
			assert.Equal(t, time.Hour, time.Until(w.token(in.Account, entra.Request{}).Expiry))
		}
		assert.Equal(t, 4, w.fake.TokenRequestCount())
	})
}

func TestAHitAllocatesNothing(t *testing.T) {
	for name, w := range map[string]*world{"Entra": workforce(t), "B2C": b2c(t, entratest.TenantConfig{})} {
		w.app.AllowTenant = entra.OnlyTenants(w.tenant.ID())
		account, ctx, req := w.rebuild().signIn(nil, options{}).Account, t.Context(), entra.Request{Scopes: w.cfg.Scopes}
		assert.Zero(t, testing.AllocsPerRun(100, func() { flowtest.Must(w.client.For(account).Token(ctx, req)) }), name)
	}
}

func TestOneSignInServesSeveralResources(t *testing.T) {
	w := workforce(t)
	w.app = flowtest.Must(w.tenant.AddApp(entratest.AppConfig{RedirectURIs: []string{entratest.RedirectURI}})).App()
	orders, ordersScopes := w.api()
	_, unasked := w.api()
	in := w.rebuild().signIn(nil, options{ConsentScopes: ordersScopes})
	assert.Equal(t, "User.Read openid profile offline_access", w.fake.LastTokenRequest().Form.Get("scope"), "a token request names one resource")

	_, err := w.try(in.Account, entra.Request{Scopes: unasked})
	e := flowtest.Failure(t, err, entra.ErrConsentRequired)
	assert.Equal(t, orders.ClientID(), flowtest.Claims(w.token(in.Account, entra.Request{Scopes: ordersScopes}).AccessToken)["aud"], "the refresh token outlives the refusal")

	consented := w.signIn(nil, options{Account: in.Account, Scopes: e.Scopes, Tenant: e.Tenant})
	assert.Equal(t, consented.Token, w.token(in.Account, entra.Request{Scopes: unasked}))
	assert.Equal(t, in.Token, w.token(in.Account, entra.Request{}))
}

func TestDefaultNotEchoed(t *testing.T) {
	for name, reply := range map[string]object{"the reply lists the permissions": nil, "the reply has no scope": {"scope": nil}, "the reply leaves out email": {"scope": "Read"}} {
		t.Run(name, func(t *testing.T) {
			w := workforce(t)
			a, _ := w.api()
			b, _ := w.api()
			account, req := w.signIn(nil, options{}).Account, entra.Request{Scopes: []string{a.Scope(".default"), "email"}}
			w.fake.EditNextTokenReply(reply)
			first := w.token(account, req)
			assert.Equal(t, first, w.token(account, req))
			assert.Equal(t, 2, w.fake.TokenRequestCount())
			assert.Equal(t, b.ClientID(), flowtest.Claims(w.token(account, entra.Request{Scopes: []string{b.Scope(".default"), "email"}}).AccessToken)["aud"])
		})
	}
}

func TestStepUpWithCapabilitiesMergedIntoClaims(t *testing.T) {
	const cp1 = `"xms_cc":{"values":["cp1"]}`
	w := workforce(t)
	w.app.Capabilities = []string{"cp1"}
	api, scopes := w.rebuild().api()
	api.RequireMFA(true)
	in := w.signIn(nil, options{})
	assert.JSONEq(t, `{"access_token":{`+cp1+`}}`, w.fake.LastTokenRequest().Form.Get("claims"))

	_, err := w.try(in.Account, entra.Request{Scopes: scopes})
	e := flowtest.Failure(t, err, entra.ErrInteractionRequired)
	merged := strings.Replace(e.Claims, `"polids"`, cp1+`,"polids"`, 1)
	require.NotEqual(t, merged, e.Claims)
	attempt, reply := w.browse(nil, options{Account: in.Account, Scopes: e.Scopes, Claims: e.Claims, Tenant: e.Tenant})
	assert.JSONEq(t, merged, flowtest.Query(attempt.URL).Get("claims"))
	stepped := flowtest.Must(w.complete(attempt, reply))
	assert.JSONEq(t, merged, w.fake.LastTokenRequest().Form.Get("claims"))
	assert.Equal(t, stepped.Token, w.token(in.Account, entra.Request{Scopes: scopes}))

	challenged := w.token(in.Account, entra.Request{Scopes: scopes, Claims: e.Claims})
	assert.JSONEq(t, merged, w.fake.LastTokenRequest().Form.Get("claims"))
	assert.NotEqual(t, stepped.Token, challenged, "claims bypass the cache")
	assert.Equal(t, challenged, w.token(in.Account, entra.Request{Scopes: scopes}))
}

func TestClientsThatShareACache(t *testing.T) {
	w := workforce(t)
	w.cfg.Cache = flowtest.Must(tokencache.New(tokencache.Config{}))
	w.app.Capabilities = []string{"cp1"}
	in := w.rebuild().signIn(nil, options{})
	assert.Equal(t, in.Token, w.rebuild().token(in.Account, entra.Request{}), "the same app shares its tokens")

	w.app.Capabilities = nil
	assert.NotContains(t, flowtest.Claims(w.rebuild().token(in.Account, entra.Request{}).AccessToken), "xms_cc")
	w.app = w.fake.PublicApp()
	_, err := w.rebuild().try(in.Account, entra.Request{})
	assert.ErrorIs(t, err, entra.ErrInteractionRequired, "another client ID")
	w.app = w.fake.App()
	_, err = w.through("organizations").try(in.Account, entra.Request{})
	assert.ErrorIs(t, err, entra.ErrInteractionRequired, "another authority")
}

func TestARevokedRefreshTokenIsNotSentAgain(t *testing.T) {
	w := workforce(t)
	in := w.signIn(nil, options{})
	w.fake.User().Revoke()
	for range 2 {
		_, err := w.try(in.Account, forced)
		assert.ErrorIs(t, err, entra.ErrInteractionRequired)
	}
	assert.Equal(t, 2, w.fake.TokenRequestCount())
}

func TestARefreshForAnotherUserIsRefused(t *testing.T) {
	for name, members := range map[string]func(*world, *entratest.User) object{
		"by its ID token": func(w *world, bob *entratest.User) object { return object{"id_token": w.idToken(minted{User: bob})} },
		"by its client_info": func(w *world, bob *entratest.User) object {
			return object{"client_info": clientInfo(bob.ID(), w.tenant.ID()), "id_token": nil}
		},
		"even if its access token is unusable": func(w *world, bob *entratest.User) object {
			return object{"id_token": w.idToken(minted{User: bob}), "token_type": "PoP"}
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := workforce(t)
			in := w.signIn(nil, options{})
			w.fake.EditNextTokenReply(members(w, w.user("bob")))
			_, err := w.try(in.Account, forced)
			assert.ErrorIs(t, err, entra.ErrInvalidToken)
			assert.Equal(t, in.Token, w.token(in.Account, entra.Request{}))
			w.token(in.Account, forced)
			assert.Equal(t, in.RefreshToken, w.fake.LastTokenRequest().Form.Get("refresh_token"))
		})
	}
	t.Run("a standard provider's tid makes nobody a guest", func(t *testing.T) {
		w := standard(t)
		in := w.signIn(nil, options{})
		w.fake.EditNextTokenReply(object{"id_token": w.idToken(minted{User: w.user("bob"), Claims: object{"tid": fixedTenant}})})
		_, err := w.try(in.Account, forced)
		assert.ErrorIs(t, err, entra.ErrInvalidToken)
	})
}

func TestARefreshThatCannotBeVerifiedGivesNoToken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := workforce(t)
		account, other := w.signIn(nil, options{}).Account, w.otherTenant()
		flowtest.Must(other.Invite(w.fake.User()))
		w.fake.Break(entratest.Fault{Endpoint: entratest.KeysEndpoint})
		w.fake.RotateKeys()
		time.Sleep(10 * time.Minute)
		_, err := w.try(account, entra.Request{Tenant: other.ID()})
		assert.ErrorIs(t, err, entra.ErrUnavailable)
	})
}

func TestResume(t *testing.T) {
	resume := func(w *world, refreshToken string, opts authcode.ResumeOptions) (entra.SignIn, error) {
		return w.rebuild().client.Resume(w.t.Context(), refreshToken, opts)
	}
	t.Run("it gives the same account, and rotates", func(t *testing.T) {
		w := workforce(t)
		first := w.signIn(nil, options{})
		_, scopes := w.api()
		in := flowtest.Must(resume(w, first.RefreshToken, authcode.ResumeOptions{Scopes: scopes}))
		assert.Equal(t, first.Account, in.Account)
		assert.Equal(t, in.Token, w.token(in.Account, entra.Request{Scopes: scopes}))
		w.token(in.Account, entra.Request{})
		assert.NotEqual(t, first.RefreshToken, in.RefreshToken)
		assert.Equal(t, in.RefreshToken, w.fake.LastTokenRequest().Form.Get("refresh_token"))
	})
	t.Run("a refresh token that is not rotated is kept", func(t *testing.T) {
		w := workforce(t)
		first := w.signIn(nil, options{})
		w.fake.EditNextTokenReply(object{"refresh_token": nil})
		in := flowtest.Must(resume(w, first.RefreshToken, authcode.ResumeOptions{}))
		assert.Equal(t, first.RefreshToken, in.RefreshToken)
		w.token(in.Account, forced)
	})
	t.Run("a B2C token goes to its policy", func(t *testing.T) {
		w := b2c(t, entratest.TenantConfig{})
		first := w.signIn(nil, options{Policy: entratest.ResetPolicy})
		_, err := resume(w, first.RefreshToken, authcode.ResumeOptions{})
		assert.Equal(t, "AADB2C90088", flowtest.Failure(t, err, entra.ErrInvalidClient).ServiceCode)
		assert.Equal(t, first.Account, flowtest.Must(resume(w, first.RefreshToken, authcode.ResumeOptions{Policy: entratest.ResetPolicy})).Account)
	})
	t.Run("a useless one is refused", func(t *testing.T) {
		w := workforce(t)
		for token, want := range map[string]error{" ": entra.ErrConfig, strings.Repeat("a", 257<<10): entra.ErrConfig, "unknown": entra.ErrInteractionRequired} {
			_, err := resume(w, token, authcode.ResumeOptions{})
			assert.ErrorIs(t, err, want)
		}
		assert.Equal(t, 1, w.fake.TokenRequestCount())
	})
}
