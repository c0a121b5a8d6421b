package entratest_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/clientcred"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/federated"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/managed"
	"github.com/entra/entra/obo"
	"github.com/entra/entra/verify"
)

func setEnv(t *testing.T, env map[string]string) {
	for name, value := range env {
		t.Setenv(name, value)
	}
}

func (c *client) addIdentity() *entratest.ManagedIdentity {
	return flowtest.Must(c.tenant.AddManagedIdentity(entratest.ManagedIdentityConfig{}))
}

// runOn adds a host, and points the environment at it.
func (c *client) runOn(cfg entratest.HostConfig) *entratest.Host {
	host := flowtest.Must(c.tenant.AddHost(cfg))
	setEnv(c.T, host.Env())
	return host
}

func (c *client) managedToken(cfg managed.Config) (entra.Token, error) {
	cfg.HTTPClient, cfg.Scopes = c.fake.HTTPClient(), []string{c.app.Scope(".default")}
	return flowtest.Must(managed.New(cfg)).Token(c.Context(), entra.Request{})
}

// Key Vault's client names the vault's tenant in every request.
func TestAManagedIdentityServesItsOwnTenantAndNoOther(t *testing.T) {
	c := start(t, entratest.Config{})
	identity := c.addIdentity()
	c.runOn(entratest.HostConfig{Kind: entratest.IMDS, UserAssigned: []*entratest.ManagedIdentity{identity}})
	cfg := managed.Config{ClientID: identity.ClientID(), HTTPClient: c.fake.HTTPClient(), Scopes: []string{c.app.Scope(".default")}}
	client := flowtest.Must(managed.New(cfg))

	token, err := client.Token(t.Context(), entra.Request{Tenant: c.tenant.ID()})
	require.NoError(t, err)
	assert.Equal(t, identity.ObjectID(), flowtest.Claims(token.AccessToken)["oid"])
	other := flowtest.Must(c.fake.AddTenant(entratest.TenantConfig{Name: "fabrikam"}))
	_, err = client.Token(t.Context(), entra.Request{Tenant: other.ID()})
	assert.ErrorIs(t, err, entra.ErrConfig)
	assert.Equal(t, 1, c.fake.Count(entratest.IdentityEndpoint))
}

func TestEachSelectorGetsItsIdentityOnEachHost(t *testing.T) {
	for _, loopback := range []string{"", "127.0.0.1"} {
		for _, kind := range []entratest.HostKind{entratest.IMDS, entratest.AppService} {
			c := start(t, entratest.Config{Loopback: loopback})
			identity := c.addIdentity()
			require.NoError(t, identity.AssignRoles(c.app.Scope(entratest.AppRole)))
			host := c.runOn(entratest.HostConfig{Kind: kind, UserAssigned: []*entratest.ManagedIdentity{c.addIdentity(), identity}})
			verifier := flowtest.Must(verify.New(c.fake.App(), verify.Config{}))
			claimsFor := func(cfg managed.Config) object {
				token, err := c.managedToken(cfg)
				require.NoError(t, err)
				_, err = verifier.AccessToken(t.Context(), token.AccessToken)
				require.NoError(t, err)
				return flowtest.Claims(token.AccessToken)
			}
			for _, cfg := range []managed.Config{{ClientID: identity.ClientID()}, {ObjectID: identity.ObjectID()}, {ResourceID: identity.ResourceID()}} {
				c.has(claimsFor(cfg), object{"oid": identity.ObjectID(), "roles": []any{entratest.AppRole}})
			}
			require.NoError(t, host.SystemIdentity().AssignRoles(c.app.Scope(entratest.AppRole)))
			assert.Equal(t, host.SystemIdentity().ObjectID(), claimsFor(managed.Config{})["oid"])
			_, err := c.managedToken(managed.Config{ClientID: c.addIdentity().ClientID()})
			require.ErrorIs(t, err, entra.ErrInvalidClient)
			assert.Equal(t, 5, c.fake.Count(entratest.IdentityEndpoint))
		}
	}
}

func TestIMDSAnswersInItsOwnWay(t *testing.T) {
	c := start(t, entratest.Config{})
	one, two := c.addIdentity(), c.addIdentity()
	addressOf := func(identities ...*entratest.ManagedIdentity) string {
		env := c.runOn(entratest.HostConfig{NoSystemIdentity: true, UserAssigned: identities}).Env()
		return env["AZURE_POD_IDENTITY_AUTHORITY_HOST"] + "/metadata/identity/oauth2/token?api-version=2018-02-01&resource=" + c.app.ClientID()
	}
	assert.JSONEq(t, `{"error":"invalid_request","error_description":"Required metadata header not specified"}`, c.get(addressOf(one)).text)
	c = c.with("Metadata", "true")
	c.has(c.get(addressOf(one)+"&mi_res_id=ignored").json, object{"client_id": one.ClientID(), "expires_in": "86400"})
	c.refused("400 invalid_request Identity not found", c.get(addressOf()))
	c.refused("400 invalid_resource AADSTS500011", c.get(addressOf(one)+"x"))
	assert.Contains(t, c.get(addressOf(one, two)).text, "Multiple user assigned identities")
}

