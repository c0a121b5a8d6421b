package portal_test

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/implicit/portal"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/tokencache"
)

func TestTokenRequest(t *testing.T) {
	for _, inHeader := range []bool{false, true} {
		w := newWorld(t, entratest.PortalConfig{NonceInHeader: inHeader})
		require.Equal(t, w.fake.User().ID(), w.holder(w.session))
		_, err := w.For(w.session).Token(t.Context(), entra.Request{ForceRefresh: true})
		require.NoError(t, err)

		sent := w.fake.TokenRequests()
		require.Len(t, sent, 2)
		require.Equal(t, http.MethodPost, sent[0].Method)
		require.Equal(t, w.site.URL()+"/_services/auth/token?"+sent[0].Form.Encode(), sent[0].URL)
		require.Equal(t, "XMLHttpRequest", sent[0].Header.Get("X-Requested-With"))
		require.Equal(t, url.Values{
			"client_id": {w.site.ClientID()}, "redirect_uri": {w.site.RedirectURI()}, "response_type": {"token"},
			"state": sent[0].Form["state"], "nonce": sent[0].Form["nonce"],
		}, sent[0].Form)
		for _, name := range []string{"state", "nonce"} {
			require.Len(t, sent[0].Form.Get(name), 20)
			require.NotEqual(t, sent[0].Form.Get(name), sent[1].Form.Get(name))
		}
	}
}

func TestAClientIDIsOptionalByOptIn(t *testing.T) {
	w := newWorld(t, entratest.PortalConfig{})
	w.configure(func(cfg *portal.Config) { cfg.ClientID, cfg.RedirectURI, cfg.InsecureAllowNoAudience = "", "", true })
	require.Equal(t, w.fake.User().ID(), w.holder(w.session))
	require.NotContains(t, w.fake.TokenRequests()[0].Form, "client_id")
}

func TestTokensAreCachedForTheirLife(t *testing.T) {
	for setting, life := range map[time.Duration]time.Duration{0: 15 * time.Minute, time.Minute: time.Minute, time.Hour: time.Hour} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, entratest.PortalConfig{Lifetime: setting})
			var callers sync.WaitGroup
			for range 20 {
				callers.Go(func() {
					token, err := w.token(w.session)
					assert.NoError(t, err)
					assert.Equal(t, life, time.Until(token.Expiry))
				})
			}
			callers.Wait()
			require.Equal(t, 1, w.fake.TokenRequestCount())

			time.Sleep(life - time.Second)
			token, err := w.token(w.session)
			require.NoError(t, err)
			require.Equal(t, life, time.Until(token.Expiry), "it is renewed early")

			w.site.SignOut(w.session)
			time.Sleep(life)
			_, err = w.token(w.session)
			require.ErrorIs(t, err, entra.ErrInteractionRequired)
		})
	}
}

func TestSessionsAreKeyedByAllTheirCookies(t *testing.T) {
	w := newWorld(t, entratest.PortalConfig{})
	bob, bobs := w.bob()
	alice, alices := w.fake.User(), w.session
	cookie := func(name, value string) *http.Cookie { return &http.Cookie{Name: name, Value: value} }
	for i, row := range []struct {
		cookies []*http.Cookie
		holder  *entratest.User
	}{
		{[]*http.Cookie{alices}, alice},
		{[]*http.Cookie{bobs}, bob},
		{[]*http.Cookie{cookie("a", "bc"), alices}, alice},
		{[]*http.Cookie{cookie("a", "bc"), bobs}, bob},
		{[]*http.Cookie{cookie("ab", "c"), alices}, alice},
		{[]*http.Cookie{cookie("a", "b c=d"), alices}, alice},
		{[]*http.Cookie{cookie("a", "b"), cookie("c", "d"), alices}, alice},
		{[]*http.Cookie{cookie("a", ""), alices}, alice},
		{[]*http.Cookie{alices, bobs}, alice},
		{[]*http.Cookie{bobs, alices}, bob},
	} {
		require.Equal(t, row.holder.ID(), w.holder(row.cookies...))
		require.Equal(t, i+1, w.fake.TokenRequestCount())
	}
	w.fake.ClearRequests()
	require.Equal(t, alice.ID(), w.holder(cookie("c", "d"), alices, &http.Cookie{Name: "a", Value: "b", Path: "/", HttpOnly: true}))
	require.Zero(t, w.fake.TokenRequestCount(), "order and attributes do not matter")
}

