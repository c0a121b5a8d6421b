package verify_test

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authz"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/verify"
)

var noContent = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) })

func failing(err error) authz.Rule {
	return func(context.Context, entra.Identity) error { return err }
}

func (s service) verifier(cfg verify.Config) (*verify.Verifier, *flowtest.Log) {
	app, log := s.app(), &flowtest.Log{}
	app.Logger = log.Logger()
	return flowtest.Must(verify.New(app, cfg)), log
}

func TestAuthorizeAndRefusalAgree(t *testing.T) {
	const denied = `Bearer error="insufficient_scope"`
	signIn := `realm="` + tenantA + `", authorization_uri="` + login + tenantA + `/oauth2/v2.0/authorize"`
	downstream := &entra.Error{Err: entra.ErrDenied, Description: "private", Scopes: []string{"User.Read"}}
	token := workforce.accessToken(nil)
	for _, row := range []struct {
		name              string
		rule              authz.Rule
		status            int
		challenge, logged string
	}{
		{"a missing scope is named", authz.Scope("write"), 403, denied + `, scope="write"`, `scope \"write\", and the caller has \"read\"`},
		{"a missing role is only logged", authz.Role("Admin"), 403, denied, `role \"Admin\", and the caller has none`},
		{"a nil rule tells nothing", nil, 403, denied, "the rule is nil"},
		{"an empty rule tells nothing", authz.Scope(), 403, denied, "names no scope"},
		{"a downstream API's scopes are not named", failing(downstream), 403, denied, "private"},
		{"nor are they through Any", authz.Any(failing(downstream), authz.Scope("write")), 403, denied + `, scope="write"`, "private"},
		{"an outage is 503", failing(entra.ErrUnavailable), 503, "", "level=WARN"},
		{"another error is 500", failing(errors.New("private")), 500, "", "level=ERROR"},
		{"a nil *Error is 500", failing((*entra.Error)(nil)), 500, "", "level=ERROR"},
		{"a sign-in says where", failing(entra.ErrInteractionRequired), 401, `Bearer error="interaction_required", ` + signIn, "status=401"},
	} {
		t.Run(row.name, func(t *testing.T) {
			v, log := workforce.verifier(verify.Config{})
			w := serve(v.Middleware(verify.Authorize(row.rule)(noContent)), "Bearer "+token)
			assert.Equal(t, row.status, w.Code)
			assert.Equal(t, row.challenge, w.Header().Get("WWW-Authenticate"))
			assert.Equal(t, http.StatusText(row.status)+"\n", w.Body.String())
			assert.Contains(t, log.String(), row.logged)
			assert.NotContains(t, log.String(), token)

			caller := flowtest.Must(v.AccessToken(t.Context(), token))
			err := row.rule.Check(t.Context(), caller)
			for _, ctx := range []context.Context{nil, verify.NewContext(t.Context(), caller)} {
				assert.Equal(t, entra.Refusal{Status: row.status, Err: err, Challenge: row.challenge}, v.Refusal(ctx, err))
			}
			assert.Equal(t, 3, strings.Count(log.String(), "\n"), "each refusal is logged once")
		})
	}
}

func TestRefusalInAnAPIOfManyTenants(t *testing.T) {
	app := publishing(login+"organizations/v2.0", login+"{tenantid}/v2.0", ownJWK(nil)).app(entra.Tenant("organizations"))
	app.AllowTenant = entra.OnlyTenants(tenantA)
	v := newVerifier(app)
	tokenOf := func(tenant string) string { return sign(nil, access(login+tenant+"/v2.0", object{"tid": tenant})) }

	_, err := v.AccessToken(t.Context(), tokenOf(tenantB))
	refusal := v.Refusal(t.Context(), err)
	assert.Equal(t, http.StatusUnauthorized, refusal.Status, "a stranger's token is refused as by Middleware")
	assert.Equal(t, serve(v.Middleware(noContent), "Bearer "+tokenOf(tenantB)).Header().Get("WWW-Authenticate"), refusal.Challenge)

	caller := flowtest.Must(v.AccessToken(t.Context(), tokenOf(tenantA)))
	ctx := verify.NewContext(t.Context(), caller)
	for _, stepUp := range []error{authz.AuthContext("c1")(ctx, caller), &entra.Error{Err: entra.ErrInteractionRequired, Claims: "{}"}} {
		refusal = v.Refusal(ctx, stepUp)
		assert.Contains(t, refusal.Challenge, `realm="`+tenantA+`"`)
		assert.Contains(t, refusal.Challenge, `authorization_uri="`+login+tenantA+`/oauth2/v2.0/authorize"`)
		challenge, _ := entra.ParseChallenge(http.Header{"www-authenticate": {refusal.Challenge}})
		assert.Equal(t, flowtest.Details(t, stepUp).Claims, challenge.Claims)
	}
	assert.Zero(t, v.Refusal(ctx, nil))
}

