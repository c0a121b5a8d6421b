package implicit_test

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/implicit"
	"github.com/entra/entra/internal/flowtest"
)

func TestCompleteRefuses(t *testing.T) {
	type edit func(*world, entra.Attempt, url.Values)
	set := func(name, value string) edit {
		return func(_ *world, _ entra.Attempt, reply url.Values) { reply.Set(name, value) }
	}
	mint := func(opts entratest.TokenOptions) edit {
		return func(w *world, attempt entra.Attempt, reply url.Values) {
			if opts.Client = w.app; opts.Nonce == "" {
				opts.Nonce = flowtest.Query(attempt.URL).Get("nonce")
			}
			token, err := w.fake.IDToken(opts)
			require.NoError(w.t, err)
			reply.Set("id_token", token)
		}
	}
	for name, row := range map[string]struct {
		edit edit
		kind error
		says string
	}{
		"another state":              {set("state", "12345"), entra.ErrInvalidResponse, "state"},
		"no state":                   {set("state", ""), entra.ErrInvalidResponse, "state"},
		"no ID token":                {set("id_token", ""), entra.ErrInvalidResponse, "no ID token"},
		"a swapped access token":     {set("access_token", "someone-elses"), entra.ErrInvalidToken, "at_hash"},
		"another type of token":      {set("token_type", "PoP"), entra.ErrInvalidResponse, "bearer"},
		"an unreadable lifetime":     {set("expires_in", "soon"), entra.ErrInvalidResponse, "lifetime"},
		"a scope over 16 KiB":        {set("scope", strings.Repeat("s", 16<<10+1)), entra.ErrInvalidResponse, "scope"},
		"no at_hash":                 {mint(entratest.TokenOptions{}), entra.ErrInvalidToken, "at_hash"},
		"another nonce":              {mint(entratest.TokenOptions{Nonce: "678910"}), entra.ErrInvalidToken, "nonce"},
		"no nonce":                   {mint(entratest.TokenOptions{Claims: map[string]any{"nonce": nil}}), entra.ErrInvalidToken, "nonce"},
		"a forged ID token":          {mint(entratest.TokenOptions{Forged: true}), entra.ErrInvalidToken, "signature"},
		"an expired ID token":        {mint(entratest.TokenOptions{Expired: true}), entra.ErrExpired, "expired"},
		"an ID token of another app": {mint(entratest.TokenOptions{Claims: map[string]any{"aud": "other"}}), entra.ErrInvalidToken, "audience"},
		"two access tokens": {
			func(_ *world, _ entra.Attempt, reply url.Values) { reply.Add("access_token", "second") }, entra.ErrInvalidResponse, "twice",
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, graph(implicit.Both))
			attempt := w.begin(entra.SignInOptions{})
			reply := w.reply(attempt)
			row.edit(w, attempt, reply)
			in, err := w.Complete(t.Context(), attempt, reply)
			require.ErrorIs(t, err, row.kind)
			require.ErrorContains(t, err, row.says)
			require.NotContains(t, fmt.Sprintf("%+v", err), "eyJ")
			require.Zero(t, in)
			_, err = w.token(w.alice())
			require.ErrorIs(t, err, entra.ErrInteractionRequired)
			_, err = w.finish(attempt)
			require.NoError(t, err, "a bad reply does not spend the attempt")
		})
	}
}

