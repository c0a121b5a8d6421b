package managed_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/managed"
)

const (
	vault      = "https://vault.azure.net/.default"
	guid       = "11111111-1111-1111-1111-111111111111"
	otherGUID  = "aaaaaaaa-1111-1111-1111-111111111111"
	resourceID = "/subscriptions/s/resourceGroups/g/providers/Microsoft.ManagedIdentity/userAssignedIdentities/Name"
	secret     = "the-value-of-the-identity-header"
	mockOrigin = "http://127.0.0.1:1" // only in-process transports serve it
)

// TestMain sees to it that no test can reach a real identity endpoint.
func TestMain(m *testing.M) {
	for _, name := range []string{"IDENTITY_ENDPOINT", "IDENTITY_HEADER", "IDENTITY_SERVER_THUMBPRINT", "IMDS_ENDPOINT", "MSI_ENDPOINT", "MSI_SECRET"} {
		_ = os.Unsetenv(name)
	}
	if err := os.Setenv("AZURE_POD_IDENTITY_AUTHORITY_HOST", mockOrigin); err != nil {
		panic(err)
	}
	m.Run()
}

func onIMDS(t *testing.T) { t.Setenv("AZURE_POD_IDENTITY_AUTHORITY_HOST", mockOrigin+"/") }

func onAppService(t *testing.T) {
	t.Setenv("IDENTITY_ENDPOINT", mockOrigin+"/msi/token")
	t.Setenv("IDENTITY_HEADER", secret)
	t.Setenv("MSI_ENDPOINT", mockOrigin+"/msi/token")
	t.Setenv("MSI_SECRET", secret)
}

type answer = flowtest.RoundTripFunc

func reply(status int, body string) answer {
	return func(*http.Request) (*http.Response, error) {
		return &http.Response{StatusCode: status, Header: http.Header{}, Body: io.NopCloser(strings.NewReader(body))}, nil
	}
}

func tokenJSON(accessToken string) string {
	return fmt.Sprintf(`{"access_token":%q,"expires_on":"%d"}`, accessToken, time.Now().Add(24*time.Hour).Unix())
}

func issue(accessToken string) answer {
	return func(r *http.Request) (*http.Response, error) { return reply(200, tokenJSON(accessToken))(r) }
}

func fail(err error) answer { return func(*http.Request) (*http.Response, error) { return nil, err } }

func hang(r *http.Request) (*http.Response, error) {
	<-r.Context().Done()
	return nil, r.Context().Err()
}

// mock is an in-process endpoint. It gives its answers in turn, and then repeats the last.
type mock struct {
	answers []answer

	mu       sync.Mutex
	requests []*http.Request
	seconds  []int // when each came, counted from the first
	began    time.Time
}

func (m *mock) RoundTrip(r *http.Request) (*http.Response, error) {
	m.mu.Lock()
	if m.requests == nil {
		m.began = time.Now()
	}
	next := m.answers[min(len(m.requests), len(m.answers)-1)]
	m.requests = append(m.requests, r)
	m.seconds = append(m.seconds, int(time.Since(m.began).Seconds()))
	m.mu.Unlock()
	return next(r)
}

func newClient(t *testing.T, cfg managed.Config, answers ...answer) (*managed.Client, *mock) {
	endpoint := &mock{answers: answers}
	cfg.HTTPClient, cfg.Scopes = &http.Client{Transport: endpoint}, []string{vault}
	client, err := managed.New(cfg)
	require.NoError(t, err)
	return client, endpoint
}

func accessToken(t *testing.T, client *managed.Client, req entra.Request) string {
	t.Helper()
	token, err := client.Token(t.Context(), req)
	require.NoError(t, err)
	return token.AccessToken
}

// store is a tokencache.Store in memory.
type store struct {
	mu      sync.Mutex
	records map[string][]byte
}

func (s *store) Get(_ context.Context, key string) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.records[key], nil
}

func (s *store) Swap(_ context.Context, key string, old, next []byte, _ time.Duration) (bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if string(s.records[key]) != string(old) {
		return false, nil
	}
	s.records[key] = next
	return true, nil
}
