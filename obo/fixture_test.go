package obo_test

import (
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/obo"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type (
	object = map[string]any
	minted = entratest.TokenOptions
)

// world is a fake, a middle tier, and the API that it calls.
type world struct {
	t      *testing.T
	fake   *flowtest.Fake
	api    *entratest.Registration
	app    entra.App
	cfg    obo.Config
	client *obo.Client
}

func setUp(t *testing.T) *world {
	fake := flowtest.NewFake()
	api := flowtest.AddAPI(fake.Tenant())
	return (&world{t: t, fake: fake, api: api, app: fake.App(), cfg: obo.Config{Scopes: []string{api.Scope("Read")}}}).rebuild()
}

// rebuild makes a new client after a change to app or cfg.
func (w *world) rebuild() *world {
	w.client = flowtest.Must(obo.New(w.app, w.cfg))
	return w
}

func (w *world) through(authority string) *world {
	w.app.Authority = w.fake.Authority(authority)
	return w.rebuild()
}

// guest invites the ready user to a new tenant.
func (w *world) guest() (*entratest.Tenant, *entratest.User) {
	host := flowtest.Must(w.fake.AddTenant(entratest.TenantConfig{Name: "fabrikam"}))
	return host, flowtest.Must(host.Invite(w.fake.User()))
}

func (w *world) bob() *entratest.User {
	return flowtest.Must(w.fake.Tenant().AddUser(entratest.UserConfig{Username: "bob"}))
}

func (w *world) assertion(opts minted) string { return flowtest.Must(w.fake.AccessToken(opts)) }

func (w *world) try(assertion string, req entra.Request) (entra.Token, error) {
	return w.client.For(assertion).Token(w.t.Context(), req)
}

func (w *world) token(assertion string, req entra.Request) entra.Token {
	w.t.Helper()
	token, err := w.try(assertion, req)
	require.NoError(w.t, err)
	return token
}

var plain, forced = entra.Request{}, entra.Request{ForceRefresh: true}
