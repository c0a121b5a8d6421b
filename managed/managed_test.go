package managed_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/managed"
	"github.com/entra/entra/tokencache"
)

func TestRequestIsAsEachHostWantsIt(t *testing.T) {
	for _, host := range []struct {
		set                                        func(*testing.T)
		path, version, header, value, resourceName string
	}{
		{onIMDS, "/metadata/identity/oauth2/token", "2018-02-01", "Metadata", "true", "msi_res_id"},
		{onAppService, "/msi/token", "2019-08-01", "X-Identity-Header", secret, "mi_res_id"},
	} {
		for _, tt := range []struct {
			cfg         managed.Config
			name, value string
		}{
			{managed.Config{}, "", ""},
			{managed.Config{ClientID: " " + guid + "\n"}, "client_id", guid},
			{managed.Config{ObjectID: guid}, "object_id", guid},
			{managed.Config{ResourceID: resourceID}, host.resourceName, resourceID},
		} {
			t.Run(host.version+" "+tt.name, func(t *testing.T) {
				host.set(t)
				t.Setenv("AZURE_CLIENT_ID", otherGUID)
				client, endpoint := newClient(t, tt.cfg, issue("a"))
				require.Empty(t, endpoint.requests, "New sends nothing")
				accessToken(t, client, entra.Request{Scopes: []string{"https://database.windows.net//.default"}, Claims: `{"a":1}`})

				query := url.Values{"api-version": {host.version}, "resource": {"https://database.windows.net/"}}
				if tt.name != "" {
					query.Set(tt.name, tt.value)
				}
				sent := endpoint.requests[0]
				assert.Equal(t, "GET "+mockOrigin+host.path+"?"+query.Encode(), sent.Method+" "+sent.URL.String())
				assert.Equal(t, http.Header{"Accept": {"application/json"}, host.header: {host.value}}, sent.Header)
			})
		}
	}
}

func TestNewNamesWhatIsWrong(t *testing.T) {
	type env = map[string]string
	for _, tt := range []struct {
		name string
		cfg  managed.Config
		env  env
		want string
	}{
		{"two selectors", managed.Config{ClientID: guid, ResourceID: resourceID}, nil, "more than one .* keep one"},
		{"a blank selector is not the system identity", managed.Config{ClientID: " "}, nil, "ClientID is not a GUID"},
		{"a name for an object ID", managed.Config{ObjectID: "name"}, nil, "ObjectID is not a GUID"},
		{"a GUID for a resource ID", managed.Config{ResourceID: guid}, nil, "/subscriptions/"},
		{"two scopes", managed.Config{Scopes: []string{vault, "api://b/.default"}}, nil, "give one scope"},
		{"a zero cache", managed.Config{Cache: &tokencache.Cache{}}, nil, "tokencache.New"},
		{"Service Fabric", managed.Config{}, env{"IDENTITY_ENDPOINT": mockOrigin, "IDENTITY_HEADER": secret, "IDENTITY_SERVER_THUMBPRINT": "ab"}, "Service Fabric.*azcred.Source"},
		{"Azure ML", managed.Config{}, env{"MSI_ENDPOINT": mockOrigin, "MSI_SECRET": secret}, "Machine Learning.*azcred.Source"},
		{"Cloud Shell", managed.Config{}, env{"MSI_ENDPOINT": mockOrigin}, "Cloud Shell.*azcred.Source"},
		{"Arc", managed.Config{}, env{"IDENTITY_ENDPOINT": mockOrigin, "IMDS_ENDPOINT": mockOrigin}, "Arc.*azcred.Source"},
		{"an endpoint with no header", managed.Config{}, env{"IDENTITY_ENDPOINT": mockOrigin}, "pass both"},
		{"a header with no endpoint", managed.Config{}, env{"IDENTITY_HEADER": secret}, "pass both"},
		{"swapped variables", managed.Config{}, env{"IDENTITY_ENDPOINT": secret, "IDENTITY_HEADER": mockOrigin}, "IDENTITY_ENDPOINT is not"},
		{"a header of two lines", managed.Config{}, env{"IDENTITY_ENDPOINT": mockOrigin, "IDENTITY_HEADER": secret + "\nb"}, "line break"},
		{"a host with no scheme", managed.Config{}, env{"AZURE_POD_IDENTITY_AUTHORITY_HOST": "127.0.0.1:1"}, "AUTHORITY_HOST is not"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			for name, value := range tt.env {
				t.Setenv(name, value)
			}
			_, err := managed.New(tt.cfg)
			require.ErrorIs(t, err, entra.ErrConfig)
			assert.Regexp(t, "^managed: .*"+tt.want, err.Error())
			assert.NotContains(t, err.Error(), secret)
		})
	}
}

func TestBadRequestIsNotSentAndLosesNothing(t *testing.T) {
	client, endpoint := newClient(t, managed.Config{}, issue("a"))
	accessToken(t, client, entra.Request{})
	for want, req := range map[string]entra.Request{
		"give one scope":             {Scopes: []string{vault + " api://b/.default"}},
		`cannot ask for "User.Read"`: {Scopes: []string{"User.Read"}},
		`cannot ask for "/.default"`: {Scopes: []string{"/.default"}},
		"no scope names an API":      {Scopes: []string{"openid"}},
		"leave Request.Tenant empty": {Tenant: guid},
		"not a JSON object":          {Claims: "e30="},
	} {
		_, err := client.Token(t.Context(), req)
		require.ErrorIs(t, err, entra.ErrConfig)
		assert.ErrorContains(t, err, want)
	}
	assert.Equal(t, "a", accessToken(t, client, entra.Request{}))
	assert.Len(t, endpoint.requests, 1)
}