func TestAuthorizeWithoutMiddleware(t *testing.T) {
	var log flowtest.Log
	defer slog.SetDefault(slog.Default())
	slog.SetDefault(log.Logger())
	v, _ := workforce.verifier(verify.Config{})
	api := verify.Authorize(authz.Scope("read"))(noContent)
	statusFor := func(caller entra.Identity) int {
		w := httptest.NewRecorder()
		api.ServeHTTP(w, httptest.NewRequestWithContext(verify.NewContext(t.Context(), caller), http.MethodGet, "/", nil))
		return w.Code
	}
	for range 2 {
		w := serve(api, "Bearer "+workforce.accessToken(nil))
		assert.Equal(t, http.StatusUnauthorized, w.Code)
		assert.Equal(t, `Bearer realm="api"`, w.Header().Get("WWW-Authenticate"))
	}
	assert.Equal(t, 1, strings.Count(log.String(), "put Verifier.Middleware outside"))
	assert.Equal(t, http.StatusNoContent, statusFor(flowtest.Must(v.AccessToken(t.Context(), workforce.accessToken(nil)))))
	assert.Equal(t, http.StatusForbidden, statusFor(entra.Identity{Subject: "made by hand"}))
	assert.Contains(t, log.String(), "no verified claims")
}

func TestOnErrorGetsEveryRefusalWithItsHeadersSet(t *testing.T) {
	v, _ := workforce.verifier(verify.Config{OnError: func(w http.ResponseWriter, _ *http.Request, refusal entra.Refusal) {
		assert.Error(t, refusal.Err)
		assert.Equal(t, refusal.Challenge, w.Header().Get("WWW-Authenticate"))
		assert.Equal(t, "no-store", w.Header().Get("Cache-Control"))
		_, _ = io.WriteString(w, "own")
	}})
	plain, _ := workforce.verifier(verify.Config{})
	withNewContext := func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			verify.RequireScope("read")(next).ServeHTTP(w, r.WithContext(verify.NewContext(r.Context(), entra.Identity{})))
		})
	}
	busy := verify.Authorize(failing(&entra.Error{Err: entra.ErrUnavailable, RetryAfter: time.Minute}))
	for _, guard := range []func(http.Handler) http.Handler{
		verify.RequireScope("x"), verify.RequireRole("x"), verify.RequireAuthContext("c1"), busy, withNewContext,
	} {
		for _, authorization := range []string{"", "Bearer a b", "Bearer bad", "Bearer " + workforce.accessToken(nil)} {
			got, want := serve(v.Middleware(guard(noContent)), authorization), serve(plain.Middleware(guard(noContent)), authorization)
			assert.Equal(t, "own", got.Body.String())
			assert.Equal(t, want.Code, got.Code)
			for _, name := range []string{"WWW-Authenticate", "Retry-After"} {
				assert.Equal(t, want.Header().Values(name), got.Header().Values(name))
			}
		}
	}
}

func TestOnErrorKeepsTheStatusUnlessItWritesAnother(t *testing.T) {
	for _, row := range []struct {
		name   string
		write  func(http.ResponseWriter)
		status int
	}{
		{"it writes nothing", func(http.ResponseWriter) {}, 401},
		{"it only flushes", func(w http.ResponseWriter) { _ = http.NewResponseController(w).Flush() }, 401},
		{"it sends only early hints", func(w http.ResponseWriter) { w.WriteHeader(http.StatusEarlyHints) }, 401},
		{"it chooses a status", func(w http.ResponseWriter) { w.WriteHeader(http.StatusNotFound) }, 404},
	} {
		t.Run(row.name, func(t *testing.T) {
			v, _ := workforce.verifier(verify.Config{OnError: func(w http.ResponseWriter, _ *http.Request, _ entra.Refusal) { row.write(w) }})
			server := httptest.NewServer(v.Middleware(noContent))
			defer server.Close()
			reply, err := server.Client().Do(flowtest.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, server.URL, nil)))
			require.NoError(t, err)
			defer reply.Body.Close()
			assert.Equal(t, row.status, reply.StatusCode)
		})
	}
}

func TestAPassingRuleAllocatesNothing(t *testing.T) {
	v, _ := workforce.verifier(verify.Config{})
	caller := flowtest.Must(v.AccessToken(t.Context(), workforce.accessToken(nil)))
	w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(verify.NewContext(t.Context(), caller), http.MethodGet, "/", nil)
	api := verify.RequireScope("write read")(verify.Authorize(authz.All(authz.Scope("read"), authz.UsersOnly()))(noContent))
	assert.Zero(t, testing.AllocsPerRun(100, func() { api.ServeHTTP(w, r) }))
	assert.Equal(t, http.StatusNoContent, w.Code)
}
