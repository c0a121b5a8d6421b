package ropc_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/ropc"
	"github.com/entra/entra/tokencache"
	"github.com/entra/entra/tokencache/storetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var userRead = ropc.Config{Scopes: []string{"User.Read"}}

func signIn(t *testing.T, c *ropc.Client, u *entratest.User) (entra.SignIn, error) {
	return c.SignIn(t.Context(), u.Username(), u.Password(), entra.Request{})
}

func b2c(fake *flowtest.Fake) (entra.App, *entratest.User) {
	tenant := flowtest.Must(fake.AddTenant(entratest.TenantConfig{Kind: entratest.B2C, Name: "shop"}))
	app := tenant.PublicApp()
	app.Authority = app.Authority.WithPolicy(entratest.PasswordPolicy)
	return app, tenant.User()
}

func standard(fake *flowtest.Fake) entra.App {
	app := fake.App()
	app.Authority = entra.OIDC(fake.Tenant().URL() + "/v2.0")
	return app
}

func TestSignInRenewAndSignOut(t *testing.T) {
	for name, setUp := range map[string]func(*flowtest.Fake) (entra.App, *entratest.User){
		"a public client":       func(f *flowtest.Fake) (entra.App, *entratest.User) { return f.PublicApp(), f.User() },
		"a confidential client": func(f *flowtest.Fake) (entra.App, *entratest.User) { return f.App(), f.User() },
		"a standard provider":   func(f *flowtest.Fake) (entra.App, *entratest.User) { return standard(f), f.User() },
		"B2C":                   b2c,
		"organizations": func(f *flowtest.Fake) (entra.App, *entratest.User) {
			app := f.App()
			app.Authority = f.Authority("organizations")
			return app, f.User()
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				fake := flowtest.NewFake()
				app, user := setUp(fake)
				client := flowtest.Must(ropc.New(app, ropc.Config{Scopes: []string{app.ClientID}}))
				in := flowtest.Must(signIn(t, client, user))
				assert.Equal(t, user.ID(), in.Identity.ObjectID)
				assert.Equal(t, name == "B2C", fake.TokenRequests()[0].Form.Get("response_type") == "token id_token")
				source := client.For(in.Account)
				assert.Equal(t, in.Token.AccessToken, flowtest.Must(source.Token(t.Context(), entra.Request{})).AccessToken)

				time.Sleep(2 * time.Hour)
				assert.NotEqual(t, in.Token.AccessToken, flowtest.Must(source.Token(t.Context(), entra.Request{})).AccessToken)
				sent := fake.TokenRequests()
				require.Len(t, sent, 2)
				assert.NotContains(t, sent[1].Form, "password")

				assert.Contains(t, flowtest.Must(client.SignOut(t.Context(), in.Account, entra.SignOutOptions{})), "/logout")
				_, err := source.Token(t.Context(), entra.Request{})
				assert.ErrorIs(t, err, entra.ErrInteractionRequired)
			})
		})
	}
}

func TestExternalIDIsSentThePassword(t *testing.T) {
	fake := flowtest.NewFake()
	club := flowtest.Must(fake.AddTenant(entratest.TenantConfig{Kind: entratest.ExternalID}))
	idToken := flowtest.Must(fake.IDToken(entratest.TokenOptions{Tenant: club}))
	fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Body: `{"access_token":"a","expires_in":3600,"id_token":"` + idToken + `"}`})
	in, err := signIn(t, flowtest.Must(ropc.New(club.App(), userRead)), club.User())
	require.NoError(t, err)
	assert.Equal(t, club.User().ID(), in.Identity.ObjectID)
	sent := fake.TokenRequests()[0]
	assert.Contains(t, sent.URL, ".ciamlogin.com/")
	assert.Equal(t, club.User().Password(), sent.Form.Get("password"))
}

func TestNewRefuses(t *testing.T) {
	for name, authority := range map[string]entra.Authority{
		"common": entra.Tenant("Common"), "consumers": entra.Tenant("consumers"),
		"the GUID of consumers": entra.Tenant("9188040D-6c67-4c5b-b112-36a304b66dad"), "no authority": {},
	} {
		_, err := ropc.New(entra.App{Authority: authority, ClientID: "x"}, ropc.Config{})
		assert.ErrorIs(t, err, entra.ErrConfig, name)
	}
}

