package portal_test

import (
	"encoding/base64"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authz"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/implicit/portal"
	"github.com/entra/entra/verify"
)

func (w *world) check(token string) error {
	_, err := w.Verify(w.t.Context(), token)
	return err
}

func TestVerify(t *testing.T) {
	type members = map[string]any
	claims := func(m members) entratest.TokenOptions { return entratest.TokenOptions{Claims: m} }
	const clientID = "6731de76-14a6-49ae-97bc-6eba6914391e"
	for name, row := range map[string]struct {
		token   entratest.TokenOptions
		optIn   bool
		refusal string
	}{
		"a genuine token passes":                 {},
		"the issuer's case does not matter":      {token: claims(members{"iss": "Contoso.PowerAppsPortals.com"})},
		"nor does that of a GUID":                {token: claims(members{"aud": strings.ToUpper(clientID), "appid": strings.ToUpper(clientID)})},
		"an empty audience passes by opt-in":     {token: claims(members{"aud": "", "appid": ""}), optIn: true},
		"the client's own passes by opt-in too":  {optIn: true},
		"an empty audience is refused":           {token: claims(members{"aud": "", "appid": ""}), refusal: "no audience"},
		"a missing audience is refused":          {token: claims(members{"aud": nil, "appid": nil}), refusal: "no audience"},
		"another audience is refused":            {token: claims(members{"aud": "other"}), refusal: "client_id"},
		"an app with no audience is refused":     {token: claims(members{"aud": "", "appid": "other"}), optIn: true, refusal: "client_id"},
		"another app is refused":                 {token: claims(members{"appid": "other"}), refusal: "client_id"},
		"another client is refused by opt-in":    {token: claims(members{"aud": "other", "appid": "other"}), optIn: true, refusal: "client_id"},
		"an issuer is not matched by its prefix": {token: claims(members{"iss": "contoso.powerappsportals.com.example"}), refusal: "issuer"},
		"a forged token is refused":              {token: entratest.TokenOptions{Forged: true}, refusal: "signature"},
		"a forged and expired one is forged":     {token: entratest.TokenOptions{Forged: true, Expired: true}, refusal: "signature"},
		"an expired token is refused":            {token: entratest.TokenOptions{Expired: true}, refusal: "expired"},
		"an endless token is refused":            {token: claims(members{"exp": nil}), refusal: "no expiry"},
		"an early token is refused":              {token: claims(members{"nbf": time.Now().Add(time.Hour).Unix()}), refusal: "not valid until"},
		"a token of nobody is refused":           {token: claims(members{"sub": nil}), refusal: "subject"},
		"a token with no type passes":            {token: entratest.TokenOptions{Header: members{"typ": nil}}},
		"one typed as an access token passes":    {token: entratest.TokenOptions{Header: members{"typ": "at+jwt"}}},
		"a typed logout token is refused":        {token: entratest.TokenOptions{Header: members{"typ": "logout+jwt"}}, refusal: "another kind"},
		"an untyped logout token is refused":     {token: claims(members{"events": members{"urn:logout": members{}}}), refusal: "another kind"},
		"a token from the future is refused":     {token: claims(members{"iat": time.Now().Add(time.Hour).Unix()}), refusal: "in the future"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, entratest.PortalConfig{ClientID: clientID})
			w.configure(func(cfg *portal.Config) { cfg.InsecureAllowNoAudience = row.optIn })
			err := w.check(w.mint(row.token))
			if row.refusal == "" {
				require.NoError(t, err)
				return
			}
			require.ErrorIs(t, err, entra.ErrInvalidToken)
			require.ErrorContains(t, err, row.refusal)
		})
	}
}

func TestAClientIDThatIsNoGUIDHasACase(t *testing.T) {
	w := newWorld(t, entratest.PortalConfig{ClientID: "orders"})
	require.ErrorIs(t, w.check(w.mint(entratest.TokenOptions{Claims: map[string]any{"aud": "Orders", "appid": "Orders"}})), entra.ErrInvalidToken)
}

