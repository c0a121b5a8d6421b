package peers

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/AzureAD/microsoft-authentication-library-for-go/apps/managedidentity"
	"github.com/stretchr/testify/assert"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/managed"
	"github.com/entra/entra/verify"
)

var inIdentityRequest = []difference{
	{"header Accept", "application/json", absent, "Every request of the library asks for JSON, which is all that the hosts send."},
}

var inIMDSRequest = append([]difference{
	{"header X-Client-Sku", absent, "MSAL.Go", telemetry},
	{"header X-Client-Ver", absent, present, telemetry},
	{"header X-Ms-Client-Request-Id", absent, present, "Microsoft's document on IMDS asks for no request ID."},
}, inIdentityRequest...)

// toHost hands every request to one in-process host of the fake, and so dials nothing.
// MSAL needs it, because no variable moves its requests away from the real IMDS.
type toHost struct {
	fake *entratest.Server
	host string
}

func (h toHost) RoundTrip(req *http.Request) (*http.Response, error) {
	req = req.Clone(req.Context())
	req.URL.Host, req.Host = h.host, h.host
	return h.fake.RoundTrip(req)
}

func TestManagedIdentityRequests(t *testing.T) {
	for name, tt := range map[string]struct {
		kind entratest.HostKind
		want []difference
	}{
		"at IMDS":        {entratest.IMDS, inIMDSRequest},
		"at App Service": {entratest.AppService, inIdentityRequest},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			assigned := must(w.Tenant().AddManagedIdentity(entratest.ManagedIdentityConfig{}))(w)
			host := must(w.Tenant().AddHost(entratest.HostConfig{Kind: tt.kind, UserAssigned: []*entratest.ManagedIdentity{assigned}}))(w)
			for variable, value := range host.Env() {
				t.Setenv(variable, value)
			}
			address := must(url.Parse(host.Env()["AZURE_POD_IDENTITY_AUTHORITY_HOST"]))(w)
			inProcess := &http.Client{Transport: toHost{w.Server, address.Host}}
			verifier := must(verify.New(w.api.App(), verify.Config{}))(w)

			compare := func(identity *entratest.ManagedIdentity, ours managed.Config, msal managedidentity.ID) {
				assert.NoError(t, identity.AssignRoles(w.api.Scope("Orders.Sync")))
				ours.HTTPClient = inProcess
				w.compare(listed{entratest.IdentityEndpoint: tt.want},
					func() { w.token(must(managed.New(ours))(w), entra.Request{Scopes: w.appScopes}) },
					func() {
						client := must(managedidentity.New(msal, managedidentity.WithHTTPClient(inProcess)))(w)
						result := must(client.AcquireToken(w.ctx(), w.appScopes[0]))(w)
						assert.Equal(t, identity.ObjectID(), must(verifier.AccessToken(w.ctx(), result.AccessToken))(w).ObjectID)
					})
			}
			compare(host.SystemIdentity(), managed.Config{}, managedidentity.SystemAssigned())
			compare(assigned, managed.Config{ClientID: assigned.ClientID()}, managedidentity.UserAssignedClientID(assigned.ClientID()))
			compare(assigned, managed.Config{ObjectID: assigned.ObjectID()}, managedidentity.UserAssignedObjectID(assigned.ObjectID()))
			compare(assigned, managed.Config{ResourceID: assigned.ResourceID()}, managedidentity.UserAssignedResourceID(assigned.ResourceID()))
		})
	}
}
