package httppool_test

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/entra/entra"
	"github.com/entra/entra/implicit/portal"
	"github.com/entra/entra/obo"
)

const (
	origin   = "https://127.0.0.1" // never dialed: see TestMain
	clientID = "11111111-1111-1111-1111-111111111111"
	tenantID = "22222222-2222-2222-2222-222222222222"
)

// running is the service of the test that is under way.
var running atomic.Pointer[service]

// TestMain changes the stock transport in place, as a program's main may, so
// that it reaches only the running service. So every test here also shows that
// the pool has the settings that the stock transport had at first use.
func TestMain(m *testing.M) {
	sample := httptest.NewTLSServer(nil) // all such servers have one certificate
	sample.Close()

	stock := http.DefaultTransport.(*http.Transport)
	stock.TLSClientConfig = sample.Client().Transport.(*http.Transport).TLSClientConfig
	stock.Proxy = nil
	stock.DialContext = func(context.Context, string, string) (net.Conn, error) { return running.Load().dial(), nil }
	goleak.VerifyTestMain(m)
}

// service is a token endpoint, a portal and an API, on connections in memory.
type service struct {
	accepted chan net.Conn
	closing  sync.Once

	mu    sync.Mutex
	conns []*conn
}

type protocol string

const (
	http1 protocol = "HTTP/1.1"
	http2 protocol = "HTTP/2.0"
)

// withService runs test in a bubble, beside a new service.
func withService(t *testing.T, speaks protocol, test func(*testing.T, *service)) {
	synctest.Test(t, func(t *testing.T) {
		s := &service{accepted: make(chan net.Conn)}
		running.Store(s)
		handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if protocol(r.Proto) != speaks {
				t.Errorf("the request came by %s, want %s", r.Proto, speaks)
			}
			answer(w, r)
		})
		server := &httptest.Server{Listener: s, Config: &http.Server{Handler: handler}, EnableHTTP2: speaks == http2}
		server.StartTLS()
		defer server.Close()
		defer s.cut()
		test(t, s)
	})
}

// answer takes long enough for all the requests of a burst to overlap.
func answer(w http.ResponseWriter, r *http.Request) {
	_ = r.ParseForm()
	time.Sleep(100 * time.Millisecond)
	if strings.HasPrefix(r.URL.Path, "/_services/") {
		w.Header().Set("state", r.Form.Get("state"))
		fmt.Fprint(w, unsignedToken(r.Form.Get("nonce")))
		return
	}
	fmt.Fprint(w, `{"access_token":"token","expires_in":3600}`)
}

func unsignedToken(nonce string) string {
	encode := base64.RawURLEncoding.EncodeToString
	claims := fmt.Appendf(nil, `{"nonce":%q,"exp":%d}`, nonce, time.Now().Add(time.Hour).Unix())
	return encode([]byte(`{"alg":"RS256"}`)) + "." + encode(claims) + ".AAAA"
}

func (s *service) Accept() (net.Conn, error) {
	c, ok := <-s.accepted
	if !ok {
		return nil, net.ErrClosed
	}
	return c, nil
}

func (s *service) Close() error {
	s.closing.Do(func() { close(s.accepted) })
	return nil
}

func (s *service) Addr() net.Addr { return &net.TCPAddr{} }

func (s *service) dial() net.Conn {
	near, far := net.Pipe()
	s.accepted <- far
	c := &conn{Conn: near}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.conns = append(s.conns, c)
	return c
}

// dialed returns every connection so far, once all is quiet.
func (s *service) dialed() []*conn {
	synctest.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.conns
}

// cut takes this bubble's connections out of the pool.
func (s *service) cut() {
	for _, c := range s.dialed() {
		_ = c.Close()
	}
	synctest.Wait()
}

// conn is the client's end of a connection. Once silent, it loses all that is
// sent either way, as when a firewall has forgotten it.
type conn struct {
	net.Conn
	silent, closed atomic.Bool
}

func (c *conn) Read(p []byte) (int, error) {
	for {
		n, err := c.Conn.Read(p)
		if err != nil || !c.silent.Load() {
			return n, err
		}
	}
}

func (c *conn) Write(p []byte) (int, error) {
	if c.silent.Load() {
		return len(p), nil
	}
	return c.Conn.Write(p)
}

func (c *conn) Close() error {
	c.closed.Store(true)
	return c.Conn.Close()
}

// call sends one request through a client that has no transport of the user's.
type call func(context.Context) error

// forEachDefaultClient runs test for each way to get such a client.
func forEachDefaultClient(t *testing.T, speaks protocol, test func(*testing.T, *service, call)) {
	for name, newCall := range map[string]func(*testing.T) call{
		"an App has no HTTPClient":             func(t *testing.T) call { return exchange(t, nil) },
		"an App's HTTPClient has no Transport": func(t *testing.T) call { return exchange(t, &http.Client{}) },
		"a portal has no HTTPClient":           portalToken,
		"entra.HTTPClient calls an API":        func(*testing.T) call { return callAPI },
	} {
		t.Run(name, func(t *testing.T) {
			withService(t, speaks, func(t *testing.T, s *service) { test(t, s, newCall(t)) })
		})
	}
}

func exchange(t *testing.T, own *http.Client) call {
	app := entra.App{Authority: entra.Tenant(tenantID).At(origin), ClientID: clientID, Credential: entra.Secret("secret"), HTTPClient: own}
	client, err := obo.New(app, obo.Config{Scopes: []string{"User.Read"}})
	require.NoError(t, err)
	return func(ctx context.Context) error {
		_, err := client.For(unsignedToken(rand.Text())).Token(ctx, entra.Request{})
		return err
	}
}

func portalToken(t *testing.T) call {
	client, err := portal.New(portal.Config{URL: origin, ClientID: "api"})
	require.NoError(t, err)
	return func(ctx context.Context) error {
		_, err := client.For(&http.Cookie{Name: "session", Value: rand.Text()}).Token(ctx, entra.Request{})
		return err
	}
}

type fixedSource struct{}

func (fixedSource) Token(context.Context, entra.Request) (entra.Token, error) {
	return entra.Token{AccessToken: "token"}, nil
}

// callAPI makes a client for each call, as a server does for each user.
func callAPI(ctx context.Context) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, origin, nil)
	if err != nil {
		return err
	}
	response, err := entra.HTTPClient(fixedSource{}).Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	_, err = io.Copy(io.Discard, response.Body)
	return err
}

func replaceDefaultTransport(t *testing.T, replacement http.RoundTripper) (restore func()) {
	stock := http.DefaultTransport
	http.DefaultTransport = replacement
	restore = func() { http.DefaultTransport = stock }
	t.Cleanup(restore)
	return restore
}
