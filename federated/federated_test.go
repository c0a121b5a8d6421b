package federated_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/authcode/webapp"
	"github.com/entra/entra/clientcred"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/federated"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/obo"
	"github.com/entra/entra/ropc"
)

type sourceFunc func(entra.Request) (string, error)

func (f sourceFunc) Token(_ context.Context, req entra.Request) (entra.Token, error) {
	token, err := f(req)
	return entra.Token{AccessToken: token}, err
}

const publicTokenURL = "https://login.microsoftonline.com/tenant/oauth2/v2.0/token"

// assertionFor returns what cred would send to tokenURL, to which nothing is sent.
func assertionFor(t *testing.T, cred entra.Credential, tokenURL string) (string, error) {
	req := entra.TokenRequest{URL: tokenURL, Form: url.Values{}, Header: http.Header{}}
	err := cred.Authenticate(t.Context(), req)
	return req.Form.Get("client_assertion"), err
}

var (
	graph = []string{"https://graph.microsoft.com/.default"}
	fresh = entra.Request{Scopes: graph, ForceRefresh: true}
)

// flows signs in where a flow needs that, and returns the flow's Source.
var flows = map[string]func(*testing.T, *flowtest.Fake, entra.App) entra.Source{
	"clientcred": func(_ *testing.T, _ *flowtest.Fake, app entra.App) entra.Source {
		return flowtest.Must(clientcred.New(app, clientcred.Config{}))
	},
	"obo": func(_ *testing.T, fake *flowtest.Fake, app entra.App) entra.Source {
		return flowtest.Must(obo.New(app, obo.Config{})).For(flowtest.Must(fake.AccessToken(entratest.TokenOptions{})))
	},
	"ropc": func(t *testing.T, fake *flowtest.Fake, app entra.App) entra.Source {
		client := flowtest.Must(ropc.New(app, ropc.Config{}))
		return client.For(flowtest.Must(client.SignIn(t.Context(), fake.User().Username(), fake.User().Password(), fresh)).Account)
	},
	"authcode": func(t *testing.T, fake *flowtest.Fake, app entra.App) entra.Source {
		client := flowtest.Must(authcode.New(app, authcode.Config{RedirectURI: entratest.RedirectURI}))
		attempt := flowtest.Must(client.Begin(t.Context(), entra.SignInOptions{}))
		reply := flowtest.Must(fake.Browser().SignIn(t.Context(), attempt.URL))
		return client.For(flowtest.Must(client.Complete(t.Context(), attempt, reply)).Account)
	},
	"webapp": func(t *testing.T, fake *flowtest.Fake, app entra.App) entra.Source {
		key := []byte("0123456789abcdefghijklmnopqrstuv")
		site := flowtest.Must(webapp.New(app, webapp.Config{RedirectURI: entratest.RedirectURI, Keys: [][]byte{key}}))
		var user webapp.User
		page := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { user, _ = webapp.FromContext(r.Context()) })
		require.NoError(t, fake.Mount("app.example", site.Handler(site.Require(page))))
		flowtest.Must(fake.Browser().Visit(t.Context(), "https://app.example/"))
		return user
	},
}

func TestEveryCredentialServesEveryFlow(t *testing.T) {
	for flow, newSource := range flows {
		for _, name := range []string{"From", "GitHub", "Pipelines"} {
			t.Run(name+" serves "+flow, func(t *testing.T) {
				fake := flowtest.NewFake()
				issued := 0
				issue := func() string {
					issued++
					return flowtest.Must(fake.Registration().FederatedToken())
				}
				app := fake.App()
				app.Credential = federated.From(sourceFunc(func(entra.Request) (string, error) { return issue(), nil }))
				if newCredential, ok := ciCredentials[name]; ok {
					serveJob(t, func(w http.ResponseWriter, _ *http.Request) { writeToken(w, issue()) })
					app.Credential = newCredential(nil)
				}
				src := newSource(t, fake, app)
				for range 2 {
					_, err := src.Token(t.Context(), fresh)
					require.NoError(t, err)
				}
				assert.Equal(t, fake.TokenRequestCount(), issued, "each request has its own token")
			})
		}
	}
}