func TestWhatNothingVouchesFor(t *testing.T) {
	t.Run("client_info and a refresh token are ignored", func(t *testing.T) {
		w := newWorld(t, graph(implicit.Both))
		alice := w.signIn()
		w.switchToBob()
		attempt := w.begin(entra.SignInOptions{})
		reply := w.reply(attempt)
		reply.Set("client_info", base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, `{"uid":%q,"utid":%q}`, w.fake.User().ID(), w.fake.Tenant().ID())))
		reply.Set("refresh_token", "planted")
		bob, err := w.Complete(t.Context(), attempt, reply)
		require.NoError(t, err)
		require.NotEqual(t, alice.Account.ID, bob.Account.ID)
		require.Empty(t, bob.RefreshToken)
		token, err := w.token(alice.Account)
		require.NoError(t, err)
		require.Equal(t, alice.Token, token)
		_, err = w.token(bob.Account, "Mail.Read")
		require.ErrorIs(t, err, entra.ErrInteractionRequired)
		require.Zero(t, w.fake.TokenRequestCount())
	})
	t.Run("a token that was not asked for is dropped", func(t *testing.T) {
		for _, response := range []implicit.Response{implicit.IDToken, implicit.AccessToken} {
			w := newWorld(t, implicit.Config{Response: response, Scopes: []string{"openid User.Read"}})
			attempt := w.begin(entra.SignInOptions{})
			reply := w.replyTo(attempt, "response_type", "id_token token")
			require.True(t, reply.Has("id_token") && reply.Has("access_token"))
			in, err := w.Complete(t.Context(), attempt, reply)
			require.NoError(t, err)
			require.Equal(t, response == implicit.IDToken, in.IDToken != "")
			require.Equal(t, response == implicit.AccessToken, in.Token.AccessToken != "")
			_, err = w.token(w.alice())
			require.ErrorIs(t, err, entra.ErrInteractionRequired)
		}
	})
}

func TestAnAttemptWorksOnceAndForAnHour(t *testing.T) {
	for _, response := range []implicit.Response{implicit.IDToken, implicit.AccessToken, implicit.Both} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, graph(response))
			attempt, late := w.begin(entra.SignInOptions{}), w.begin(entra.SignInOptions{})
			reply := w.reply(attempt)
			_, err := w.Complete(t.Context(), attempt, reply)
			require.NoError(t, err)
			_, err = w.Complete(t.Context(), attempt, reply)
			require.ErrorIs(t, err, entra.ErrExpired)
			time.Sleep(time.Hour + time.Second)
			_, err = w.finish(late)
			require.ErrorIs(t, err, entra.ErrExpired)
			_, err = w.Complete(t.Context(), entra.Attempt{}, nil)
			require.ErrorIs(t, err, entra.ErrConfig)
		})
	}
}

func TestALifetimeCountsFromTheIssue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, graph(implicit.Both))
		attempt := w.begin(entra.SignInOptions{})
		time.Sleep(20 * time.Minute)
		reply := w.reply(attempt)
		time.Sleep(30 * time.Minute)
		in, err := w.Complete(t.Context(), attempt, reply)
		require.NoError(t, err)
		require.LessOrEqual(t, time.Until(in.Token.Expiry), 30*time.Minute)
		require.GreaterOrEqual(t, time.Until(in.Token.Expiry), 25*time.Minute)
	})
}

func TestAnotherMachinesClockLengthensNoLifetime(t *testing.T) {
	t.Run("the service's is ahead", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, graph(implicit.Both))
			attempt := w.begin(entra.SignInOptions{})
			reply := w.reply(attempt)
			hash := sha256.Sum256([]byte(reply.Get("access_token")))
			early, err := w.fake.IDToken(entratest.TokenOptions{Client: w.app, Nonce: flowtest.Query(attempt.URL).Get("nonce"), Claims: map[string]any{
				"nbf": time.Now().Add(4 * time.Minute).Unix(), "at_hash": base64.RawURLEncoding.EncodeToString(hash[:16]),
			}})
			require.NoError(t, err)
			reply.Set("id_token", early)
			reply.Set("expires_in", "600")
			in, err := w.Complete(t.Context(), attempt, reply)
			require.NoError(t, err)
			require.Equal(t, 10*time.Minute, time.Until(in.Token.Expiry))
		})
	})
	t.Run("that of the instance that began is ahead", func(t *testing.T) {
		var attempt entra.Attempt
		w := newWorld(t, graph(implicit.Both))
		synctest.Test(t, func(*testing.T) {
			time.Sleep(200 * 365 * 24 * time.Hour)
			attempt = w.begin(entra.SignInOptions{})
		})
		in, err := w.finish(attempt)
		require.NoError(t, err)
		require.Less(t, time.Until(in.Token.Expiry), 2*time.Hour)
	})
}

