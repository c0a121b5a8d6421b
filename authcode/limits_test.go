package authcode_test

import (
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

func eachService(t *testing.T, test func(t *testing.T, w *world)) {
	t.Run("Entra", func(t *testing.T) { test(t, workforce(t)) })
	t.Run("B2C", func(t *testing.T) { test(t, b2c(t, entratest.TenantConfig{})) })
	t.Run("a standard provider", func(t *testing.T) { test(t, standard(t)) })
}

func letters(n int) string { return strings.Repeat("a", n) }

func claimsOfSize(n int) string { return `{"a":"` + letters(n-len(`{"a":""}`)) + `"}` }

func claimsOfDepth(n int) string {
	return strings.Repeat(`{"a":`, n) + "1" + strings.Repeat("}", n)
}

func TestBeginTakesInputUpToItsLimit(t *testing.T) {
	w := workforce(t)
	for name, withExtra := range map[string]func(int) options{
		"scopes may have 16 KiB": func(n int) options { return options{Scopes: []string{letters(16<<10 + n)}} },
		"scopes for consent count too": func(n int) options {
			return options{Scopes: []string{"b"}, ConsentScopes: []string{letters(16<<10 - 1 + n)}}
		},
		"claims may have 16 KiB":      func(n int) options { return options{Claims: claimsOfSize(16<<10 + n)} },
		"claims may have 32 levels":   func(n int) options { return options{Claims: claimsOfDepth(32 + n)} },
		"a tenant may have 253 bytes": func(n int) options { return options{Tenant: "b." + letters(251+n)} },
	} {
		_, err := w.client.Begin(t.Context(), withExtra(0))
		assert.NoError(t, err, name)
		_, err = w.client.Begin(t.Context(), withExtra(1))
		assert.ErrorIs(t, err, entra.ErrConfig, name)
	}
}

func TestACodeOrARefreshTokenMayHave256KiB(t *testing.T) {
	w := workforce(t)
	attempt := flowtest.Must(w.client.Begin(t.Context(), options{}))
	_, err := w.complete(attempt, url.Values{"state": {attempt.State}, "code": {letters(256<<10 + 1)}})
	require.ErrorIs(t, err, entra.ErrInvalidResponse)
	_, err = w.client.Resume(t.Context(), letters(256<<10+1), authcode.ResumeOptions{})
	require.ErrorIs(t, err, entra.ErrConfig)
	require.Zero(t, w.fake.TokenRequestCount())

	_, err = w.complete(attempt, url.Values{"state": {attempt.State}, "code": {letters(256 << 10)}})
	require.Error(t, err)
	_, err = w.client.Resume(t.Context(), letters(256<<10), authcode.ResumeOptions{})
	require.Error(t, err)
	assert.Equal(t, 2, w.fake.TokenRequestCount())
}

func TestTheLatest10000RefusedRefreshesAreRemembered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		refusing, sent := false, 0
		w := workforce(t).intercept(func(r *http.Request, fake http.RoundTripper) (*http.Response, error) {
			if !refusing {
				return fake.RoundTrip(r)
			}
			sent++
			const refusal = `{"error":"invalid_grant","error_codes":[70043]}`
			return &http.Response{StatusCode: http.StatusBadRequest, Body: io.NopCloser(strings.NewReader(refusal))}, nil
		})
		in := w.signIn(nil, options{})
		refusing = true
		isSent := func(api int) bool {
			before := sent
			_, err := w.try(in.Account, entra.Request{Scopes: []string{"api://" + strconv.Itoa(api) + "/Read"}})
			require.ErrorIs(t, err, entra.ErrInteractionRequired)
			return sent > before
		}
		for api := range 10_001 {
			isSent(api)
		}
		assert.False(t, isSent(1))
		assert.True(t, isSent(0), "the oldest made room")
		time.Sleep(29 * time.Second)
		assert.False(t, isSent(10_000))
		time.Sleep(2 * time.Second)
		assert.True(t, isSent(10_000))
		assert.Equal(t, in.Token, w.token(in.Account, entra.Request{}))
	})
}

func TestASignInSurvivesABadRequest(t *testing.T) {
	eachService(t, func(t *testing.T, w *world) {
		account := w.signIn(nil, options{}).Account
		for name, req := range map[string]entra.Request{
			"scopes over 16 KiB":            {Scopes: []string{letters(16<<10 + 1)}},
			"a scope with a control in it":  {Scopes: []string{"a\x00b"}},
			"a scope of an unknown API":     {Scopes: []string{"api://nobody/Read"}},
			"claims over 16 KiB":            {Claims: claimsOfSize(16<<10 + 1)},
			"claims of 33 levels":           {Claims: claimsOfDepth(33)},
			"claims that are not JSON":      {Claims: "e30="},
			"a tenant of two path segments": {Tenant: "a/b"},
			"a tenant that climbs the path": {Tenant: ".."},
			"a tenant with a query":         {Tenant: "a.example?p=x"},
			"a tenant over 253 bytes":       {Tenant: letters(254)},
			"a tenant that does not exist":  {Tenant: "nobody.example"},
		} {
			before := w.token(account, forced)
			req.ForceRefresh = true
			_, err := w.try(account, req)
			var typed *entra.Error
			assert.ErrorAs(t, err, &typed, name)
			assert.Equal(t, before, w.token(account, entra.Request{}), name)
		}
		w.token(account, forced)
	})
}
