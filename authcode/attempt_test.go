package authcode_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/pkce"
)

const (
	fixedTenant = "aaaaaaaa-0000-4000-8000-000000000001"
	fixedUser   = "bbbbbbbb-0000-4000-8000-000000000002"
	fixedClient = "cccccccc-0000-4000-8000-000000000003"
)

// fixed is a world with no random IDs.
func fixed(t *testing.T, cfg entratest.TenantConfig) (*world, *entratest.User) {
	fake := flowtest.NewFake()
	cfg.Name, cfg.ID = "shop", fixedTenant
	w := newWorld(t, fake, flowtest.Must(fake.AddTenant(cfg)), fixedClient)
	w.app = flowtest.Must(w.tenant.AddApp(entratest.AppConfig{ClientID: fixedClient, Consented: true, RedirectURIs: []string{entratest.RedirectURI}})).App()
	if cfg.Kind != entratest.B2C {
		w.cfg.Scopes = []string{"User.Read"}
	}
	return w.rebuild(), flowtest.Must(w.tenant.AddUser(entratest.UserConfig{ID: fixedUser, Username: "bob"}))
}

func secretOf(a entra.Attempt) string {
	_, encoded, _ := strings.Cut(a.Secret, ".")
	return string(flowtest.Must(base64.RawURLEncoding.DecodeString(encoded)))
}

var random = regexp.MustCompile(`"(nonce|verifier)":"[^"]+"`)

func TestAttemptFormat(t *testing.T) {
	for name, kind := range map[string]entratest.Kind{"entra": entratest.Workforce, "b2c": entratest.B2C} {
		t.Run("a stored attempt of "+name+" is what Begin writes, and completes", func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { // its clock always starts at the same time
				w, bob := fixed(t, entratest.TenantConfig{Kind: kind})
				opts := options{Account: w.signIn(bob, options{}).Account, Claims: `{"id_token":{}}`}
				if kind == entratest.B2C {
					opts.Policy = entratest.ProfilePolicy
				} else {
					opts.Tenant = fixedTenant
				}
				fresh := flowtest.Must(w.client.Begin(t.Context(), opts))
				var stored entra.Attempt
				require.NoError(t, json.Unmarshal([]byte(flowtest.Golden(t, "attempt-v1-"+name+".golden", string(flowtest.Must(json.Marshal(fresh)))+"\n")), &stored))

				assert.Equal(t, random.ReplaceAllString(secretOf(stored), "$1"), random.ReplaceAllString(secretOf(fresh), "$1"))
				assert.Equal(t, "1.", fresh.Secret[:2], "which every release completes")
				reply := flowtest.Must(w.fake.Browser().SignIn(t.Context(), stored.URL))
				stored.URL = ""
				in, err := w.complete(stored, reply)
				require.NoError(t, err)
				assert.Equal(t, fixedUser, in.Identity.ObjectID)
			})
		})
	}
}

func TestAnAttemptWithAMaxAgeHasFormat2(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, bob := fixed(t, entratest.TenantConfig{})
		fresh := flowtest.Must(w.client.Begin(t.Context(), options{MaxAge: time.Minute}))
		var stored entra.Attempt
		require.NoError(t, json.Unmarshal([]byte(flowtest.Golden(t, "attempt-v2-max-age.golden", string(flowtest.Must(json.Marshal(fresh)))+"\n")), &stored))
		assert.Equal(t, "2.", fresh.Secret[:2], "which a release that cannot check max_age refuses")
		assert.Equal(t, random.ReplaceAllString(secretOf(stored), "$1"), random.ReplaceAllString(secretOf(fresh), "$1"))

		_, err := w.complete(stored, w.answer(bob, stored.URL))
		require.NoError(t, err)
		setClaims(t, bob, object{"auth_time": time.Now().Add(-time.Hour).Unix()})
		_, err = w.complete(stored, w.answer(bob, stored.URL))
		assert.ErrorContains(t, err, "max_age of 60 seconds")
	})
}

func TestAnAttemptLastsAnHour(t *testing.T) {
	for age, want := range map[time.Duration]error{59 * time.Minute: nil, 61 * time.Minute: entra.ErrExpired} {
		synctest.Test(t, func(t *testing.T) {
			w := workforce(t)
			attempt := flowtest.Must(w.client.Begin(t.Context(), options{}))
			time.Sleep(age)
			_, err := w.complete(attempt, flowtest.Must(w.fake.Browser().SignIn(t.Context(), attempt.URL)))
			assert.ErrorIs(t, err, want)
		})
	}
}

