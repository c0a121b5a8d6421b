package obo_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/tokencache"
	"github.com/entra/entra/tokencache/storetest"
)

func TestLongRunningOBO(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, ctx := setUp(t), t.Context()
		assertion := w.assertion(minted{})
		first := flowtest.Must(w.client.StartSession(ctx, "job", assertion, plain))
		assert.Equal(t, w.cfg.Scopes[0]+" offline_access", w.fake.LastTokenRequest().Form.Get("scope"))
		assert.Equal(t, first, flowtest.Must(w.client.Session("job").Token(ctx, plain)))
		w.token(assertion, plain)
		assert.Equal(t, 2, w.fake.TokenRequestCount())

		used := map[string]bool{}
		for range 2 {
			time.Sleep(2 * time.Hour)
			token := flowtest.Must(w.client.Session("job").Token(ctx, plain))
			assert.Equal(t, time.Hour, time.Until(token.Expiry))
			assert.Equal(t, w.fake.User().ID(), flowtest.Claims(token.AccessToken)["oid"])
			used[w.fake.LastTokenRequest().Form.Get("refresh_token")] = true
		}
		assert.Len(t, used, 2, "the refresh token rotates")
		_, err := w.try(assertion, plain)
		assert.Contains(t, flowtest.Failure(t, err, entra.ErrExpired).Error(), "new token")
	})
}

func TestAnAssertionThatTheServiceFindsExpired(t *testing.T) {
	w := setUp(t)
	w.fake.Break(entratest.Fault{Error: "invalid_grant", Number: 500133})
	_, err := w.try(w.assertion(minted{}), plain)
	assert.Contains(t, flowtest.Failure(t, err, entra.ErrExpired).Error(), "new token")
	assert.NotErrorIs(t, err, entra.ErrInteractionRequired)
}

func TestASessionKeepsAGuestsTenantIfTheAssertionExpiresMeanwhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := setUp(t).through("common")
		_, guest := w.guest()
		w.fake.Break(entratest.Fault{Times: 1, Edit: func(object) { time.Sleep(3 * time.Second) }})
		flowtest.Must(w.client.StartSession(t.Context(), "job", w.assertion(minted{User: guest, Lifetime: 2 * time.Second}), plain))
		assert.Equal(t, guest.ID(), flowtest.Claims(flowtest.Must(w.client.Session("job").Token(t.Context(), forced)).AccessToken)["oid"])
	})
}

func TestSessionsAreApart(t *testing.T) {
	w, ctx := setUp(t), t.Context()
	bob, graph := w.bob(), entra.Request{Scopes: []string{"User.Read"}}
	user := func(key string, req entra.Request) any {
		return flowtest.Claims(flowtest.Must(w.client.Session(key).Token(ctx, req)).AccessToken)["oid"]
	}
	flowtest.Must(w.client.StartSession(ctx, "a", w.assertion(minted{}), plain))
	flowtest.Must(w.client.StartSession(ctx, "b", w.assertion(minted{User: bob}), plain))
	assert.Equal(t, w.fake.User().ID(), user("a", graph))
	assert.Equal(t, bob.ID(), user("b", graph))

	flowtest.Must(w.client.StartSession(ctx, "a", w.assertion(minted{User: bob}), plain))
	assert.Equal(t, bob.ID(), user("a", graph), "nothing is left of the session that was replaced")

}

func TestASessionsKeyIsNotAnAssertion(t *testing.T) {
	w := setUp(t)
	host, _ := w.guest()
	req := entra.Request{Tenant: host.ID()}
	flowtest.Must(w.client.StartSession(t.Context(), "job", w.assertion(minted{}), req))
	_, err := w.try("job", req)
	assert.ErrorIs(t, err, entra.ErrInvalidToken)
}

func TestASessionEnds(t *testing.T) {
	t.Run("on every instance, when it is ended", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			w, ctx := setUp(t), t.Context()
			shared := tokencache.Config{Store: new(storetest.Memory), Keys: [][]byte{make([]byte, 32)}}
			w.cfg.Cache = flowtest.Must(tokencache.New(shared))
			one := w.rebuild().client
			w.cfg.Cache = flowtest.Must(tokencache.New(shared))
			two := w.rebuild().client

			token := flowtest.Must(one.StartSession(ctx, "job", w.assertion(minted{}), plain))
			assert.Equal(t, token.AccessToken, flowtest.Must(two.Session("job").Token(ctx, plain)).AccessToken)
			require.NoError(t, one.EndSession(ctx, "job"))
			_, err := one.Session("job").Token(ctx, plain)
			assert.ErrorIs(t, err, entra.ErrInteractionRequired)
			time.Sleep(time.Minute + time.Second)
			_, err = two.Session("job").Token(ctx, plain)
			assert.ErrorIs(t, err, entra.ErrInteractionRequired)
		})
	})
	t.Run("when the user's tokens are revoked", func(t *testing.T) {
		w := setUp(t)
		flowtest.Must(w.client.StartSession(t.Context(), "job", w.assertion(minted{}), plain))
		w.fake.User().Revoke()
		_, err := w.client.Session("job").Token(t.Context(), forced)
		assert.ErrorIs(t, err, entra.ErrInteractionRequired)
	})
}

func TestAFailedStartLeavesTheSessionAsItWas(t *testing.T) {
	w, ctx := setUp(t), t.Context()
	token, bobs := flowtest.Must(w.client.StartSession(ctx, "job", w.assertion(minted{}), plain)), w.assertion(minted{User: w.bob()})
	for _, missing := range []string{"refresh_token", "access_token"} {
		w.fake.EditNextTokenReply(object{missing: nil})
		_, err := w.client.StartSession(ctx, "job", bobs, plain)
		assert.ErrorIs(t, err, entra.ErrInvalidResponse, missing)
		assert.Equal(t, token, flowtest.Must(w.client.Session("job").Token(ctx, plain)))
	}
}

func TestAnEmptyKeyIsAMistake(t *testing.T) {
	w, ctx := setUp(t), t.Context()
	for _, key := range []string{"", " "} {
		_, err := w.client.StartSession(ctx, key, w.assertion(minted{}), plain)
		assert.ErrorIs(t, err, entra.ErrConfig)
		assert.ErrorIs(t, w.client.EndSession(ctx, key), entra.ErrConfig)
	}
	_, err := w.client.Session("").Token(ctx, plain)
	assert.ErrorIs(t, err, entra.ErrConfig)
	assert.Zero(t, w.fake.TokenRequestCount())
}