func TestASharedCacheKeepsPortalsAndClientsApart(t *testing.T) {
	w := newWorld(t, entratest.PortalConfig{})
	other, err := w.fake.AddPortal(entratest.PortalConfig{Host: "other.example", ClientID: w.site.ClientID()})
	require.NoError(t, err)
	shared, err := tokencache.New(tokencache.Config{})
	require.NoError(t, err)
	for range 2 {
		w.configure(func(cfg *portal.Config) { cfg.Cache = shared })
		w.holder(w.session)
	}
	require.Equal(t, 1, w.fake.TokenRequestCount())
	w.configure(func(cfg *portal.Config) { cfg.Cache, cfg.URL = shared, other.URL() })
	_, err = w.token(w.session)
	require.ErrorIs(t, err, entra.ErrInteractionRequired)
	w.configure(func(cfg *portal.Config) { cfg.Cache, cfg.ClientID = shared, "other" })
	_, err = w.token(w.session)
	require.ErrorIs(t, err, entra.ErrInvalidClient)
}

func TestBadInputIsRefusedBeforeSending(t *testing.T) {
	w := newWorld(t, entratest.PortalConfig{})
	for _, cookies := range [][]*http.Cookie{
		nil, {nil}, {w.session, nil}, {{}}, {{Name: "a"}}, {{Value: "secret"}},
		{{Name: "a", Value: "secret; b=c"}}, {{Name: "a=b", Value: "secret"}}, {{Name: "a", Value: "secret\r\nHost: x"}},
	} {
		_, err := w.token(cookies...)
		require.ErrorIs(t, err, entra.ErrConfig)
		require.NotContains(t, err.Error(), "secret")
	}
	for _, req := range []entra.Request{{Claims: "{}"}, {Tenant: "contoso.com"}} {
		_, err := w.For(w.session).Token(t.Context(), req)
		require.ErrorIs(t, err, entra.ErrConfig)
	}
	require.Zero(t, w.fake.Count(entratest.AnyEndpoint))
}

func TestCookiesStayPrivate(t *testing.T) {
	t.Run("they are copied and never printed", func(t *testing.T) {
		w := newWorld(t, entratest.PortalConfig{})
		source, secret := w.For(w.session), w.session.Value
		w.session.Value = "changed"
		token, err := source.Token(t.Context(), entra.Request{})
		require.NoError(t, err)
		var out strings.Builder
		for _, verb := range []string{"%v", "%+v", "%#v", "%s"} {
			fmt.Fprintf(&out, verb+verb, source, w.Client)
		}
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "source", source)
		require.NotContains(t, out.String(), secret)
		require.NotContains(t, out.String(), token.AccessToken)
	})
	t.Run("an error does not quote them", func(t *testing.T) {
		w := newWorld(t, entratest.PortalConfig{})
		w.fake.Break(entratest.Fault{Status: http.StatusBadRequest, Body: `{"ErrorId":"PortalSTS0099","ErrorMessage":"bad ` + w.session.Value + `"}`})
		_, err := w.token(w.session)
		require.ErrorContains(t, err, "bad [redacted]")
	})
	t.Run("they follow no redirect and are not sent for the key", func(t *testing.T) {
		w := newWorld(t, entratest.PortalConfig{})
		require.NoError(t, w.fake.Mount("elsewhere.example", http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("followed") })))
		w.fake.Break(entratest.Fault{Times: 1, Status: http.StatusTemporaryRedirect, Header: http.Header{"Location": {"https://elsewhere.example/"}}})
		_, err := w.token(w.session)
		require.Error(t, err)
		w.holder(w.session)
		require.Empty(t, w.fake.Requests(entratest.KeysEndpoint)[0].Header.Get("Cookie"))
	})
	t.Run("the HTTP client's jar is not used", func(t *testing.T) {
		w := newWorld(t, entratest.PortalConfig{})
		site, err := url.Parse(w.site.URL())
		require.NoError(t, err)
		jar := w.fake.Browser()
		jar.SetCookies(site, []*http.Cookie{{Name: w.session.Name, Value: w.session.Value, Path: "/"}})
		require.Len(t, jar.Cookies(site), 1)
		w.configure(func(cfg *portal.Config) { cfg.HTTPClient.Jar = jar })
		_, err = w.token(&http.Cookie{Name: "theme", Value: "dark"})
		require.ErrorIs(t, err, entra.ErrInteractionRequired)
	})
}

