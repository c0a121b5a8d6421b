package tokencache_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

// inScriptedWorld runs test as a subtest on fake time, against a scriptedService.
func inScriptedWorld(t *testing.T, name string, test func(*testing.T, *world)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, entratest.Config{})
			w.service = &scriptedService{fake: w.fake, spent: map[string]bool{}}
			w.orders.Scopes = []string{w.apis[0].Scope(".default")} // which an app can ask for too
			w.mail.Scopes = []string{w.apis[1].Scope(".default")}
			defer func() {
				w.store.heal()
				time.Sleep(10 * time.Minute) // for pending writes, and requests that their callers left behind
			}()
			test(t, w)
		})
	})
}

// scriptedService issues unsigned tokens for any tenant and scope, for tests
// that need thousands. It takes each refresh token once. Sign-ins in a browser
// go on to the fake.
type scriptedService struct {
	fake                  *flowtest.Fake
	requests, discoveries atomic.Int64

	mu     sync.Mutex
	script script
	issued int
	spent  map[string]bool
}

// script says how the service answers. Its zero value is a healthy service
// with short tokens that last an hour.
type script struct {
	delay    time.Duration // comes after the refresh token is spent
	dayLong  bool          // tokens last 24 hours, and are due after 12
	realSize bool          // tokens have 2 KiB each
	revoked  bool          // every refresh token is refused
}

func (s *scriptedService) follow(next script) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.script = next
}

// takeRequests returns how many token requests came since it was last called.
func (s *scriptedService) takeRequests() int { return int(s.requests.Swap(0)) }

func (s *scriptedService) RoundTrip(req *http.Request) (*http.Response, error) {
	tenant := strings.Split(req.URL.Path, "/")[1]
	switch {
	case req.Method == http.MethodPost:
		return s.serveToken(req)
	case strings.HasSuffix(tenant, ".example"):
		s.discoveries.Add(1)
		address := "https://" + req.URL.Host + "/" + tenantIDOf(tenant)
		return jsonResponse(http.StatusOK, map[string]string{"issuer": address + "/v2.0", "jwks_uri": address + "/keys"})
	}
	return s.fake.RoundTrip(req)
}

func (s *scriptedService) serveToken(req *http.Request) (*http.Response, error) {
	body, err := io.ReadAll(req.Body)
	if err != nil {
		return nil, err
	}
	form, err := url.ParseQuery(string(body))
	if err != nil {
		return nil, err
	}
	if form.Has("code") {
		forwarded := req.Clone(req.Context())
		forwarded.Body = io.NopCloser(bytes.NewReader(body))
		return s.fake.RoundTrip(forwarded)
	}
	s.requests.Add(1)
	status, reply, delay := s.answer(form.Get("refresh_token"))
	select {
	case <-time.After(delay):
		return jsonResponse(status, reply)
	case <-req.Context().Done():
		return nil, req.Context().Err()
	}
}

func (s *scriptedService) answer(refreshToken string) (status int, reply map[string]string, delay time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if refreshToken != "" {
		if s.script.revoked || s.spent[refreshToken] {
			return http.StatusBadRequest, map[string]string{"error": "invalid_grant"}, s.script.delay
		}
		s.spent[refreshToken] = true
	}
	s.issued++
	serial := fmt.Sprintf("%06d", s.issued)
	if s.script.realSize {
		serial += strings.Repeat("x", 2<<10)
	}
	reply = map[string]string{"token_type": "Bearer", "access_token": "access-" + serial, "refresh_token": "refresh-" + serial, "expires_in": "3600"}
	if s.script.dayLong {
		reply["expires_in"], reply["refresh_in"] = "86400", "43200"
	}
	return http.StatusOK, reply, s.script.delay
}

func jsonResponse(status int, members map[string]string) (*http.Response, error) {
	body, err := json.Marshal(members)
	header := http.Header{"Content-Type": {"application/json"}}
	return &http.Response{StatusCode: status, Header: header, Body: io.NopCloser(bytes.NewReader(body))}, err
}

func tenantID(n int) string { return fmt.Sprintf("aaaaaaaa-0000-4000-8000-%012d", n) }

// tenantIDOf returns the GUID that the service gives a domain.
func tenantIDOf(domain string) string {
	return tenantID(int(crc32.ChecksumIEEE([]byte(strings.ToLower(domain))) >> 1))
}

// inTenant returns a request for the nth of any number of tenants.
func inTenant(n int) entra.Request {
	return entra.Request{Scopes: []string{"api://orders/.default"}, Tenant: tenantID(n)}
}

// forAPI returns a request for the nth of any number of APIs.
func forAPI(n int) entra.Request {
	return entra.Request{Scopes: []string{fmt.Sprintf("api://%d/.default", n)}}
}
