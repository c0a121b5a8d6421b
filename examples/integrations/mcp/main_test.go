package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/examples/internal/exampletest"
)

// world is a running MCP server.
type world struct {
	fake    *entratest.Server
	api     *entratest.Registration
	url     string
	browser *entratest.Browser
}

type options struct {
	sessions bool
	graph    http.HandlerFunc // nil for the fake's
}

// start leaves the environment set for the client.
func start(t *testing.T, opts options) *world {
	fake := exampletest.StartWith(t, entratest.Config{Loopback: "127.0.0.1", Realistic: true})
	server, address := exampletest.NewSite(t)
	address += "/mcp"
	api, err := fake.Tenant().AddApp(entratest.AppConfig{IdentifierURIs: []string{address}, Scopes: []string{requiredScope}, Consented: true})
	require.NoError(t, err)
	exampletest.SetClient(t, fake, api.ClientID())
	t.Setenv("AZURE_CLIENT_SECRET", api.Secret())
	t.Setenv("MCP_URL", address)
	t.Setenv("KEEP_SESSIONS", fmt.Sprint(opts.sessions))
	t.Setenv("GRAPH_URL", fake.GraphURL())
	if opts.graph != nil {
		graph := httptest.NewServer(opts.graph)
		t.Cleanup(graph.Close)
		t.Setenv("GRAPH_URL", graph.URL)
	}
	server.Config.Handler, err = newHandler()
	require.NoError(t, err)
	server.Start()

	exampletest.SetClient(t, fake, fake.PublicApp().ClientID)
	t.Setenv("AZURE_CLIENT_SECRET", "")
	return &world{fake: fake, api: api, url: address, browser: fake.Browser()}
}

func (w *world) open(ctx context.Context, url string) error {
	_, err := w.browser.Visit(ctx, url)
	return err
}

func (w *world) token(t *testing.T, opts entratest.TokenOptions) string {
	if opts.API == nil {
		opts.API = w.api
	}
	token, err := w.fake.AccessToken(opts)
	require.NoError(t, err)
	return token
}

// callTool calls whoami over plain HTTP, as a caller who may name any session.
func (w *world) callTool(t *testing.T, token, sessionID string) (status int, body string) {
	const call = `{"jsonrpc":"2.0","id":99,"method":"tools/call","params":{"name":"whoami"}}`
	req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, w.url, strings.NewReader(call))
	require.NoError(t, err)
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("Accept", "application/json, text/event-stream")
	req.Header.Set("Authorization", "Bearer "+token)
	req.Header.Set("Mcp-Session-Id", sessionID)
	resp, err := http.DefaultClient.Do(req)
	require.NoError(t, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	require.NoError(t, err)
	return resp.StatusCode, string(text)
}

type fixedToken string

func (f fixedToken) Token(context.Context, entra.Request) (entra.Token, error) {
	return entra.Token{AccessToken: string(f)}, nil
}

func (w *world) connect(t *testing.T, token string) *mcp.ClientSession {
	session, err := connect(t.Context(), w.url, fixedToken(token))
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, session.Close()) })
	return session
}

func TestClientDiscoversSignsInAndCallsTheTool(t *testing.T) {
	for _, row := range []struct {
		name          string
		sessions, mfa bool
		pages         []string
	}{
		{name: "it works without sessions", pages: []string{"signin"}},
		{name: "it works with sessions", sessions: true, pages: []string{"signin"}},
		{name: "it steps up when Graph needs MFA", mfa: true, pages: []string{"signin", "mfa"}},
	} {
		t.Run(row.name, func(t *testing.T) {
			world := start(t, options{sessions: row.sessions})
			world.fake.Graph().RequireMFA(row.mfa)
			var out strings.Builder
			require.NoError(t, runClient(t.Context(), &out, world.open))
			var user profile
			require.NoError(t, json.Unmarshal([]byte(out.String()), &user))
			assert.Equal(t, world.fake.User().ID(), user.ID)
			assert.Equal(t, "alice@contoso.onmicrosoft.com", user.UserPrincipalName)
			assert.Equal(t, row.pages, world.browser.Shown())
		})
	}
}

func TestSessionServesOnlyItsUser(t *testing.T) {
	world := start(t, options{sessions: true})
	bob, err := world.fake.Tenant().AddUser(entratest.UserConfig{Username: "bob"})
	require.NoError(t, err)
	sessionID := world.connect(t, world.token(t, entratest.TokenOptions{})).ID()
	require.NotEmpty(t, sessionID)

	status, body := world.callTool(t, world.token(t, entratest.TokenOptions{User: bob}), sessionID)
	assert.Equal(t, http.StatusForbidden, status)
	assert.NotContains(t, body, "alice")

	status, body = world.callTool(t, world.token(t, entratest.TokenOptions{MFA: true}), sessionID)
	assert.Equal(t, http.StatusOK, status, "its user may bring a new token")
	assert.Contains(t, body, "alice")
}

