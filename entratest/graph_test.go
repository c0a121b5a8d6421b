package entratest_test

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

const (
	graphGroup = "aaaaaaaa-0000-0000-0000-000000000001"
	otherGroup = "aaaaaaaa-0000-0000-0000-000000000002"
)

// callGraph sends a GET, or a POST if there is a body.
func callGraph(t *testing.T, fake *entratest.Server, address, token, body string) (int, gjson.Result) {
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	req := flowtest.Must(http.NewRequestWithContext(t.Context(), method, address, strings.NewReader(body)))
	req.Header.Set("Authorization", "Bearer "+token)
	req.Header.Set("Content-Type", "application/json")
	resp, err := fake.HTTPClient().Do(req)
	require.NoError(t, err)
	defer resp.Body.Close()
	return resp.StatusCode, gjson.ParseBytes(flowtest.Must(io.ReadAll(resp.Body)))
}

func TestGraphChecksTokensPermissionsAndInput(t *testing.T) {
	for _, loopback := range []string{"", "127.0.0.1"} {
		fake := flowtest.Must(entratest.New(entratest.Config{Loopback: loopback}))
		defer fake.Close()
		require.NoError(t, fake.User().Update(func(u *entratest.UserConfig) { u.Groups = []string{graphGroup} }))
		require.NoError(t, fake.Registration().Update(func(a *entratest.AppConfig) { a.Groups = []string{graphGroup} }))
		elsewhere := flowtest.Must(fake.AddTenant(entratest.TenantConfig{}))
		type options = entratest.TokenOptions
		mint := func(opts options) string {
			opts.API = cmp.Or(opts.API, fake.Graph())
			return flowtest.Must(fake.AccessToken(opts))
		}
		asApp := func(roles ...string) string { return mint(options{AppOnly: true, Permissions: roles}) }
		asking := func(others int) string {
			return fmt.Sprintf(`{"groupIds":[%s%q]}`, strings.Repeat(`"`+otherGroup+`",`, others), strings.ToUpper(graphGroup))
		}
		const check, invalid, denied = "/checkMemberGroups", "InvalidAuthenticationToken", "Authorization_RequestDenied"
		user, good, member := "/users/"+fake.User().ID()+check, mint(options{}), `["`+graphGroup+`"]`
		app := "/servicePrincipals/" + graphClaim(asApp(), "oid") + check
		readsUsers := asApp("User.ReadBasic.All", "GroupMember.Read.All")

		for _, row := range []struct {
			name, path, token, body string
			status                  int
			want                    string
		}{
			{"a user reads their profile", "/me", good, "", 200, fake.User().ID()},
			{"no token is refused", "/me", "", "", 401, invalid},
			{"a forged token is refused", "/me", mint(options{Forged: true}), "", 401, invalid},
			{"an expired token is refused", "/me", mint(options{Expired: true}), "", 401, invalid},
			{"another API's token is refused", "/me", mint(options{API: fake.Registration()}), "", 401, invalid},
			{"a token of another tenant than its issuer is refused", "/me", mint(options{Claims: flowtest.Object{"tid": elsewhere.ID()}}), "", 401, invalid},
			{"a profile needs User.Read", "/me", mint(options{Permissions: []string{"Mail.Read"}}), "", 403, denied},
			{"an app has no profile", "/me", readsUsers, "", 400, "BadRequest"},
			{"twenty IDs are taken", "/me" + check, good, asking(19), 200, member},
			{"one more is refused", "/me" + check, good, asking(20), 400, "Request_BadRequest"},
			{"a name is refused", "/me" + check, good, `{"groupIds":["Sales"]}`, 400, "Request_BadRequest"},
			{"a personal account has no groups", "/me" + check, mint(options{Tenant: fake.Consumers()}), asking(0), 400, "BadRequest"},
			{"two permissions read any user", user, readsUsers, asking(1), 200, member},
			{"one of them does not", user, asApp("GroupMember.Read.All"), asking(1), 403, denied},
			{"another tenant's user is not found", "/users/" + elsewhere.User().ID() + check, readsUsers, asking(1), 404, "Request_ResourceNotFound"},
			{"Application.Read.All reads an app", app, asApp("Application.Read.All"), asking(1), 200, member},
			{"the permissions for users do not", app, readsUsers, asking(1), 403, denied},
		} {
			t.Run(loopback+" "+row.name, func(t *testing.T) {
				status, reply := callGraph(t, fake, fake.GraphURL()+"/v1.0"+row.path, row.token, row.body)
				assert.Equal(t, row.status, status)
				assert.Equal(t, row.want, cmp.Or(reply.Get("error.code").Str, reply.Get("id").Str, reply.Get("value").Raw))
			})
		}
	}
}

func graphClaim(token, name string) string {
	payload := flowtest.Must(base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[1]))
	return gjson.GetBytes(payload, name).String()
}

func TestGraphIsLoggedBrokenAndReplaced(t *testing.T) {
	fake := flowtest.NewFake().Server
	token := flowtest.Must(fake.AccessToken(entratest.TokenOptions{API: fake.Graph()}))
	status, _ := callGraph(t, fake, "https://graph.microsoft.us/v1.0/me", token, "")
	assert.Equal(t, 401, status, "another cloud refuses the token")

	fake.Break(entratest.Fault{Endpoint: entratest.GraphEndpoint, Times: 1})
	status, reply := callGraph(t, fake, fake.GraphURL()+"/v1.0/me", token, "")
	assert.Equal(t, 503, status)
	assert.Equal(t, "serviceNotAvailable", reply.Get("error.code").Str)

	require.NoError(t, fake.Mount("graph.microsoft.com", http.NotFoundHandler()))
	status, _ = callGraph(t, fake, fake.GraphURL()+"/v1.0/me", token, "")
	assert.Equal(t, 404, status, "a mounted handler takes Graph's place")
	assert.Equal(t, 2, fake.Count(entratest.GraphEndpoint))
	assert.Equal(t, 2, fake.Count(entratest.AnyEndpoint))

	_, err := fake.Tenant().AddApp(entratest.AppConfig{IdentifierURIs: []string{"https://graph.microsoft.us"}})
	assert.NoError(t, err, "a test may register a national cloud's Graph itself")
}