func TestTheAudienceIsTheClouds(t *testing.T) {
	serveJob(t, func(w http.ResponseWriter, r *http.Request) { writeToken(w, r.FormValue("audience")) })
	gitHub := federated.GitHubActions(federated.GitHubConfig{})
	from := federated.From(sourceFunc(func(req entra.Request) (string, error) { return req.Scopes[0], nil }))
	for host, suffix := range map[string]string{
		"login.microsoftonline.com": "", "contoso.ciamlogin.com": "", "login.example": "", "login.microsoftonline.us.example": "",
		"login.microsoftonline.us": "USGov", "LOGIN.usgovcloudapi.net:443": "USGov",
		"login.chinacloudapi.cn": "China", "login.partner.microsoftonline.cn": "China", "contoso.b2clogin.cn": "China",
	} {
		tokenURL, want := "https://"+host+"/tenant/oauth2/v2.0/token", "api://AzureADTokenExchange"+suffix
		assert.Equal(t, want, flowtest.Must(assertionFor(t, gitHub, tokenURL)), host)
		assert.Equal(t, want+"/.default", flowtest.Must(assertionFor(t, from, tokenURL)), host)
	}
}

func TestASourcesFailureIsNeverTheUsers(t *testing.T) {
	failures := map[error]string{
		&entra.Error{Code: "invalid_grant", ServiceCode: "AADSTS50173"}:                     "client",
		&entra.Error{Code: "invalid_grant", ServiceCode: "AADSTS50057"}:                     "client",
		&entra.Error{Code: "interaction_required", Claims: `{"access_token":{}}`}:           "client",
		&entra.Error{Code: "invalid_client", ServiceCode: "AADSTS7000215", StatusCode: 401}: "client",
		&entra.Error{StatusCode: http.StatusTooManyRequests}:                                "unavailable",

		entra.ErrConsentRequired: "client", entra.ErrDenied: "client", entra.ErrExpired: "client", entra.ErrCanceled: "client",
		entra.ErrBadPassword: "client", entra.ErrInvalidToken: "client", entra.ErrPasswordReset: "client",
		entra.ErrConfig: "config", entra.ErrInvalidResponse: "response", errors.New("down"): "unavailable",
	}
	for flow, newSource := range flows {
		t.Run(flow, func(t *testing.T) {
			fake := flowtest.NewFake()
			var failure error
			app := fake.App()
			app.Credential = federated.From(sourceFunc(func(entra.Request) (string, error) {
				return flowtest.Must(fake.Registration().FederatedToken()), failure
			}))
			src := newSource(t, fake, app)
			for cause, want := range failures {
				failure = cause
				_, err := src.Token(t.Context(), fresh)
				assert.Equal(t, want, flowtest.Kinds(err), cause)
				assert.ErrorContains(t, err, "the app's credential")
				assert.Empty(t, flowtest.Details(t, err).Claims)
				assert.GreaterOrEqual(t, obo.Refusal(err).Status, http.StatusInternalServerError, cause)

				failure = nil
				_, err = src.Token(t.Context(), fresh)
				require.NoError(t, err, "the sign-in outlasts %v", cause)
			}
		})
	}
}

func TestFromKeepsASourcesRetryAfter(t *testing.T) {
	throttled := &entra.Error{StatusCode: http.StatusTooManyRequests, RetryAfter: time.Minute}
	_, err := assertionFor(t, federated.From(sourceFunc(func(entra.Request) (string, error) { return "", throttled })), publicTokenURL)
	assert.Equal(t, time.Minute, flowtest.Failure(t, err, entra.ErrUnavailable).RetryAfter)
}

func TestFromRefusesBadSources(t *testing.T) {
	app := flowtest.NewFake().App()
	app.Credential = federated.From(nil)
	_, err := clientcred.New(app, clientcred.Config{})
	assert.ErrorContains(t, flowtest.Failure(t, err, entra.ErrConfig), "the Source is nil")

	_, err = assertionFor(t, federated.From(sourceFunc(func(entra.Request) (string, error) { return "", nil })), publicTokenURL)
	assert.ErrorIs(t, err, entra.ErrInvalidResponse)
}

func writeToken(w http.ResponseWriter, token string) {
	fmt.Fprintf(w, `{"value": %q, "oidcToken": %[1]q}`, token)
}
