package verify_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/obo"
	"github.com/entra/entra/verify"
)

const authorize = "/oauth2/v2.0/authorize"

var common = service{
	authority: entra.Tenant("common"),
	base:      login + "common/v2.0",
	issuer:    login + tenantA + "/v2.0",
	claims:    object{"tid": tenantA},
}

func writing(err error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { obo.WriteError(w, err) })
}

func challenging(challenges ...string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header()["Www-Authenticate"] = challenges
		w.WriteHeader(http.StatusUnauthorized)
	})
}

func names(t *testing.T, w *httptest.ResponseRecorder, realm, uri string) {
	t.Helper()
	require.Equal(t, http.StatusUnauthorized, w.Code)
	challenge := strings.Join(w.Result().Header.Values("WWW-Authenticate"), "\n")
	assert.Contains(t, challenge, fmt.Sprintf("realm=%q", realm))
	assert.Contains(t, challenge, fmt.Sprintf("authorization_uri=%q", uri))
	assert.Equal(t, 1, strings.Count(challenge, "realm="), challenge)
	assert.Equal(t, 1, strings.Count(challenge, "authorization_uri="), challenge)
}

func TestEvery401SaysWhereToSignIn(t *testing.T) {
	handlers := map[string]http.Handler{
		"a step-up":                verify.RequireAuthContext("c1")(hello),
		"a middle tier's claims":   writing(&entra.Error{Err: entra.ErrInteractionRequired, Claims: "{}"}),
		"its consent":              writing(entra.ErrConsentRequired),
		"its sign-in":              writing(entra.ErrInteractionRequired),
		"its invalid token":        writing(entra.ErrInvalidToken),
		"one behind a timeout":     http.TimeoutHandler(writing(entra.ErrInvalidToken), time.Minute, ""),
		"the handler's own":        challenging(),
		"the handler's bare one":   challenging("Bearer"),
		"one for another scheme":   challenging("Negotiate"),
		"one with its own details": challenging("Negotiate", `bearer error="invalid_token"`),
	}
	for serviceName, row := range map[string]struct {
		svc        service
		realm, uri string
	}{
		"Entra":       {workforce, tenantA, login + tenantA + authorize},
		"External ID": {externalID, "shop.onmicrosoft.com", "https://shop.ciamlogin.com/shop.onmicrosoft.com" + authorize},
		"B2C":         {b2c, "shop.onmicrosoft.com", "https://shop.b2clogin.com/shop.onmicrosoft.com/B2C_1_in" + authorize},
	} {
		v, token := newVerifier(row.svc.app()), "Bearer "+row.svc.accessToken(nil)
		t.Run("no good token at "+serviceName, func(t *testing.T) {
			for _, authorization := range []string{"", "Bearer", "Basic a", "Bearer junk"} {
				names(t, serve(v.Middleware(hello), authorization), row.realm, row.uri)
			}
		})
		for name, handler := range handlers {
			t.Run(name+" at "+serviceName, func(t *testing.T) {
				names(t, serve(v.Middleware(handler), token), row.realm, row.uri)
			})
		}
	}
}

func TestTheAuthorizationURIIsInTheRealm(t *testing.T) {
	v, token := newVerifier(common.app()), "Bearer "+common.accessToken(nil)
	tests := []struct {
		name, token   string
		handler       http.Handler
		realm, tenant string
	}{
		{"a stranger may be of any tenant", "", hello, "", "common"},
		{"a refused token does not choose the tenant", token + "x", hello, "", "common"},
		{"a caller signs in to the token's tenant", token, writing(entra.ErrInteractionRequired), tenantA, tenantA},
		{"an error's own tenant comes first", token, writing(&entra.Error{Err: entra.ErrConsentRequired, Tenant: tenantB}), tenantB, tenantB},
		{"a handler's realm may be no tenant", token, challenging(`Bearer realm="orders"`), "orders", tenantA},
		{"a handler's own address stays", token, challenging(`Bearer authorization_uri="` + login + "x" + authorize + `"`), tenantA, "x"},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			names(t, serve(v.Middleware(tt.handler), tt.token), tt.realm, login+tt.tenant+authorize)
		})
	}
}

func TestNoChallengeIsABareBearer(t *testing.T) {
	for want, handler := range map[string]http.Handler{
		`Bearer realm="https://id.example"`: newVerifier(provider.app()).Middleware(hello),
		`Bearer realm="api"`:                verify.RequireScope("read")(hello),
	} {
		w := serve(handler, "Bearer")
		assert.Equal(t, http.StatusUnauthorized, w.Code)
		assert.Equal(t, want, w.Header().Get("WWW-Authenticate"))
	}
}

func TestAHandlerCanStillStreamAndHijack(t *testing.T) {
	v, token := newVerifier(workforce.app()), "Bearer "+workforce.accessToken(nil)

	recorded := serve(v.Middleware(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		assert.NotImplements(t, (*http.Hijacker)(nil), w)
		assert.ErrorIs(t, w.(http.Pusher).Push("/", nil), http.ErrNotSupported)
		flowtest.Must(io.WriteString(w, "a"))
		flowtest.Must(w.(io.ReaderFrom).ReadFrom(strings.NewReader("b")))
		w.(http.Flusher).Flush()
	})), token)
	assert.True(t, recorded.Flushed)
	assert.Equal(t, "ab", recorded.Body.String())

	server := httptest.NewServer(v.Middleware(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		assert.NoError(t, http.NewResponseController(w).SetWriteDeadline(time.Now().Add(time.Minute)))
		assert.NotNil(t, w.(interface{ CloseNotify() <-chan bool }).CloseNotify())
		conn, _, err := w.(http.Hijacker).Hijack()
		if assert.NoError(t, err) {
			fmt.Fprint(conn, "HTTP/1.1 418 Teapot\r\nContent-Length: 0\r\n\r\n")
			assert.NoError(t, conn.Close())
		}
	})))
	defer server.Close()
	request := flowtest.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, server.URL, nil))
	request.Header.Set("Authorization", token)
	response, err := server.Client().Do(request)
	require.NoError(t, err)
	defer response.Body.Close()
	assert.Equal(t, http.StatusTeapot, response.StatusCode)
}

func TestTheAuthorityJoinsTheBearerChallengeItself(t *testing.T) {
	const signIn = `realm="` + tenantA + `", authorization_uri="` + login + tenantA + `/oauth2/v2.0/authorize"`
	const quoting = `Bearer error_description="no \"a, b\" realm=x, authorization_uri=y"`
	tests := []struct{ name, written, want string }{
		{"quoted text is no parameter", quoting, quoting + ", " + signIn},
		{"a later scheme's realm is its own", `Bearer error="x", Basic realm="files"`, `Bearer error="x", ` + signIn + `, Basic realm="files"`},
		{"a later scheme may have no parameters", `Bearer error="x",Negotiate`, `Bearer error="x", ` + signIn + `,Negotiate`},
		{"parameters may lack their commas", `Bearer realm = a authorization_uri="b"`, `Bearer realm = a authorization_uri="b"`},
	}
	v := newVerifier(workforce.app())
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			refuse := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("WWW-Authenticate", tt.written)
				w.WriteHeader(http.StatusUnauthorized)
			})
			w := serve(v.Middleware(refuse), "Bearer "+workforce.accessToken(nil))
			assert.Equal(t, []string{tt.want}, w.Header().Values("WWW-Authenticate"))
		})
	}
}
