package implicit_test

import (
	"context"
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
	"github.com/entra/entra/tokencache"
)

func TestNewRefuses(t *testing.T) {
	app := entra.App{Authority: entra.Tenant("common"), ClientID: "app", AllowTenant: entra.AnyTenant}
	const uri = entratest.RedirectURI
	for name, row := range map[string]struct {
		cfg  implicit.Config
		says string
	}{
		"no redirect URI":                     {implicit.Config{}, "RedirectURI"},
		"a redirect URI in the clear":         {implicit.Config{RedirectURI: "http://app.example/"}, "https"},
		"tokens in the query":                 {implicit.Config{RedirectURI: uri, ResponseMode: entra.ResponseQuery}, "logs"},
		"an unknown response":                 {implicit.Config{RedirectURI: uri, Response: 3}, "Config.Response"},
		"a negative response":                 {implicit.Config{RedirectURI: uri, Response: -1}, "Config.Response"},
		"a tenant filter that it cannot keep": {implicit.Config{RedirectURI: uri, Response: implicit.AccessToken}, "AllowTenant"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := implicit.New(app, row.cfg)
			require.ErrorIs(t, err, entra.ErrConfig)
			require.ErrorContains(t, err, row.says)
		})
	}
}

func TestEachResponseInEachMode(t *testing.T) {
	for response, want := range map[implicit.Response]struct{ kind, scope string }{
		implicit.IDToken:     {"id_token", "User.Read openid profile"},
		implicit.AccessToken: {"token", "User.Read"},
		implicit.Both:        {"id_token token", "User.Read openid profile"},
	} {
		for mode, sent := range map[entra.ResponseMode]string{"": "form_post", entra.ResponseFormPost: "form_post", entra.ResponseFragment: "fragment"} {
			t.Run(want.kind+" by "+string(mode), func(t *testing.T) {
				cfg := graph(response)
				cfg.ResponseMode = mode
				w := newWorld(t, cfg)
				attempt := w.begin(entra.SignInOptions{})
				q := flowtest.Query(attempt.URL)
				require.NotEmpty(t, q.Get("nonce"))
				require.Equal(t, url.Values{
					"client_id": {w.app.ClientID()}, "response_type": {want.kind}, "redirect_uri": {entratest.RedirectURI},
					"scope": {want.scope}, "response_mode": {sent}, "state": {attempt.State}, "nonce": q["nonce"],
				}, q)

				reply := w.reply(attempt)
				in, err := w.Complete(t.Context(), attempt, reply)
				require.NoError(t, err)
				require.Equal(t, reply.Get("id_token"), in.IDToken)
				require.Equal(t, reply.Get("access_token"), in.Token.AccessToken)
				require.Equal(t, reply.Get("scope"), in.Token.Scope)
				if response == implicit.AccessToken {
					require.Equal(t, entra.SignIn{Token: in.Token}, in)
				} else {
					require.Equal(t, w.alice().ID, in.Account.ID)
					require.Equal(t, w.fake.User().Username(), in.Identity.Username)
				}
				cached, err := w.token(w.alice())
				if response == implicit.Both {
					require.NoError(t, err)
					require.Equal(t, in.Token, cached)
				} else {
					require.ErrorIs(t, err, entra.ErrInteractionRequired)
				}
				require.Zero(t, w.fake.TokenRequestCount())
			})
		}
	}
}

func TestEachKindOfTenant(t *testing.T) {
	for _, tenant := range []string{"common", "organizations", "consumers", "contoso.onmicrosoft.com"} {
		t.Run(tenant, func(t *testing.T) {
			w := newWorld(t, implicit.Config{})
			app, home := w.app.App(), w.fake.Tenant()
			app.Authority = w.fake.Authority(tenant)
			w.use(app, graph(implicit.Both))
			if tenant == "consumers" {
				home = w.fake.Consumers()
			}
			w.browser.User = home.User()
			require.Contains(t, w.begin(entra.SignInOptions{}).URL, "/"+tenant+"/oauth2/v2.0/authorize?")
			in := w.signIn()
			require.Equal(t, home.ID(), in.Account.TenantID)
			token, err := w.token(in.Account)
			require.NoError(t, err)
			require.Equal(t, in.Token, token)
		})
	}
}

func TestTheTenantFilterBindsEachResponse(t *testing.T) {
	for _, response := range []implicit.Response{implicit.IDToken, implicit.AccessToken, implicit.Both} {
		w := newWorld(t, implicit.Config{})
		app := w.app.App()
		app.AllowTenant = entra.OnlyTenants(w.fake.Consumers().ID())
		w.use(app, graph(response))
		_, err := w.finish(w.begin(entra.SignInOptions{}))
		require.ErrorIs(t, err, entra.ErrDenied)
	}
}

