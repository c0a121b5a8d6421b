package portal_test

import (
	"bytes"
	"encoding/base64"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/implicit/portal"
)

func (w *world) authorize(opts entra.SignInOptions) (entra.Attempt, url.Values) {
	w.t.Helper()
	attempt, err := w.Begin(w.t.Context(), opts)
	require.NoError(w.t, err)
	reply, err := w.fake.Browser().SignIn(w.t.Context(), attempt.URL)
	require.NoError(w.t, err)
	return attempt, reply
}

func TestAuthorize(t *testing.T) {
	for _, inHeader := range []bool{false, true} {
		w := newWorld(t, entratest.PortalConfig{NonceInHeader: inHeader})
		attempt, reply := w.authorize(entra.SignInOptions{})
		sent := w.fake.Requests(entratest.AuthorizeEndpoint)[0].Form
		require.Len(t, sent.Get("nonce"), 20)
		require.Len(t, attempt.State, 20)
		require.Equal(t, url.Values{
			"client_id": {w.site.ClientID()}, "redirect_uri": {w.site.RedirectURI()}, "response_type": {"token"},
			"state": {attempt.State}, "nonce": sent["nonce"],
		}, sent)

		in, err := w.Complete(t.Context(), attempt, reply)
		require.NoError(t, err)
		require.Equal(t, w.fake.User().ID(), in.Identity.Subject)
		require.Equal(t, "contoso.powerappsportals.com#"+w.fake.User().ID(), in.Account.ID)
		require.Equal(t, reply.Get("token"), in.Token.AccessToken)
		require.Equal(t, reply.Get("token"), in.IDToken)
		_, err = w.Complete(t.Context(), attempt, reply)
		require.ErrorIs(t, err, entra.ErrExpired, "an attempt works once")

		attempt, reply = w.authorize(entra.SignInOptions{Account: in.Account})
		_, err = w.Complete(t.Context(), attempt, reply)
		require.NoError(t, err)
	}
}

func TestExpiresInOnlyShortensALife(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, entratest.PortalConfig{})
		for expiresIn, life := range map[string]time.Duration{"60": time.Minute, "3599": 15 * time.Minute, "": 15 * time.Minute} {
			attempt, reply := w.authorize(entra.SignInOptions{})
			reply.Set("expires_in", expiresIn)
			in, err := w.Complete(t.Context(), attempt, reply)
			require.NoError(t, err)
			require.Equal(t, life, time.Until(in.Token.Expiry))
		}
	})
}

func TestCompleteRefuses(t *testing.T) {
	w := newWorld(t, entratest.PortalConfig{})
	attempt, reply := w.authorize(entra.SignInOptions{Account: entra.Account{ID: "contoso.powerappsportals.com#" + w.fake.User().ID()}})
	nonce := w.fake.Requests(entratest.AuthorizeEndpoint)[0].Form.Get("nonce")
	bob, _ := w.bob()
	for name, row := range map[string]struct {
		state, token string
		kind         error
		says         string
	}{
		"another state":   {"other", reply.Get("token"), entra.ErrInvalidResponse, "state"},
		"no token":        {attempt.State, "", entra.ErrInvalidResponse, "no token"},
		"no nonce":        {attempt.State, w.mint(entratest.TokenOptions{}), entra.ErrInvalidToken, "nonce"},
		"another nonce":   {attempt.State, w.mint(entratest.TokenOptions{Nonce: "other"}), entra.ErrInvalidToken, "nonce"},
		"a forged token":  {attempt.State, w.mint(entratest.TokenOptions{Nonce: nonce, Forged: true}), entra.ErrInvalidToken, "signature"},
		"another visitor": {attempt.State, w.mint(entratest.TokenOptions{Nonce: nonce, User: bob}), entra.ErrInvalidResponse, "another user"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := w.Complete(t.Context(), attempt, url.Values{"state": {row.state}, "token": {row.token}})
			require.ErrorIs(t, err, row.kind)
			require.ErrorContains(t, err, row.says)
		})
	}
	for _, another := range []func(*portal.Config){
		func(cfg *portal.Config) { cfg.ClientID = "other" },
		func(cfg *portal.Config) { cfg.URL = "other.example" },
	} {
		w.configure(another)
		_, err := w.Complete(t.Context(), attempt, reply)
		require.ErrorIs(t, err, entra.ErrConfig)
	}
}

func TestAnAttemptThatLostItsNonceMatchesNoToken(t *testing.T) {
	w := newWorld(t, entratest.PortalConfig{})
	attempt, reply := w.authorize(entra.SignInOptions{})
	version, encoded, _ := strings.Cut(attempt.Secret, ".")
	pending, err := base64.RawURLEncoding.DecodeString(encoded)
	require.NoError(t, err)
	attempt.Secret = version + "." + base64.RawURLEncoding.EncodeToString(bytes.Replace(pending, []byte(`"nonce"`), []byte(`"lost"`), 1))
	reply.Set("token", w.mint(entratest.TokenOptions{}))
	_, err = w.Complete(t.Context(), attempt, reply)
	require.ErrorIs(t, err, entra.ErrInvalidToken)
}

func TestBeginRefusesWhatAPortalWouldIgnore(t *testing.T) {
	w := newWorld(t, entratest.PortalConfig{})
	for _, opts := range []entra.SignInOptions{
		{Prompt: entra.PromptLogin}, {LoginHint: "a"}, {DomainHint: "a"}, {Claims: "{}"}, {MaxAge: time.Minute}, {Policy: "a"}, {Tenant: "a"},
		{Extra: url.Values{"state": {"mine"}}}, {Account: entra.Account{Username: "a"}},
	} {
		_, err := w.Begin(t.Context(), opts)
		require.ErrorIs(t, err, entra.ErrConfig)
	}
	w.configure(func(cfg *portal.Config) { cfg.RedirectURI = "" })
	_, err := w.Begin(t.Context(), entra.SignInOptions{})
	require.ErrorContains(t, err, "Config.RedirectURI")
}

func TestAuthorizeShowsItsErrorAtThePortal(t *testing.T) {
	w := newWorld(t, entratest.PortalConfig{})
	w.configure(func(cfg *portal.Config) { cfg.ClientID = "unregistered" })
	attempt, err := w.Begin(t.Context(), entra.SignInOptions{})
	require.NoError(t, err)
	page, err := w.fake.Browser().Visit(t.Context(), attempt.URL)
	require.NoError(t, err)
	require.Contains(t, page.Body, "PortalSTS0001")
}