func TestAnAttemptBelongsToItsClient(t *testing.T) {
	w := workforce(t)
	attempt, reply := w.browse(nil, options{})
	otherApp := newWorld(t, w.fake, w.tenant)
	otherApp.app = w.fake.PublicApp()
	for name, other := range map[string]*world{"authority": newWorld(t, w.fake, w.otherTenant()), "client ID": otherApp.rebuild()} {
		_, err := other.complete(attempt, reply)
		assert.ErrorIs(t, err, entra.ErrConfig, "another %s", name)
	}
	assert.Zero(t, w.fake.TokenRequestCount())
	_, err := w.rebuild().complete(attempt, reply)
	assert.NoError(t, err, "another instance of the same app")
}

func TestADamagedAttemptIsRefused(t *testing.T) {
	w := workforce(t)
	good, reply := w.browse(nil, options{})
	for name, tc := range map[string]struct{ state, secret, says string }{
		"it is empty":           {"", "", "damaged"},
		"it has no state":       {"", good.Secret, "damaged"},
		"it is cut short":       {good.State, good.Secret[:40], "damaged"},
		"it has no version":     {good.State, good.Secret[1:], "damaged"},
		"it has no nonce":       {good.State, "1." + encode(strings.Replace(secretOf(good), `"nonce"`, `"x"`, 1)), "damaged"},
		"it is a newer release": {good.State, "3" + good.Secret[1:], "newer release"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := w.complete(entra.Attempt{State: tc.state, Secret: tc.secret}, url.Values{"code": reply["code"], "state": {tc.state}})
			assert.Contains(t, flowtest.Failure(t, err, entra.ErrConfig).Error(), tc.says)
			assert.Zero(t, w.fake.TokenRequestCount())
		})
	}
}

func FuzzComplete(f *testing.F) {
	w := workforce(f)
	w.signIn(nil, options{}) // fetches the keys
	w.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Error: "invalid_grant", Number: 70008})
	good := flowtest.Must(w.client.Begin(f.Context(), options{}))
	for _, reply := range []string{"code=c&state=s", "state=s&state=t", "error=access_denied&error_description=AADB2C90118%0D%0Ax", "admin_consent=True&tenant=t&state=s", "id_token=a.b.c&code=c&state=s", "%"} {
		f.Add("1", secretOf(good), "s", reply)
		f.Add("1", strings.Replace(secretOf(good), `"code"`, `"code id_token"`, 1), "s", reply)
		f.Add("-1", `{"began":1e99,"tenant":"../x"}`, "", reply)
	}
	f.Fuzz(func(t *testing.T, version, secret, state, rawReply string) {
		w.fake.ClearRequests()
		attempt := entra.Attempt{State: state, Secret: version + "." + encode(secret)}
		reply, _ := url.ParseQuery(rawReply)
		_, err := w.client.Complete(t.Context(), attempt, reply)
		e := flowtest.Details(t, err)
		assert.NotContains(t, e.Error(), "\n")
		if w.fake.TokenRequestCount() > 0 {
			assert.NotEmpty(t, state)
			assert.Equal(t, []string{state}, reply["state"], "a code was sent for another state")
			assert.Empty(t, reply.Get("error"))
		}
		_, err = w.client.CompleteAdminConsent(t.Context(), attempt, reply)
		require.ErrorAs(t, err, &e)
	})
}

func TestNothingSecretIsPrinted(t *testing.T) {
	w := workforce(t)
	attempt, reply := w.browse(nil, options{})
	in := flowtest.Must(w.complete(attempt, reply))
	verifier := w.fake.LastTokenRequest().Form.Get("code_verifier")
	require.Equal(t, flowtest.Query(attempt.URL).Get("code_challenge"), flowtest.Must(pkce.S256.Challenge(verifier)))
	secrets := []string{w.fake.Registration().Secret(), reply.Get("code"), verifier, in.RefreshToken, attempt.Secret, attempt.State, nonce(attempt), in.IDToken, in.Token.AccessToken}

	quoting := func(values ...string) {
		body := flowtest.Must(json.Marshal(object{"error": "invalid_request", "error_description": "cannot read " + strings.Join(values, " ")}))
		w.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Times: 1, Status: 400, Body: string(body)})
	}
	quoting(secrets[0], in.RefreshToken)
	_, quotedRefresh := w.try(in.Account, forced)
	_, sentAlready := w.complete(attempt, reply)
	quoting(secrets[:3]...)
	_, quotedCode := w.rebuild().complete(attempt, reply)
	_, wrongState := w.complete(attempt, url.Values{"code": reply["code"], "state": {"other"}})

	for _, v := range []any{w.client, *w.client, w.client.For(in.Account), attempt, in, &in, quotedCode, quotedRefresh, sentAlready, wrongState} {
		require.NotNil(t, v)
		for _, verb := range []string{"%v", "%+v", "%#v", "%s"} {
			for _, secret := range secrets {
				assert.NotContains(t, fmt.Sprintf(verb, v), secret, "%s of %T", verb, v)
			}
		}
	}
}