func TestConcurrentUsersGetTheirOwnProfiles(t *testing.T) {
	for _, sessions := range []bool{false, true} {
		world := start(t, options{sessions: sessions})
		var calls sync.WaitGroup
		for i := range 4 {
			user, err := world.fake.Tenant().AddUser(entratest.UserConfig{Username: fmt.Sprint("user", i)})
			require.NoError(t, err)
			session := world.connect(t, world.token(t, entratest.TokenOptions{User: user}))
			calls.Go(func() {
				for range 5 {
					result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: "whoami"})
					if assert.NoError(t, err) {
						assert.Contains(t, fmt.Sprint(result.StructuredContent), user.ID())
					}
				}
			})
		}
		calls.Wait()
	}
}

func TestRefusalsGiveNoReason(t *testing.T) {
	world := start(t, options{})
	for _, row := range []struct {
		name   string
		token  entratest.TokenOptions
		status int
	}{
		{"a forged token is refused", entratest.TokenOptions{Forged: true}, 401},
		{"another API's token is refused", entratest.TokenOptions{API: world.fake.Registration()}, 401},
		{"another scope is denied", entratest.TokenOptions{Permissions: []string{"other"}}, 403},
		{"an app is denied", entratest.TokenOptions{AppOnly: true, Permissions: []string{requiredScope}}, 403},
		{"a failed exchange is the server's fault", entratest.TokenOptions{}, 500},
	} {
		t.Run(row.name, func(t *testing.T) {
			world.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Error: "invalid_client", Number: 7000215})
			status, body := world.callTool(t, world.token(t, row.token), "")
			assert.Equal(t, row.status, status)
			assert.Equal(t, http.StatusText(row.status)+"\n", body)
		})
	}
}

func TestGraphGetsItsOwnTokenAndItsErrorsStayHere(t *testing.T) {
	sent := make(chan string, 1)
	world := start(t, options{graph: func(w http.ResponseWriter, r *http.Request) {
		sent <- r.Header.Get("Authorization")
		http.Error(w, "a private detail", http.StatusTeapot)
	}})
	token := world.token(t, entratest.TokenOptions{})
	result, err := world.connect(t, token).CallTool(t.Context(), &mcp.CallToolParams{Name: "whoami"})
	require.NoError(t, err)
	assert.True(t, result.IsError)
	assert.Equal(t, []mcp.Content{&mcp.TextContent{Text: "the profile could not be read"}}, result.Content)
	require.Len(t, sent, 1)
	assert.NotContains(t, <-sent, token)
}

func TestClientTrustsAServerOnlyAboutItself(t *testing.T) {
	var strayRequests atomic.Int32
	other := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { strayRequests.Add(1) }))
	defer other.Close()
	for _, row := range []struct{ name, metadataURL, scope, want string }{
		{"Graph's scope is refused", "SELF/metadata", "User.Read", "not its own"},
		{"a second scope in one string is refused", "SELF/metadata", "SELF/mcp/read Mail.Read", "not its own"},
		{"the scope of a longer URL is refused", "SELF/metadata", "SELF/mcp/other/read", "not its own"},
		{"metadata on another host is not fetched", other.URL + "/metadata", "SELF/mcp/read", "on its own host"},
	} {
		t.Run(row.name, func(t *testing.T) {
			fake := exampletest.Start(t)
			exampletest.SetClient(t, fake, fake.PublicApp().ClientID)
			server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				fill := strings.NewReplacer("SELF", "http://"+r.Host).Replace
				if r.URL.Path == "/metadata" {
					w.Header().Set("Content-Type", "application/json")
					fmt.Fprintf(w, `{"resource":%q,"scopes_supported":[%q]}`, fill("SELF/mcp"), fill(row.scope))
					return
				}
				w.Header().Set("WWW-Authenticate", fmt.Sprintf("Bearer resource_metadata=%q", fill(row.metadataURL)))
				w.WriteHeader(http.StatusUnauthorized)
			}))
			defer server.Close()
			t.Setenv("MCP_URL", server.URL+"/mcp")

			err := runClient(t.Context(), io.Discard, (&world{browser: fake.Browser()}).open)
			assert.ErrorContains(t, err, row.want)
			assert.Zero(t, fake.Count(entratest.AnyEndpoint))
			assert.Zero(t, strayRequests.Load())
		})
	}
}
