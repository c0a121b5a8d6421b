package obo_test

import (
	"context"
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/obo"
)

func TestAGuestIsServedByTheTenantThatTheyCameFrom(t *testing.T) {
	for _, authority := range []string{"common", "organizations", "contoso.onmicrosoft.com"} {
		t.Run("through "+authority, func(t *testing.T) {
			w := setUp(t).through(authority)
			host, guest := w.guest()
			assertion := w.assertion(minted{User: guest})
			token := w.token(assertion, plain)
			assert.Equal(t, host.URL()+"/oauth2/v2.0/token", w.fake.LastTokenRequest().URL)
			assert.Equal(t, guest.ID(), flowtest.Claims(token.AccessToken)["oid"])

			home := entra.Request{Tenant: w.fake.Tenant().ID()}
			assert.Equal(t, w.fake.User().ID(), flowtest.Claims(w.token(assertion, home).AccessToken)["oid"])
			assert.Equal(t, token, w.token(assertion, plain))
			assert.Equal(t, token, w.token(assertion, entra.Request{Tenant: host.ID()}))
			assert.Equal(t, 2, w.fake.TokenRequestCount())
		})
	}
}

func TestAnUnreadableAssertionIsNeverSentThroughCommon(t *testing.T) {
	const encrypted = "a.b.c.d.e"
	w := setUp(t).through("common")
	_, err := w.try(encrypted, plain)
	assert.Contains(t, flowtest.Failure(t, err, entra.ErrInvalidToken).Error(), "Request.Tenant")
	assert.Zero(t, w.fake.TokenRequestCount())

	named := entra.Request{Tenant: w.fake.Tenant().ID()}
	w.fake.ReplaceNextTokenReply(200, object{"access_token": "t", "expires_in": 3600, "refresh_token": "r"})
	token := flowtest.Must(w.client.StartSession(t.Context(), "job", encrypted, named))
	assert.Equal(t, token, flowtest.Must(w.client.Session("job").Token(t.Context(), named)))
	_, err = w.client.Session("job").Token(t.Context(), plain)
	assert.Contains(t, flowtest.Failure(t, err, entra.ErrInvalidToken).Error(), "Request.Tenant")
	assert.Equal(t, 1, w.fake.TokenRequestCount())
}

func TestAllowTenantBindsCachedTokensToo(t *testing.T) {
	w := setUp(t)
	host, _ := w.guest()
	home, refused, fault := w.fake.Tenant().ID(), "none", error(nil)
	w.app.AllowTenant = func(_ context.Context, id string) (bool, error) { return id != refused, fault }
	assertion, entityID, ctx := w.assertion(minted{}), w.samlApp("urn:crm"), t.Context()
	flowtest.Must(w.through("organizations").client.StartSession(ctx, "job", assertion, plain))
	exchange := func(src entra.Source, tenant string) func() error {
		return func() error { _, err := src.Token(ctx, entra.Request{Tenant: tenant}); return err }
	}
	for name, tc := range map[string]struct {
		refused string
		call    func() error
	}{
		"the caller's tenant":                         {home, exchange(w.client.For(assertion), "")},
		"the caller's tenant, asking for another":     {home, exchange(w.client.For(assertion), host.ID())},
		"the tenant asked for":                        {host.ID(), exchange(w.client.For(assertion), host.ID())},
		"the tenant asked for by domain":              {host.ID(), exchange(w.client.For(assertion), host.Domain())},
		"a session's tenant":                          {home, exchange(w.client.Session("job"), "")},
		"a session's tenant, asking for another":      {home, exchange(w.client.Session("job"), host.ID())},
		"the tenant that a session asks for":          {host.ID(), exchange(w.client.Session("job"), host.ID())},
		"the tenant of a caller who asks for SAML":    {home, func() error { _, err := w.client.SAML(ctx, assertion, entityID, obo.SAML2); return err }},
		"the tenant of a caller who starts a session": {home, func() error { _, err := w.client.StartSession(ctx, "other", assertion, plain); return err }},
	} {
		t.Run(name, func(t *testing.T) {
			refused, fault = "none", nil
			assert.NoError(t, tc.call())
			before := w.fake.TokenRequestCount()
			refused = tc.refused
			assert.ErrorIs(t, tc.call(), entra.ErrDenied)
			refused, fault = "none", errors.New("the database is down")
			assert.ErrorIs(t, tc.call(), entra.ErrUnavailable)
			assert.Equal(t, before, w.fake.TokenRequestCount())
		})
	}
}

func TestAllowTenantIsAskedAboutTheAuthorityOfAnUnreadableAssertion(t *testing.T) {
	w := setUp(t)
	w.app.AllowTenant = entra.OnlyTenants()
	_, err := w.through("contoso.onmicrosoft.com").try("a.b.c.d.e", plain)
	assert.ErrorIs(t, err, entra.ErrDenied)
	assert.Zero(t, w.fake.TokenRequestCount())
}

func TestAllowTenantNeverGetsANilContext(t *testing.T) {
	w := setUp(t)
	w.app.AllowTenant = func(ctx context.Context, _ string) (bool, error) { return true, ctx.Err() }
	var noContext context.Context
	_, err := w.rebuild().client.For(w.assertion(minted{})).Token(noContext, plain)
	assert.ErrorIs(t, err, entra.ErrConfig)
}
