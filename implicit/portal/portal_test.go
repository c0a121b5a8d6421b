package portal_test

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/implicit/portal"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/tokencache"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// world is a fake portal, a client of it and a visitor's session.
type world struct {
	*portal.Client
	t       *testing.T
	fake    *flowtest.Fake
	site    *entratest.Portal
	session *http.Cookie
}

func newWorld(t *testing.T, cfg entratest.PortalConfig) *world {
	t.Helper()
	w := &world{t: t}
	var err error
	w.fake = flowtest.NewFake()
	w.site, err = w.fake.AddPortal(cfg)
	require.NoError(t, err)
	w.session, err = w.site.SignIn(nil)
	require.NoError(t, err)
	w.configure(func(*portal.Config) {})
	return w
}

func (w *world) configure(change func(*portal.Config)) {
	w.t.Helper()
	cfg := portal.Config{URL: w.site.URL(), ClientID: w.site.ClientID(), RedirectURI: w.site.RedirectURI(), HTTPClient: w.fake.HTTPClient()}
	change(&cfg)
	var err error
	w.Client, err = portal.New(cfg)
	require.NoError(w.t, err)
}

func (w *world) token(cookies ...*http.Cookie) (entra.Token, error) {
	return w.For(cookies...).Token(w.t.Context(), entra.Request{})
}

// holder returns the contact whose token the cookies get.
func (w *world) holder(cookies ...*http.Cookie) string {
	w.t.Helper()
	token, err := w.token(cookies...)
	require.NoError(w.t, err)
	id, err := w.Verify(w.t.Context(), token.AccessToken)
	require.NoError(w.t, err)
	return id.Subject
}

func (w *world) mint(opts entratest.TokenOptions) string {
	w.t.Helper()
	token, err := w.site.Token(opts)
	require.NoError(w.t, err)
	return token
}

func (w *world) bob() (*entratest.User, *http.Cookie) {
	w.t.Helper()
	bob, err := w.fake.Tenant().AddUser(entratest.UserConfig{Username: "bob"})
	require.NoError(w.t, err)
	session, err := w.site.SignIn(bob)
	require.NoError(w.t, err)
	return bob, session
}

func TestNewRefuses(t *testing.T) {
	const site = "https://portal.example"
	for name, row := range map[string]struct {
		cfg  portal.Config
		says string
	}{
		"no URL":                        {portal.Config{ClientID: "a"}, "Config.URL"},
		"a URL in the clear":            {portal.Config{URL: "http://portal.example", ClientID: "a"}, "https"},
		"a URL with a password":         {portal.Config{URL: "https://me:hunter2@portal.example", ClientID: "a"}, "user name"},
		"no client ID":                  {portal.Config{URL: site}, "InsecureAllowNoAudience"},
		"a client ID of 37 characters":  {portal.Config{URL: site, ClientID: strings.Repeat("a", 37)}, "36"},
		"a client ID with punctuation":  {portal.Config{URL: site, ClientID: "a;b"}, "hyphens"},
		"a redirect URI with no client": {portal.Config{URL: site, RedirectURI: site, InsecureAllowNoAudience: true}, "Config.ClientID"},
		"a relative redirect URI":       {portal.Config{URL: site, ClientID: "a", RedirectURI: "/callback"}, "RedirectURI"},
		"an issuer that is no host":     {portal.Config{URL: site, ClientID: "a", Issuer: "two words"}, "Config.Issuer"},
		"a day of leeway":               {portal.Config{URL: site, ClientID: "a", Leeway: 24 * time.Hour}, "Leeway"},
		"a zero cache":                  {portal.Config{URL: site, ClientID: "a", Cache: &tokencache.Cache{}}, "Config.Cache"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := portal.New(row.cfg)
			require.ErrorIs(t, err, entra.ErrConfig)
			require.ErrorContains(t, err, row.says)
			require.NotContains(t, err.Error(), "hunter2")
		})
	}
}

func TestANilContextIsAnError(t *testing.T) {
	var none context.Context
	w := newWorld(t, entratest.PortalConfig{})
	attempt, reply := w.authorize(entra.SignInOptions{})
	_, completing := w.Complete(none, attempt, reply)
	_, verifying := w.Verify(none, reply.Get("token"))
	_, fetching := w.For(w.session).Token(none, entra.Request{})
	for _, err := range []error{completing, verifying, fetching} {
		require.ErrorIs(t, err, entra.ErrConfig)
	}
}

func TestPastedSettingsWork(t *testing.T) {
	w := newWorld(t, entratest.PortalConfig{})
	for _, pasted := range []string{
		"contoso.powerappsportals.com", " \"https://contoso.powerappsportals.com/\"\r\n", "HTTPS://Contoso.PowerAppsPortals.com:443",
		"https://contoso.powerappsportals.com/en-US/SignIn?returnUrl=%2F#top", "\ufeffhttps://contoso.powerappsportals.com/_services/auth/token",
		"contoso.powerappsportals.com/SignIn?returnUrl=https://contoso.powerappsportals.com/",
	} {
		w.configure(func(cfg *portal.Config) {
			cfg.URL, cfg.ClientID, cfg.RedirectURI = pasted, " {"+cfg.ClientID+"}\n", cfg.RedirectURI+"\n"
		})
		require.Equal(t, w.fake.User().ID(), w.holder(w.session), pasted)
	}
}
