package authcode_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/internal/signin"
	"github.com/entra/entra/pkce"
)

func TestSignIn(t *testing.T) {
	for _, mode := range []entra.ResponseMode{entra.ResponseQuery, entra.ResponseFormPost, entra.ResponseFragment} {
		for _, kind := range []string{"public", "confidential"} {
			t.Run("a "+kind+" client takes a reply by "+string(mode), func(t *testing.T) {
				w := workforce(t)
				if w.cfg.ResponseMode = mode; kind == "public" {
					w.app = w.fake.PublicApp()
				}
				attempt, reply := w.rebuild().browse(nil, options{})
				assert.Equal(t, string(mode), flowtest.Query(attempt.URL).Get("response_mode"))
				in, err := w.complete(attempt, reply)
				require.NoError(t, err)

				user := w.fake.User()
				assert.Equal(t, entra.Account{ID: user.ID() + "." + w.tenant.ID(), TenantID: w.tenant.ID(), Username: user.Username(), Name: in.Identity.Name}, in.Account)
				assert.Equal(t, user.ID(), in.Identity.ObjectID)
				assert.Equal(t, in.IDToken, in.Identity.Raw())
				assert.NotEmpty(t, in.RefreshToken)
				form := w.fake.LastTokenRequest().Form
				assert.Equal(t, kind == "confidential", form.Has("client_secret"))
				assert.Equal(t, flowtest.Query(attempt.URL).Get("code_challenge"), flowtest.Must(pkce.S256.Challenge(form.Get("code_verifier"))))
				assert.Equal(t, in.Token, w.token(in.Account, entra.Request{}))
				assert.Equal(t, 1, w.fake.TokenRequestCount())
			})
		}
	}
}

func TestExternalIDAndStandardProviders(t *testing.T) {
	fake := flowtest.NewFake()
	external := flowtest.Must(fake.AddTenant(entratest.TenantConfig{Kind: entratest.ExternalID, Name: "club"}))
	for name, w := range map[string]*world{"External ID": newWorld(t, fake, external, "User.Read"), "a standard provider": standard(t)} {
		t.Run(name+" signs in and refreshes", func(t *testing.T) {
			in := w.signIn(nil, options{})
			assert.Equal(t, w.tenant.User().ID(), flowtest.Claims(w.token(in.Account, forced).AccessToken)["oid"])
			assert.Equal(t, 2, w.fake.TokenRequestCount())
			assert.Equal(t, name == "External ID", w.fake.LastTokenRequest().Form.Has("client_info"))
		})
	}
}

func TestABadReplySpendsNoCode(t *testing.T) {
	for name, spoil := range map[string]func(url.Values){
		"the state is missing":       func(v url.Values) { v.Del("state") },
		"the state is wrong":         func(v url.Values) { v.Set("state", "other") },
		"the state comes twice":      func(v url.Values) { v.Add("state", "other") },
		"the code is missing":        func(v url.Values) { v.Del("code") },
		"the code comes twice":       func(v url.Values) { v.Add("code", "other") },
		"the code is huge":           func(v url.Values) { v.Set("code", strings.Repeat("a", 257<<10)) },
		"the reply is empty":         func(v url.Values) { clear(v) },
		"an error has a wrong state": func(v url.Values) { v.Set("error", "access_denied"); v.Set("state", "other") },
	} {
		t.Run(name, func(t *testing.T) {
			w := workforce(t)
			attempt, reply := w.browse(nil, options{})
			spoiled := flowtest.Must(url.ParseQuery(reply.Encode()))
			spoil(spoiled)
			_, err := w.complete(attempt, spoiled)
			assert.ErrorIs(t, err, entra.ErrInvalidResponse)
			assert.Zero(t, w.fake.TokenRequestCount())
			_, err = w.complete(attempt, reply)
			assert.NoError(t, err)
		})
	}
}

func TestAnErrorIsNeverASuccess(t *testing.T) {
	w := workforce(t)
	attempt, reply := w.browse(nil, options{})
	reply.Set("error", "temporarily_unavailable")
	_, err := w.complete(attempt, reply)
	assert.ErrorIs(t, err, entra.ErrUnavailable, "beside a good code")
	reply.Del("state")
	_, err = w.complete(attempt, reply)
	assert.ErrorIs(t, err, entra.ErrUnavailable, "with no state")
	assert.Zero(t, w.fake.TokenRequestCount())
}