func TestPromptsAndHints(t *testing.T) {
	for prompt, pages := range map[entra.Prompt][]string{
		"": nil, entra.PromptNone: nil, entra.PromptLogin: {"signin"}, entra.PromptSelectAccount: {"signin"},
		entra.PromptCreate: {"signin"}, entra.PromptConsent: {"consent"},
	} {
		t.Run(string(prompt), func(t *testing.T) {
			w := newWorld(t, implicit.Config{})
			w.signIn()
			attempt := w.begin(entra.SignInOptions{Prompt: prompt})
			require.Equal(t, string(prompt), flowtest.Query(attempt.URL).Get("prompt"))
			_, err := w.finish(attempt)
			require.NoError(t, err)
			require.Equal(t, append([]string{"signin"}, pages...), w.browser.Shown())
		})
	}
	w := newWorld(t, graph(implicit.Both))
	q := flowtest.Query(w.begin(entra.SignInOptions{LoginHint: "a+b@contoso.com", DomainHint: "contoso.com", ConsentScopes: []string{"email"}}).URL)
	require.Equal(t, "a+b@contoso.com", q.Get("login_hint"))
	require.Equal(t, "contoso.com", q.Get("domain_hint"))
	require.Equal(t, "User.Read email openid profile", q.Get("scope"))
}

func TestAnAccessTokenNeedsAnAPI(t *testing.T) {
	for _, response := range []implicit.Response{implicit.AccessToken, implicit.Both} {
		w := newWorld(t, implicit.Config{Response: response, Scopes: []string{"openid email"}})
		_, err := w.Begin(t.Context(), entra.SignInOptions{ConsentScopes: []string{"User.Read"}})
		require.ErrorIs(t, err, entra.ErrConfig)
	}
}

func TestRenewal(t *testing.T) {
	t.Run("replaces an expired token and shows nothing", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, graph(implicit.Both))
			first := w.signIn()
			time.Sleep(time.Hour - time.Second)
			token, err := w.token(first.Account)
			require.NoError(t, err)
			require.Equal(t, first.Token, token)
			time.Sleep(time.Second)
			_, err = w.token(first.Account)
			require.ErrorIs(t, err, entra.ErrInteractionRequired)

			attempt := w.renew(entra.SignInOptions{Account: first.Account})
			require.Equal(t, "none", flowtest.Query(attempt.URL).Get("prompt"))
			require.Equal(t, first.Account.Username, flowtest.Query(attempt.URL).Get("login_hint"))
			_, err = w.finish(attempt)
			require.NoError(t, err)
			token, err = w.token(first.Account)
			require.NoError(t, err)
			require.Equal(t, time.Hour, time.Until(token.Expiry))
			require.Equal(t, []string{"signin"}, w.browser.Shown())
		})
	})
	t.Run("gets a token for each API after a sign-in with an ID token alone", func(t *testing.T) {
		w := newWorld(t, implicit.Config{})
		account := w.signIn().Account
		require.Equal(t, "id_token", flowtest.Query(w.renew(entra.SignInOptions{Account: account}).URL).Get("response_type"))
		got := map[string]entra.Token{}
		for _, scope := range []string{"User.Read", w.fake.Registration().Scope(entratest.UserScope)} {
			_, err := w.token(account, scope)
			e := flowtest.Details(t, err)
			in, err := w.finish(w.renew(entra.SignInOptions{Account: account, Scopes: e.Scopes, Tenant: e.Tenant}))
			require.NoError(t, err)
			got[scope] = in.Token
		}
		for scope, want := range got {
			token, err := w.token(account, scope)
			require.NoError(t, err)
			require.Equal(t, want, token)
		}
	})
	t.Run("of a token alone needs only a hint", func(t *testing.T) {
		w := newWorld(t, graph(implicit.AccessToken))
		w.signIn()
		attempt := w.renew(entra.SignInOptions{LoginHint: w.fake.User().Username()})
		require.Equal(t, "token", flowtest.Query(attempt.URL).Get("response_type"))
		in, err := w.finish(attempt)
		require.NoError(t, err)
		require.NotEmpty(t, in.Token.AccessToken)
	})
	t.Run("is refused from another user, whatever the response", func(t *testing.T) {
		for _, response := range []implicit.Response{implicit.IDToken, implicit.AccessToken, implicit.Both} {
			w := newWorld(t, graph(response))
			attempt := w.renew(entra.SignInOptions{Account: w.alice()})
			w.switchToBob()
			_, err := w.Complete(t.Context(), attempt, w.replyTo(attempt, "prompt", "login"))
			require.ErrorIs(t, err, entra.ErrInvalidResponse)
			require.ErrorContains(t, err, "another user")
		}
	})
	t.Run("with no session asks for interaction", func(t *testing.T) {
		w := newWorld(t, graph(implicit.Both))
		_, err := w.finish(w.renew(entra.SignInOptions{Account: w.alice()}))
		require.ErrorIs(t, err, entra.ErrInteractionRequired)
	})
	t.Run("needs an account and takes no prompt", func(t *testing.T) {
		w := newWorld(t, implicit.Config{})
		for _, opts := range []entra.SignInOptions{{LoginHint: "alice"}, {Account: w.alice(), Prompt: entra.PromptLogin}} {
			_, err := w.Renew(t.Context(), opts)
			require.ErrorIs(t, err, entra.ErrConfig)
		}
	})
}