func TestRefusedBeforeSending(t *testing.T) {
	fake := flowtest.NewFake()
	app := fake.App()
	app.AllowTenant = entra.OnlyTenants(fake.Tenant().ID())
	client := flowtest.Must(ropc.New(app, userRead))
	for _, row := range []struct {
		name, username, password, tenant string
		want                             error
	}{
		{"no user name", " ", "hunter2", "", entra.ErrConfig},
		{"no password", "alice", "", "", entra.ErrConfig},
		{"a leading space", "alice", " hunter2", "", entra.ErrConfig},
		{"a final line break", "alice", "hunter2\n", "", entra.ErrConfig},
		{"common in the request", "alice", "hunter2", "common", entra.ErrConfig},
		{"consumers in the request", "alice", "hunter2", "Consumers", entra.ErrConfig},
		{"its GUID in the request", "alice", "hunter2", fake.Consumers().ID(), entra.ErrConfig},
		{"a path as the tenant", "alice", "hunter2", "x/../common", entra.ErrConfig},
		{"a tenant that the app does not serve", "alice", "hunter2", "11111111-1111-1111-1111-111111111111", entra.ErrDenied},
	} {
		_, err := client.SignIn(t.Context(), row.username, row.password, entra.Request{Tenant: row.tenant})
		require.ErrorIs(t, err, row.want, row.name)
		assert.NotContains(t, err.Error(), "hunter2", row.name)
	}
	assert.Zero(t, fake.Count(entratest.AnyEndpoint))
}

func TestANilContextIsAnError(t *testing.T) {
	var none context.Context
	client := flowtest.Must(ropc.New(flowtest.NewFake().App(), userRead))
	_, err := client.SignIn(none, "alice", "hunter2", entra.Request{})
	require.ErrorIs(t, err, entra.ErrConfig)
	_, err = client.SignOut(none, entra.Account{ID: "a"}, entra.SignOutOptions{})
	assert.ErrorIs(t, err, entra.ErrConfig)
}

func kinds(err error) []error {
	var all []error
	for _, kind := range []error{entra.ErrBadPassword, entra.ErrInteractionRequired, entra.ErrConsentRequired, entra.ErrDenied, entra.ErrCanceled} {
		if errors.Is(err, kind) {
			all = append(all, kind)
		}
	}
	return all
}

func TestFailuresAreToldApart(t *testing.T) {
	fake := flowtest.NewFake()
	client := flowtest.Must(ropc.New(fake.App(), userRead))
	for name, row := range map[string]struct {
		user entratest.UserConfig
		want error
	}{
		"a wrong password":    {entratest.UserConfig{Password: "another"}, entra.ErrBadPassword},
		"MFA":                 {entratest.UserConfig{Password: "hunter2", RequireMFA: true}, entra.ErrInteractionRequired},
		"an expired password": {entratest.UserConfig{Password: "hunter2", PasswordExpired: true}, entra.ErrInteractionRequired},
		"a locked account":    {entratest.UserConfig{Password: "hunter2", Locked: true}, entra.ErrDenied},
	} {
		_, err := client.SignIn(t.Context(), flowtest.Must(fake.Tenant().AddUser(row.user)).Username(), "hunter2", entra.Request{})
		assert.Equal(t, []error{row.want}, kinds(err), name)
	}
	unconsented := flowtest.Must(fake.Tenant().AddApp(entratest.AppConfig{}))
	_, err := signIn(t, flowtest.Must(ropc.New(unconsented.App(), userRead)), fake.User())
	assert.Equal(t, []error{entra.ErrInteractionRequired, entra.ErrConsentRequired}, kinds(err))

	fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Status: 400, Body: `{"error":"invalid_grant","error_description":"hunter2 is wrong"}`})
	_, err = flowtest.Must(ropc.New(standard(fake), userRead)).SignIn(t.Context(), "alice", "hunter2", entra.Request{})
	assert.Equal(t, []error{entra.ErrBadPassword}, kinds(err), "a standard provider's bare refusal")
	assert.NotContains(t, fmt.Sprintf("%v %#v", err, err), "hunter2")
}

func TestTheFilterBindsOrganizations(t *testing.T) {
	fake := flowtest.NewFake()
	app := fake.App()
	app.Authority, app.AllowTenant = fake.Authority("organizations"), entra.OnlyTenants()
	in, err := signIn(t, flowtest.Must(ropc.New(app, userRead)), fake.User())
	require.ErrorIs(t, err, entra.ErrDenied)
	assert.Zero(t, in)
}

func TestALockedB2CAccountIsDenied(t *testing.T) {
	app, user := b2c(flowtest.NewFake())
	require.NoError(t, user.Update(func(cfg *entratest.UserConfig) { cfg.Locked = true }))
	_, err := signIn(t, flowtest.Must(ropc.New(app, ropc.Config{})), user)
	assert.Equal(t, []error{entra.ErrDenied}, kinds(err))
}

