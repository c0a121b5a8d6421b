package webapp

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/frontchannel"
)

// A golden file is a cookie as a browser sends it, and then what it holds.
// Browsers keep such cookies across an upgrade, so never rewrite one.
func TestCookiesOfVersion1(t *testing.T) {
	site := goldenSite(t)
	session := sessionRef{ID: "SESSIONSESSIONSESSIONSESSI", Began: 1790000000}
	golden(t, site.cookies, "session.v1", sessionCookie, session)
	golden(t, site.cookies, "prior.v1", priorCookie, session)
	golden(t, site.cookies, "trail.v1", historyCookie, history("AAAA BBBB "))
	golden(t, site.cookies, "attempt.v1", slotCookie(8), attempt{
		State: "state", destination: destination{ReturnTo: "/orders?a=1&b=2"}, History: "AAAA ", FollowUp: &followUp{Policy: "B2C_1_signin", Tenant: "home"}, Order: 3,
		Pending: frontchannel.Pending{
			Began: 1790000000, Nonce: "nonce", Verifier: "verifier", Scopes: []string{"Mail.Read"}, Claims: `{"access_token":{}}`,
			Tenant: "other", Policy: "B2C_1_reset", Account: "user.tenant", AccountPolicy: "B2C_1_signin",
		},
	})
}

var attemptOfVersion2 = attempt{
	StateHash: hashState("state"), destination: destination{ReturnTo: "/orders?a=1&b=2", RetryPage: "/confirm"},
	History: "AAAA ", FollowUp: &followUp{Policy: "B2C_1_signin", Tenant: "home"}, Order: 3, AddsScopes: true,
	Pending: frontchannel.Pending{
		Began: 1790000000, Nonce: "nonce", Verifier: "verifier", Scopes: []string{"Mail.Read"}, Claims: `{"access_token":{}}`,
		Tenant: "other", Policy: "B2C_1_reset", Account: "user.tenant", AccountPolicy: "B2C_1_signin", MaxAge: new(int64(60)),
	},
}

func TestAnAttemptOfVersion2(t *testing.T) {
	c := goldenSite(t).cookies
	golden(t, c, "attempt.v2", slotCookie(8), attemptOfVersion2)

	value, err := sealValue(c, slotCookie(8), attemptOfVersion2)
	require.NoError(t, err)
	sealed, isVersion2 := strings.CutPrefix(value, "2.")
	require.True(t, isVersion2)
	_, _, opened := openValue[attempt](c, slotCookie(8), "1."+sealed)
	assert.False(t, opened, "an edited version would get max_age past a reader that ignores it")
}

var stateOfVersion1 = sealedState{
	Began: 1790000000, destination: destination{ReturnTo: "/orders?a=1&b=2", RetryPage: "/confirm"}, HasDemands: true, Restarted: true, AskedAgain: true,
}

func TestAStateOfVersion1(t *testing.T) {
	file, err := os.ReadFile("testdata/state.v1.golden")
	require.NoError(t, err)
	value, plain, _ := strings.Cut(string(file), "\n")
	got, ok := goldenSite(t).cookies.openState(value)
	require.True(t, ok)
	assert.Equal(t, stateOfVersion1, got)

	written, err := json.Marshal(stateOfVersion1)
	require.NoError(t, err)
	assert.JSONEq(t, plain, string(written))
}

func TestASignInThatVersion1BeganIsCompleted(t *testing.T) {
	fake, err := entratest.New(entratest.Config{})
	require.NoError(t, err)
	site, err := New(fake.App(), Config{RedirectURI: entratest.RedirectURI, Keys: [][]byte{goldenKey}})
	require.NoError(t, err)
	begun, err := site.flow.Begin(t.Context(), entra.SignInOptions{})
	require.NoError(t, err)
	p, err := site.flow.Compact(begun)
	require.NoError(t, err)
	plain := fmt.Appendf(nil, `{"s":%q,"b":%d,"n":%q,"v":%q,"r":"/orders","t":"AAAA ","o":1}`, begun.State, p.Began, p.Nonce, p.Verifier)
	sealed, err := site.cookies.keys.Seal(plain, site.cookies.binding(version1, slotCookie(0)))
	require.NoError(t, err)
	reply, err := fake.Browser().SignIn(t.Context(), begun.URL)
	require.NoError(t, err)

	r, w := httptest.NewRequest(http.MethodGet, "/callback?"+reply.Encode(), nil), httptest.NewRecorder()
	r.Header.Set("Cookie", site.cookies.name(slotCookie(0))+"=1."+base64.RawURLEncoding.EncodeToString(sealed))
	site.Handler(nil).ServeHTTP(w, r)
	assert.Equal(t, "/orders", w.Header().Get("Location"))
	assert.Equal(t, 1, fake.Count(entratest.TokenEndpoint))
}

var goldenKey = bytes.Repeat([]byte{1}, 32)

func goldenSite(t *testing.T) *Site {
	site, err := New(
		entra.App{Authority: entra.B2C("contoso", "B2C_1_signin"), ClientID: "11111111-2222-3333-4444-555555555555"},
		Config{RedirectURI: "https://app.example/callback", Keys: [][]byte{goldenKey}},
	)
	require.NoError(t, err)
	return site
}

func golden[T sealable](t *testing.T, c *cookies, name string, kind cookieKind, want T) {
	t.Run(name, func(t *testing.T) {
		file, err := os.ReadFile("testdata/" + name + ".golden")
		require.NoError(t, err)
		header, plain, _ := strings.Cut(string(file), "\n")
		r := httptest.NewRequest(http.MethodGet, "/", nil)
		r.Header.Set("Cookie", header)
		got, _, found := readCookie[T](c, r, kind)
		require.True(t, found)
		assert.Equal(t, want, got)

		written, err := json.Marshal(want)
		require.NoError(t, err)
		assert.JSONEq(t, plain, string(written))
	})
}
