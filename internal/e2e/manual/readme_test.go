package manual

import (
	"context"
	"encoding/base64"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/e2e"
	"github.com/entra/entra/verify"
)

// byGitURL has git serve the module's path from a repository of the work tree,
// with every protocol but file turned off.
func byGitURL(t *testing.T, dir string) {
	git, repository := e2e.Program(t, "git"), t.TempDir()
	run(t, repository, nil, git, "init", "--quiet", "--bare", "--initial-branch=main")
	tree := []string{"GIT_DIR=" + repository, "GIT_WORK_TREE=."}
	run(t, checkout, tree, git, "add", "--all")
	run(t, checkout, tree, git, "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "--quiet", "--no-gpg-sign", "--message=copy")
	env := []string{
		"GOPRIVATE=" + module, "GIT_ALLOW_PROTOCOL=file",
		"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://" + repository + ".insteadOf", "GIT_CONFIG_VALUE_0=https://" + module,
	}
	run(t, dir, env, "go", "mod", "edit", "-require", module+"@main")
	run(t, dir, env, "go", "mod", "tidy")
}

func TestTheREADMEsProgramRunsInANewModule(t *testing.T) {
	for name, depend := range map[string]func(*testing.T, string){"by a local path": byPath, "by a local git URL": byGitURL} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			write(t, filepath.Join(dir, "main.go"), samples(t, filepath.Join(checkout, "README.md"))[0])
			run(t, dir, nil, "go", "mod", "init", "example.com/middle")
			depend(t, dir)
			run(t, dir, nil, "go", "build", "-o", "middle.exe")
			serveAndCall(t, filepath.Join(dir, "middle.exe"))
		})
	}
}

// middleTier is the README's program, running between a fake service and a downstream API.
type middleTier struct {
	fake    *entratest.Server
	api     *entratest.Registration
	address string
	logFile string

	// downstream answers the calls whose token the downstream API has accepted.
	downstream atomic.Pointer[http.HandlerFunc]
}

func startMiddleTier(t *testing.T, program string) *middleTier {
	fake, err := entratest.New(entratest.Config{Loopback: "127.0.0.1"})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, fake.Close()) })
	m := &middleTier{fake: fake, logFile: filepath.Join(t.TempDir(), "log")}
	m.api, err = fake.Tenant().AddApp(entratest.AppConfig{Scopes: []string{"read"}})
	require.NoError(t, err)
	verifier, err := verify.New(m.api.App(), verify.Config{})
	require.NoError(t, err)
	downstream := httptest.NewServer(verifier.Middleware(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		m.downstream.Load().ServeHTTP(w, r)
	})))
	t.Cleanup(downstream.Close)

	free, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	require.NoError(t, free.Close())
	m.address = free.Addr().String()
	logFile, err := os.Create(m.logFile)
	require.NoError(t, err)
	defer logFile.Close()
	cmd := exec.CommandContext(t.Context(), program)
	cmd.Stderr = logFile
	cmd.Env = []string{
		"AZURE_AUTHORITY_HOST=" + fake.URL(), "AZURE_TENANT_ID=" + fake.Tenant().ID(),
		"AZURE_CLIENT_ID=" + fake.Registration().ClientID(), "AZURE_CLIENT_SECRET=" + fake.Registration().Secret(),
		"DOWNSTREAM_SCOPE=" + m.api.Scope("read"), "DOWNSTREAM_URL=" + downstream.URL, "LISTEN_ADDR=" + m.address,
	}
	require.NoError(t, cmd.Start())
	t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	require.Eventually(t, func() bool {
		conn, err := net.Dial("tcp", m.address)
		return err == nil && conn.Close() == nil
	}, time.Minute, 20*time.Millisecond)
	return m
}

func (m *middleTier) answerWith(handler http.HandlerFunc) { m.downstream.Store(&handler) }

func (m *middleTier) log(t *testing.T) string {
	text, err := os.ReadFile(m.logFile)
	require.NoError(t, err)
	return string(text)
}