func TestErrorsOfTheSignInPage(t *testing.T) {
	w := workforce(t)
	for name, tc := range map[string]struct {
		choice entratest.Choice
		prompt entra.Prompt
		want   error
	}{
		"the user cancels":          {entratest.Cancel, "", entra.ErrCanceled},
		"the user declines consent": {entratest.DeclineConsent, entra.PromptConsent, entra.ErrCanceled},
		"nobody is signed in":       {entratest.Accept, entra.PromptNone, entra.ErrInteractionRequired},
	} {
		t.Run(name, func(t *testing.T) {
			browser := w.fake.Browser()
			browser.Choice = tc.choice
			_, err := w.complete(w.browseWith(browser, options{Prompt: tc.prompt}))
			assert.Equal(t, []string{"User.Read"}, flowtest.Failure(t, err, tc.want).Scopes)
		})
	}
}

// spoilers each make the token endpoint's next reply one that must be refused.
var spoilers = map[string]struct {
	spoil func(w *world, nonce string)
	want  error
}{
	"the issuer is wrong":       {spoilID(minted{Claims: object{"iss": "https://other.example/v2.0"}}), entra.ErrInvalidToken},
	"the audience is wrong":     {spoilID(minted{Claims: object{"aud": "other"}}), entra.ErrInvalidToken},
	"the signature is wrong":    {spoilID(minted{Forged: true}), entra.ErrInvalidToken},
	"the algorithm is HS256":    {spoilID(minted{Header: object{"alg": "HS256"}}), entra.ErrInvalidToken},
	"the ID token has expired":  {spoilID(minted{Expired: true}), entra.ErrExpired},
	"the ID token is oversized": {spoilID(minted{Claims: object{"pad": strings.Repeat("a", 256<<10)}}), entra.ErrInvalidToken},
	"the algorithm is none": {func(w *world, nonce string) {
		payload := strings.Split(w.idToken(minted{Nonce: nonce}), ".")[1]
		w.fake.EditNextTokenReply(object{"id_token": encode(`{"alg":"none"}`) + "." + payload + "."})
	}, entra.ErrInvalidToken},
	"the ID token is another tenant's": {func(w *world, nonce string) {
		w.fake.EditNextTokenReply(object{"id_token": w.idToken(minted{User: w.otherTenant().User(), Nonce: nonce})})
	}, entra.ErrInvalidToken},
	"the ID token is an access token": {func(w *world, nonce string) {
		w.fake.EditNextTokenReply(object{"id_token": flowtest.Must(w.fake.AccessToken(minted{Claims: object{"nonce": nonce}}))})
	}, entra.ErrInvalidToken},
	"the access token is oversized": {func(w *world, _ string) {
		w.fake.EditNextTokenReply(object{"access_token": strings.Repeat("a", 257<<10)})
	}, entra.ErrInvalidResponse},
	"the reply is over 1 MiB": {func(w *world, _ string) { w.fake.EditNextTokenReply(object{"pad": strings.Repeat("a", 1<<20)}) }, entra.ErrInvalidResponse},
	"the reply is a web page": {func(w *world, _ string) {
		w.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Times: 1, Body: "<html>Welcome to the hotel</html>"})
	}, entra.ErrInvalidResponse},
}

func spoilID(opts minted) func(*world, string) {
	return func(w *world, nonce string) {
		opts.Nonce = nonce
		w.fake.EditNextTokenReply(object{"id_token": w.idToken(opts)})
	}
}

func TestABadTokenReplyLeavesTheCacheAsItWas(t *testing.T) {
	run := func(name string, want error, act func(*world, entra.Account) error) {
		t.Run(name, func(t *testing.T) {
			w := workforce(t)
			in := w.signIn(nil, options{})
			require.ErrorIs(t, act(w, in.Account), want)
			assert.Equal(t, in.Token, w.token(in.Account, entra.Request{}))
			assert.Equal(t, 2, w.fake.TokenRequestCount())
			w.token(in.Account, forced)
			if want != entra.ErrInvalidResponse { //nolint:errorlint // which row, not which error
				assert.Equal(t, in.RefreshToken, w.fake.LastTokenRequest().Form.Get("refresh_token"))
			}
		})
	}
	signIn := func(spoil func(*world, string)) func(*world, entra.Account) error {
		return func(w *world, _ entra.Account) error {
			attempt, reply := w.browse(nil, options{})
			spoil(w, nonce(attempt))
			_, err := w.complete(attempt, reply)
			return err
		}
	}
	for name, tc := range spoilers {
		run("at sign-in "+name, tc.want, signIn(tc.spoil))
		run("at refresh "+name, tc.want, func(w *world, account entra.Account) error {
			tc.spoil(w, "")
			_, err := w.try(account, forced)
			return err
		})
	}
	run("the nonce is wrong", entra.ErrInvalidToken, signIn(func(w *world, _ string) { spoilID(minted{})(w, "other") }))
	run("the nonce is missing", entra.ErrInvalidToken, signIn(func(w *world, _ string) { spoilID(minted{})(w, "") }))
	run("the ID token is missing", entra.ErrInvalidResponse, signIn(func(w *world, _ string) { w.fake.EditNextTokenReply(object{"id_token": nil}) }))

	t.Run("the same minted token passes when nothing is wrong with it", func(t *testing.T) {
		assert.NoError(t, signIn(spoilID(minted{}))(workforce(t), entra.Account{}))
	})
}