func TestUsersOfOneCacheKeepTheirOwnTokens(t *testing.T) {
	cfg := graph(implicit.Both)
	var err error
	cfg.Cache, err = tokencache.New(tokencache.Config{})
	require.NoError(t, err)
	w := newWorld(t, cfg)
	alice := w.signIn()
	w.switchToBob()
	bob := w.signIn()
	w.use(w.app.App(), cfg)
	for _, in := range []entra.SignIn{alice, bob} {
		token, err := w.token(in.Account)
		require.NoError(t, err)
		require.Equal(t, in.Token, token)
	}
}

func TestSignOut(t *testing.T) {
	for _, response := range []implicit.Response{implicit.AccessToken, implicit.Both} {
		w := newWorld(t, graph(response))
		logout, err := w.SignOut(t.Context(), w.signIn().Account, entra.SignOutOptions{ReturnTo: entratest.RedirectURI})
		require.NoError(t, err)
		require.True(t, strings.HasPrefix(logout, w.fake.Tenant().URL()+"/oauth2/v2.0/logout?"), logout)
		require.Equal(t, entratest.RedirectURI, flowtest.Query(logout).Get("post_logout_redirect_uri"))
		_, err = w.token(w.alice())
		require.ErrorIs(t, err, entra.ErrInteractionRequired)

		logout, err = w.SignOut(t.Context(), w.alice(), entra.SignOutOptions{})
		require.NoError(t, err)
		require.NotContains(t, flowtest.Query(logout), "post_logout_redirect_uri")
		_, err = w.browser.Visit(t.Context(), logout)
		require.NoError(t, err)
		_, err = w.finish(w.renew(entra.SignInOptions{Account: w.alice()}))
		require.ErrorIs(t, err, entra.ErrInteractionRequired)
	}
}

func TestAnAccessTokenClientSignsOutAnAccountThatItRenewed(t *testing.T) {
	w := newWorld(t, graph(implicit.AccessToken))
	in, err := w.finish(w.begin(entra.SignInOptions{Account: w.alice()}))
	require.NoError(t, err)
	_, err = w.token(in.Account)
	require.NoError(t, err)
	_, err = w.SignOut(t.Context(), in.Account, entra.SignOutOptions{})
	require.NoError(t, err)
	_, err = w.token(in.Account)
	require.ErrorIs(t, err, entra.ErrInteractionRequired)
}

func TestANilContextIsAnError(t *testing.T) {
	var none context.Context
	w := newWorld(t, graph(implicit.Both))
	attempt := w.begin(entra.SignInOptions{})
	_, completing := w.Complete(none, attempt, w.reply(attempt))
	_, renewing := w.Renew(none, entra.SignInOptions{Account: w.alice()})
	_, leaving := w.SignOut(none, w.alice(), entra.SignOutOptions{})
	for _, err := range []error{completing, renewing, leaving} {
		require.ErrorIs(t, err, entra.ErrConfig)
	}
}

func TestB2C(t *testing.T) {
	w := newWorld(t, implicit.Config{})
	tenant, err := w.fake.AddTenant(entratest.TenantConfig{Kind: entratest.B2C})
	require.NoError(t, err)
	cfg := registration
	cfg.MultiTenant = false
	app, err := tenant.AddApp(cfg)
	require.NoError(t, err)
	w.use(app.App(), implicit.Config{Response: implicit.Both, Scopes: []string{app.ClientID()}})

	w.browser.Choice = entratest.ForgotPassword
	_, err = w.finish(w.begin(entra.SignInOptions{}))
	require.ErrorIs(t, err, entra.ErrPasswordReset)
	w.browser.Choice = entratest.Cancel
	_, err = w.finish(w.begin(entra.SignInOptions{}))
	require.ErrorIs(t, err, entra.ErrCanceled)

	w.browser.Choice = entratest.Accept
	account := w.signIn().Account
	renewed, err := w.finish(w.renew(entra.SignInOptions{Account: account}))
	require.NoError(t, err)
	token, err := w.token(account)
	require.NoError(t, err)
	require.Equal(t, renewed.Token, token)

	edited, err := w.finish(w.begin(entra.SignInOptions{Account: account, Policy: entratest.ProfilePolicy}))
	require.NoError(t, err)
	require.Equal(t, entratest.ProfilePolicy, edited.Account.Policy)

	attempt := w.begin(entra.SignInOptions{})
	other := entra.Attempt{URL: strings.Replace(attempt.URL, entratest.SignInPolicy, entratest.ResetPolicy, 1)}
	_, err = w.Complete(t.Context(), attempt, w.reply(other))
	require.ErrorIs(t, err, entra.ErrInvalidToken, "another policy may not answer")
}
