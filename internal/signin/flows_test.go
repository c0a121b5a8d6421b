package signin_test

import (
	"context"
	"maps"
	"net/url"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/authcode/loopback"
	"github.com/entra/entra/devicecode"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/implicit"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/ropc"
)

// These tests hold every flow to the same rules, through its public API.

// world is a tenant with an app that may use every flow.
type world struct {
	t      *testing.T
	fake   *flowtest.Fake
	tenant *entratest.Tenant
	app    entra.App
	scopes []string
}

func newWorld(t *testing.T, kind entratest.Kind) *world {
	fake := flowtest.NewFake()
	t.Cleanup(func() { assert.NoError(t, fake.Close()) })
	tenant := flowtest.Must(fake.AddTenant(entratest.TenantConfig{Kind: kind, Name: "shop"}))
	app := flowtest.Must(tenant.AddApp(entratest.AppConfig{
		Public: true, Consented: true, ImplicitIDToken: true, ImplicitAccessToken: true,
		RedirectURIs: []string{entratest.RedirectURI, "http://localhost"},
	})).App()
	return &world{t, fake, tenant, app, []string{app.ClientID}}
}

func (w *world) setClaims(claims map[string]any) {
	require.NoError(w.t, w.tenant.User().Update(func(c *entratest.UserConfig) { c.Claims = claims }))
}

func (w *world) answer(attempt entra.Attempt) url.Values {
	return flowtest.Must(w.fake.Browser().SignIn(w.t.Context(), attempt.URL))
}

// flow signs the tenant's user in with a new client, and returns that user's tokens.
type flow struct {
	signIn func(*world, entra.SignInOptions) (entra.Source, error)

	lacks     []entratest.Kind // the services at which the fake cannot run it
	hasMaxAge bool
	listens   bool // on a socket, so that a fake clock would stand still
}

var flows = map[string]flow{
	"the code flow":   {signIn: withCode(false), hasMaxAge: true},
	"the hybrid flow": {signIn: withCode(true), hasMaxAge: true},
	"implicit":        {signIn: withImplicit(implicit.Both), hasMaxAge: true},
	"loopback":        {signIn: withLoopback, hasMaxAge: true, listens: true, lacks: []entratest.Kind{entratest.B2C}},
	"the device code": {signIn: withDeviceCode, lacks: []entratest.Kind{entratest.B2C}},
	"the password":    {signIn: withPassword, lacks: []entratest.Kind{entratest.ExternalID}},
}

func (f flow) run(t *testing.T, name string, kind entratest.Kind, test func(*testing.T, *world)) {
	if slices.Contains(f.lacks, kind) {
		return
	}
	t.Run(name, func(t *testing.T) {
		inWorld := func(t *testing.T) { test(t, newWorld(t, kind)) }
		if f.listens {
			inWorld(t)
		} else {
			synctest.Test(t, inWorld)
		}
	})
}

func requestOf(opts entra.SignInOptions) entra.Request {
	return entra.Request{Claims: opts.Claims, Tenant: opts.Tenant}
}

func withCode(hybrid bool) func(*world, entra.SignInOptions) (entra.Source, error) {
	return func(w *world, opts entra.SignInOptions) (entra.Source, error) {
		c := flowtest.Must(authcode.New(w.app, authcode.Config{RedirectURI: entratest.RedirectURI, Scopes: w.scopes, Hybrid: hybrid}))
		attempt, err := c.Begin(w.t.Context(), opts)
		if err != nil {
			return nil, err
		}
		in, err := c.Complete(w.t.Context(), attempt, w.answer(attempt))
		return c.For(in.Account), err
	}
}

func (w *world) implicit(response implicit.Response) *implicit.Client {
	return flowtest.Must(implicit.New(w.app, implicit.Config{RedirectURI: entratest.RedirectURI, Scopes: w.scopes, Response: response}))
}

func withImplicit(response implicit.Response) func(*world, entra.SignInOptions) (entra.Source, error) {
	return func(w *world, opts entra.SignInOptions) (entra.Source, error) {
		c := w.implicit(response)
		attempt, err := c.Begin(w.t.Context(), opts)
		if err != nil {
			return nil, err
		}
		in, err := c.Complete(w.t.Context(), attempt, w.answer(attempt))
		return c.For(in.Account), err
	}
}

func withLoopback(w *world, opts entra.SignInOptions) (entra.Source, error) {
	c := flowtest.Must(loopback.New(w.app, loopback.Config{Scopes: w.scopes, Open: func(ctx context.Context, address string) error {
		_, err := w.fake.Browser().Visit(ctx, address)
		return err
	}}))
	_, err := c.SignIn(w.t.Context(), opts)
	return c.Silent(), err
}

func withDeviceCode(w *world, opts entra.SignInOptions) (entra.Source, error) {
	c := flowtest.Must(devicecode.New(w.app, devicecode.Config{Scopes: w.scopes, Show: func(ctx context.Context, code devicecode.Code) error {
		return w.fake.Browser().EnterCode(ctx, code.UserCode)
	}}))
	_, err := c.SignIn(w.t.Context(), requestOf(opts))
	return c.Silent(), err
}

