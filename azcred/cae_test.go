package azcred_test

import (
	"testing"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/azcred"
	"github.com/entra/entra/clientcred"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/obo"
	"github.com/entra/entra/ropc"
)

var graph = []string{"https://graph.microsoft.com/.default"}

// flow returns a Source of app. Whatever sign-in it needs has been done.
type flow func(t *testing.T, fake *flowtest.Fake, app entra.App) entra.Source

func asApp(t *testing.T, _ *flowtest.Fake, app entra.App) entra.Source {
	client, err := clientcred.New(app, clientcred.Config{})
	require.NoError(t, err)
	return client
}

func middleTier(t *testing.T, fake *flowtest.Fake, app entra.App) (client *obo.Client, assertion string) {
	client, err := obo.New(app, obo.Config{})
	require.NoError(t, err)
	assertion, err = fake.AccessToken(entratest.TokenOptions{})
	require.NoError(t, err)
	return client, assertion
}

func onBehalfOf(t *testing.T, fake *flowtest.Fake, app entra.App) entra.Source {
	client, assertion := middleTier(t, fake, app)
	return client.For(assertion)
}

func inSession(t *testing.T, fake *flowtest.Fake, app entra.App) entra.Source {
	client, assertion := middleTier(t, fake, app)
	_, err := client.StartSession(t.Context(), "job", assertion, entra.Request{Scopes: graph})
	require.NoError(t, err)
	return client.Session("job")
}

func asUser(t *testing.T, fake *flowtest.Fake, app entra.App) entra.Source {
	client, err := ropc.New(app, ropc.Config{})
	require.NoError(t, err)
	in, err := client.SignIn(t.Context(), fake.User().Username(), fake.User().Password(), entra.Request{Scopes: graph})
	require.NoError(t, err)
	return client.For(in.Account)
}

// caeFixture is a Source of an app with capabilities.
type caeFixture struct {
	t    *testing.T
	fake *flowtest.Fake
	src  entra.Source
}

func newCAEFixture(t *testing.T, newSource flow, capabilities ...string) caeFixture {
	fake := flowtest.NewFake()
	t.Cleanup(func() { assert.NoError(t, fake.Close()) })
	app := fake.App()
	app.Capabilities = capabilities
	return caeFixture{t, fake, newSource(t, fake, app)}
}

func (f caeFixture) token(opts policy.TokenRequestOptions) string {
	opts.Scopes = graph
	token, err := azcred.New(f.src).GetToken(f.t.Context(), opts)
	require.NoError(f.t, err)
	return token.Token
}

// sentClaims returns the claims parameter of each token request so far.
func (f caeFixture) sentClaims() (sent []string) {
	for _, r := range f.fake.TokenRequests() {
		sent = append(sent, r.Form.Get("claims"))
	}
	return sent
}

func TestTokensWithAndWithoutCAEAreKeptApart(t *testing.T) {
	const cp1 = `{"access_token":{"xms_cc":{"values":["cp1"]}}}`
	for name, newSource := range map[string]flow{
		"the app's own": asApp, "a caller's": onBehalfOf, "a long-running session's": inSession, "a signed-in user's": asUser,
	} {
		t.Run(name+" token without CAE is not the cached one with it", func(t *testing.T) {
			f := newCAEFixture(t, newSource, "cp1")
			with := f.token(policy.TokenRequestOptions{EnableCAE: true})
			without := f.token(policy.TokenRequestOptions{})
			assert.NotEqual(t, with, without)
			assert.Equal(t, with, f.token(policy.TokenRequestOptions{EnableCAE: true}))
			assert.Equal(t, without, f.token(policy.TokenRequestOptions{}))
			assert.Equal(t, []string{cp1, ""}, f.sentClaims())
		})
		t.Run(name+" token with CAE is not the cached one without it", func(t *testing.T) {
			f := newCAEFixture(t, newSource, "cp1")
			without := f.token(policy.TokenRequestOptions{})
			assert.NotEqual(t, without, f.token(policy.TokenRequestOptions{EnableCAE: true}))
			assert.ElementsMatch(t, []string{"", cp1}, f.sentClaims())
		})
		t.Run(name+" token serves both if the app has not opted in", func(t *testing.T) {
			f := newCAEFixture(t, newSource)
			assert.Equal(t, f.token(policy.TokenRequestOptions{}), f.token(policy.TokenRequestOptions{EnableCAE: true}))
			assert.Equal(t, []string{""}, f.sentClaims())
		})
	}
}

func TestWithoutCAEOnlyCP1IsLeftOut(t *testing.T) {
	for _, tt := range []struct {
		name         string
		capabilities []string
		claims, want string
	}{
		{"cp1 is left out in any case", []string{" CP1 "}, "", ""},
		{"another capability stays", []string{"cp1", "cp2"}, "", `{"access_token":{"xms_cc":{"values":["cp2"]}}}`},
		{"a challenge's claims stay", []string{"cp1"}, claims, claims},
	} {
		t.Run(tt.name, func(t *testing.T) {
			f := newCAEFixture(t, asApp, tt.capabilities...)
			f.token(policy.TokenRequestOptions{Claims: tt.claims})
			assert.Equal(t, []string{tt.want}, f.sentClaims())
		})
	}
}
