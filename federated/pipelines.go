package federated

import (
	"context"
	"net/http"
	"net/url"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/httppool"
	"github.com/entra/entra/internal/wire"
)

var pipelines = ciService{
	name:        "Azure Pipelines",
	url:         variable{"SYSTEM_OIDCREQUESTURI", "run in an Azure Pipelines job, and pass the variable on to any container"},
	bearer:      variable{"SYSTEM_ACCESSTOKEN", `add "SYSTEM_ACCESSTOKEN: $(System.AccessToken)" to the step's env`},
	tokenMember: "oidcToken",
	refusalCure: "check SYSTEM_ACCESSTOKEN and PipelinesConfig.ServiceConnectionID, and that the pipeline may use that service connection",
}

// PipelinesConfig holds the settings of [AzurePipelines].
type PipelinesConfig struct {
	// ServiceConnectionID is the ID, and not the name, of a service connection
	// that uses workload identity federation. It is required.
	ServiceConnectionID string

	// HTTPClient reaches Azure DevOps. Nil means a client with timeouts. Its cookie
	// jar and its redirect policy are never used.
	HTTPClient *http.Client
}

// AzurePipelines returns a credential that is a service connection's token. A new
// one is fetched for each request that is sent. Azure DevOps chooses its audience.
//
// It reads SYSTEM_OIDCREQUESTURI and SYSTEM_ACCESSTOKEN at once. Every job has the
// first. For the second, add "SYSTEM_ACCESSTOKEN: $(System.AccessToken)" to the step's
// env. If one is missing, the flow's New returns an [entra.ErrConfig] that names it.
func AzurePipelines(cfg PipelinesConfig) entra.Credential {
	connectionID := authority.CleanID(cfg.ServiceConnectionID)
	if connectionID == "" {
		return unusable(fault.Config("federated: PipelinesConfig.ServiceConnectionID is empty: copy the ID from the service connection's page"))
	}
	issuer, err := pipelines.issuerFromEnv(withPipelinesHeaders(cfg.HTTPClient))
	if err != nil {
		return unusable(err)
	}
	call := wire.Call{
		URL:  issuer.urlWith(map[string]string{"api-version": "7.1", "serviceConnectionId": connectionID}),
		Form: url.Values{}, // an empty POST
	}
	return newCredential(func(ctx context.Context, _ string) (string, error) {
		return issuer.token(ctx, call)
	})
}

// withPipelinesHeaders returns a copy of base, which may be nil, that sends through a pipelinesTransport.
func withPipelinesHeaders(base *http.Client) *http.Client {
	var client http.Client
	if base != nil {
		client = *base
	}
	client.Transport = pipelinesTransport{client.Transport}
	return &client
}

// pipelinesTransport sets the headers that Azure DevOps wants. It is a transport
// because the wire labels every POST as a form.
type pipelinesTransport struct{ base http.RoundTripper }

func (t pipelinesTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	req = req.Clone(req.Context())
	req.Header.Set("Content-Type", "application/json")
	// Without this, a bad bearer token is answered with a redirect to a sign-in page.
	req.Header.Set("X-TFS-FedAuthRedirect", "Suppress")
	if t.base == nil {
		return httppool.Transport().RoundTrip(req)
	}
	return t.base.RoundTrip(req)
}
