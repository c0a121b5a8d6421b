package bench

import (
	"context"
	"crypto/sha256"
	"errors"
	"net/http"
	"slices"
	"strings"
	"testing"
	"unsafe"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/obo"
	"github.com/entra/entra/verify"
)

const wantedScope = "Orders.Read"

// downstream is the API behind the middle tier. Its response is ready.
type downstream struct {
	response      http.Response
	authorization string // of the last request
}

func (d *downstream) RoundTrip(r *http.Request) (*http.Response, error) {
	d.authorization = r.Header["Authorization"][0]
	return &d.response, nil
}

// network holds the Authorization header of each caller's latest request.
type network [distinctTokens]string

// arrive makes a new string, as net/http does for each request.
func (n *network) arrive(i int) { n[i] = "Bearer " + signedTokens()[i] }

// middleTier is what surrounds a contender's handler: its callers and the API that it calls.
type middleTier struct {
	http.ResponseWriter // nil, as a handler that succeeds writes nothing

	callers  *network
	api      downstream
	outgoing *http.Request
	err      error // of the last call to the API
}

func newMiddleTier(b *testing.B, callers *network) *middleTier {
	outgoing, err := http.NewRequestWithContext(ctx, http.MethodGet, "https://graph.microsoft.com/v1.0/me", nil)
	require.NoError(b, err)
	api := downstream{response: http.Response{StatusCode: http.StatusOK, Body: http.NoBody}}
	return &middleTier{callers: callers, api: api, outgoing: outgoing}
}

// serve warms handler, and fails the benchmark unless each caller gets a token
// of their own, and the same one again.
func (m *middleTier) serve(b *testing.B, s *service, handler http.Handler) step {
	incoming, err := http.NewRequestWithContext(ctx, http.MethodGet, "https://api.example/orders", nil)
	require.NoError(b, err)
	header := []string{""}
	incoming.Header["Authorization"] = header
	tokens, errNoCall := signedTokens(), errors.New("the handler did not call the API")
	do := func(i int) error {
		header[0], m.err = m.callers[i], errNoCall
		handler.ServeHTTP(m, incoming)
		return m.err
	}
	callerOf := map[string]int{}
	warm(b, s, len(tokens), func(i int) error {
		m.callers.arrive(i)
		err := do(i)
		callerOf[m.api.authorization] = i
		return err
	})
	for i := range tokens {
		require.NoError(b, do(i))
		require.Equal(b, i, callerOf[m.api.authorization])
	}
	return do
}

func ourMiddleTier(b *testing.B, callers *network) step {
	s, m := &service{}, newMiddleTier(b, callers)
	app := s.app()
	app.AllowTenant = func(_ context.Context, tenant string) (bool, error) { return tenant == tenantID, nil }
	v, err := verify.New(app, verify.Config{})
	require.NoError(b, err)
	client, err := obo.New(app, obo.Config{})
	require.NoError(b, err)
	handler := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		caller, _ := verify.FromContext(r.Context())
		transport := entra.Transport{Source: client.For(caller.Raw()), Scopes: scopes, Base: &m.api}
		_, m.err = transport.RoundTrip(m.outgoing) //nolint:bodyclose // It is http.NoBody.
	})
	return m.serve(b, s, v.Middleware(verify.RequireScope(wantedScope)(handler)))
}

// peersMiddleTier does the same job with go-oidc and MSAL Go. It owns its
// outgoing request, so it sets the header without making a copy.
func peersMiddleTier(b *testing.B, callers *network) step {
	s, m := &service{}, newMiddleTier(b, callers)
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, s.client()), issuer)
	require.NoError(b, err)
	v, client := provider.Verifier(&oidc.Config{ClientID: clientID}), s.msal(b)
	call := func(r *http.Request) error {
		raw := strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")
		token, err := v.Verify(r.Context(), raw)
		if err != nil {
			return err
		}
		var claims struct {
			Scopes   string `json:"scp"`
			TenantID string `json:"tid"`
		}
		if err := token.Claims(&claims); err != nil {
			return err
		}
		if claims.TenantID != tenantID || !slices.Contains(strings.Fields(claims.Scopes), wantedScope) {
			return errors.New("the caller is refused")
		}
		result, err := client.AcquireTokenOnBehalfOf(r.Context(), raw, scopes)
		if err != nil {
			return err
		}
		m.outgoing.Header.Set("Authorization", "Bearer "+result.AccessToken)
		_, err = m.api.RoundTrip(m.outgoing) //nolint:bodyclose // It is http.NoBody.
		return err
	}
	return m.serve(b, s, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { m.err = call(r) }))
}

// middleTierFloor hashes the token as it arrived, and reads a map.
func middleTierFloor(callers *network) step {
	tokens := map[[sha256.Size]byte]string{}
	for i, token := range signedTokens() {
		tokens[sha256.Sum256([]byte(token))] = opaque(userID(i))
	}
	return func(i int) error {
		token := callers[i][len("Bearer "):]
		// A conversion would charge the floor for a copy. Sum256 only reads.
		if tokens[sha256.Sum256(unsafe.Slice(unsafe.StringData(token), len(token)))] == "" {
			return errors.New("no token")
		}
		return nil
	}
}

// BenchmarkMiddleTier is a whole warm request: verify the caller, check a
// scope, find the on-behalf-of token and send it.
func BenchmarkMiddleTier(b *testing.B) {
	callers := new(network)
	raceAfter(b, distinctTokens, callers.arrive,
		contender{"peers", peersMiddleTier(b, callers)},
		contender{"floor", middleTierFloor(callers)},
		contender{"entra", ourMiddleTier(b, callers)})
}