func TestRecordedErrors(t *testing.T) {
	for file, want := range map[string][]error{
		"b2c-bad-password.json":            {entra.ErrBadPassword},
		"consent-required.json":            {entra.ErrInteractionRequired, entra.ErrConsentRequired},
		"interaction-required-claims.json": {entra.ErrInteractionRequired},
	} {
		fake := flowtest.NewFake()
		fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Status: 400, Body: flowtest.Capture(t, "error/"+file)})
		_, err := signIn(t, flowtest.Must(ropc.New(fake.App(), userRead)), fake.User())
		assert.Equal(t, want, kinds(err), file)
	}
}

func TestSignInIsNeverAnsweredFromTheCache(t *testing.T) {
	fake := flowtest.NewFake()
	client := flowtest.Must(ropc.New(fake.App(), userRead))
	flowtest.Must(signIn(t, client, fake.User()))
	in := flowtest.Must(signIn(t, client, fake.User()))
	_, err := client.SignIn(t.Context(), fake.User().Username(), "wrong", entra.Request{})
	require.ErrorIs(t, err, entra.ErrBadPassword)
	assert.Equal(t, in.Token, flowtest.Must(client.For(in.Account).Token(t.Context(), entra.Request{})), "a wrong password signs nobody out")
	assert.Equal(t, 3, fake.TokenRequestCount())
}

func TestPasswordIsSentOnce(t *testing.T) {
	for name, fault := range map[string]entratest.Fault{
		"an outage":            {},
		"a dropped connection": {Drop: true, Served: true},
		"a redirect":           {Status: 307, Header: http.Header{"Location": {"/organizations/oauth2/v2.0/token"}}},
	} {
		fake := flowtest.NewFake()
		fault.Endpoint, fault.Times = entratest.TokenEndpoint, 1
		fake.Break(fault)
		_, err := signIn(t, flowtest.Must(ropc.New(fake.App(), userRead)), fake.User())
		require.Error(t, err, name)
		assert.Equal(t, 1, fake.TokenRequestCount(), name)
	}
}

type recordingStore struct {
	storetest.Memory
	written string
}

func (s *recordingStore) Swap(ctx context.Context, key string, old, next []byte, ttl time.Duration) (bool, error) {
	s.written += key + string(next)
	return s.Memory.Swap(ctx, key, old, next, ttl)
}

func TestPasswordIsSentAsGivenAndNotStored(t *testing.T) {
	const password = `"hunter2 +&=%20é'`
	fake, store := flowtest.NewFake(), &recordingStore{}
	user := flowtest.Must(fake.Tenant().AddUser(entratest.UserConfig{Password: password}))
	cache := flowtest.Must(tokencache.New(tokencache.Config{Store: store, InsecureNoEncryption: true}))
	in := flowtest.Must(signIn(t, flowtest.Must(ropc.New(fake.App(), ropc.Config{Scopes: userRead.Scopes, Cache: cache})), user))
	require.NoError(t, cache.Flush(t.Context()))
	assert.Contains(t, store.written, in.RefreshToken)
	assert.NotContains(t, store.written, "hunter2")

	_, err := flowtest.Must(ropc.New(standard(fake), userRead)).SignIn(t.Context(), user.Username(), " padded ", entra.Request{})
	require.ErrorIs(t, err, entra.ErrBadPassword)
	assert.Equal(t, " padded ", fake.TokenRequests()[1].Form.Get("password"), "only Microsoft refuses white space")
}

func TestForgedIDTokenIsRefused(t *testing.T) {
	fake := flowtest.NewFake()
	forged := flowtest.Must(fake.IDToken(entratest.TokenOptions{Forged: true}))
	fake.EditTokenReplies(flowtest.Object{"id_token": forged})
	_, err := signIn(t, flowtest.Must(ropc.New(fake.App(), userRead)), fake.User())
	assert.ErrorIs(t, err, entra.ErrInvalidToken)
}

func TestB2CSignInNeedsNoAccessToken(t *testing.T) {
	app, user := b2c(flowtest.NewFake())
	client := flowtest.Must(ropc.New(app, ropc.Config{}))
	in := flowtest.Must(signIn(t, client, user))
	assert.Zero(t, in.Token)
	_, err := client.For(in.Account).Token(t.Context(), entra.Request{})
	assert.ErrorContains(t, err, "without a scope")
}
