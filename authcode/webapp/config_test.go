package webapp_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode/webapp"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

func TestNewNamesWhatIsWrong(t *testing.T) {
	type settings struct {
		entra.App
		webapp.Config
	}
	for name, row := range map[string]struct {
		change func(*settings)
		want   string
	}{
		"there are no keys":            {func(s *settings) { s.Keys = nil }, "Config.Keys is empty"},
		"a key is short":               {func(s *settings) { s.Keys = [][]byte{key, key[1:]} }, "Keys[1] has 31 bytes"},
		"there is no redirect URI":     {func(s *settings) { s.RedirectURI = "" }, "RedirectURI is empty"},
		"it is plain http":             {func(s *settings) { s.RedirectURI = "http://app.example/callback" }, "use https"},
		"it is a native app's":         {func(s *settings) { s.RedirectURI = "myapp://auth" }, "not a web address"},
		"it has no path":               {func(s *settings) { s.RedirectURI = origin + "/" }, origin + "/callback"},
		"the mode is fragment":         {func(s *settings) { s.ResponseMode = entra.ResponseFragment }, "never reaches the server"},
		"the lifetime is negative":     {func(s *settings) { s.SessionLifetime = -time.Hour }, "SessionLifetime"},
		"the lifetime has no unit":     {func(s *settings) { s.SessionLifetime = 3600 }, "time.Hour"},
		"a path is relative":           {func(s *settings) { s.SignInPath = "login" }, "SignInPath"},
		"home is another host":         {func(s *settings) { s.HomePath = "//other.example" }, "HomePath"},
		"two routes share a path":      {func(s *settings) { s.SignOutPath = "/callback" }, "both have the path"},
		"the signed-out URI is a path": {func(s *settings) { s.SignedOutURI = "/bye" }, "SignedOutURI"},
		"Entra is given a policy":      {func(s *settings) { s.ResetPolicy = "B2C_1_reset" }, "only B2C"},
		"every tenant could come in":   {func(s *settings) { s.Authority = entra.Tenant("common") }, "AllowTenant"},
		"a policy is not one segment":  {func(s *settings) { s.Authority, s.ResetPolicy = entra.B2C("shop", "B2C_1_a"), "a/b" }, "policy"},
	} {
		t.Run(name, func(t *testing.T) {
			s := settings{entra.App{Authority: entra.Tenant("contoso.example"), ClientID: "app"}, webapp.Config{RedirectURI: entratest.RedirectURI, Keys: [][]byte{key}}}
			row.change(&s)
			_, err := webapp.New(s.App, s.Config)
			assert.ErrorIs(t, err, entra.ErrConfig)
			assert.ErrorContains(t, err, row.want)
		})
	}
}

func TestTheRoutesCanBeMoved(t *testing.T) {
	f := newFixture(t, func(f *fixture) {
		f.cfg.SignInPath, f.cfg.SignOutPath, f.cfg.FrontChannelLogoutPath = "/login", "/logout", "/oidc/logout"
		f.cfg.HomePath, f.cfg.SignedOutURI = "/start", origin+"/bye"
	})
	b := f.fake.Browser()
	assert.Equal(t, origin+"/start", f.open(b, "/login").URL)
	for _, path := range []string{"/signin", "/signout", "/frontchannel-logout"} {
		assert.Contains(t, f.open(b, path).Body, "hello", "%s is the app's", path)
	}
	assert.Equal(t, http.StatusBadRequest, f.get(b, "/oidc/logout").status)
	got := f.send(b, http.MethodPost, "/logout", nil)
	require.Equal(t, http.StatusSeeOther, got.status)
	assert.Equal(t, origin+"/bye", flowtest.Query(got.location()).Get("post_logout_redirect_uri"))
}