func TestTokensAreCachedAndRenewed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, _ := newClient(t, managed.Config{}, issue("a"), issue("b"), issue("c"), issue("d"), issue("e"), reply(400, `{"error":"x"}`))
		var callers sync.WaitGroup
		for range 20 {
			callers.Go(func() { assert.Equal(t, "a", accessToken(t, client, entra.Request{})) })
		}
		callers.Wait()
		assert.Equal(t, "b", accessToken(t, client, entra.Request{ForceRefresh: true}))
		assert.Equal(t, "c", accessToken(t, client, entra.Request{Claims: `{"access_token":{}}`}))
		assert.Equal(t, "d", accessToken(t, client, entra.Request{Scopes: []string{"api://other/.default"}}))
		assert.Equal(t, "c", accessToken(t, client, entra.Request{}))
		time.Sleep(24*time.Hour - time.Minute)
		assert.Equal(t, "e", accessToken(t, client, entra.Request{}))
		time.Sleep(24*time.Hour - time.Minute)
		assert.Equal(t, "e", accessToken(t, client, entra.Request{}), "a failed renewal leaves the valid token in use")
	})
}

func TestHitAllocatesNothing(t *testing.T) {
	client, _ := newClient(t, managed.Config{}, issue("a"))
	accessToken(t, client, entra.Request{})
	ctx := t.Context()
	assert.Zero(t, testing.AllocsPerRun(100, func() { _, _ = client.Token(ctx, entra.Request{}) }))
}

func TestNoIdentityGetsAnothersToken(t *testing.T) {
	shared := &store{records: map[string][]byte{}}
	newMachine := func() *tokencache.Cache {
		return flowtest.Must(tokencache.New(tokencache.Config{Store: shared, Keys: [][]byte{[]byte("0123456789abcdefghijklmnopqrstuv")}}))
	}
	get := func(machine *tokencache.Cache, cfg managed.Config, issued string) string {
		cfg.Cache = machine
		client, _ := newClient(t, cfg, issue(issued))
		defer func() { require.NoError(t, machine.Flush(t.Context())) }()
		return accessToken(t, client, entra.Request{})
	}
	first, second := newMachine(), newMachine()
	for name, cfg := range map[string]managed.Config{
		"client": {ClientID: guid}, "other": {ClientID: otherGUID}, "object": {ObjectID: guid}, "resource": {ResourceID: resourceID},
	} {
		assert.Equal(t, name, get(first, cfg, name))
		assert.Equal(t, name, get(second, cfg, "unused"), "a user-assigned identity is the same on every machine")
	}
	keys := strings.Join(slices.Sorted(maps.Keys(shared.records)), "\n") + "\n"
	assert.Equal(t, flowtest.Golden(t, "v1-keys.golden", keys), keys, "stored keys never change")

	assert.Equal(t, "first", get(first, managed.Config{}, "first"))
	assert.Equal(t, "second", get(second, managed.Config{}, "second"))
	assert.Equal(t, "first", get(first, managed.Config{}, "unused"))
}

func TestIdentityHeaderNeverShows(t *testing.T) {
	onAppService(t)
	for name, echo := range map[string]answer{
		"in a message":       reply(401, `{"statusCode":401,"message":"bad `+secret+`","correlationId":"`+secret+`"}`),
		"in a code":          reply(400, `{"error":"`+secret+`"}`),
		"in a page":          reply(400, "<p>"+secret),
		"in a network error": fail(errors.New("malformed HTTP response " + secret)),
	} {
		t.Run(name, func(t *testing.T) {
			var log flowtest.Log
			logger := slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
			observe := func(_ context.Context, event entra.Event) { fmt.Fprint(&log, event) }
			client, _ := newClient(t, managed.Config{Logger: logger, Observe: observe}, echo)
			_, err := client.Token(t.Context(), entra.Request{})
			details := flowtest.Details(t, err)
			for _, verb := range []string{"%v", "%+v", "%#v", "%s"} {
				for _, value := range []any{client, *client, err, *details, details.Err} {
					fmt.Fprintf(&log, verb, value)
				}
			}
			assert.Contains(t, log.String(), "sent a request")
			assert.NotContains(t, log.String(), secret)
		})
	}
}

func TestObserveHearsOfEachRequestAndToken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var events []string
		observe := func(_ context.Context, e entra.Event) {
			events = append(events, fmt.Sprintf("%s %s %s/%s %s%s %d %d", e.Package, e.Kind, e.Outcome, e.Reason, e.Endpoint, e.From, e.Try, e.StatusCode))
		}
		client, _ := newClient(t, managed.Config{Observe: observe}, reply(429, ""), issue("a"))
		accessToken(t, client, entra.Request{})
		accessToken(t, client, entra.Request{})
		assert.Equal(t, []string{
			"managed request failed/throttled identity 1 429",
			"managed request ok/ identity 2 200",
			"managed token ok/ service 0 0",
			"managed token ok/ memory 0 0",
		}, events)
	})
}