func TestEachFormOfSignedOut(t *testing.T) {
	for _, form := range []entratest.SignedOut{entratest.SignedOutAsRequested, entratest.SignedOutRedirect, entratest.SignedOutPage, entratest.SignedOutUnauthorized} {
		w := newWorld(t, entratest.PortalConfig{SignedOut: form})
		w.site.SignOut(w.session)
		_, err := w.token(w.session)
		require.ErrorIs(t, err, entra.ErrInteractionRequired)
		require.ErrorContains(t, err, "/SignIn")
		require.Equal(t, 1, w.fake.Count(entratest.AnyEndpoint))
	}
}

func TestFailures(t *testing.T) {
	redirect := func(to string) entratest.Fault {
		return entratest.Fault{Status: http.StatusFound, Header: http.Header{"Location": {to}}}
	}
	for name, row := range map[string]struct {
		fault entratest.Fault
		kind  error
		says  string
	}{
		"a redirect to an identity provider is signed out": {redirect("https://idp.example/authorize?x=/_services/auth/token"), entra.ErrInteractionRequired, "/SignIn"},
		"a site that has moved is not signed out":          {redirect("https://www.example/_services/auth/token"), entra.ErrInvalidResponse, "Config.URL"},
		"a grant that is off names the setting":            {entratest.Fault{Status: http.StatusNotFound, Body: "<html>"}, entra.ErrInvalidResponse, "ImplicitGrantFlowEnabled"},
		"a body that is no token is refused":               {entratest.Fault{Body: "OK"}, entra.ErrInvalidResponse, "not a token"},
		"an outage is not signed out":                      {entratest.Fault{Status: http.StatusBadGateway, Body: "<html>"}, entra.ErrUnavailable, "later"},
		"a visitor who is forbidden is denied":             {entratest.Fault{Status: http.StatusOK, Header: http.Header{"X-Responded-Json": {`{"status":403}`}}}, entra.ErrDenied, "administrator"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newWorld(t, entratest.PortalConfig{})
				w.fake.Break(row.fault)
				_, err := w.token(w.session)
				require.ErrorIs(t, err, row.kind)
				require.ErrorContains(t, err, row.says)
			})
		})
	}
}

func TestPortalErrors(t *testing.T) {
	for code, row := range map[string]struct {
		site   entratest.PortalConfig
		change func(*portal.Config)
	}{
		"PortalSTS0001": {change: func(cfg *portal.Config) { cfg.ClientID = "unregistered" }},
		"PortalSTS0002": {change: func(cfg *portal.Config) { cfg.RedirectURI += "/other" }},
		"PortalSTS0018": {entratest.PortalConfig{NoCertificate: true}, func(*portal.Config) {}},
	} {
		w := newWorld(t, row.site)
		w.configure(row.change)
		_, err := w.token(w.session)
		require.ErrorIs(t, err, entra.ErrInvalidClient)
		e := flowtest.Details(t, err)
		require.Equal(t, code, e.ServiceCode)
	}
}

func TestThrottlingHoldsUpOneSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, entratest.PortalConfig{})
		w.fake.Throttle(time.Minute, 1)
		for range 2 {
			_, err := w.token(w.session)
			e := flowtest.Details(t, err)
			require.Equal(t, time.Minute, e.RetryAfter)
		}
		bob, session := w.bob()
		require.Equal(t, bob.ID(), w.holder(session))
		time.Sleep(time.Minute)
		require.Equal(t, w.fake.User().ID(), w.holder(w.session))
	})
}