func TestAnotherAttemptsCodeIsRefused(t *testing.T) {
	w := workforce(t)
	own, reply := w.browse(nil, options{})
	_, other := w.browse(w.user("bob"), options{})
	reply.Set("code", other.Get("code"))
	_, err := w.complete(own, reply)
	assert.Equal(t, "AADSTS501481", flowtest.Failure(t, err, entra.ErrInteractionRequired).ServiceCode)
}

func TestKeysAreFetchedBeforeTheCodeIsSpent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := workforce(t)
		attempt, reply := w.browse(nil, options{})
		w.fake.Break(entratest.Fault{Endpoint: entratest.KeysEndpoint})
		_, err := w.complete(attempt, reply)
		assert.ErrorIs(t, err, entra.ErrUnavailable)
		assert.Zero(t, w.fake.TokenRequestCount())

		w.fake.Restore()
		time.Sleep(time.Minute)
		_, err = w.complete(attempt, reply)
		assert.NoError(t, err)
	})
}

func TestCodeSentTwice(t *testing.T) {
	for name, fault := range map[string]entratest.Fault{
		"a server error":    {Status: http.StatusServiceUnavailable, Error: "temporarily_unavailable", Number: 90033},
		"a refusal":         {Error: "invalid_client", Number: 7000222},
		"a lost connection": {Drop: true},
	} {
		t.Run("after "+name+" the code is not sent again", func(t *testing.T) {
			w := workforce(t)
			attempt, reply := w.browse(nil, options{})
			fault.Endpoint, fault.Times, fault.Served = entratest.TokenEndpoint, 1, true
			w.fake.Break(fault)
			_, err := w.complete(attempt, reply)
			e := flowtest.Details(t, err)
			assert.Equal(t, 1, w.fake.TokenRequestCount())
			if !fault.Drop {
				assert.Equal(t, []int{fault.Number}, e.Numbers)
				assert.NotEmpty(t, e.TraceID)
				assert.NotEmpty(t, e.CorrelationID)
			}
			assert.ErrorIs(t, err, signin.ErrCodeSent)

			_, err = w.complete(attempt, reply)
			assert.ErrorIs(t, err, signin.ErrCodeSent)
			assert.ErrorIs(t, err, entra.ErrExpired)
			assert.Equal(t, []string{"User.Read"}, flowtest.Failure(t, err, entra.ErrInteractionRequired).Scopes)
			assert.Equal(t, 1, w.fake.TokenRequestCount())
		})
	}
}

func TestAStandardProvidersIssParameter(t *testing.T) {
	const own = "own"
	for name, tc := range map[string]struct {
		promised, hybrid, ok bool
		more                 url.Values
	}{
		"its own passes":                            {promised: true, ok: true, more: url.Values{"iss": {own}}},
		"none passes if none was promised":          {ok: true},
		"a verified ID token stands for it":         {promised: true, hybrid: true, ok: true},
		"a missing one is refused":                  {promised: true},
		"another's is refused even if not promised": {more: url.Values{"iss": {"https://other.example"}}},
		"an unasked ID token does not stand for it": {promised: true, more: url.Values{"id_token": {"x"}}},
	} {
		t.Run(name, func(t *testing.T) {
			w := standard(t)
			if tc.hybrid {
				w.hybrid()
			}
			w.fake.Break(entratest.Fault{Endpoint: entratest.DiscoveryEndpoint, Edit: func(d object) { d["authorization_response_iss_parameter_supported"] = tc.promised }})
			attempt, reply := w.browse(nil, options{})
			for name := range tc.more {
				reply.Set(name, strings.Replace(tc.more.Get(name), own, w.tenant.URL()+"/v2.0", 1))
			}
			if _, err := w.complete(attempt, reply); tc.ok {
				assert.NoError(t, err)
			} else {
				assert.ErrorIs(t, err, entra.ErrInvalidResponse)
				assert.Zero(t, w.fake.TokenRequestCount())
			}
		})
	}
}
