package implicit_test

import (
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/implicit"
	"github.com/entra/entra/internal/flowtest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var registration = entratest.AppConfig{
	Public: true, MultiTenant: true, Consented: true, ImplicitIDToken: true, ImplicitAccessToken: true,
	RedirectURIs: []string{entratest.RedirectURI},
}

// world is a fake, an app that may use the grant, its client and one browser.
type world struct {
	*implicit.Client
	t       *testing.T
	fake    *flowtest.Fake
	app     *entratest.Registration
	browser *entratest.Browser
}

func newWorld(t *testing.T, cfg implicit.Config) *world {
	t.Helper()
	fake := flowtest.NewFake()
	app, err := fake.Tenant().AddApp(registration)
	require.NoError(t, err)
	w := &world{t: t, fake: fake, app: app, browser: fake.Browser()}
	w.use(app.App(), cfg)
	return w
}

func (w *world) use(app entra.App, cfg implicit.Config) {
	w.t.Helper()
	cfg.RedirectURI = entratest.RedirectURI
	var err error
	w.Client, err = implicit.New(app, cfg)
	require.NoError(w.t, err)
}

func graph(response implicit.Response) implicit.Config {
	return implicit.Config{Response: response, Scopes: []string{"User.Read"}}
}

func (w *world) begin(opts entra.SignInOptions) entra.Attempt {
	w.t.Helper()
	attempt, err := w.Begin(w.t.Context(), opts)
	require.NoError(w.t, err)
	return attempt
}

func (w *world) renew(opts entra.SignInOptions) entra.Attempt {
	w.t.Helper()
	attempt, err := w.Renew(w.t.Context(), opts)
	require.NoError(w.t, err)
	return attempt
}

func (w *world) reply(attempt entra.Attempt) url.Values {
	w.t.Helper()
	reply, err := w.browser.SignIn(w.t.Context(), attempt.URL)
	require.NoError(w.t, err)
	return reply
}

// replyTo answers an attempt whose URL the person has edited.
func (w *world) replyTo(attempt entra.Attempt, name, value string) url.Values {
	w.t.Helper()
	u, err := url.Parse(attempt.URL)
	require.NoError(w.t, err)
	q := u.Query()
	q.Set(name, value)
	u.RawQuery = q.Encode()
	return w.reply(entra.Attempt{URL: u.String()})
}

func (w *world) finish(attempt entra.Attempt) (entra.SignIn, error) {
	w.t.Helper()
	return w.Complete(w.t.Context(), attempt, w.reply(attempt))
}

func (w *world) signIn() entra.SignIn {
	w.t.Helper()
	in, err := w.finish(w.begin(entra.SignInOptions{}))
	require.NoError(w.t, err)
	return in
}

func (w *world) token(account entra.Account, scopes ...string) (entra.Token, error) {
	return w.For(account).Token(w.t.Context(), entra.Request{Scopes: scopes})
}

// alice is the ready user's account, whether or not she has signed in.
func (w *world) alice() entra.Account {
	return entra.Account{ID: w.fake.User().ID() + "." + w.fake.Tenant().ID(), TenantID: w.fake.Tenant().ID()}
}

func (w *world) switchToBob() {
	w.t.Helper()
	bob, err := w.fake.Tenant().AddUser(entratest.UserConfig{Username: "bob"})
	require.NoError(w.t, err)
	w.browser = w.fake.Browser()
	w.browser.User = bob
}
