package webapp_test

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode/webapp"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

func TestTheServicesTextStaysText(t *testing.T) {
	f := newFixture(t, func(f *fixture) { f.cfg.OnError = nil })
	b := f.fake.Browser()
	values := url.Values{
		"state":             {flowtest.Query(f.begin(b, "/page")).Get("state")},
		"error":             {"access_denied"},
		"error_description": {"AADSTS50105: <script>alert(1)</script> Trace ID: t-1 Correlation ID: c-1"},
	}
	got := f.deliver(b, values)
	assert.Equal(t, http.StatusForbidden, got.status)
	assert.NotContains(t, got.body, "<script")
	for _, want := range []string{"&lt;script&gt;alert(1)", "AADSTS50105", "c-1", `href="/signin?return_to=%2Fpage"`} {
		assert.Contains(t, got.body, want)
	}
	assert.Equal(t, "text/html; charset=utf-8", got.header.Get("Content-Type"))
	assert.Contains(t, got.header.Get("Content-Security-Policy"), "default-src 'none'")
	assert.Equal(t, "nosniff", got.header.Get("X-Content-Type-Options"))
	assert.Equal(t, "no-referrer", got.header.Get("Referrer-Policy"))
}

func TestAnErrorWithNoStateIsReportedButNotQuoted(t *testing.T) {
	f := newFixture(t)
	b := f.signedIn()
	got := f.deliver(b, url.Values{"error": {"call this number"}, "error_description": {"AADB2C90091: call this number"}})
	assert.ErrorIs(t, f.lastError(), entra.ErrCanceled)
	assert.NotContains(t, got.body, "this number")
	assert.NotContains(t, f.deliver(b, url.Values{"error": {"call this number"}}).body, "this number")
	assert.True(t, f.works(f.cookies(b)))
}

func TestAMalformedCallbackIsRefused(t *testing.T) {
	f := newFixture(t)
	for name, row := range map[string]struct {
		method string
		change func(url.Values)
		want   int
	}{
		"it has no code":      {"POST", func(v url.Values) { v.Del("code") }, 400},
		"it has no state":     {"POST", func(v url.Values) { v.Del("state") }, 400},
		"it has two codes":    {"POST", func(v url.Values) { v.Add("code", "x") }, 400},
		"it is huge":          {"POST", func(v url.Values) { v.Set("x", strings.Repeat("x", 70<<10)) }, 400},
		"it has another code": {"POST", func(v url.Values) { v.Set("code", f.answer(f.fake.Browser(), "/page").Get("code")) }, 401},
		"its method is wrong": {"PUT", func(url.Values) {}, 405},
		"a whole one passes":  {"POST", func(url.Values) {}, 303},
	} {
		t.Run(name, func(t *testing.T) {
			b := f.fake.Browser()
			values := f.answer(b, "/page")
			row.change(values)
			assert.Equal(t, row.want, f.send(b, row.method, "/callback", values).status)
			assert.Equal(t, row.want == 303, f.works(f.cookies(b)))
		})
	}
}

func TestTheAppsOwnFaultIsLoggedAndNotShown(t *testing.T) {
	var log flowtest.Log
	f := newFixture(t, func(f *fixture) {
		f.app.Credential, f.app.Logger = entra.Secret("not-the-secret"), log.Logger()
	})
	b := f.fake.Browser()
	values := f.answer(b, "/page")
	got := f.deliver(b, values)
	assert.Equal(t, http.StatusInternalServerError, got.status)
	assert.Contains(t, log.String(), "the client secret is wrong")
	assert.NotContains(t, got.body, "secret")
	for _, secret := range []string{"not-the-secret", values.Get("code"), values.Get("state")} {
		assert.NotContains(t, got.body+log.String(), secret)
	}
}