func FuzzComplete(f *testing.F) {
	f.Add("access_token=a&token_type=Bearer&expires_in=3599&scope=s&id_token=eyJhbGciOiJub25lIn0.eyJuYmYiOjF9.")
	f.Add("error=access_denied&error_description=AADB2C90118%3A%0D%0A")
	fake, err := entratest.New(entratest.Config{})
	require.NoError(f, err)
	client, err := implicit.New(fake.App(), implicit.Config{RedirectURI: entratest.RedirectURI, Response: implicit.Both, Scopes: []string{"User.Read"}})
	require.NoError(f, err)
	attempt, err := client.Begin(f.Context(), entra.SignInOptions{})
	require.NoError(f, err)
	f.Fuzz(func(t *testing.T, fragment string) {
		reply, _ := url.ParseQuery(fragment)
		reply.Set("state", attempt.State)
		in, err := client.Complete(t.Context(), attempt, reply)
		require.ErrorAs(t, err, new(*entra.Error))
		require.NotContains(t, err.Error(), "\n")
		require.Zero(t, in)
	})
}

func TestDocumentedReplies(t *testing.T) {
	complete := func(w *world, attempt entra.Attempt, fragment string) (entra.SignIn, error) {
		reply, err := entra.RedirectValues("https://localhost/myapp/#" + fragment)
		require.NoError(w.t, err)
		return w.Complete(w.t.Context(), attempt, reply)
	}
	t.Run("both tokens were asked for, and only the ID token came", func(t *testing.T) {
		w := newWorld(t, graph(implicit.Both))
		attempt := w.begin(entra.SignInOptions{})
		in, err := complete(w, attempt, "&token_type=Bearer&expires_in=3599&id_token="+w.reply(attempt).Get("id_token")+"&state="+attempt.State)
		require.NoError(t, err)
		require.Equal(t, w.alice().ID, in.Account.ID)
		require.Zero(t, in.Token)
	})
	t.Run("an access token is opaque, and its scope may differ from the request's", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, graph(implicit.AccessToken))
			attempt := w.begin(entra.SignInOptions{})
			_, err := complete(w, attempt, "state="+attempt.State)
			require.ErrorIs(t, err, entra.ErrInvalidResponse)
			in, err := complete(w, attempt, "access_token=opaque&state="+attempt.State+"&token_type=Bearer&expires_in=3599&scope=https%3A%2F%2Fapi.example%2Fread")
			require.NoError(t, err)
			require.Equal(t, "opaque", in.Token.AccessToken)
			require.Equal(t, "https://api.example/read", in.Token.Scope)
			require.Equal(t, 3599*time.Second, time.Until(in.Token.Expiry))
		})
	})
	for fragment, kind := range map[string]error{
		"error=access_denied&error_description=the+user+canceled+the+authentication": entra.ErrCanceled,
		"error=user_authentication_required&error_description=not+silently":          entra.ErrInteractionRequired,
		"error=login_required":       entra.ErrInteractionRequired,
		"error=interaction_required": entra.ErrInteractionRequired,
		"error=consent_required":     entra.ErrConsentRequired,
		"error=unsupported_response": entra.ErrInvalidClient,
	} {
		t.Run(fragment, func(t *testing.T) {
			w := newWorld(t, graph(implicit.Both))
			_, err := complete(w, w.begin(entra.SignInOptions{}), fragment)
			require.ErrorIs(t, err, kind)
			e := flowtest.Details(t, err)
			require.Equal(t, flowtest.Query("?"+fragment).Get("error"), e.Code)
			require.Equal(t, flowtest.Query("?"+fragment).Get("error_description"), e.Description)
			require.Equal(t, []string{"User.Read"}, e.Scopes)
		})
	}
	t.Run("a registration that does not allow the grant is told how to", func(t *testing.T) {
		for _, response := range []implicit.Response{implicit.IDToken, implicit.AccessToken} {
			w := newWorld(t, graph(response))
			require.NoError(t, w.app.Update(func(cfg *entratest.AppConfig) { cfg.ImplicitIDToken, cfg.ImplicitAccessToken = false, false }))
			_, err := w.finish(w.begin(entra.SignInOptions{}))
			require.ErrorIs(t, err, entra.ErrInvalidClient)
			require.ErrorContains(t, err, "under Authentication")
		}
	})
}
