package authcode_test

import (
	"context"
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

func TestGuests(t *testing.T) {
	for _, authority := range []string{"common", "organizations", "contoso.onmicrosoft.com", "a GUID"} {
		setUp := func(t *testing.T) (*world, *entratest.Tenant, *entratest.User) {
			w := workforce(t)
			if authority != "a GUID" {
				w.through(authority)
			}
			host := w.otherTenant()
			return w, host, flowtest.Must(host.Invite(w.fake.User()))
		}
		t.Run("through "+authority+" one refresh token serves both tenants", func(t *testing.T) {
			w, host, guest := setUp(t)
			in := w.signIn(w.fake.User(), options{})
			for _, tenant := range []string{host.ID(), host.Domain()} {
				token := w.token(in.Account, entra.Request{Tenant: tenant})
				assert.Equal(t, guest.ID(), flowtest.Claims(token.AccessToken)["oid"])
				assert.Equal(t, token, w.token(in.Account, entra.Request{Tenant: tenant}))
			}
			assert.Equal(t, in.Token, w.token(in.Account, entra.Request{}))
			assert.Equal(t, 3, w.fake.TokenRequestCount())
		})
		t.Run("through "+authority+" a guest stays in the tenant of the sign-in", func(t *testing.T) {
			w, host, guest := setUp(t)
			in := w.signIn(guest, options{Tenant: host.ID()})
			assert.Equal(t, w.fake.User().ID()+"."+w.tenant.ID(), in.Account.ID, "the home account")
			assert.Equal(t, host.ID(), in.Account.TenantID)
			assert.Equal(t, guest.ID(), flowtest.Claims(w.token(in.Account, forced).AccessToken)["oid"])
			assert.Equal(t, in.Account, w.signIn(guest, options{Account: in.Account}).Account)
			assert.Equal(t, w.fake.User().ID(), flowtest.Claims(w.token(in.Account, entra.Request{Tenant: w.tenant.ID()}).AccessToken)["oid"])
			resumed := flowtest.Must(w.rebuild().client.Resume(t.Context(), in.RefreshToken, authcode.ResumeOptions{Tenant: host.ID()}))
			assert.Equal(t, in.Account, resumed.Account)
		})
	}
}

func TestARefreshIsCheckedAgainstTheTenantAsked(t *testing.T) {
	w := workforce(t).through("common")
	host := w.otherTenant()
	flowtest.Must(host.Invite(w.fake.User()))
	in := w.signIn(w.fake.User(), options{})
	w.fake.EditNextTokenReply(object{"id_token": in.IDToken})
	_, err := w.try(in.Account, entra.Request{Tenant: host.ID()})
	assert.Equal(t, host.ID(), flowtest.Failure(t, err, entra.ErrInvalidToken).Tenant)
}

func TestPersonalAccounts(t *testing.T) {
	for _, authority := range []string{"common", "consumers"} {
		w := workforce(t).through(authority)
		in := w.signIn(w.fake.Consumers().User(), options{})
		assert.Equal(t, w.fake.Consumers().ID(), flowtest.Claims(w.token(in.Account, forced).AccessToken)["tid"], authority)
	}
}

func TestAllowTenant(t *testing.T) {
	t.Run("a user of another tenant cannot sign in or resume", func(t *testing.T) {
		w := workforce(t).through("organizations")
		stranger := w.otherTenant().User()
		earlier := w.signIn(stranger, options{})
		w.app.AllowTenant = entra.OnlyTenants(w.tenant.ID())
		_, err := w.rebuild().complete(w.browse(stranger, options{}))
		assert.ErrorIs(t, err, entra.ErrDenied)
		_, err = w.client.Resume(t.Context(), earlier.RefreshToken, authcode.ResumeOptions{})
		assert.ErrorIs(t, err, entra.ErrDenied)
		w.signIn(w.fake.User(), options{})
	})
	t.Run("nothing is sent to a refused tenant, by GUID or by domain", func(t *testing.T) {
		w := workforce(t)
		host := w.otherTenant()
		guest := flowtest.Must(host.Invite(w.fake.User()))
		w.app.AllowTenant = entra.OnlyTenants(w.tenant.ID())
		in := w.rebuild().signIn(nil, options{})
		for _, tenant := range []string{host.ID(), host.Domain()} {
			_, err := w.try(in.Account, entra.Request{Tenant: tenant})
			assert.ErrorIs(t, err, entra.ErrDenied)
			_, err = w.complete(w.browse(guest, options{Tenant: tenant}))
			assert.ErrorIs(t, err, entra.ErrDenied)
			_, err = w.client.Resume(t.Context(), in.RefreshToken, authcode.ResumeOptions{Tenant: tenant})
			assert.ErrorIs(t, err, entra.ErrDenied)
		}
		assert.Equal(t, 1, w.fake.TokenRequestCount())
	})
	for name, w := range map[string]*world{"Entra": workforce(t).through("common"), "B2C": b2c(t, entratest.TenantConfig{}), "a standard provider": standard(t)} {
		t.Run("it binds cached tokens of "+name, func(t *testing.T) {
			allowed, fault := true, error(nil)
			w.app.AllowTenant = func(_ context.Context, id string) (bool, error) { return allowed && id == w.tenant.ID(), fault }
			in := w.rebuild().signIn(w.tenant.User(), options{})

			allowed = false
			_, err := w.try(in.Account, entra.Request{})
			assert.ErrorIs(t, err, entra.ErrDenied)
			allowed, fault = true, errors.New("the database is down")
			_, err = w.try(in.Account, entra.Request{})
			assert.ErrorIs(t, err, entra.ErrUnavailable)
			fault = nil
			assert.Equal(t, in.Token, w.token(in.Account, entra.Request{}))
			assert.Equal(t, 1, w.fake.TokenRequestCount())
		})
	}
	t.Run("a cached token of another tenant needs both that one and the user's", func(t *testing.T) {
		w := workforce(t)
		host, refused := w.otherTenant(), "none"
		flowtest.Must(host.Invite(w.fake.User()))
		w.app.AllowTenant = func(_ context.Context, id string) (bool, error) { return id != refused, nil }
		account, req := w.rebuild().signIn(nil, options{}).Account, entra.Request{Tenant: host.Domain()}
		w.token(account, req)
		for _, refused = range []string{host.ID(), w.tenant.ID()} {
			_, err := w.try(account, req)
			assert.ErrorIs(t, err, entra.ErrDenied)
		}
	})
}
