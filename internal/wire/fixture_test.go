package wire_test

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/wire"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	clientID = "11111111-aaaa-4aaa-8aaa-111111111111"
	tenantID = "aaaaaaaa-1111-4111-8111-aaaaaaaaaaaa"
	secret   = " s3cret/with+odd~signs\n"
	good     = `{"access_token":"at","expires_in":3600}`
)

// answer is one reply, or a network fault.
type answer struct {
	status int
	header http.Header
	body   string
	err    error
}

// script is a transport that gives its answers in turn, and then repeats the last.
type script struct {
	answers  []answer
	requests []*http.Request
}

func (s *script) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.Body != nil {
		_ = r.ParseForm()
	}
	a := s.answers[min(len(s.requests), len(s.answers)-1)]
	s.requests = append(s.requests, r)
	if a.err != nil {
		return nil, a.err
	}
	w := httptest.NewRecorder()
	w.Body.WriteString(a.body)
	response := w.Result()
	if a.status != 0 {
		response.StatusCode = a.status
	}
	response.Header = a.header.Clone()
	return response, nil
}

// client fills in what app leaves out, and gives it a script for a network.
func client(t testing.TB, app entra.App, answers ...answer) (*wire.Client, *script) {
	t.Helper()
	s := &script{answers: answers}
	if app.Authority == (entra.Authority{}) {
		app.Authority = entra.Tenant(tenantID)
	}
	if app.HTTPClient == nil {
		app.HTTPClient = &http.Client{}
	}
	if app.HTTPClient.Transport == nil {
		app.HTTPClient.Transport = s
	}
	app.ClientID = clientID
	c, err := wire.New("flow", app)
	require.NoError(t, err)
	return c, s
}

func refresh(c *wire.Client, token string) wire.Grant {
	return wire.Grant{Authority: c.Authority, Form: url.Values{"grant_type": {"refresh_token"}, "refresh_token": {token}}, Scopes: []string{"openid", "a"}}
}

// exchange sends one grant to a service that answers so.
func exchange(t *testing.T, a answer) (wire.Reply, error) {
	t.Helper()
	c, _ := client(t, entra.App{}, a)
	return c.Token(t.Context(), refresh(c, "old-refresh-token"))
}
