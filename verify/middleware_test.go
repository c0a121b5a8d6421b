package verify_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/verify"
)

var hello = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
	id, _ := verify.FromContext(r.Context())
	fmt.Fprint(w, "hello ", id.ObjectID)
})

func serve(h http.Handler, authorization ...string) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
	r.Header["Authorization"] = authorization
	h.ServeHTTP(w, r)
	return w
}

func TestMiddleware(t *testing.T) {
	fake := flowtest.NewFake()
	h, good := newVerifier(fake.App()).Middleware(hello), flowtest.Must(fake.AccessToken(options{}))
	const (
		malformed = `Bearer error="invalid_request", error_description="Send one Authorization header with one bearer token."`
		invalid   = `Bearer error="invalid_token", error_description="The token is not valid."`
		expired   = `Bearer error="invalid_token", error_description="The token has expired."`
	)
	signIn := fmt.Sprintf(`realm="%s", authorization_uri="%s%[1]s/oauth2/v2.0/authorize"`, fake.Tenant().ID(), login)
	for name, row := range map[string]struct {
		headers   []string
		status    int
		challenge string
	}{
		"a good token passes":               {[]string{"Bearer " + good}, 200, ""},
		"case and spaces do not matter":     {[]string{" bEARER   " + good + " "}, 200, ""},
		"no header gets no error code":      {nil, 401, "Bearer " + signIn},
		"another scheme gets none either":   {[]string{"Basic " + good}, 401, "Bearer " + signIn},
		"nor does Bearer with no token":     {[]string{"Bearer "}, 401, "Bearer " + signIn},
		"two tokens are a bad request":      {[]string{"Bearer " + good + " " + good}, 400, malformed},
		"two headers are a bad request":     {[]string{"Bearer " + good, "Bearer " + good}, 400, malformed},
		"an expired token is called so":     {[]string{"Bearer " + flowtest.Must(fake.AccessToken(options{Expired: true}))}, 401, expired + ", " + signIn},
		"a forged one is not, even if so":   {[]string{"Bearer " + flowtest.Must(fake.AccessToken(options{Expired: true, Forged: true}))}, 401, invalid + ", " + signIn},
		"other reasons are not given away":  {[]string{"Bearer " + flowtest.Must(fake.AccessToken(options{Claims: object{"aud": "x"}}))}, 401, invalid + ", " + signIn},
		"an ID token does not open the API": {[]string{"Bearer " + flowtest.Must(fake.IDToken(options{}))}, 401, invalid + ", " + signIn},
	} {
		t.Run(name, func(t *testing.T) {
			w := serve(h, row.headers...)
			assert.Equal(t, row.status, w.Code)
			assert.Equal(t, row.challenge, w.Header().Get("WWW-Authenticate"))
			if row.status == http.StatusOK {
				assert.Equal(t, "hello "+fake.User().ID(), w.Body.String())
			} else {
				assert.Equal(t, http.StatusText(row.status)+"\n", w.Body.String())
				assert.Equal(t, "no-store", w.Header().Get("Cache-Control"))
			}
		})
	}
	t.Run("nil does not panic, and lets nobody in", func(t *testing.T) {
		v := newVerifier(fake.App())
		assert.Equal(t, 500, serve((*verify.Verifier)(nil).Middleware(hello), "Bearer "+good).Code)
		assert.Equal(t, 404, serve(v.Middleware(nil), "Bearer "+good).Code)
		assert.Equal(t, 404, serve(v.Middleware(verify.RequireScope("access_as_user")(nil)), "Bearer "+good).Code)
	})
}

func TestRequire(t *testing.T) {
	fake := flowtest.NewFake()
	v := newVerifier(fake.App())
	user := "Bearer " + flowtest.Must(fake.AccessToken(options{Claims: object{"scp": "Read Write", "roles": []string{"Big Boss"}, "acrs": []string{"c2"}}}))
	app := "Bearer " + flowtest.Must(fake.AccessToken(options{AppOnly: true, Permissions: []string{"Sync"}}))
	const forbidden = `Bearer error="insufficient_scope"`
	both := func(one, other string) func(http.Handler) http.Handler {
		return func(next http.Handler) http.Handler {
			return verify.RequireScope(one)(verify.RequireScope(other)(next))
		}
	}
	for name, row := range map[string]struct {
		guard            func(http.Handler) http.Handler
		token, challenge string
	}{
		"any one scope will do":            {verify.RequireScope("Admin", "Write"), user, ""},
		"a space between two means either": {verify.RequireScope("Admin Read"), user, ""},
		"two guards pass both scopes":      {both("Read", "Write"), user, ""},
		"two guards refuse one alone":      {both("Read", "Admin"), user, forbidden + `, scope="Admin"`},
		"a pasted list is split":           {verify.RequireScope(" Admin, Read\n"), user, ""},
		"a part of a scope will not":       {verify.RequireScope("Rea", "read"), user, forbidden + `, scope="Rea read"`},
		"a role is not a scope":            {verify.RequireScope("Sync"), app, forbidden + `, scope="Sync"`},
		"no scopes let nobody in":          {verify.RequireScope(), user, forbidden + `, scope=""`},
		"a name cannot break a header":     {verify.RequireScope("a\"\\\x00b"), user, forbidden + `, scope="ab"`},
		"an app's role will do":            {verify.RequireRole("Admin", " Sync\n"), app, ""},
		"so will a user's":                 {verify.RequireRole("Big Boss"), user, ""},
		"a scope is not a role":            {verify.RequireRole("Read", "Boss"), user, forbidden},
		"no roles let nobody in":           {verify.RequireRole(""), app, forbidden},
		"any one context will do":          {verify.RequireAuthContext("c1", "c2"), user, ""},
		"an app cannot step up":            {verify.RequireAuthContext("c1"), app, forbidden},
		"no contexts let nobody in":        {verify.RequireAuthContext(), user, forbidden},
	} {
		t.Run(name, func(t *testing.T) {
			w := serve(v.Middleware(row.guard(hello)), row.token)
			assert.Equal(t, row.challenge, w.Header().Get("WWW-Authenticate"))
			assert.Equal(t, map[bool]int{true: 200, false: 403}[row.challenge == ""], w.Code)
			assert.Equal(t, 401, serve(row.guard(hello), row.token).Code, "outside Middleware nobody passes")
		})
	}
	t.Run("a user is challenged for the first context", func(t *testing.T) {
		w := serve(v.Middleware(verify.RequireAuthContext("c1", "c3")(hello)), user)
		require.Equal(t, 401, w.Code)
		challenge, _ := entra.ParseChallenge(w.Header())
		assert.Equal(t, "insufficient_claims", challenge.Error)
		assert.JSONEq(t, `{"access_token":{"acrs":{"essential":true,"value":"c1"}}}`, challenge.Claims)
		assert.Contains(t, w.Header().Get("WWW-Authenticate"), `realm="`+fake.Tenant().ID()+`"`)
	})
}
