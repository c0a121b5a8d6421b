package authcode_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

func TestSignOut(t *testing.T) {
	strict := entratest.TenantConfig{Policies: []entratest.Policy{{Name: "B2C_1_strict", RequireIDTokenHint: true}}}
	for name, w := range map[string]*world{"Entra": workforce(t), "B2C": b2c(t, strict), "a standard provider": standard(t)} {
		t.Run("at "+name+" it ends the tokens and the browser's session", func(t *testing.T) {
			require.NoError(t, w.fake.Mount("app.example", http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})))
			browser := w.fake.Browser()
			in, bob := flowtest.Must(w.complete(w.browseWith(browser, options{}))), w.signIn(w.user("bob"), options{})
			flowtest.Must(w.complete(w.browseWith(browser, options{Prompt: entra.PromptNone})))

			logout := flowtest.Must(w.client.SignOut(t.Context(), in.Account, entra.SignOutOptions{ReturnTo: "https://app.example/", IDToken: in.IDToken, State: "bye"}))
			assert.True(t, strings.HasPrefix(logout, w.tenant.URL()+"/oauth2/v2.0/logout?"), logout)
			want := url.Values{"client_id": {w.app.ClientID}, "post_logout_redirect_uri": {"https://app.example/"}, "id_token_hint": {in.IDToken}, "state": {"bye"}}
			if hint, ok := flowtest.Claims(entra.Token{AccessToken: in.IDToken}.AccessToken)["login_hint"].(string); ok {
				want.Set("logout_hint", hint)
			}
			assert.Equal(t, want, flowtest.Query(logout))
			_, err := w.try(in.Account, entra.Request{})
			assert.ErrorIs(t, err, entra.ErrInteractionRequired)
			assert.Equal(t, bob.Token, w.token(bob.Account, entra.Request{}))

			assert.Equal(t, "https://app.example/?state=bye", flowtest.Must(browser.Visit(t.Context(), logout)).URL)
			_, err = w.complete(w.browseWith(browser, options{Prompt: entra.PromptNone}))
			assert.ErrorIs(t, err, entra.ErrInteractionRequired)
		})
	}
	t.Run("a bad ReturnTo is an error, and the tokens are gone all the same", func(t *testing.T) {
		w := workforce(t)
		in := w.signIn(nil, options{})
		_, err := w.client.SignOut(t.Context(), in.Account, entra.SignOutOptions{ReturnTo: "http://app.example/"})
		assert.ErrorIs(t, err, entra.ErrConfig)
		_, err = w.try(in.Account, entra.Request{})
		assert.ErrorIs(t, err, entra.ErrInteractionRequired)
	})
	t.Run("an empty account is a mistake, and an unknown one is not", func(t *testing.T) {
		w := workforce(t)
		_, err := w.client.SignOut(t.Context(), entra.Account{}, entra.SignOutOptions{})
		assert.ErrorIs(t, err, entra.ErrConfig)
		assert.NotEmpty(t, flowtest.Must(w.client.SignOut(t.Context(), entra.Account{ID: "gone"}, entra.SignOutOptions{})))
	})
	t.Run("a provider with no logout endpoint gives no URL", func(t *testing.T) {
		w := standard(t)
		w.fake.Break(entratest.Fault{Endpoint: entratest.DiscoveryEndpoint, Edit: func(d object) { delete(d, "end_session_endpoint") }})
		assert.Empty(t, flowtest.Must(w.client.SignOut(t.Context(), w.signIn(nil, options{}).Account, entra.SignOutOptions{})))
	})
}