func TestTheReplyMustAnswerTheRequest(t *testing.T) {
	const sent = "as sent"
	for name, row := range map[string]struct {
		state, claim, header, expiresIn string
		life                            time.Duration // zero if refused
	}{
		"expires_in gives the lifetime":        {sent, sent, "", "120", 2 * time.Minute},
		"without it the token's expiry does":   {sent, sent, "", "", 15 * time.Minute},
		"the nonce may be in both places":      {sent, sent, sent, "900", 15 * time.Minute},
		"another state is refused":             {"other", sent, "", "900", 0},
		"no state is refused":                  {"", sent, "", "900", 0},
		"no nonce is refused":                  {sent, "", "", "900", 0},
		"another nonce as a claim is refused":  {sent, "other", sent, "900", 0},
		"another one in the header is refused": {sent, sent, "other", "900", 0},
		"no lifetime left is refused":          {sent, sent, "", "0", 0},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newWorld(t, entratest.PortalConfig{})
				require.NoError(t, w.fake.Mount("proxy.example", http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
					value := func(text, name string) string { return strings.Replace(text, sent, r.PostFormValue(name), 1) }
					rw.Header().Set("Content-Type", "text/html")
					rw.Header().Set("State", value(row.state, "state"))
					rw.Header().Set("Expires_in", row.expiresIn)
					fmt.Fprintln(rw, w.mint(entratest.TokenOptions{Nonce: value(row.claim, "nonce"), Header: map[string]any{"nonce": value(row.header, "nonce")}}))
				})))
				w.configure(func(cfg *portal.Config) { cfg.URL = "proxy.example" })
				token, err := w.token(w.session)
				if row.life == 0 {
					require.ErrorIs(t, err, entra.ErrInvalidResponse)
					return
				}
				require.NoError(t, err)
				require.Equal(t, row.life, time.Until(token.Expiry))
			})
		})
	}
}

func TestAnErrorQuotesNoStateOrNonce(t *testing.T) {
	for name, fault := range map[string]entratest.Fault{
		"the connection is cut":     {Drop: true},
		"the request times out":     {Delay: time.Minute},
		"a redirect has no address": {Status: http.StatusFound, Header: http.Header{"Location": {"%"}}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newWorld(t, entratest.PortalConfig{})
				w.fake.Break(fault)
				_, err := w.token(w.session)
				var cause *url.Error
				require.ErrorAs(t, err, &cause)
				sent := w.fake.TokenRequests()[0]
				for _, name := range []string{"state", "nonce"} {
					require.Contains(t, sent.URL, sent.Form.Get(name))
					require.NotContains(t, err.Error()+cause.Error(), sent.Form.Get(name))
				}
			})
		})
	}
}

func TestATokenWithAControlCharacterIsRefused(t *testing.T) {
	w := newWorld(t, entratest.PortalConfig{})
	for _, control := range []string{"", "\n", "\r\n", "\t", "\x00", "\x7f", "\u0085"} {
		mint := func(nonce string) string {
			token := w.mint(entratest.TokenOptions{Nonce: nonce})
			return token[:len(token)-8] + control + token[len(token)-8:]
		}
		host := fmt.Sprintf("proxy%x.example", control)
		require.NoError(t, w.fake.Mount(host, http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
			rw.Header().Set("State", r.URL.Query().Get("state"))
			fmt.Fprint(rw, mint(r.URL.Query().Get("nonce")))
		})))
		w.configure(func(cfg *portal.Config) { cfg.URL = host })
		_, fetched := w.token(w.session)

		w.configure(func(*portal.Config) {})
		attempt, err := w.Begin(t.Context(), entra.SignInOptions{})
		require.NoError(t, err)
		address, err := url.Parse(attempt.URL)
		require.NoError(t, err)
		_, completed := w.Complete(t.Context(), attempt, url.Values{"state": {attempt.State}, "token": {mint(address.Query().Get("nonce"))}})

		if control == "" {
			require.NoError(t, fetched)
			require.NoError(t, completed)
			continue
		}
		require.ErrorIs(t, fetched, entra.ErrInvalidResponse, "%q", control)
		require.ErrorIs(t, completed, entra.ErrInvalidToken, "%q", control)
	}
}
