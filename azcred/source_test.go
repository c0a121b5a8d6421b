package azcred_test

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/azcred"
	"github.com/entra/entra/internal/flowtest"
)

// countingCredential's tokens last an hour, and are the numbers of its calls.
type countingCredential struct {
	calls            int
	last             policy.TokenRequestOptions
	delay, refreshIn time.Duration
	edit             func(*azcore.AccessToken)
	err              error
}

func (c *countingCredential) GetToken(_ context.Context, opts policy.TokenRequestOptions) (azcore.AccessToken, error) {
	c.calls++
	c.last = opts
	time.Sleep(c.delay)
	token := azcore.AccessToken{Token: fmt.Sprint(c.calls), ExpiresOn: time.Now().Add(time.Hour)}
	if c.refreshIn != 0 {
		token.RefreshOn = time.Now().Add(c.refreshIn)
	}
	if c.edit != nil {
		c.edit(&token)
	}
	return token, c.err
}

var forGraph = entra.Request{Scopes: graph}

func accessToken(t *testing.T, src entra.Source, req entra.Request) string {
	t.Helper()
	token, err := src.Token(t.Context(), req)
	assert.NoError(t, err)
	return token.AccessToken
}

func ExampleSource() {
	cred := &countingCredential{} // in a real program, what azidentity.NewAzureCLICredential returns
	src := azcred.Source(cred)
	for range 3 {
		if _, err := src.Token(context.Background(), entra.Request{Scopes: []string{"https://graph.microsoft.com/.default"}}); err != nil {
			fmt.Println(err)
		}
	}
	fmt.Println("calls to the credential:", cred.calls)
	// Output: calls to the credential: 1
}

func TestSourceCachesEachVariant(t *testing.T) {
	const claims = `{"access_token":{"nbf":{"value":"1"}}}`
	hashOf := func(token string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(token))) }
	cred := &countingCredential{}
	src := azcred.Source(cred)
	scopes := []string{"a", "b"}
	for _, step := range []struct {
		name string
		req  entra.Request
		want string
	}{
		{"the first request calls", entra.Request{Scopes: scopes}, "1"},
		{"order and case do not matter", entra.Request{Scopes: []string{"B a"}}, "1"},
		{"other scopes call", entra.Request{Scopes: []string{"a"}}, "2"},
		{"another tenant calls", entra.Request{Scopes: scopes, Tenant: "contoso.com"}, "3"},
		{"a tenant's case does not matter", entra.Request{Scopes: scopes, Tenant: "Contoso.com"}, "3"},
		{"claims bypass the token", entra.Request{Scopes: scopes, Claims: claims, RefusedTokenHash: hashOf("1")}, "4"},
		{"the same challenge is answered once", entra.Request{Scopes: scopes, Claims: claims, RefusedTokenHash: hashOf("1")}, "4"},
		{"the new token takes the old one's place", entra.Request{Scopes: scopes}, "4"},
		{"ForceRefresh calls", entra.Request{Scopes: scopes, ForceRefresh: true}, "5"},
	} {
		assert.Equal(t, step.want, accessToken(t, src, step.req), step.name)
	}
	accessToken(t, src, entra.Request{Scopes: scopes, Tenant: "contoso.com", Claims: claims})
	assert.Equal(t, policy.TokenRequestOptions{Scopes: scopes, TenantID: "contoso.com", Claims: claims}, cred.last)
	assert.Equal(t, "1", accessToken(t, azcred.Source(&countingCredential{}), entra.Request{Scopes: scopes}), "Sources share nothing")
}

func TestSourceRenewsWhenDue(t *testing.T) {
	for name, tt := range map[string]struct{ refreshIn, due time.Duration }{
		"shortly before expiry":           {0, 55 * time.Minute},
		"at RefreshOn":                    {10 * time.Minute, 10 * time.Minute},
		"not at a RefreshOn after expiry": {2 * time.Hour, 55 * time.Minute},
		"not at once for a past one":      {-time.Minute, 30 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				src := azcred.Source(&countingCredential{refreshIn: tt.refreshIn})
				accessToken(t, src, forGraph)
				time.Sleep(tt.due - time.Second)
				assert.Equal(t, "1", accessToken(t, src, forGraph))
				time.Sleep(2 * time.Second)
				assert.Equal(t, "2", accessToken(t, src, forGraph))
			})
		})
	}
}

func TestSourceSharesACallAndOutlastsAFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cred := &countingCredential{delay: time.Millisecond}
		src := azcred.Source(cred)
		var group sync.WaitGroup
		for range 20 {
			group.Go(func() { assert.Equal(t, "1", accessToken(t, src, forGraph)) })
		}
		group.Wait()

		cred.err = errors.New("down")
		time.Sleep(56 * time.Minute)
		for range 3 {
			assert.Equal(t, "1", accessToken(t, src, forGraph))
		}
		assert.Equal(t, 2, cred.calls)
		time.Sleep(5 * time.Minute)
		_, err := src.Token(t.Context(), forGraph)
		assert.ErrorIs(t, err, entra.ErrUnavailable)
	})
}

