package entratest_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authz"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/claims"
	"github.com/entra/entra/verify"
)

func TestAMadeUpIdentityMeetsRulesAsAVerifiedOneWould(t *testing.T) {
	type config = entratest.IdentityConfig
	for _, row := range []struct {
		name string
		cfg  config
		rule authz.Rule
		want error
	}{
		{"the default is a user", config{}, authz.UsersOnly(), nil},
		{"the default is no app", config{}, authz.AppsOnly(), entra.ErrDenied},
		{"the default has no scope", config{}, authz.Scope(entratest.UserScope), entra.ErrDenied},
		{"it has its scopes", config{Scopes: []string{"a", "b"}}, authz.Scope("a b"), nil},
		{"it has its roles", config{Roles: []string{"Admin"}}, authz.Role("Admin"), nil},
		{"it has no other role", config{Roles: []string{"Reader"}}, authz.Role("Admin"), entra.ErrDenied},
		{"it comes from its client", config{ClientID: "spa"}, authz.Client("spa"), nil},
		{"it has met its contexts", config{AuthContexts: []string{"c1"}}, authz.AuthContext("c1"), nil},
		{"it must step up for another", config{AuthContexts: []string{"c1"}}, authz.AuthContext("c2"), entra.ErrInteractionRequired},
		{"an app has roles", config{AppOnly: true, Roles: []string{"Sync"}}, authz.All(authz.AppsOnly(), authz.Role("Sync")), nil},
		{"an app has no scopes", config{AppOnly: true, Scopes: []string{"a"}}, authz.Scope("a"), entra.ErrDenied},
		{"a nil claim removes one", config{Roles: []string{"Admin"}, Claims: map[string]any{"roles": nil}}, authz.Role("Admin"), entra.ErrDenied},
		{"a claim that is not JSON makes nobody", config{Claims: map[string]any{"x": func() {}}}, authz.UsersOnly(), entra.ErrDenied},
		{"a claim of the wrong type makes nobody", config{Claims: map[string]any{"sub": 1}}, authz.UsersOnly(), entra.ErrDenied},
	} {
		t.Run(row.name, func(t *testing.T) {
			assert.ErrorIs(t, row.rule.Check(t.Context(), entratest.NewIdentity(row.cfg)), row.want)
		})
	}
}

func TestAMadeUpIdentityHasAUserKey(t *testing.T) {
	keyOf := func(cfg entratest.IdentityConfig) string {
		key, _ := entratest.NewIdentity(cfg).UserKey()
		return key
	}
	alice := keyOf(entratest.IdentityConfig{})
	assert.NotEmpty(t, alice)
	assert.Equal(t, alice, keyOf(entratest.IdentityConfig{Roles: []string{"Admin"}}))
	assert.NotEqual(t, alice, keyOf(entratest.IdentityConfig{Username: "bob"}))
	assert.Equal(t, "tenant/object", keyOf(entratest.IdentityConfig{TenantID: "tenant", ObjectID: "object"}))
	assert.Empty(t, keyOf(entratest.IdentityConfig{AppOnly: true}))
	assert.Equal(t, authority.Entra, claims.Of(entratest.NewIdentity(entratest.IdentityConfig{})).Kind)
}

func TestAMadeUpIdentityHasItsGroupsAndClaims(t *testing.T) {
	cfg := entratest.IdentityConfig{Username: "bob@example.com", Groups: []string{"g"}, Claims: map[string]any{"ctry": "NZ", "email": "b@example.com"}}
	identity := entratest.NewIdentity(cfg)
	assert.Equal(t, "bob", identity.Name)
	assert.Equal(t, "b@example.com", identity.Email)
	var extra struct{ Ctry string }
	require.NoError(t, identity.Decode(&extra))
	assert.Equal(t, "NZ", extra.Ctry)
	groups, overage := identity.Groups()
	assert.Equal(t, []string{"g"}, groups)
	assert.False(t, overage)

	cfg.GroupOverage = true
	groups, overage = entratest.NewIdentity(cfg).Groups()
	assert.Empty(t, groups)
	assert.True(t, overage)
}

func TestNoVerifierAcceptsAMadeUpIdentitysToken(t *testing.T) {
	fake := flowtest.NewFake()
	verifier := flowtest.Must(verify.New(fake.App(), verify.Config{}))
	signed := flowtest.Must(fake.AccessToken(entratest.TokenOptions{}))
	_, err := verifier.AccessToken(t.Context(), signed)
	require.NoError(t, err)

	twin := entratest.NewIdentity(entratest.IdentityConfig{Claims: flowtest.Claims(signed)})
	require.NotEmpty(t, twin.Raw())
	_, err = verifier.AccessToken(t.Context(), twin.Raw())
	assert.ErrorIs(t, err, entra.ErrInvalidToken)
}

func BenchmarkNewIdentity(b *testing.B) {
	cfg := entratest.IdentityConfig{Scopes: []string{"Orders.Read"}, Roles: []string{"Admin"}, Groups: []string{"g"}}
	b.ReportAllocs()
	for b.Loop() {
		entratest.NewIdentity(cfg)
	}
}

func ExampleNewIdentity() {
	rule := authz.Role("Admin")
	admin := entratest.NewIdentity(entratest.IdentityConfig{Roles: []string{"Admin"}})
	reader := entratest.NewIdentity(entratest.IdentityConfig{Roles: []string{"Reader"}})
	fmt.Println(rule.Check(context.Background(), admin))
	fmt.Println(rule.Check(context.Background(), reader))
	// Output:
	// <nil>
	// authz: the rule wants the role "Admin", and the caller has "Reader"
}
