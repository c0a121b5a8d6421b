package observe_test

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/federated"
	"github.com/entra/entra/groups"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/verify"
)

func TestARequestToACISystemIsAnEventOfTheFlow(t *testing.T) {
	w := newWorld(t)
	job := flowtest.Must(w.fake.AddJob(entratest.JobConfig{}))
	require.NoError(t, w.fake.Registration().Trust(job))
	for name, value := range job.Env() {
		t.Setenv(name, value)
	}
	w.app.Credential = federated.GitHubActions(federated.GitHubConfig{HTTPClient: w.fake.HTTPClient()})
	w.token(w.daemon(nil))
	assert.Equal(t, []string{"clientcred request identity ok", "clientcred request token ok"}, w.take(entra.EventRequest))
	assert.Contains(t, w.log.String(), "endpoint=identity")
	assert.NotContains(t, w.log.String(), job.Env()["ACTIONS_ID_TOKEN_REQUEST_TOKEN"])

	w.fake.Break(entratest.Fault{Endpoint: entratest.JobTokenEndpoint, Status: http.StatusTooManyRequests})
	_, err := w.daemon(nil).Token(t.Context(), entra.Request{})
	require.Error(t, err)
	assert.Equal(t, []string{"clientcred request identity failed throttled"}, w.take(entra.EventRequest))
}

func TestARequestToGraphIsAnEvent(t *testing.T) {
	for name, row := range map[string]struct {
		fault         entratest.Fault
		request, rule string
	}{
		"an answer is ok, even if it is no": {entratest.Fault{Body: `{"value":[]}`}, "ok", "refused denied"},
		"a throttle is named":               {entratest.Fault{Status: 429}, "failed throttled", "failed throttled"},
		"a missing permission is a refusal": {entratest.Fault{Status: 403}, "refused denied", "failed unavailable"},
		"a proxy's page is a failure":       {entratest.Fault{Body: "<html>"}, "failed invalid_response", "failed unavailable"},
		"a cut connection is an outage":     {entratest.Fault{Drop: true}, "failed unavailable", "failed unavailable"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			row.fault.Endpoint = entratest.GraphEndpoint
			w.fake.Break(row.fault)
			rule := flowtest.Must(groups.New(w.app, groups.Config{})).Rule("abcdef00-0000-0000-0000-000000000001")
			api := flowtest.Must(verify.New(w.app, verify.Config{})).Middleware(verify.Authorize(rule)(http.NotFoundHandler()))
			w.call(api, w.accessToken(entratest.TokenOptions{}))
			events := w.take(entra.EventRequest, entra.EventRule)
			require.Greater(t, len(events), 2)
			want := []string{"obo request token ok", "groups request graph " + row.request, "verify rule " + row.rule}
			assert.Equal(t, want, events[len(events)-3:])
			assert.Contains(t, w.log.String(), "endpoint=graph")
		})
	}
}

func TestAUserNameInAFailedRequestsURLIsNotLogged(t *testing.T) {
	w := newWorld(t)
	name := url.QueryEscape(w.fake.User().Username())
	rule := func(context.Context, entra.Identity) error {
		return &url.Error{Op: "Get", URL: "https://roles.example/?user=" + name, Err: errors.New("no route")}
	}
	api := flowtest.Must(verify.New(w.app, verify.Config{})).Middleware(verify.Authorize(rule)(http.NotFoundHandler()))
	w.call(api, w.accessToken(entratest.TokenOptions{}))
	assert.Contains(t, w.log.String(), "no route")
	assert.NotContains(t, w.log.String(), name)
}

func TestAProxysPageIsAFailedRequest(t *testing.T) {
	w := newWorld(t)
	w.fake.Break(entratest.Fault{Body: "\n<html>"})
	_, err := w.daemon(nil).Token(t.Context(), entra.Request{})
	require.ErrorIs(t, err, entra.ErrInvalidResponse)
	require.Error(t, flowtest.Must(verify.New(w.app, verify.Config{})).Check(t.Context()))
	want := []string{"clientcred request token failed invalid_response", "verify request discovery failed invalid_response"}
	assert.Equal(t, want, w.take(entra.EventRequest))
}
