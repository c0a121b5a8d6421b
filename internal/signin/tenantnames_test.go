package signin_test

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/clientcred"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/implicit"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/internal/wire"
	"github.com/entra/entra/obo"
)

var services = map[string]entratest.Kind{"Entra": entratest.Workforce, "External ID": entratest.ExternalID, "B2C": entratest.B2C}

// eachAuthority runs test at each service, with an authority of a domain and one of a GUID.
func eachAuthority(t *testing.T, f flow, test func(t *testing.T, w *world, kind entratest.Kind)) {
	for service, kind := range services {
		for form, nameOf := range map[string]func(*entratest.Tenant) string{"domain": (*entratest.Tenant).Domain, "GUID": (*entratest.Tenant).ID} {
			f.run(t, service+" by "+form, kind, func(t *testing.T, w *world) {
				name := nameOf(w.tenant)
				w.app.Authority = map[entratest.Kind]entra.Authority{
					entratest.Workforce:  entra.Tenant(name),
					entratest.ExternalID: entra.ExternalID(name).At("shop.ciamlogin.com"),
					entratest.B2C:        entra.B2C(name, entratest.SignInPolicy).At("shop.b2clogin.com"),
				}[kind]
				w.app.AllowTenant = entra.OnlyTenants(w.tenant.ID())
				test(t, w, kind)
			})
		}
	}
}

func (w *world) names(kind entratest.Kind) []string {
	id, domain := w.tenant.ID(), w.tenant.Domain()
	return append([]string{id, domain, "{" + strings.ToUpper(id) + "}", " " + strings.ToUpper(domain)}, map[entratest.Kind][]string{
		entratest.ExternalID: {"Shop", "shop.ciamlogin.com"},
		entratest.B2C:        {"Shop", "shop.b2clogin.com"},
	}[kind]...)
}

// servesEveryName asks for a token by each name, and again once all are cached.
func (w *world) servesEveryName(kind entratest.Kind, tokens entra.Source) {
	usual := flowtest.Must(tokens.Token(w.t.Context(), entra.Request{}))
	for round := range 2 {
		w.fake.ClearRequests()
		for _, name := range w.names(kind) {
			token, err := tokens.Token(w.t.Context(), entra.Request{Tenant: name})
			require.NoError(w.t, err, name)
			if kind != entratest.Workforce {
				assert.Equal(w.t, usual, token, name)
			}
		}
		if round > 0 {
			assert.Zero(w.t, w.fake.Count(entratest.AnyEndpoint))
		}
	}
}

func TestEveryNameOfTheAppsTenantWorks(t *testing.T) {
	for name, f := range flows {
		t.Run(name, func(t *testing.T) {
			eachAuthority(t, f, func(t *testing.T, w *world, kind entratest.Kind) {
				for _, name := range w.names(kind) {
					tokens, err := f.signIn(w, entra.SignInOptions{Tenant: name})
					require.NoError(t, err, name)
					w.servesEveryName(kind, tokens)
				}
			})
		})
	}
	t.Run("Resume", func(t *testing.T) {
		eachAuthority(t, flow{}, func(t *testing.T, w *world, kind entratest.Kind) {
			c := flowtest.Must(authcode.New(w.app, authcode.Config{RedirectURI: entratest.RedirectURI, Scopes: w.scopes}))
			attempt := flowtest.Must(c.Begin(t.Context(), entra.SignInOptions{}))
			in := flowtest.Must(c.Complete(t.Context(), attempt, w.answer(attempt)))
			for _, name := range w.names(kind) {
				assert.Equal(t, in.Account, flowtest.Must(c.Resume(t.Context(), in.RefreshToken, authcode.ResumeOptions{Tenant: name})).Account, name)
			}
		})
	})
	t.Run("client credentials", func(t *testing.T) {
		eachAuthority(t, flow{}, func(_ *testing.T, w *world, kind entratest.Kind) {
			api := flowtest.Must(w.tenant.AddApp(entratest.AppConfig{Scopes: []string{"Read"}}))
			w.servesEveryName(kind, flowtest.Must(clientcred.New(w.confidential(), clientcred.Config{Scopes: []string{api.Scope(".default")}})))
		})
	})
	t.Run("on behalf of", func(t *testing.T) {
		eachAuthority(t, flow{lacks: []entratest.Kind{entratest.B2C}}, func(t *testing.T, w *world, kind entratest.Kind) {
			c := flowtest.Must(obo.New(w.confidential(), obo.Config{Scopes: []string{"User.Read"}}))
			assertion := flowtest.Must(w.fake.AccessToken(entratest.TokenOptions{Tenant: w.tenant}))
			w.servesEveryName(kind, c.For(assertion))
			flowtest.Must(c.StartSession(t.Context(), "job", assertion, entra.Request{Tenant: w.tenant.Domain()}))
			w.servesEveryName(kind, c.Session("job"))
		})
	})
}

