// Command mcp is a Model Context Protocol server and its client, on the official
// Go SDK. "mcp server" has one tool, which asks Microsoft Graph about the user,
// on their behalf. "mcp client" learns from the server which scope to ask for,
// signs its user in with the browser, and calls the tool.
//
// The server's registration needs a credential, version 2 access tokens, Graph's
// User.Read, MCP_URL as an Application ID URI, and the scope access_as_user.
// The client's needs http://localhost under "Mobile and desktop applications".
//
// Both read the variables of [entra.AppFromEnv], and:
//
//	MCP_URL        what clients call, with a path: https://mcp.example.com/mcp
//
// The server also reads:
//
//	GRAPH_URL      https://graph.microsoft.com if not set
//	KEEP_SESSIONS  true if your tools need MCP sessions, which take memory until they end
//	LISTEN_ADDR    localhost:8080 if not set; put TLS in front of it
package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/modelcontextprotocol/go-sdk/oauthex"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode/loopback"
	"github.com/entra/entra/authz"
	"github.com/entra/entra/obo"
	"github.com/entra/entra/verify"
)

func main() {
	if err := run(strings.Join(os.Args[1:], " ")); err != nil {
		log.Fatal(err)
	}
}

func run(command string) error {
	switch command {
	case "client":
		return runClient(context.Background(), os.Stdout, nil)
	case "server":
		return serve()
	}
	return errors.New("usage: mcp client|server")
}

func settingsFromEnv() (entra.App, *url.URL, error) {
	resource, err := url.Parse(os.Getenv("MCP_URL"))
	if err != nil {
		return entra.App{}, nil, fmt.Errorf("MCP_URL: %w", err)
	}
	// An Application ID URI cannot end in a slash, and some clients add one to a bare host.
	hasPath := resource.Path != "" && !strings.HasSuffix(resource.Path, "/")
	if resource.Host == "" || !hasPath {
		return entra.App{}, nil, errors.New("set MCP_URL, with a path and no final slash: https://mcp.example.com/mcp")
	}
	app, err := entra.AppFromEnv()
	app.Logger = slog.Default() // logs why a caller was refused
	return app, resource, err
}

// The server.

const (
	requiredScope = "access_as_user"
	graphTokens   = "graphTokens" // the key in TokenInfo.Extra
)

func serve() error {
	handler, err := newHandler()
	if err != nil {
		return err
	}
	server := &http.Server{
		Addr:         cmp.Or(os.Getenv("LISTEN_ADDR"), "localhost:8080"),
		Handler:      handler,
		ReadTimeout:  10 * time.Second,
		WriteTimeout: time.Minute,
		IdleTimeout:  2 * time.Minute,
	}
	log.Print("listening on ", server.Addr)
	return server.ListenAndServe()
}

func newHandler() (http.Handler, error) {
	app, resource, err := settingsFromEnv()
	if err != nil {
		return nil, err
	}
	verifier, err := verify.New(app, verify.Config{
		Resource: resource.String(),
		Scopes:   []string{resource.String() + "/" + requiredScope}, // clients need the full name
	})
	if err != nil {
		return nil, err
	}
	tokens, err := obo.New(app, obo.Config{Scopes: []string{"User.Read"}})
	if err != nil {
		return nil, err
	}

	server := mcp.NewServer(&mcp.Implementation{Name: "profile", Version: "1.0.0"}, nil)
	graphURL := cmp.Or(os.Getenv("GRAPH_URL"), "https://graph.microsoft.com")
	mcp.AddTool(server, &mcp.Tool{Name: "whoami", Description: "Returns the user's profile."}, whoami(graphURL))

	var handler http.Handler = mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, &mcp.StreamableHTTPOptions{
		Stateless:      os.Getenv("KEEP_SESSIONS") != "true",
		SessionTimeout: 10 * time.Minute,
		// That protection would refuse the TLS proxy on this machine. It is against
		// DNS rebinding, which gains nothing where every request needs a token.
		DisableLocalhostProtection: true,
	})
	// A request passes through these from the last to the first.
	handler = passCallerToSDK(tokens, handler)
	handler = exchangeFirst(tokens, handler)
	handler = verify.Authorize(authz.Scope(requiredScope))(handler)
	handler = verifier.Middleware(handler)

	mux := http.NewServeMux()
	mux.Handle(resource.EscapedPath(), handler)
	mux.Handle("/.well-known/oauth-protected-resource"+resource.EscapedPath(), verifier.ResourceMetadata())
	return mux, nil
}

// exchangeFirst gets Graph's token before the SDK sees the request. A tool
// cannot answer 401, so only here can a demand for MFA or consent go back to
// the client. The tool then finds the token in the cache.
func exchangeFirst(tokens *obo.Client, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		caller, _ := verify.FromContext(r.Context()) // always there behind Middleware
		if _, err := tokens.For(caller.Raw()).Token(r.Context(), entra.Request{}); err != nil {
			userKey, _ := caller.UserKey()
			log.Printf("user %s: %v", userKey, err)
			obo.WriteError(w, err)
			return
		}
		next.ServeHTTP(w, r)
	})
}