func TestAppServiceAnswersInItsOwnWay(t *testing.T) {
	c := start(t, entratest.Config{})
	identity := c.addIdentity()
	env := c.runOn(entratest.HostConfig{Kind: entratest.AppService, NoSystemIdentity: true, UserAssigned: []*entratest.ManagedIdentity{identity}}).Env()
	address := env["IDENTITY_ENDPOINT"] + "?api-version=2019-08-01&resource=" + c.app.ClientID()
	selector := "&client_id=" + identity.ClientID()
	assert.Equal(t, http.StatusUnauthorized, c.get(address+selector).status)
	c = c.with("X-Identity-Header", env["IDENTITY_HEADER"])
	assert.NotContains(t, c.ok(c.get(address+selector)).json, "expires_in")
	assert.Equal(t, "Unable to load the proper Managed Identity.", c.get(address+"&msi_res_id="+identity.ResourceID()).get("message"))
	assert.Equal(t, http.StatusInternalServerError, c.get(address+"x"+selector).status)
	c.fake.Break(entratest.Fault{Endpoint: entratest.IdentityEndpoint, Times: 1})
	assert.EqualValues(t, http.StatusServiceUnavailable, c.get(address + selector).json["statusCode"])
	c.ok(c.get(address + selector))
}

// workloads each put the test in a new workload of a cloud, and return it with its credential.
var workloads = map[string]func(c *client, authorityHost string) (entratest.Workload, entra.Credential){
	"a managed identity": func(c *client, authorityHost string) (entratest.Workload, entra.Credential) {
		identity := c.addIdentity()
		c.runOn(entratest.HostConfig{UserAssigned: []*entratest.ManagedIdentity{identity}, AuthorityHost: authorityHost})
		return identity, federated.From(flowtest.Must(managed.New(managed.Config{ClientID: identity.ClientID(), HTTPClient: c.fake.HTTPClient()})))
	},
	"GitHub Actions": func(c *client, _ string) (entratest.Workload, entra.Credential) {
		job := flowtest.Must(c.fake.AddJob(entratest.JobConfig{}))
		setEnv(c.T, job.Env())
		return job, federated.GitHubActions(federated.GitHubConfig{HTTPClient: c.fake.HTTPClient()})
	},
	"Azure Pipelines": func(c *client, authorityHost string) (entratest.Workload, entra.Credential) {
		job := flowtest.Must(c.fake.AddJob(entratest.JobConfig{Kind: entratest.AzurePipelines, AuthorityHost: authorityHost}))
		setEnv(c.T, job.Env())
		return job, federated.AzurePipelines(federated.PipelinesConfig{ServiceConnectionID: job.ServiceConnectionID(), HTTPClient: c.fake.HTTPClient()})
	},
}

func (c *client) daemonToken(app entra.App) error {
	daemon := flowtest.Must(clientcred.New(app, clientcred.Config{Scopes: []string{c.app.Scope(".default")}}))
	_, err := daemon.Token(c.Context(), entra.Request{})
	return err
}

func TestATrustedWorkloadServesEveryConfidentialFlowInEveryCloud(t *testing.T) {
	for name, enter := range workloads {
		for place, cloud := range map[string]struct{ loopback, host string }{
			"on loopback": {loopback: "127.0.0.1"}, "in the public cloud": {},
			"in US Government": {host: "login.microsoftonline.us"}, "in China": {host: "login.chinacloudapi.cn"},
		} {
			t.Run(name+" "+place, func(t *testing.T) {
				c := start(t, entratest.Config{Loopback: cloud.loopback})
				workload, credential := enter(c, cloud.host)
				app := c.fake.App()
				app.Credential = credential
				if cloud.host != "" {
					app.Authority = app.Authority.At(cloud.host)
				}
				require.ErrorContains(t, c.daemonToken(app), "AADSTS700211")
				require.NoError(t, c.app.Trust(workload))
				require.NoError(t, c.daemonToken(app))

				scopes := []string{c.app.Scope(entratest.UserScope)}
				web := flowtest.Must(authcode.New(app, authcode.Config{RedirectURI: entratest.RedirectURI, Scopes: scopes}))
				attempt := flowtest.Must(web.Begin(t.Context(), entra.SignInOptions{}))
				signedIn, err := web.Complete(t.Context(), attempt, flowtest.Must(c.browser.SignIn(t.Context(), attempt.URL)))
				require.NoError(t, err)
				callers := flowtest.Must(web.For(signedIn.Account).Token(t.Context(), entra.Request{}))

				middleTier := flowtest.Must(obo.New(app, obo.Config{Scopes: []string{"User.Read"}}))
				_, err = middleTier.For(callers.AccessToken).Token(t.Context(), entra.Request{})
				require.NoError(t, err)
			})
		}
	}
}

func TestAnotherSubjectOrAnotherCloudsAudienceIsRefused(t *testing.T) {
	c := start(t, entratest.Config{})
	app := c.fake.App()
	require.NoError(t, c.app.Trust(flowtest.Must(c.fake.AddJob(entratest.JobConfig{Subject: "repo:contoso/other:pull_request"}))))
	_, app.Credential = workloads["GitHub Actions"](c, "")
	require.ErrorContains(t, c.daemonToken(app), "AADSTS700213")

	pipeline, credential := workloads["Azure Pipelines"](c, "login.microsoftonline.us")
	require.NoError(t, c.app.Trust(pipeline))
	app.Credential = credential
	require.ErrorContains(t, c.daemonToken(app), "AADSTS700212")

	c.fake.Break(entratest.Fault{Endpoint: entratest.JobTokenEndpoint, Status: http.StatusForbidden})
	require.ErrorContains(t, c.daemonToken(app), "SYSTEM_ACCESSTOKEN")
}

func TestTrustRefusesWhatTheServiceWould(t *testing.T) {
	c := start(t, entratest.Config{})
	require.ErrorContains(t, c.app.Trust(nil), "needs a workload")
	require.ErrorContains(t, c.app.Trust(c.runOn(entratest.HostConfig{}).SystemIdentity()), "only a user-assigned identity")
	require.ErrorContains(t, c.app.Trust(c.addTenant(entratest.TenantConfig{}).addIdentity()), "of the tenant")
}