func (w *world) confidential() entra.App {
	app := w.tenant.App()
	app.Authority, app.AllowTenant = w.app.Authority, w.app.AllowTenant
	return app
}

func TestAHitByAnyNameAllocatesNothing(t *testing.T) {
	eachAuthority(t, flow{}, func(t *testing.T, w *world, _ entratest.Kind) {
		tokens, ctx := flowtest.Must(withCode(false)(w, entra.SignInOptions{})), t.Context()
		for _, name := range []string{w.tenant.ID(), w.tenant.Domain()} {
			req := entra.Request{Tenant: name}
			assert.Zero(t, testing.AllocsPerRun(100, func() { flowtest.Must(tokens.Token(ctx, req)) }), name)
		}
	})
}

func TestAnotherTenantsNameGetsNoTokenOfOurs(t *testing.T) {
	eachAuthority(t, flow{}, func(t *testing.T, w *world, kind entratest.Kind) {
		w.app.AllowTenant = nil
		other := flowtest.Must(w.fake.AddTenant(entratest.TenantConfig{Kind: kind, Name: "other"}))
		tokens, want := flowtest.Must(withImplicit(implicit.Both)(w, entra.SignInOptions{})), entra.ErrConfig
		if kind == entratest.Workforce {
			want = entra.ErrInteractionRequired
		}
		for _, name := range []string{other.ID(), other.Domain(), "other", "unknown.example"} {
			_, err := tokens.Token(t.Context(), entra.Request{Tenant: name})
			assert.ErrorIs(t, err, want, name)
		}
	})
}

func TestIsAuthorityTenant(t *testing.T) {
	eachAuthority(t, flow{}, func(t *testing.T, w *world, kind entratest.Kind) {
		c, other := flowtest.Must(wire.New("flow", w.app)), w.fake.Tenant()
		for _, name := range w.names(kind) {
			assert.True(t, flowtest.Must(c.IsAuthorityTenant(t.Context(), name)), name)
		}
		for _, name := range []string{other.ID(), other.Domain(), "unknown.example", "common", "consumers"} {
			assert.False(t, flowtest.Must(c.IsAuthorityTenant(t.Context(), name)), name)
		}
		_, err := c.IsAuthorityTenant(t.Context(), "a/../b")
		assert.ErrorIs(t, err, entra.ErrConfig)
	})
}

func TestAnOutageMakesNoNameAMistake(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, entratest.B2C)
		c, byID := w.implicit(implicit.Both), entra.SignInOptions{Tenant: w.tenant.ID()}
		w.fake.Break(entratest.Fault{Endpoint: entratest.DiscoveryEndpoint})
		_, err := c.Begin(t.Context(), byID)
		assert.ErrorIs(t, err, entra.ErrUnavailable)
		w.fake.Restore()
		time.Sleep(time.Minute)
		_, err = c.Begin(t.Context(), byID)
		assert.NoError(t, err)
	})
}