func TestSourceBoundsItsMemory(t *testing.T) {
	src := azcred.Source(&countingCredential{edit: func(token *azcore.AccessToken) { token.Token = strings.Repeat("x", 32<<10) }})
	before := flowtest.LiveHeap()
	for i := range 3000 {
		accessToken(t, src, entra.Request{Scopes: graph, Tenant: fmt.Sprint("tenant", i)})
	}
	assert.Less(t, flowtest.LiveHeap()-before, int64(32<<20))
	accessToken(t, src, forGraph)
}

// These have the names and fields of azidentity's errors.
type (
	AuthenticationFailedError   struct{ RawResponse *http.Response }
	AuthenticationRequiredError struct{ error }
	credentialUnavailableError  struct{ error }
)

func (*AuthenticationFailedError) Error() string { return "authentication failed" }

func failedWith(status int, body string) error {
	header := http.Header{"Retry-After": {"7"}}
	return &AuthenticationFailedError{&http.Response{StatusCode: status, Header: header, Body: io.NopCloser(strings.NewReader(body))}}
}

func TestSourceGivesErrorsOurKinds(t *testing.T) {
	for _, tt := range []struct {
		name  string
		cause error
		want  string
	}{
		{"a wrong secret", failedWith(401, `{"error":"invalid_client","error_codes":[7000215]}`), "client"},
		{"a wrapped call for MFA", fmt.Errorf("chain: %w", failedWith(400, `{"error":"invalid_grant","error_codes":[50076]}`)), "interaction"},
		{"throttling", failedWith(429, ""), "unavailable"},
		{"a proxy's page", failedWith(200, "<html>"), "response"},
		{"no response", &AuthenticationFailedError{}, "unavailable"},
		{"a tool that is not signed in", &credentialUnavailableError{errors.New("Please run 'az login' to setup account")}, "interaction"},
		{"a tool that lacks consent", errors.New("AADSTS65001: no consent. Run az login"), "interaction consent"},
		{"a tool that is not installed", &credentialUnavailableError{errors.New("not found on path")}, "config"},
		{"a prompt that is turned off", &AuthenticationRequiredError{errors.New("call Authenticate")}, "interaction"},
		{"one of ours", &entra.Error{Err: entra.ErrDenied}, "denied"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			_, err := azcred.Source(&countingCredential{err: tt.cause}).Token(t.Context(), forGraph)
			assert.Equal(t, tt.want, flowtest.Kinds(err))
			assert.Equal(t, graph, flowtest.Details(t, err).Scopes)
		})
	}
	cause := failedWith(429, "")
	_, err := azcred.Source(&countingCredential{err: cause}).Token(t.Context(), forGraph)
	assert.Equal(t, 7*time.Second, flowtest.Failure(t, err, cause).RetryAfter)
}

func TestSourceQuotesNoToken(t *testing.T) {
	for name, quoted := range map[string]string{
		"a reply that was cut short": `{"token_type":"Bearer","access_token":"hush`,
		"a refresh token":            `{"refresh_token" : "hush", "expires_in": {}}`,
		"the Azure CLI's output":     `{"accessToken": "hush"}`,
		"PowerShell's output":        `{"Token":"hush"}`,
		"JSON inside a string":       `"{\"id_token\":\"hush\"}"`,
		"a form":                     `client_id=a&client_secret=hush`,
		"a bare JWT":                 `eyJhbGciOiJub25lIn0.hush.hush`,
	} {
		t.Run(name+" is left out", func(t *testing.T) {
			cause := errors.New("json decode error\nraw message was: " + quoted)
			_, err := azcred.Source(&countingCredential{err: cause}).Token(t.Context(), forGraph)
			require.ErrorIs(t, err, cause)
			assert.Contains(t, err.Error(), "json decode error")
			assert.NotContains(t, fmt.Sprintf("%v %+[1]v", err), "hush")
		})
	}
	const harmless = "failed to acquire a token: run az login"
	_, err := azcred.Source(&countingCredential{err: errors.New(harmless)}).Token(t.Context(), forGraph)
	assert.ErrorContains(t, err, harmless)
}

func TestSourceRefusesBadInput(t *testing.T) {
	cred := &countingCredential{}
	for _, req := range []entra.Request{{}, {Scopes: graph, Claims: "e30="}, {Scopes: graph, Tenant: "a; b"}} {
		_, err := azcred.Source(cred).Token(t.Context(), req)
		require.ErrorIs(t, err, entra.ErrConfig)
	}
	assert.Zero(t, cred.calls)
	for _, missing := range []azcore.TokenCredential{nil, (*countingCredential)(nil)} {
		_, err := azcred.Source(missing).Token(t.Context(), forGraph)
		assert.ErrorContains(t, flowtest.Failure(t, err, entra.ErrConfig), "the credential is nil")
	}

	for _, token := range []azcore.AccessToken{{}, {Token: "old", ExpiresOn: time.Unix(1, 0)}} {
		cred.edit = func(got *azcore.AccessToken) { *got = token }
		_, err := azcred.Source(cred).Token(t.Context(), forGraph)
		require.ErrorIs(t, err, entra.ErrInvalidResponse)
	}
	src := azcred.Source(&countingCredential{edit: func(token *azcore.AccessToken) { token.ExpiresOn = time.Time{} }})
	assert.Equal(t, "12", accessToken(t, src, forGraph)+accessToken(t, src, forGraph), "a token with no expiry is not kept")
}