func TestAnAPIWithNoClientIDTakesNoOthersToken(t *testing.T) {
	w := newWorld(t, entratest.PortalConfig{})
	w.configure(func(cfg *portal.Config) { cfg.ClientID, cfg.RedirectURI, cfg.InsecureAllowNoAudience = "", "", true })
	for _, audience := range [][]string{{"other"}, {"", "other"}} {
		require.ErrorIs(t, w.check(w.mint(entratest.TokenOptions{Claims: map[string]any{"aud": audience, "appid": nil}})), entra.ErrInvalidToken)
	}
}

func TestWhatIsNoPortalTokenFetchesNoKey(t *testing.T) {
	w := newWorld(t, entratest.PortalConfig{})
	_, rest, _ := strings.Cut(w.mint(entratest.TokenOptions{}), ".")
	signedWith := func(algorithm string) string {
		return base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"`+algorithm+`"}`)) + "." + rest
	}
	entras, err := w.fake.AccessToken(entratest.TokenOptions{})
	require.NoError(t, err)
	for _, token := range []string{"", "a.b.c", strings.Repeat("a", 1<<20), signedWith("none"), signedWith("HS256"), signedWith("PS256"), entras} {
		require.ErrorIs(t, w.check(token), entra.ErrInvalidToken)
	}
	require.Zero(t, w.fake.Count(entratest.KeysEndpoint))
}

func TestACustomDomainMayHaveAnotherIssuer(t *testing.T) {
	w := newWorld(t, entratest.PortalConfig{Host: "www.contoso.example"})
	w.configure(func(cfg *portal.Config) { cfg.Issuer = "https://contoso.powerappsportals.com/" })
	require.NoError(t, w.check(w.mint(entratest.TokenOptions{Claims: map[string]any{"iss": "contoso.powerappsportals.com"}})))
	require.ErrorIs(t, w.check(w.mint(entratest.TokenOptions{})), entra.ErrInvalidToken)
}

func TestARememberedTokenStillExpires(t *testing.T) {
	for leeway, forgiven := range map[time.Duration]time.Duration{0: 5 * time.Minute, -1: 0} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, entratest.PortalConfig{})
			w.configure(func(cfg *portal.Config) { cfg.Leeway = leeway })
			token := w.mint(entratest.TokenOptions{})
			time.Sleep(15*time.Minute + forgiven - time.Second)
			require.NoError(t, w.check(token))
			time.Sleep(time.Second)
			require.ErrorIs(t, w.check(token), entra.ErrExpired)
		})
	}
}

func TestKeyRollover(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, entratest.PortalConfig{})
		fetches := func() int { return w.fake.Count(entratest.KeysEndpoint) }
		old := w.mint(entratest.TokenOptions{})
		require.NoError(t, w.check(old))
		require.Error(t, w.check(w.mint(entratest.TokenOptions{Forged: true, Expired: true})))
		require.Equal(t, 1, fetches(), "an expired token is no reason to fetch")

		first := w.fake.RotateKeys()
		require.NoError(t, w.check(w.mint(entratest.TokenOptions{})), "a new key is found at once")
		for range 20 {
			require.ErrorIs(t, w.check(old), entra.ErrInvalidToken, "the old key's tokens end, though remembered")
		}
		require.Equal(t, 3, fetches(), "failing signatures cost one fetch")

		w.fake.SignWith(first)
		time.Sleep(5 * time.Minute)
		require.NoError(t, w.check(w.mint(entratest.TokenOptions{})))

		w.fake.Break(entratest.Fault{Endpoint: entratest.KeysEndpoint})
		time.Sleep(2 * time.Hour)
		require.NoError(t, w.check(w.mint(entratest.TokenOptions{})), "an outage keeps the last key")
	})
}

func TestWithNoKeyATokenIsNotCalledInvalid(t *testing.T) {
	for _, fault := range []entratest.Fault{{}, {Drop: true}, {Status: http.StatusNotFound}, {Body: "<html>"}} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, entratest.PortalConfig{})
			w.fake.Break(fault)
			token := w.mint(entratest.TokenOptions{})
			err := w.check(token)
			require.ErrorIs(t, err, entra.ErrUnavailable)
			require.NotErrorIs(t, err, entra.ErrInvalidToken)
			w.fake.Restore()
			require.NoError(t, w.check(token))
		})
	}
}

func TestMiddleware(t *testing.T) {
	w := newWorld(t, entratest.PortalConfig{})
	hello := http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		id, _ := verify.FromContext(r.Context())
		_, _ = io.WriteString(rw, id.Subject)
	})
	call := func(next http.Handler, authorization string) *httptest.ResponseRecorder {
		r, rw := httptest.NewRequest(http.MethodGet, "/", nil), httptest.NewRecorder()
		r.Header.Set("Authorization", authorization)
		w.Middleware(next).ServeHTTP(rw, r)
		return rw
	}
	good := "Bearer " + w.mint(entratest.TokenOptions{Claims: map[string]any{"scp": "admin"}})
	w.fake.Break(entratest.Fault{Times: 1, Status: http.StatusNotFound})
	require.Equal(t, http.StatusServiceUnavailable, call(hello, good).Code)
	require.Equal(t, w.fake.User().ID(), call(hello, good).Body.String())
	require.Equal(t, http.StatusForbidden, call(verify.RequireScope("admin")(hello), good).Code, "scp is no permission")
	require.Equal(t, http.StatusOK, call(verify.Authorize(authz.UsersOnly())(hello), good).Code)
	require.Equal(t, http.StatusForbidden, call(verify.Authorize(authz.AppsOnly())(hello), good).Code)
	for _, noToken := range []string{"", "Bearer"} {
		require.Equal(t, http.StatusUnauthorized, call(hello, noToken).Code)
		require.Equal(t, `Bearer realm="api"`, call(hello, noToken).Header().Get("WWW-Authenticate"))
	}
	require.Equal(t, http.StatusUnauthorized, call(hello, "Bearer "+w.mint(entratest.TokenOptions{Forged: true})).Code)
}

func TestAVisitorHasOneUserKey(t *testing.T) {
	w := newWorld(t, entratest.PortalConfig{})
	for _, issuer := range []string{"contoso.powerappsportals.com", "Contoso.PowerAppsPortals.com"} {
		id, err := w.Verify(t.Context(), w.mint(entratest.TokenOptions{Claims: map[string]any{"iss": issuer, "sub": "contact", "oid": "other"}}))
		require.NoError(t, err)
		key, ok := id.UserKey()
		require.True(t, ok)
		require.Equal(t, "contoso.powerappsportals.com#contact", key)
	}
}

func TestAReplacedKeyPassesNobodyAfterAnIdleTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, entratest.PortalConfig{})
		token := w.mint(entratest.TokenOptions{Lifetime: 1000 * time.Hour})
		require.NoError(t, w.check(token))
		w.fake.RotateKeys()
		w.fake.Break(entratest.Fault{Delay: 4 * time.Second})
		time.Sleep(3 * time.Hour)

		var callers sync.WaitGroup
		for range 5 {
			callers.Go(func() { assert.ErrorIs(t, w.check(token), entra.ErrInvalidToken) })
		}
		callers.Wait()
		require.Equal(t, 2, w.fake.Count(entratest.KeysEndpoint))
	})
}

func TestTheLastKeyServesForSevenDays(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, entratest.PortalConfig{})
		token := w.mint(entratest.TokenOptions{Lifetime: 1000 * time.Hour})
		require.NoError(t, w.check(token))
		w.fake.Break(entratest.Fault{})

		time.Sleep(7*24*time.Hour - time.Minute)
		require.NoError(t, w.check(token))
		time.Sleep(time.Minute)
		require.ErrorIs(t, w.check(token), entra.ErrUnavailable)
	})
}

func TestATokenGrantsNothing(t *testing.T) {
	w := newWorld(t, entratest.PortalConfig{})
	id, err := w.Verify(t.Context(), w.mint(entratest.TokenOptions{Claims: map[string]any{
		"scp": "admin", "roles": []string{"admin"}, "groups": []string{"g"}, "hasgroups": true, "acrs": []string{"c1"}, "idtyp": "app",
	}}))
	require.NoError(t, err)
	groups, overage := id.Groups()
	assert.Empty(t, id.Scopes())
	assert.Empty(t, id.Roles())
	assert.Empty(t, groups)
	assert.False(t, overage)
	assert.False(t, id.HasAuthContext("c1"))
	assert.False(t, id.IsApp())
}
