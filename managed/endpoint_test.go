package managed_test

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/managed"
)

var refused = fail(&net.OpError{Op: "dial", Net: "tcp", Err: syscall.ECONNREFUSED})

func throttle(seconds string) answer {
	return func(r *http.Request) (*http.Response, error) {
		response, err := reply(429, "")(r)
		response.Header.Set("Retry-After", seconds)
		return response, err
	}
}

func TestRetries(t *testing.T) {
	oauth := func(status int) answer { return reply(status, `{"error":"invalid_request"}`) }
	for _, tt := range []struct {
		name    string
		host    func(*testing.T)
		answers []answer
		seconds []int
		kind    string
	}{
		{"IMDS retries 404", onIMDS, []answer{oauth(404)}, []int{0, 2, 8, 22, 52}, "unavailable"},
		{"IMDS waits 70 s for an update", onIMDS, []answer{reply(410, "Gone")}, []int{0, 2, 8, 22, 52, 70}, "unavailable"},
		{"IMDS recovers", onIMDS, []answer{oauth(500), reply(503, "<html>"), refused, issue("a")}, []int{0, 2, 8, 22}, ""},
		{"a hang after an answer is retried", onIMDS, []answer{oauth(500), hang}, []int{0, 2, 18, 42, 82}, "unavailable"},
		{"no such identity is final", onIMDS, []answer{oauth(400)}, []int{0}, "client"},
		{"a short Retry-After is waited for", onIMDS, []answer{throttle("9"), issue("a")}, []int{0, 9}, ""},
		{"a long one is left to the caller", onIMDS, []answer{throttle("90")}, []int{0}, "unavailable"},
		{"App Service gets three tries", onAppService, []answer{oauth(503)}, []int{0, 1, 2}, "unavailable"},
		{"its 404 is final", onAppService, []answer{oauth(404)}, []int{0}, "client"},
		{"so is its 501", onAppService, []answer{oauth(501)}, []int{0}, "unavailable"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			tt.host(t)
			synctest.Test(t, func(t *testing.T) {
				client, endpoint := newClient(t, managed.Config{}, tt.answers...)
				_, err := client.Token(t.Context(), entra.Request{})
				assert.Equal(t, tt.kind, flowtest.Kinds(err))
				assert.Equal(t, tt.seconds, endpoint.seconds)
			})
		})
	}
}

func TestAwayFromAzureItFailsWithinSeconds(t *testing.T) {
	for took, away := range map[time.Duration]answer{0: refused, 5 * time.Second: hang} {
		synctest.Test(t, func(t *testing.T) {
			client, endpoint := newClient(t, managed.Config{}, away, issue("a"))
			began := time.Now()
			_, err := client.Token(t.Context(), entra.Request{})
			require.Equal(t, "unavailable", flowtest.Kinds(err))
			assert.Regexp(t, "did not answer.*not seem to run on Azure.*azcred.Source", err.Error())
			assert.Equal(t, took, time.Since(began))
			assert.Len(t, endpoint.requests, 1)
			assert.Equal(t, "a", accessToken(t, client, entra.Request{}), "the next call tries again")
		})
	}
}

func TestAnEmptyReplyMayBeAnotherServers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, _ := newClient(t, managed.Config{}, reply(404, ""))
		_, err := client.Token(t.Context(), entra.Request{})
		assert.ErrorContains(t, flowtest.Failure(t, err, entra.ErrUnavailable), "or another server answers at 127.0.0.1:1")
	})
}

func TestUsersTimeoutAllowsASlowEndpoint(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		slow := answer(func(r *http.Request) (*http.Response, error) {
			time.Sleep(20 * time.Second)
			if err := r.Context().Err(); err != nil {
				return nil, err
			}
			return issue("a")(r)
		})
		client := flowtest.Must(managed.New(managed.Config{HTTPClient: &http.Client{Transport: slow, Timeout: time.Minute}}))
		req := entra.Request{Scopes: []string{vault}}
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := client.Token(ctx, req)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		assert.Equal(t, "a", accessToken(t, client, req))
	})
}

// serve starts a loopback server that answers with a token and counts its requests.
func serve(t *testing.T, accessToken string) (address string, requests *atomic.Int32) {
	requests = new(atomic.Int32)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		requests.Add(1)
		_, _ = io.WriteString(w, tokenJSON(accessToken))
	}))
	t.Cleanup(server.Close)
	return server.URL, requests
}

func TestNoProxyIsUsed(t *testing.T) {
	direct, _ := serve(t, "direct")
	proxy, proxied := serve(t, "proxied")
	t.Setenv("AZURE_POD_IDENTITY_AUTHORITY_HOST", direct)
	viaProxy := &http.Transport{Proxy: http.ProxyURL(flowtest.Must(url.Parse(proxy)))}
	t.Cleanup(viaProxy.CloseIdleConnections)
	over := func(transport http.RoundTripper) *managed.Client {
		return flowtest.Must(managed.New(managed.Config{Scopes: []string{vault}, HTTPClient: &http.Client{Transport: transport}}))
	}
	wrappedDirect := answer((&http.Transport{}).RoundTrip)
	for _, transport := range []http.RoundTripper{nil, viaProxy, wrappedDirect} {
		assert.Equal(t, "direct", accessToken(t, over(transport), entra.Request{}))
	}

	for round := range int32(20) {
		_, err := over(answer(viaProxy.RoundTrip)).Token(t.Context(), entra.Request{})
		require.ErrorIs(t, err, entra.ErrConfig)
		require.ErrorContains(t, err, "NO_PROXY")
		require.Equal(t, round, proxied.Load())

		// The user's transport keeps its proxy. This leaves an idle connection for the next round.
		response, err := viaProxy.RoundTrip(flowtest.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, direct, nil)))
		require.NoError(t, err)
		_, _ = io.Copy(io.Discard, response.Body)
		require.NoError(t, response.Body.Close())
	}
}

func TestNoRedirectIsFollowed(t *testing.T) {
	elsewhere, followed := serve(t, "elsewhere")
	server := httptest.NewServer(http.RedirectHandler(elsewhere, http.StatusTemporaryRedirect))
	t.Cleanup(server.Close)
	onAppService(t)
	t.Setenv("IDENTITY_ENDPOINT", server.URL)
	following := &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return nil }}
	client := flowtest.Must(managed.New(managed.Config{Scopes: []string{vault}, HTTPClient: following}))
	_, err := client.Token(t.Context(), entra.Request{})
	require.ErrorIs(t, err, entra.ErrInvalidResponse)
	assert.ErrorContains(t, err, "redirect")
	assert.Zero(t, followed.Load())
}
