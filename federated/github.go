package federated

import (
	"context"
	"net/http"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/wire"
)

const grantIDToken = `run in a GitHub Actions job that has "permissions: id-token: write"` //nolint:gosec // It is advice, and no secret.

var gitHub = ciService{
	name:        "GitHub Actions",
	url:         variable{"ACTIONS_ID_TOKEN_REQUEST_URL", grantIDToken},
	bearer:      variable{"ACTIONS_ID_TOKEN_REQUEST_TOKEN", grantIDToken},
	tokenMember: "value",
	refusalCure: grantIDToken + ", and has not ended",
}

// GitHubConfig holds the settings of [GitHubActions]. Its zero value is ready.
type GitHubConfig struct {
	// HTTPClient reaches GitHub. Nil means a client with timeouts. Its cookie jar
	// and its redirect policy are never used.
	HTTPClient *http.Client
}

// GitHubActions returns a credential that is the running job's OpenID Connect
// token. A new one is fetched for each request that is sent.
//
// It reads ACTIONS_ID_TOKEN_REQUEST_URL and ACTIONS_ID_TOKEN_REQUEST_TOKEN at once.
// GitHub sets them in a job that has "permissions: id-token: write". If one is
// missing, the flow's New returns an [entra.ErrConfig] that names it.
func GitHubActions(cfg GitHubConfig) entra.Credential {
	issuer, err := gitHub.issuerFromEnv(cfg.HTTPClient)
	if err != nil {
		return unusable(err)
	}
	return newCredential(func(ctx context.Context, audience string) (string, error) {
		call := wire.Call{URL: issuer.urlWith(map[string]string{"audience": audience})}
		return issuer.token(ctx, call)
	})
}
