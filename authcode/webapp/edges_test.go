package webapp_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode/webapp"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

// A browser leaves its SameSite=Lax cookies out of another site's POST, so it may
// have a session that the callback cannot see.
func TestAStrangersPostedReplyDoesNotReplaceASession(t *testing.T) {
	f := newFixture(t)
	b := f.signedIn()
	session := f.cookies(b)
	theirs := f.answer(f.fake.Browser(), "/page")

	got := f.serve(nil, http.MethodPost, "/callback", theirs, "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Mode", "navigate")
	f.keep(b, got.cookies)
	if got.location() != "" {
		f.browse(b, got.location())
	}
	assert.True(t, f.works(session))
	assert.ErrorIs(t, f.lastError(), webapp.ErrNoAttempt)
}

func TestALongAddressDoesNotLetARetryShedTheDemands(t *testing.T) {
	text := func(n int) string { return strings.Repeat("a", n) }
	for name, row := range map[string]struct {
		retryPage, returnTo string
		hasCookie           bool
		wantLink            string
	}{
		"the two do not fit the state together":  {"/ask?" + text(200), "/pay?" + text(200), false, "/ask?" + text(200)},
		"the return address fills the state":     {"/ask?b=" + text(20), "/" + text(299), false, "/ask?b=" + text(20)},
		"a long page loses its query":            {"/ask?" + text(400), "/pay", false, "/ask"},
		"a long path gives the home page":        {"/ask/" + text(400), "/pay", false, "/"},
		"the return address fills the cookie":    {"/ask?" + text(250), "/pay?" + text(1100), true, "/ask?" + text(250)},
		"the two do not fit the cookie together": {"/ask?" + text(800), "/pay?" + text(800), true, "/ask"},
		"the cookie keeps more than the state":   {"/ask?" + text(800), "/pay", true, "/ask?" + text(800)},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			signIn := func(w http.ResponseWriter, r *http.Request) {
				f.site.SignIn(w, r, row.returnTo, entra.SignInOptions{Prompt: entra.PromptLogin})
			}
			f.mux.HandleFunc("/ask", signIn)
			f.mux.HandleFunc("/ask/", signIn)
			b := f.fake.Browser()
			values := f.answer(b, row.retryPage)
			if row.hasCookie {
				f.deliver(b, url.Values{"state": values["state"], "error": {"access_denied"}})
			} else {
				f.deliver(f.fake.Browser(), values)
			}
			require.Len(t, f.failures, 1)
			assert.Equal(t, row.wantLink, f.failures[0].RetryURL)
		})
	}
}

func TestARewrittenPathDoesNotLoopThroughTheAppsOwnGuard(t *testing.T) {
	for name, guard := range map[string]func(*webapp.Site, http.ResponseWriter, *http.Request){
		"it calls SignIn": func(s *webapp.Site, w http.ResponseWriter, r *http.Request) {
			s.SignIn(w, r, "/shop/cart", entra.SignInOptions{})
		},
		"it calls Challenge": func(s *webapp.Site, w http.ResponseWriter, r *http.Request) {
			s.Challenge(w, r, entra.ErrInteractionRequired)
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, shop)
			app := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { guard(f.site, w, r) })
			f.handler = proxy("/shop", "/v2", f.site.Handler(app))
			assert.Equal(t, http.StatusInternalServerError, f.browse(f.fake.Browser(), "/shop/cart").StatusCode)
			assert.ErrorContains(t, f.lastError(), `"/v2/callback"`)
			assert.Equal(t, 1, f.authorizations())
		})
	}
}

func TestAMisroutedReplyIsKnownHoweverItsStateIsEscaped(t *testing.T) {
	f := newFixture(t, shop)
	f.handler = proxy("/shop", "", f.handler)
	b := f.fake.Browser()
	query := strings.ReplaceAll(f.answer(b, "/shop/cart").Encode(), ".", "%2E")
	assert.Equal(t, http.StatusInternalServerError, f.get(b, "/shop/callback?"+query).status)
}

func TestAStepUpKeepsTheTokensOfASessionThatGotNoRefreshToken(t *testing.T) {
	f, scopes := twoAPIs(t, formPost)
	f.fake.EditTokenReplies(flowtest.Object{"refresh_token": nil})
	shared, b := &store{}, f.fake.Browser()
	f.useStore(shared)
	f.start()
	token := f.open(b, "/token?scope="+scopes[0]).Body

	f.useStore(shared)
	f.start()
	f.open(b, "/token?scope="+scopes[1])
	assert.Equal(t, token, f.get(b, "/token?scope="+scopes[0]).body)
}

func TestAStepUpKeepsNoTokenOfARefreshTokenThatDied(t *testing.T) {
	f, scopes := twoAPIs(t, formPost)
	shared := &store{}
	f.useStore(shared)
	f.start()
	b := f.fake.Browser()
	token := f.open(b, "/token?scope="+scopes[0]).Body
	f.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Error: "invalid_grant", Times: 1})
	_, err := f.user.Token(t.Context(), entra.Request{Scopes: scopes[:1], ForceRefresh: true})
	require.ErrorIs(t, err, entra.ErrInteractionRequired)

	f.useStore(shared) // This instance never saw the refusal.
	f.start()
	f.open(b, "/token?scope="+scopes[1])
	assert.NotEqual(t, token, f.get(b, "/token?scope="+scopes[0]).body)
}

func TestOnErrorMayBeginASignIn(t *testing.T) {
	for name, row := range map[string]struct {
		path   string
		prompt entra.Prompt
		want   int
	}{
		"after a reply that failed":                 {"/shop/callback", "", http.StatusFound},
		"a misrouted reply gets the default page":   {"/shop/cart", "", http.StatusInternalServerError},
		"and so does a sign-in that fails to begin": {"/shop/callback", "unknown", http.StatusInternalServerError},
	} {
		t.Run(name, func(t *testing.T) {
			calls := 0
			f := newFixture(t, shop, func(f *fixture) {
				f.cfg.OnError = func(w http.ResponseWriter, r *http.Request, _ webapp.Failure) {
					calls++
					require.Equal(t, 1, calls)
					f.site.SignIn(w, r, "/", entra.SignInOptions{Prompt: row.prompt})
				}
			})
			f.handler = http.StripPrefix("/shop", f.handler)
			b := f.fake.Browser()
			refusal := url.Values{"state": f.answer(b, "/shop/cart")["state"], "error": {"access_denied"}}
			assert.Equal(t, row.want, f.get(b, row.path+"?"+refusal.Encode()).status)
		})
	}
}
