package agent_test

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/agent"
	"github.com/entra/entra/clientcred"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/tokencache"
	"github.com/entra/entra/tokencache/storetest"
)

func TestASharedCacheKeepsUsersApart(t *testing.T) {
	w := newWorld(t)
	shared := flowtest.Must(tokencache.New(tokencache.Config{}))
	user := func(app entra.App, cfg agent.UserConfig) entra.Source {
		cfg.Scopes, cfg.Cache = w.scopes, shared
		return flowtest.Must(agent.User(app, cfg))
	}
	second := w.addAgent(w.Tenant())
	secondUser := flowtest.Must(second.AddAgentUser(entratest.UserConfig{}))
	secondApp := flowtest.Must(agent.App(w.blueprint.App(), second.ClientID()))

	assert.Equal(t, w.user.ID(), w.caller(user(w.app, agent.UserConfig{ObjectID: w.user.ID()})).ObjectID)
	assert.Equal(t, w.user.ID(), w.caller(user(w.app, agent.UserConfig{Username: w.user.Username()})).ObjectID)
	assert.Equal(t, secondUser.ID(), w.caller(user(secondApp, agent.UserConfig{ObjectID: secondUser.ID()})).ObjectID)
	assert.True(t, w.caller(flowtest.Must(clientcred.New(w.app, clientcred.Config{Scopes: w.scopes, Cache: shared}))).IsApp())

	for name, cfg := range map[string]agent.UserConfig{
		"another agent's user by ID":   {ObjectID: secondUser.ID()},
		"another agent's user by name": {Username: secondUser.Username()},
		"a person":                     {ObjectID: w.User().ID()},
	} {
		assert.Equal(t, "client", flowtest.Kinds(w.failure(user(w.app, cfg), entra.Request{})), name)
	}
}

func TestACachedUserTokenNeedsNoRequest(t *testing.T) {
	w := newWorld(t)
	store := &storetest.Memory{}
	start := func() entra.Source {
		cache := flowtest.Must(tokencache.New(tokencache.Config{Store: store, Keys: [][]byte{bytes.Repeat([]byte("0123456789abcdef"), 2)}}))
		app := flowtest.Must(agent.App(w.blueprint.App(), w.agent.ClientID()))
		return flowtest.Must(agent.User(app, agent.UserConfig{ObjectID: w.user.ID(), Scopes: w.scopes, Cache: cache}))
	}
	source := start()
	first := w.token(source, entra.Request{})
	assert.Equal(t, first, w.token(source, entra.Request{Tenant: w.Tenant().ID()}))
	assert.Equal(t, first, w.token(start(), entra.Request{}), "another process reads it from the Store")
	assert.Equal(t, 3, w.TokenRequestCount())
	assert.Zero(t, testing.AllocsPerRun(10, func() { _, _ = source.Token(t.Context(), entra.Request{}) }))

	assert.NotEqual(t, first, w.token(source, entra.Request{ForceRefresh: true}))
	assert.Equal(t, 4, w.TokenRequestCount(), "both exchange tokens are used again")
}

func TestAnAgentsUserIsNeverToldToSignIn(t *testing.T) {
	for cause, change := range map[string]func(*world) error{
		"AADSTS65001": func(w *world) error { return w.agent.Update(func(cfg *entratest.AppConfig) { cfg.Consented = false }) },
		"AADSTS50076": func(w *world) error { return w.user.Update(func(cfg *entratest.UserConfig) { cfg.RequireMFA = true }) },
		"AADSTS50057": func(w *world) error { return w.user.Update(func(cfg *entratest.UserConfig) { cfg.Disabled = true }) },
	} {
		w := newWorld(t)
		require.NoError(t, change(w))
		err := w.failure(w.asUser(w.app), entra.Request{})
		assert.Equal(t, "denied", flowtest.Kinds(err), cause)
		assert.ErrorContains(t, err, cause)
	}
}

func TestUserObeysAllowTenant(t *testing.T) {
	w := newWorld(t)
	w.app.AllowTenant = entra.OnlyTenants()
	assert.ErrorIs(t, w.failure(w.asUser(w.app), entra.Request{}), entra.ErrDenied)
	assert.Zero(t, w.TokenRequestCount())
}

func TestUserRefusesBadInput(t *testing.T) {
	w := newWorld(t)
	check := func(err error, cure string) {
		t.Helper()
		assert.ErrorIs(t, err, entra.ErrConfig)
		assert.ErrorContains(t, err, cure)
	}
	for cure, cfg := range map[string]agent.UserConfig{
		"no user is named":       {},
		"set only one":           {ObjectID: w.user.ID(), Username: w.user.Username()},
		"put a name in Username": {ObjectID: w.user.Username()},
		"put a GUID in ObjectID": {Username: w.user.ID()},
		"Cache is a zero value":  {ObjectID: w.user.ID(), Cache: &tokencache.Cache{}},
	} {
		_, err := agent.User(w.app, cfg)
		check(err, cure)
	}
	named := agent.UserConfig{ObjectID: w.user.ID()}
	_, err := agent.User(w.PublicApp(), named)
	check(err, "pass the App that agent.App returned")
	check(w.failure(flowtest.Must(agent.User(w.app, named)), entra.Request{}), "UserConfig.Scopes")
	_, err = w.asUser(w.app).Token(nil, entra.Request{}) //nolint:staticcheck // The nil context is the input under test.
	check(err, "context is nil")
	w.app.Authority = entra.Tenant("organizations")
	check(w.failure(w.asUser(w.app), entra.Request{}), "set Request.Tenant")
	assert.Zero(t, w.TokenRequestCount())
}