func TestOnErrorReplacesThePage(t *testing.T) {
	f := newFixture(t, func(f *fixture) {
		f.cfg.OnError = func(w http.ResponseWriter, _ *http.Request, failure webapp.Failure) {
			http.Error(w, "ours "+failure.RetryURL, failure.Status)
		}
	})
	b := f.fake.Browser()
	b.Choice = entratest.Cancel
	page := f.browse(b, "/page")
	assert.Equal(t, "ours /signin?return_to=%2Fpage\n", page.Body)
	assert.Equal(t, "no-store", page.Header.Get("Cache-Control"))
	assert.Equal(t, "Unauthorized\n", f.get(b, "/page", "Sec-Fetch-Mode", "cors").body)
}

func TestZeroValuesDoNotPanic(t *testing.T) {
	user, ok := webapp.FromContext(t.Context())
	assert.False(t, ok)
	_, err := user.Token(t.Context(), entra.Request{})
	assert.ErrorIs(t, err, entra.ErrInteractionRequired)

	var none context.Context
	_, refused := user.Token(none, entra.Request{})
	assert.ErrorIs(t, refused, entra.ErrConfig)

	for _, site := range []*webapp.Site{nil, {}} {
		for _, serve := range []http.HandlerFunc{
			site.Handler(nil).ServeHTTP, site.Require(nil).ServeHTTP, webapp.Failure{}.ServeHTTP,
			func(w http.ResponseWriter, r *http.Request) { site.Challenge(w, r, err) },
			func(w http.ResponseWriter, r *http.Request) { site.SignIn(w, r, "", entra.SignInOptions{}) },
		} {
			w := httptest.NewRecorder()
			serve(w, httptest.NewRequest(http.MethodGet, "/", nil))
			assert.Equal(t, http.StatusInternalServerError, w.Code)
		}
	}
}

func TestNothingPrintsAKeyOrAToken(t *testing.T) {
	secret := []byte("0123456789abcdef0123456789abcdef")
	f := newFixture(t, func(f *fixture) { f.cfg.Keys = [][]byte{secret} })
	token := f.open(f.fake.Browser(), "/token").Body
	var out bytes.Buffer
	for _, value := range []any{f.cfg, &f.cfg, f.site, f.user} {
		fmt.Fprintf(&out, "%v %+v %#v %s %d", value, value, value, value, value)
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "value", value)
	}
	assert.Contains(t, out.String(), entratest.RedirectURI)
	for _, hidden := range []string{string(secret), "48 49 50", "0x30, 0x31", "MDEyMzQ1", token, f.user.Identity.Raw(), f.fake.Registration().Secret()} {
		assert.NotContains(t, out.String(), hidden)
	}
}

func TestThePageShowsNoProseButTheServices(t *testing.T) {
	f := newFixture(t)
	b := f.fake.Browser()
	got := f.deliver(b, url.Values{"state": {flowtest.Query(f.begin(b, "/page")).Get("state")}, "error": {"a", "b"}})
	assert.ErrorContains(t, f.lastError(), "twice")
	assert.NotContains(t, got.body, "twice")

	w := httptest.NewRecorder()
	webapp.Failure{Err: &entra.Error{CorrelationID: "call this number"}}.ServeHTTP(w, nil)
	assert.NotContains(t, w.Body.String(), "this number")
	assert.Equal(t, "no-store", w.Header().Get("Cache-Control"))
}

func TestAnExpiredIDTokenIsAFailureAndNotALateReply(t *testing.T) {
	f := newFixture(t)
	b := f.signedIn()
	old, err := f.fake.IDToken(entratest.TokenOptions{Claims: map[string]any{"exp": time.Now().Add(-time.Hour).Unix()}})
	require.NoError(t, err)
	f.fake.EditTokenReplies(flowtest.Object{"id_token": old})
	assert.Equal(t, http.StatusBadRequest, f.deliver(b, f.answer(b, "/signin")).status)
	assert.ErrorIs(t, f.lastError(), entra.ErrExpired)
}
