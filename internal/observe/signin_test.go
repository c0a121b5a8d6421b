package observe_test

import (
	"context"
	"net/http"
	"net/url"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/authcode/loopback"
	"github.com/entra/entra/authcode/webapp"
	"github.com/entra/entra/authz"
	"github.com/entra/entra/devicecode"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/implicit"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/ropc"
)

var userScopes = []string{"User.Read"}

func (w *world) publicApp() entra.App {
	return w.observed(flowtest.Must(w.fake.Tenant().AddApp(entratest.AppConfig{
		Public: true, Consented: true, ImplicitIDToken: true, ImplicitAccessToken: true,
		RedirectURIs: []string{entratest.RedirectURI, "http://localhost"},
	})).App())
}

// redirectFlow is a client of authcode or implicit.
type redirectFlow interface {
	Begin(context.Context, entra.SignInOptions) (entra.Attempt, error)
	Complete(context.Context, entra.Attempt, url.Values) (entra.SignIn, error)
	For(entra.Account) entra.Source
	SignOut(context.Context, entra.Account, entra.SignOutOptions) (string, error)
}

func (w *world) signInAndOut(client redirectFlow) {
	ctx := w.t.Context()
	attempt := flowtest.Must(client.Begin(ctx, entra.SignInOptions{}))
	in := flowtest.Must(client.Complete(ctx, attempt, flowtest.Must(w.fake.Browser().SignIn(ctx, attempt.URL))))
	w.token(client.For(in.Account))
	flowtest.Must(client.SignOut(ctx, in.Account, entra.SignOutOptions{}))
}

func (w *world) assertSignedInAndOut(pkg string, from entra.TokenOrigin) {
	want := []string{pkg + " sign_in ok", pkg + " token ok " + string(from), pkg + " sign_out ok"}
	assert.Equal(w.t, want, w.take(entra.EventSignIn, entra.EventToken, entra.EventSignOut))
}

func TestTheFlowsWithABrowserTellOfSignInsAndSignOuts(t *testing.T) {
	w := newWorld(t)
	w.signInAndOut(flowtest.Must(authcode.New(w.app, authcode.Config{RedirectURI: entratest.RedirectURI, Scopes: userScopes})))
	w.assertSignedInAndOut("authcode", entra.FromMemory)

	cfg := implicit.Config{RedirectURI: entratest.RedirectURI, Scopes: userScopes, Response: implicit.Both}
	w.signInAndOut(flowtest.Must(implicit.New(w.publicApp(), cfg)))
	w.assertSignedInAndOut("implicit", entra.FromMemory)

	desktop := flowtest.Must(loopback.New(w.publicApp(), loopback.Config{Scopes: userScopes, Open: func(ctx context.Context, address string) error {
		_, err := w.fake.Browser().Visit(ctx, address)
		return err
	}}))
	w.token(desktop)
	flowtest.Must(desktop.SignOut(t.Context(), entra.SignOutOptions{}))
	w.assertSignedInAndOut("loopback", entra.FromService)
}

func TestADeviceCodeTellsOfItsSignIn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t)
		client := flowtest.Must(devicecode.New(w.publicApp(), devicecode.Config{Scopes: userScopes, Show: func(ctx context.Context, code devicecode.Code) error {
			return w.fake.Browser().EnterCode(ctx, code.UserCode)
		}}))
		w.token(client)
		flowtest.Must(client.SignOut(t.Context(), entra.SignOutOptions{}))
		w.assertSignedInAndOut("devicecode", entra.FromService)
		assert.Contains(t, w.log.String(), "endpoint=device_code")
	})
}

func TestAPasswordTellsOfItsSignIn(t *testing.T) {
	w := newWorld(t)
	client, user := flowtest.Must(ropc.New(w.publicApp(), ropc.Config{Scopes: userScopes})), w.fake.User()
	_, err := client.SignIn(t.Context(), user.Username(), "wrong", entra.Request{})
	require.Error(t, err)
	assert.Equal(t, []string{"ropc sign_in refused bad_password"}, w.take(entra.EventSignIn))

	in := flowtest.Must(client.SignIn(t.Context(), user.Username(), user.Password(), entra.Request{}))
	flowtest.Must(client.For(in.Account).Token(t.Context(), entra.Request{ForceRefresh: true}))
	flowtest.Must(client.SignOut(t.Context(), in.Account, entra.SignOutOptions{}))
	w.assertSignedInAndOut("ropc", entra.FromService)
}

func TestASiteTellsOfSignInsRulesAndSignOuts(t *testing.T) {
	const origin = "https://app.example"
	w := newWorld(t)
	site := flowtest.Must(webapp.New(w.app, webapp.Config{RedirectURI: entratest.RedirectURI, Keys: [][]byte{[]byte("0123456789abcdefghijklmnopqrstuv")}}))
	mux := http.NewServeMux()
	mux.Handle("/admin", site.Authorize(authz.Role("Admin"))(nil))
	require.NoError(t, w.fake.Mount("app.example", site.Handler(mux)))
	require.NoError(t, w.fake.Registration().Update(func(c *entratest.AppConfig) { c.LogoutURL = origin + "/frontchannel-logout" }))
	browser := w.fake.Browser()
	visit := func(address string) []string {
		flowtest.Must(browser.Visit(t.Context(), address))
		return w.take(entra.EventSignIn, entra.EventRule, entra.EventSignOut)
	}

	w.fake.ReplaceNextTokenReply(http.StatusBadRequest, flowtest.Object{
		"error":             "access_denied",
		"error_description": "AADSTS1234567: User account '" + w.fake.User().Username() + "' may not sign in.",
	})
	assert.Len(t, visit(origin+"/admin"), 1)
	assert.Contains(t, w.log.String(), "may not sign in", "the service's text is logged, without the name")

	assert.Equal(t, []string{"webapp sign_in ok", "webapp rule refused denied"}, visit(origin+"/admin"))
	assert.Contains(t, w.log.String(), "status=403 reason=denied")
	flowtest.Must(browser.Submit(t.Context(), origin+"/signout", nil))
	assert.Equal(t, []string{"webapp sign_out ok"}, w.take(entra.EventSignOut), "the service's logout that follows is no second one")

	visit(origin + "/admin")
	assert.Equal(t, []string{"webapp sign_out ok"}, visit(w.fake.Tenant().URL()+"/oauth2/v2.0/logout"))
}