func (m *middleTier) request(t *testing.T, opts entratest.TokenOptions) *http.Request {
	token, err := m.fake.AccessToken(opts)
	require.NoError(t, err)
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+m.address, nil)
	require.NoError(t, err)
	request.Header.Set("Authorization", "Bearer "+token)
	return request
}

func (m *middleTier) call(t *testing.T, opts entratest.TokenOptions) (status int, challenge, body string) {
	response, err := http.DefaultClient.Do(m.request(t, opts))
	require.NoError(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return response.StatusCode, response.Header.Get("WWW-Authenticate"), string(text)
}

func serveAndCall(t *testing.T, program string) {
	m := startMiddleTier(t, program)
	refuse := func(challenge string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("WWW-Authenticate", challenge)
			http.Error(w, "the downstream API's own words", http.StatusUnauthorized)
		}
	}

	t.Run("it calls the downstream API as its caller", func(t *testing.T) {
		m.answerWith(func(w http.ResponseWriter, r *http.Request) {
			caller, _ := verify.FromContext(r.Context())
			_, _ = io.WriteString(w, caller.ObjectID)
		})
		status, _, body := m.call(t, entratest.TokenOptions{})
		assert.Equal(t, http.StatusOK, status)
		assert.Equal(t, m.fake.User().ID(), body)
	})
	t.Run("it refuses a forged token, and logs why", func(t *testing.T) {
		status, _, _ := m.call(t, entratest.TokenOptions{Forged: true})
		assert.Equal(t, http.StatusUnauthorized, status)
		assert.Contains(t, m.log(t), "signature")
	})
	t.Run("the downstream API's claims challenge reaches the caller", func(t *testing.T) {
		claims := base64.StdEncoding.EncodeToString([]byte(`{"access_token":{"acrs":{"essential":true,"value":"c1"}}}`))
		m.answerWith(refuse(`Bearer error="insufficient_claims", claims="` + claims + `"`))
		status, challenge, _ := m.call(t, entratest.TokenOptions{})
		assert.Equal(t, http.StatusUnauthorized, status)
		assert.Contains(t, challenge, claims)
	})
	t.Run("a 401 that the caller cannot cure is a 502, logged under the user's key", func(t *testing.T) {
		m.answerWith(refuse(`Bearer error="invalid_token"`))
		status, _, body := m.call(t, entratest.TokenOptions{})
		assert.Equal(t, http.StatusBadGateway, status)
		assert.NotContains(t, body, "own words")
		assert.Contains(t, m.log(t), m.fake.Tenant().ID()+"/"+m.fake.User().ID()+": the downstream API answered 401")
	})
	t.Run("a caller who leaves ends the downstream call", func(t *testing.T) {
		ctx, leave := context.WithCancel(t.Context())
		defer leave()
		m.answerWith(func(_ http.ResponseWriter, r *http.Request) {
			leave()
			<-r.Context().Done()
		})
		_, err := http.DefaultClient.Do(m.request(t, entratest.TokenOptions{}).WithContext(ctx)) //nolint:bodyclose // no response comes
		require.ErrorIs(t, err, context.Canceled)
		assert.Eventually(t, func() bool { return strings.Contains(m.log(t), "context canceled") }, time.Minute, 20*time.Millisecond)
	})
	t.Run("the service's demand for MFA reaches the caller", func(t *testing.T) {
		m.api.RequireMFA(true)
		status, challenge, _ := m.call(t, entratest.TokenOptions{})
		assert.Equal(t, http.StatusUnauthorized, status)
		assert.Contains(t, challenge, "insufficient_claims")
	})
	t.Run("it does not start without its settings", func(t *testing.T) {
		cmd := exec.CommandContext(t.Context(), program)
		cmd.Env = []string{"DOWNSTREAM_SCOPE=read"}
		out, err := cmd.CombinedOutput()
		require.Error(t, err)
		assert.Contains(t, string(out), "DOWNSTREAM_URL")
	})
}