func withPassword(w *world, opts entra.SignInOptions) (entra.Source, error) {
	app, user := w.app, w.tenant.User()
	if strings.Contains(w.tenant.URL(), entratest.SignInPolicy) {
		app.Authority = app.Authority.WithPolicy(entratest.PasswordPolicy)
	}
	c := flowtest.Must(ropc.New(app, ropc.Config{Scopes: w.scopes}))
	in, err := c.SignIn(w.t.Context(), user.Username(), user.Password(), requestOf(opts))
	return c.For(in.Account), err
}

func TestEveryFlowChecksItsDemands(t *testing.T) {
	all := map[string]flow{"implicit for an access token": {signIn: withImplicit(implicit.AccessToken), hasMaxAge: true}}
	maps.Copy(all, flows)
	for name, f := range all {
		check := func(demand string, opts entra.SignInOptions, unmet map[string]any) {
			f.run(t, name+" checks "+demand, entratest.Workforce, func(t *testing.T, w *world) {
				_, err := f.signIn(w, opts)
				require.NoError(t, err)

				w.setClaims(unmet)
				tokens, err := f.signIn(w, opts)
				require.ErrorIs(t, err, entra.ErrInvalidToken)
				_, err = tokens.Token(t.Context(), entra.Request{})
				assert.Error(t, err, "nothing is kept")
			})
		}
		check("essential claims", entra.SignInOptions{Claims: `{"id_token":{"acrs":{"essential":true,"value":"c1"}}}`}, map[string]any{"acrs": []string{"c2"}})
		if f.hasMaxAge {
			check("max_age", entra.SignInOptions{MaxAge: time.Minute}, map[string]any{"auth_time": 1})
		}
	}
}

func TestAnImplicitRenewalKeepsAB2CAccountThatGainsOrLosesItsObjectID(t *testing.T) {
	noObjectID := map[string]any{"oid": nil}
	for name, claims := range map[string][2]map[string]any{"it gains one": {noObjectID, nil}, "it loses it": {nil, noObjectID}} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, entratest.B2C)
			c := w.implicit(implicit.Both)
			w.setClaims(claims[0])
			attempt, browser := flowtest.Must(c.Begin(t.Context(), entra.SignInOptions{})), w.fake.Browser()
			first := flowtest.Must(c.Complete(t.Context(), attempt, flowtest.Must(browser.SignIn(t.Context(), attempt.URL))))

			w.setClaims(claims[1])
			attempt = flowtest.Must(c.Renew(t.Context(), entra.SignInOptions{Account: first.Account}))
			renewed := flowtest.Must(c.Complete(t.Context(), attempt, flowtest.Must(browser.SignIn(t.Context(), attempt.URL))))
			assert.Equal(t, first.Account, renewed.Account)
			assert.Equal(t, renewed.Token, flowtest.Must(c.For(first.Account).Token(t.Context(), entra.Request{})))
		})
	}
}

func TestOnlyAB2CSignOutReturnsToTheRedirectURIByDefault(t *testing.T) {
	const redirect, other = "http://localhost:8400/callback", "https://app.example/bye"
	for service, kind := range services {
		w, gone := newWorld(t, kind), entra.Account{ID: "gone"}
		for name, signOut := range map[string]func(entra.SignOutOptions) (string, error){
			"authcode": func(opts entra.SignOutOptions) (string, error) {
				return flowtest.Must(authcode.New(w.app, authcode.Config{RedirectURI: redirect})).SignOut(t.Context(), gone, opts)
			},
			"implicit": func(opts entra.SignOutOptions) (string, error) {
				return flowtest.Must(implicit.New(w.app, implicit.Config{RedirectURI: redirect})).SignOut(t.Context(), gone, opts)
			},
			"loopback": func(opts entra.SignOutOptions) (string, error) {
				return flowtest.Must(loopback.New(w.app, loopback.Config{RedirectURI: redirect})).SignOut(t.Context(), opts)
			},
		} {
			usual := map[entratest.Kind]string{entratest.B2C: redirect}[kind]
			assert.Equal(t, usual, flowtest.Query(flowtest.Must(signOut(entra.SignOutOptions{}))).Get("post_logout_redirect_uri"), "%s at %s", name, service)
			assert.Equal(t, other, flowtest.Query(flowtest.Must(signOut(entra.SignOutOptions{ReturnTo: other}))).Get("post_logout_redirect_uri"), "%s at %s", name, service)
		}
	}
	t.Run("a flow with no redirect URI still signs out", func(t *testing.T) {
		c := flowtest.Must(ropc.New(newWorld(t, entratest.B2C).app, ropc.Config{}))
		assert.Contains(t, flowtest.Must(c.SignOut(t.Context(), entra.Account{ID: "gone"}, entra.SignOutOptions{})), "/logout")
	})
}

func TestB2CIsSentNoPromptToCreate(t *testing.T) {
	for service, kind := range services {
		c := newWorld(t, kind).implicit(implicit.IDToken)
		sent := func(prompt entra.Prompt) string {
			return flowtest.Query(flowtest.Must(c.Begin(t.Context(), entra.SignInOptions{Prompt: prompt})).URL).Get("prompt")
		}
		assert.Equal(t, kind == entratest.B2C, sent(entra.PromptCreate) == "", service)
		assert.Equal(t, "login", sent(entra.PromptLogin), service)
	}
}
