package azcred_test

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/runtime"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/azcred"
)

const claims = `{"access_token":{"acrs":{"essential":true,"value":"c1"}}}`

var scopes = []string{"https://storage.example/.default"}

// source numbers its tokens. From call failFrom on it returns err and no token.
type source struct {
	life     time.Duration
	failFrom int
	err      error
	asked    []entra.Request
}

func (s *source) Token(_ context.Context, req entra.Request) (entra.Token, error) {
	s.asked = append(s.asked, req)
	if s.failFrom > 0 && len(s.asked) >= s.failFrom {
		return entra.Token{}, s.err
	}
	token := entra.Token{AccessToken: fmt.Sprint(len(s.asked))}
	if s.life > 0 {
		token.Expiry = time.Now().Add(s.life)
	}
	return token, nil
}

// service is an in-process Azure API that challenges one token.
type service struct {
	challenge string
	auth      []string
}

func (s *service) Do(req *http.Request) (*http.Response, error) {
	s.auth = append(s.auth, req.Header.Get("Authorization"))
	resp := &http.Response{StatusCode: http.StatusOK, Header: http.Header{}, Body: http.NoBody, Request: req}
	if req.Header.Get("Authorization") == s.challenge {
		resp.StatusCode = http.StatusUnauthorized
		resp.Header.Set("WWW-Authenticate", `Bearer error="insufficient_claims", claims="`+base64.StdEncoding.EncodeToString([]byte(claims))+`"`)
	}
	return resp, nil
}

// caller returns a function that calls s through a real pipeline.
func (s *service) caller(t *testing.T, auth policy.Policy) func() error {
	pipeline := runtime.NewPipeline("test", "v1.0.0", runtime.PipelineOptions{PerRetry: []policy.Policy{auth}}, &policy.ClientOptions{Transport: s})
	return func() error {
		req, err := runtime.NewRequest(t.Context(), http.MethodGet, "https://storage.example/")
		require.NoError(t, err)
		resp, err := pipeline.Do(req)
		if err != nil {
			return err
		}
		assert.Equal(t, http.StatusOK, resp.StatusCode)
		return resp.Body.Close()
	}
}

func bearer(src entra.Source) policy.Policy {
	return runtime.NewBearerTokenPolicy(azcred.New(src), scopes, nil)
}

func TestPipelineAnswersAClaimsChallenge(t *testing.T) {
	src, api := &source{life: time.Hour}, &service{challenge: "Bearer 1"}
	call := api.caller(t, bearer(src))
	require.NoError(t, call())
	require.NoError(t, call())
	assert.Equal(t, []entra.Request{{Scopes: scopes}, {Scopes: scopes, Claims: claims}}, src.asked)
	assert.Equal(t, []string{"Bearer 1", "Bearer 2", "Bearer 2"}, api.auth)
}

func TestPipelineReturnsAChallengeThatNeedsTheUser(t *testing.T) {
	want := &entra.Error{Code: "interaction_required", Claims: claims}
	src := &source{life: time.Hour, failFrom: 2, err: want}
	err := (&service{challenge: "Bearer 1"}).caller(t, bearer(src))()
	require.ErrorIs(t, err, entra.ErrInteractionRequired)
	got, _ := errors.AsType[*entra.Error](err)
	assert.Same(t, want, got)
	assert.Len(t, src.asked, 2)
}

func TestPipelineKeepsATokenBriefly(t *testing.T) {
	for _, tt := range []struct {
		name       string
		life, wait time.Duration
		want       string
	}{
		{"a token is reused within a minute", time.Hour, 59 * time.Second, "Bearer 1"},
		{"the Source is asked again after a minute", time.Hour, 61 * time.Second, "Bearer 2"},
		{"an expired token is not reused", time.Second, 2 * time.Second, "Bearer 2"},
		{"a token of unknown expiry is not reused", 0, 0, "Bearer 2"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				api := &service{}
				call := api.caller(t, bearer(&source{life: tt.life}))
				require.NoError(t, call())
				time.Sleep(tt.wait)
				require.NoError(t, call())
				assert.Equal(t, []string{"Bearer 1", tt.want}, api.auth)
			})
		})
	}
}

// ownPolicy returns a credential's error as it is, as a client's own policy may.
type ownPolicy struct{ cred azcore.TokenCredential }

func (p ownPolicy) Do(req *policy.Request) (*http.Response, error) {
	if _, err := p.cred.GetToken(req.Raw().Context(), policy.TokenRequestOptions{Scopes: scopes}); err != nil {
		return nil, err
	}
	return req.Next()
}

func TestPipelineRetriesOnlyAnOutage(t *testing.T) {
	for _, tt := range []struct {
		name      string
		err, want error
		calls     int
	}{
		{"an outage is retried", entra.ErrUnavailable, entra.ErrUnavailable, 4},
		{"a demand for consent is not", entra.ErrConsentRequired, entra.ErrConsentRequired, 1},
		{"an empty token is not", nil, entra.ErrInvalidResponse, 1},
	} {
		t.Run(tt.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				src := &source{failFrom: 1, err: tt.err}
				assert.ErrorIs(t, (&service{}).caller(t, ownPolicy{azcred.New(src)})(), tt.want)
				assert.Len(t, src.asked, tt.calls)
			})
		})
	}
}

func TestGetTokenPassesTheTenantOn(t *testing.T) {
	src := &source{}
	_, err := azcred.New(src).GetToken(t.Context(), policy.TokenRequestOptions{Scopes: scopes, TenantID: "fabrikam.example"})
	require.NoError(t, err)
	assert.Equal(t, []entra.Request{{Scopes: scopes, Tenant: "fabrikam.example"}}, src.asked)
}

func TestRefreshIsNeverDueAfterExpiry(t *testing.T) {
	token, err := azcred.New(&source{life: 30 * time.Second}).GetToken(t.Context(), policy.TokenRequestOptions{Scopes: scopes})
	require.NoError(t, err)
	assert.False(t, token.RefreshOn.After(token.ExpiresOn))
}

func TestGetTokenRefusesANilSource(t *testing.T) {
	for _, cred := range []*azcred.Credential{nil, {}, azcred.New(nil)} {
		_, err := cred.GetToken(t.Context(), policy.TokenRequestOptions{})
		assert.ErrorIs(t, err, entra.ErrConfig)
	}
}

func ExampleNew() {
	var user entra.Source = &source{life: time.Hour} // in a program: what a flow's For method returns

	// Pass it to any Azure SDK client, as in azblob.NewClient(url, cred, nil).
	cred := azcred.New(user)

	token, err := cred.GetToken(context.Background(), policy.TokenRequestOptions{Scopes: []string{"https://storage.azure.com/.default"}})
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Println("valid for", time.Until(token.ExpiresOn).Round(time.Hour))
	// Output: valid for 1h0m0s
}