// passCallerToSDK tells the SDK who is calling. The SDK keeps a session for the
// UserID that began it, and gives a tool the TokenInfo of the present request.
func passCallerToSDK(tokens *obo.Client, next http.Handler) http.Handler {
	describe := func(ctx context.Context, _ string, _ *http.Request) (*auth.TokenInfo, error) {
		caller, _ := verify.FromContext(ctx)
		userKey, ok := caller.UserKey()
		if !ok { // with no UserID, anyone could use the session
			return nil, auth.ErrInvalidToken
		}
		return &auth.TokenInfo{UserID: userKey, Extra: map[string]any{graphTokens: tokens.For(caller.Raw())}}, nil
	}
	// Middleware has checked the expiry, with leeway for clock skew.
	return auth.RequireBearerToken(describe, &auth.RequireBearerTokenOptions{AllowMissingExpiration: true})(next)
}

type profile struct {
	ID                string `json:"id"`
	DisplayName       string `json:"displayName"`
	UserPrincipalName string `json:"userPrincipalName"`
}

func whoami(graphURL string) mcp.ToolHandlerFor[struct{}, profile] {
	return func(ctx context.Context, req *mcp.CallToolRequest, _ struct{}) (*mcp.CallToolResult, profile, error) {
		// Don't use verify.FromContext in a tool. In a session, ctx comes from the
		// first request, whose token may have expired long ago.
		caller := req.Extra.TokenInfo
		source, _ := caller.Extra[graphTokens].(entra.Source)
		user, err := readProfile(ctx, source, graphURL)
		if err != nil {
			log.Printf("user %s: %v", caller.UserID, err)
			// The SDK sends an error's text to the caller, so this one says nothing.
			return nil, profile{}, errors.New("the profile could not be read")
		}
		return nil, user, nil
	}
}

func readProfile(ctx context.Context, source entra.Source, graphURL string) (profile, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, graphURL+"/v1.0/me", nil)
	if err != nil {
		return profile{}, err
	}
	graph := entra.HTTPClient(source)
	graph.Timeout = 30 * time.Second
	resp, err := graph.Do(req)
	if err != nil {
		return profile{}, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return profile{}, fmt.Errorf("the reply from Graph is %s", resp.Status)
	}
	var user profile
	err = json.NewDecoder(io.LimitReader(resp.Body, 1<<20)).Decode(&user)
	return user, err
}

// The client.

// runClient prints the user's profile. A nil open means the system's browser.
func runClient(ctx context.Context, out io.Writer, open func(ctx context.Context, url string) error) error {
	app, resource, err := settingsFromEnv()
	if err != nil {
		return err
	}
	scopes, err := discoverScopes(ctx, resource)
	if err != nil {
		return err
	}
	// The user signs in at the app's own authority, whichever one the server names.
	user, err := loopback.New(app, loopback.Config{Scopes: scopes, Open: open, Output: os.Stderr})
	if err != nil {
		return err
	}

	// Any request may wait while the user signs in or steps up, so the deadline is long.
	ctx, cancel := context.WithTimeout(ctx, 10*time.Minute)
	defer cancel()
	session, err := connect(ctx, resource.String(), user)
	if err != nil {
		return err
	}
	defer session.Close()
	result, err := session.CallTool(ctx, &mcp.CallToolParams{Name: "whoami"})
	if err != nil {
		return err
	}
	if result.IsError {
		return errors.New("the tool failed: see the server's log")
	}
	return json.NewEncoder(out).Encode(result.StructuredContent)
}

func connect(ctx context.Context, endpoint string, user entra.Source) (*mcp.ClientSession, error) {
	client := mcp.NewClient(&mcp.Implementation{Name: "profile-client", Version: "1.0.0"}, nil)
	return client.Connect(ctx, &mcp.StreamableClientTransport{
		Endpoint: endpoint,
		// This client answers claims challenges, needs https beyond loopback, and
		// sends no token where a redirect points.
		HTTPClient:           entra.HTTPClient(user),
		DisableStandaloneSSE: true, // the server sends nothing of its own accord
	}, nil)
}

// discoverScopes reads the server's protected-resource metadata (RFC 9728).
func discoverScopes(ctx context.Context, resource *url.URL) ([]string, error) {
	client := &http.Client{
		Timeout:       30 * time.Second,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	metadataURL, err := findMetadataURL(ctx, client, resource)
	if err != nil {
		return nil, err
	}
	metadata, err := oauthex.GetProtectedResourceMetadata(ctx, metadataURL, resource.String(), client)
	if err != nil {
		return nil, err
	}
	if len(metadata.ScopesSupported) == 0 {
		return nil, errors.New("the server's metadata names no scope")
	}
	// A server that could name any scope could get the user's token for another API, such as Graph.
	for _, scope := range metadata.ScopesSupported {
		name, underResource := strings.CutPrefix(scope, resource.String()+"/")
		isOneName := len(strings.Fields(name)) == 1 && !strings.Contains(name, "/")
		if !underResource || !isOneName {
			return nil, fmt.Errorf("the server asks for the scope %q, which is not its own", scope)
		}
	}
	return metadata.ScopesSupported, nil
}

// findMetadataURL calls the server with no token, and reads the challenge of its 401.
func findMetadataURL(ctx context.Context, client *http.Client, resource *url.URL) (string, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, resource.String(), nil)
	if err != nil {
		return "", err
	}
	resp, err := client.Do(req)
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	challenges, err := oauthex.ParseWWWAuthenticate(resp.Header.Values("WWW-Authenticate"))
	if err != nil {
		return "", err
	}
	origin := resource.Scheme + "://" + resource.Host + "/"
	for _, challenge := range challenges {
		// The server may not send this client to any other host.
		if address := challenge.Params["resource_metadata"]; strings.HasPrefix(address, origin) {
			return address, nil
		}
	}
	return "", fmt.Errorf("the server answered %s, and named no metadata on its own host: check MCP_URL", resp.Status)
}
