package managed_test

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/managed"
)

func TestRecordedTokens(t *testing.T) {
	for _, tt := range []struct {
		file        string
		cfg         managed.Config
		now, expiry string
	}{
		{"imds-fresh", managed.Config{ClientID: guid}, "2021-04-26T22:13:41Z", "2021-04-27T22:13:42Z"},
		{"imds-cached", managed.Config{ResourceID: resourceID}, "2021-11-16T17:37:54Z", "2021-11-17T17:36:44Z"},
		{"imds-doc-sample", managed.Config{ClientID: guid}, "2017-09-27T02:49:34Z", "2017-09-27T03:49:33Z"},
		{"appservice-doc-sample", managed.Config{ClientID: otherGUID}, "2020-04-15T20:00:00Z", "2020-04-15T21:05:35Z"},
		{"appservice-2017-linux", managed.Config{}, "2021-05-21T17:14:34Z", "2021-05-22T17:14:33Z"},
		{"servicefabric-doc-sample", managed.Config{}, "2019-08-08T05:00:00Z", "2019-08-08T06:10:11Z"},
	} {
		t.Run(tt.file, func(t *testing.T) {
			body := flowtest.Capture(t, "managed/"+tt.file+".json")
			if !strings.HasPrefix(tt.file, "imds") {
				onAppService(t)
			}
			synctest.Test(t, func(t *testing.T) {
				time.Sleep(time.Until(flowtest.Must(time.Parse(time.RFC3339, tt.now))))
				client, _ := newClient(t, tt.cfg, reply(200, body))
				token, err := client.Token(t.Context(), entra.Request{})
				require.NoError(t, err)
				assert.Equal(t, "redacted", token.AccessToken)
				assert.Equal(t, vault, token.Scope)
				assert.Equal(t, tt.expiry, token.Expiry.UTC().Format(time.RFC3339))
			})
		})
	}
}

func TestRecordedErrors(t *testing.T) {
	for _, tt := range []struct {
		file          string
		status, tries int
		kind, text    string
	}{
		{"imds-error-no-metadata-header", 400, 1, "client", "metadata header"},
		{"imds-error-identity-not-found", 400, 1, "client", "Identity not found.*turn on"},
		{"imds-error-several-identities", 400, 1, "client", "Multiple.*Config.ClientID"},
		{"imds-error-throttled", 429, 5, "unavailable", "throttled"},
		{"imds-error-invalid-resource", 400, 1, "client", "AADSTS500011.*check the scope.*ID 4444"},
		{"appservice-error-no-identity", 400, 1, "client", "Unable to load.*HTTP 400.*ID 4444"},
		{"appservice-error-500", 500, 3, "unavailable", "unexpected error.*check the scope.*ID 4444"},
		{"cloudshell-error-audience", 400, 1, "client", "not a supported.*AudienceNotSupported"},
		{"servicefabric-error-no-secret", 401, 1, "client", "SecretHeaderNotFound.*IDENTITY_HEADER.*ID 4444"},
	} {
		t.Run(tt.file, func(t *testing.T) {
			body := flowtest.Capture(t, "managed/"+tt.file+".json")
			if !strings.HasPrefix(tt.file, "imds") {
				onAppService(t)
			}
			synctest.Test(t, func(t *testing.T) {
				client, endpoint := newClient(t, managed.Config{}, reply(tt.status, body))
				_, err := client.Token(t.Context(), entra.Request{})
				assert.Equal(t, tt.status, flowtest.Details(t, err).StatusCode)
				assert.Equal(t, tt.kind, flowtest.Kinds(err))
				assert.Regexp(t, tt.text, err.Error())
				assert.Len(t, endpoint.requests, tt.tries)
			})
		})
	}
}

// Under synctest the clock starts at 2000-01-01T00:00:00Z, which is 946684800.
func TestExpiryForms(t *testing.T) {
	for name, members := range map[string]string{
		"a Windows date":                `"expires_on":"1/1/2000 1:00:00 PM +00:00"`,
		"RFC 3339":                      `"expires_on":"2000-01-01T14:00:00+01:00"`,
		"only expires_in":               `"expires_in":46800`,
		"expires_in of the whole life":  `"expires_in":"86400","expires_on":"946731600"`,
		"this machine's clock is early": `"expires_in":"46800","expires_on":"946831600"`,
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				client, _ := newClient(t, managed.Config{}, reply(200, `{"access_token":"a",`+members+`}`))
				token, err := client.Token(t.Context(), entra.Request{})
				require.NoError(t, err)
				assert.Equal(t, 13*time.Hour, time.Until(token.Expiry))
			})
		})
	}
}

func TestUnusableReplyIsFinal(t *testing.T) {
	for _, tt := range []struct {
		name       string
		status     int
		body, want string
	}{
		{"a page", 200, "<html>", "HTML page.*not seem to run on Azure.*azcred.Source"},
		{"another cloud's 404", 404, "<html>", "HTML page.*not seem to run on Azure"},
		{"a gateway's 502", 502, "Bad Gateway", "not seem to run on Azure"},
		{"Docker Desktop's 403", 403, "connecting: unreachable network", "not seem to run on Azure"},
		{"no token", 200, "{}", "not with a token"},
		{"too much", 200, strings.Repeat(" ", 2<<20), "over 1 MiB"},
		{"no expiry", 200, `{"access_token":"a"}`, "no readable expires_on"},
		{"an expired token", 200, `{"access_token":"a","expires_on":"1"}`, "check this machine's clock"},
		{"a token of two lines", 200, `{"access_token":"a\nb","expires_in":60}`, "line break"},
		{"another identity's token", 200, `{"access_token":"a","expires_in":60,"client_id":"` + otherGUID + `"}`, "another identity"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			client, endpoint := newClient(t, managed.Config{ClientID: guid}, reply(tt.status, tt.body))
			_, err := client.Token(t.Context(), entra.Request{})
			require.Equal(t, "response", flowtest.Kinds(err))
			assert.Regexp(t, tt.want, err.Error())
			assert.Len(t, endpoint.requests, 1)
		})
	}
}
