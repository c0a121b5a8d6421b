package federated_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/clientcred"
	"github.com/entra/entra/federated"
	"github.com/entra/entra/internal/flowtest"
)

const jobBearer = "the-bearer-of-this-very-job"

var ciCredentials = map[string]func(*http.Client) entra.Credential{
	"GitHub": func(client *http.Client) entra.Credential {
		return federated.GitHubActions(federated.GitHubConfig{HTTPClient: client})
	},
	"Pipelines": func(client *http.Client) entra.Credential {
		return federated.AzurePipelines(federated.PipelinesConfig{ServiceConnectionID: "connection", HTTPClient: client})
	},
}

// serveJob points both services' variables at a handler on loopback.
func serveJob(t *testing.T, handler http.HandlerFunc) {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	t.Setenv("ACTIONS_ID_TOKEN_REQUEST_URL", server.URL+"/token?api-version=2.0")
	t.Setenv("ACTIONS_ID_TOKEN_REQUEST_TOKEN", jobBearer)
	t.Setenv("SYSTEM_OIDCREQUESTURI", server.URL+"/oidctoken")
	t.Setenv("SYSTEM_ACCESSTOKEN", jobBearer)
}

func TestRequestsToTheIssuers(t *testing.T) {
	serveJob(t, func(w http.ResponseWriter, r *http.Request) {
		assert.Equal(t, "Bearer "+jobBearer, r.Header.Get("Authorization"))
		assert.Zero(t, r.ContentLength)
		writeToken(w, fmt.Sprint(r.Method, " ", r.URL, r.Header["Content-Type"], r.Header["X-Tfs-Fedauthredirect"]))
	})
	for name, want := range map[string]string{
		"GitHub":    "GET /token?api-version=2.0&audience=api%3A%2F%2FAzureADTokenExchange [] []",
		"Pipelines": "POST /oidctoken?api-version=7.1&serviceConnectionId=connection [application/json] [Suppress]",
	} {
		cred := ciCredentials[name](nil)
		assert.Equal(t, want, flowtest.Must(assertionFor(t, cred, publicTokenURL)))
		assert.NotContains(t, fmt.Sprintf("%v %+[1]v %#[1]v", cred), jobBearer)
	}
}

func TestAnIssuersFailures(t *testing.T) {
	for _, tt := range []struct {
		name       string
		status     int
		body, kind string
		text       string
	}{
		{"a redirect is not followed", 302, "", "response", "never followed"},
		{"a sign-in page is no token", 203, "<html>" + jobBearer, "response", "not JSON with a token"},
		{"a reply may lack its token", 200, "{}", "response", "not JSON with a token"},
		{"a refusal is the app's", 401, `{"message": "bad ` + jobBearer + `"}`, "client", "HTTP 401, bad [redacted]"},
		{"an OAuth error is not the user's", 400, `{"error": "invalid_grant"}`, "client", "HTTP 400"},
		{"throttling passes", 429, "", "unavailable", "try again"},
		{"an outage passes", 503, "", "unavailable", "try again"},
	} {
		for name, newCredential := range ciCredentials {
			t.Run(name+": "+tt.name, func(t *testing.T) {
				serveJob(t, func(w http.ResponseWriter, r *http.Request) {
					assert.NotEqual(t, "/elsewhere", r.URL.Path)
					w.Header().Set("Location", "/elsewhere")
					w.WriteHeader(tt.status)
					fmt.Fprint(w, tt.body)
				})
				_, err := assertionFor(t, newCredential(&http.Client{}), publicTokenURL)
				assert.Equal(t, tt.kind, flowtest.Kinds(err))
				require.ErrorContains(t, err, tt.text)
				assert.NotContains(t, err.Error(), jobBearer)
			})
		}
	}
}

func TestANetworkErrorHidesTheBearer(t *testing.T) {
	serveJob(t, http.NotFound)
	quoting := flowtest.RoundTripFunc(func(*http.Request) (*http.Response, error) { return nil, errors.New("refused " + jobBearer) })
	for _, newCredential := range ciCredentials {
		_, err := assertionFor(t, newCredential(&http.Client{Transport: quoting}), publicTokenURL)
		failure := flowtest.Failure(t, err, entra.ErrUnavailable)
		assert.Contains(t, failure.Error(), "refused [redacted]")
		assert.NotContains(t, failure.Err.Error(), jobBearer)
	}
}

func TestNewNamesABadVariable(t *testing.T) {
	app := flowtest.NewFake().App()
	for _, tt := range []struct{ service, variable, value, cure string }{
		{"GitHub", "ACTIONS_ID_TOKEN_REQUEST_URL", "", "id-token: write"},
		{"GitHub", "ACTIONS_ID_TOKEN_REQUEST_TOKEN", " ", "id-token: write"},
		{"GitHub", "ACTIONS_ID_TOKEN_REQUEST_URL", "http://ci.example/token", "use https"},
		{"GitHub", "ACTIONS_ID_TOKEN_REQUEST_URL", jobBearer, "not an absolute URL"},
		{"Pipelines", "SYSTEM_OIDCREQUESTURI", "", "run in an Azure Pipelines job"},
		{"Pipelines", "SYSTEM_OIDCREQUESTURI", "http://ci.example/token", "use https"},
		{"Pipelines", "SYSTEM_ACCESSTOKEN", "", "$(System.AccessToken)"},
		{"Pipelines", "SYSTEM_ACCESSTOKEN", jobBearer + "\nmore", "line break"},
	} {
		t.Run(tt.variable+" says "+tt.cure, func(t *testing.T) {
			serveJob(t, http.NotFound)
			t.Setenv(tt.variable, tt.value)
			app.Credential = ciCredentials[tt.service](nil)
			_, err := clientcred.New(app, clientcred.Config{})
			text := flowtest.Failure(t, err, entra.ErrConfig).Error()
			assert.Contains(t, text, tt.variable)
			assert.Contains(t, text, tt.cure)
			assert.NotContains(t, text, jobBearer)
		})
	}
	app.Credential = federated.AzurePipelines(federated.PipelinesConfig{})
	_, err := clientcred.New(app, clientcred.Config{})
	assert.ErrorContains(t, err, "ServiceConnectionID is empty")
}
