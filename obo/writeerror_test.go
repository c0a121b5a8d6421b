package obo_test

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/obo"
	"github.com/entra/entra/verify"
)

func written(err error) *httptest.ResponseRecorder {
	recorder := httptest.NewRecorder()
	obo.WriteError(recorder, err)
	return recorder
}

func challengeOf(t *testing.T, err error) entra.Challenge {
	t.Helper()
	reply := written(err)
	require.Equal(t, http.StatusUnauthorized, reply.Code)
	challenge, ok := entra.ParseChallenge(reply.Header())
	require.True(t, ok, reply.Header())
	return challenge
}

func TestTheDocumentedClaimsError(t *testing.T) {
	const claims = `{"access_token":{"polids":{"essential":true,"values":["00aa00aa-bb11-cc22-dd33-44ee44ee44ee"]}}}`
	w := setUp(t)
	w.fake.ReplaceNextTokenReply(400, object{
		"error": "interaction_required", "error_description": "AADSTS50079: You must enroll.\r\nTrace ID: trace", "error_codes": []int{50079},
		"timestamp": "2017-05-01 22:43:20Z", "trace_id": "trace", "correlation_id": "correlation", "claims": claims,
	})
	_, err := w.try(w.assertion(minted{}), plain)
	assert.Equal(t, &entra.Error{
		Code: "interaction_required", Description: "AADSTS50079: You must enroll.\r\nTrace ID: trace", ServiceCode: "AADSTS50079", Numbers: []int{50079},
		Claims: claims, Tenant: w.fake.Tenant().ID(), Scopes: w.cfg.Scopes, StatusCode: 400,
		TraceID: "trace", CorrelationID: "correlation", Timestamp: time.Date(2017, 5, 1, 22, 43, 20, 0, time.UTC),
	}, flowtest.Failure(t, err, entra.ErrInteractionRequired))
	assert.Equal(t, fmt.Sprintf(`Bearer realm=%q, error="insufficient_claims", claims=%q`, w.fake.Tenant().ID(), base64.StdEncoding.EncodeToString([]byte(claims))),
		written(err).Header().Get("WWW-Authenticate"))
}

func TestClaimsChallenge(t *testing.T) {
	w := setUp(t)
	w.app.Capabilities = []string{"cp1"}
	w.rebuild().api.RequireMFA(true)
	_, err := w.try(w.assertion(minted{}), plain)
	e := flowtest.Failure(t, err, entra.ErrInteractionRequired)
	assert.Equal(t, "AADSTS50076", e.ServiceCode)
	assert.Equal(t, entra.Challenge{Error: "insufficient_claims", Claims: e.Claims}, challengeOf(t, err))

	stepped := w.assertion(minted{MFA: true})
	before := w.token(stepped, plain)
	after := w.token(stepped, entra.Request{Claims: e.Claims})
	assert.JSONEq(t, strings.Replace(e.Claims, `"polids"`, `"xms_cc":{"values":["cp1"]},"polids"`, 1), w.fake.LastTokenRequest().Form.Get("claims"))
	assert.NotEqual(t, before, after)
	assert.Equal(t, after, w.token(stepped, plain))
}

func TestMissingConsentTravelsBack(t *testing.T) {
	w := setUp(t)
	middle := flowtest.Must(w.fake.Tenant().AddApp(entratest.AppConfig{Scopes: []string{"Use"}}))
	w.app = middle.App()
	assertion := w.rebuild().assertion(minted{API: middle})
	for _, claims := range []string{"", `{"access_token":{}}`} {
		_, err := w.try(assertion, entra.Request{Claims: claims})
		assert.Equal(t, entra.Challenge{Error: "consent_required", Scopes: w.cfg.Scopes, Claims: claims}, challengeOf(t, err))
	}
	require.NoError(t, w.fake.Tenant().Consent(middle, w.cfg.Scopes...))
	w.token(assertion, plain)
}

func TestADownstreamAPIsChallenge(t *testing.T) {
	const c1 = `{"access_token":{"acrs":{"essential":true,"value":"c1"}}}`
	call := func(w *world, api http.Handler, assertion string) error {
		server := httptest.NewServer(api)
		defer server.Close()
		resp, err := entra.HTTPClient(w.client.For(assertion)).Get(server.URL)
		if err == nil {
			assert.Equal(t, http.StatusOK, resp.StatusCode)
			err = resp.Body.Close()
		}
		return err
	}
	t.Run("is met silently if the user can, and otherwise passed on", func(t *testing.T) {
		w := setUp(t)
		w.fake.Tenant().RequireMFAForContext("c1")
		api := flowtest.Must(verify.New(w.api.App(), verify.Config{})).Middleware(verify.RequireAuthContext("c1")(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})))
		assert.JSONEq(t, c1, challengeOf(t, call(w, api, w.assertion(minted{}))).Claims)
		assert.NoError(t, call(w, api, w.assertion(minted{MFA: true})))
	})
	for name, tc := range map[string]struct {
		header string
		want   entra.Challenge
	}{
		"claims":    {`Bearer error="insufficient_claims", claims="` + base64.StdEncoding.EncodeToString([]byte(c1)) + `"`, entra.Challenge{Error: "insufficient_claims", Claims: c1}},
		"consent":   {`Bearer error="consent_required", scope="api://third/Read"`, entra.Challenge{Error: "consent_required", Scopes: []string{"api://third/Read"}}},
		"a sign-in": {`Bearer error="interaction_required"`, entra.Challenge{Error: "interaction_required"}},
	} {
		t.Run("for "+name+" is passed on when it stands", func(t *testing.T) {
			w := setUp(t)
			assert.Equal(t, tc.want, challengeOf(t, call(w, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("WWW-Authenticate", tc.header)
				w.WriteHeader(http.StatusUnauthorized)
			}), w.assertion(minted{}))))
		})
	}
}

func TestWriteErrorPicksTheStatusAndLeaksNothing(t *testing.T) {
	const detail = "private detail"
	ours := func(kind error) error {
		return &url.Error{Op: "Get", Err: &entra.Error{Description: detail, Err: kind}}
	}
	_, missingFile := os.Open(t.TempDir() + "/" + detail)
	_, badURL := http.NewRequest(http.MethodGet, "%"+detail, nil)
	for name, tc := range map[string]struct {
		err       error
		status    int
		challenge string
	}{
		"the user must sign in":       {ours(entra.ErrInteractionRequired), 401, `error="interaction_required"`},
		"a bare kind counts too":      {entra.ErrConsentRequired, 401, `error="consent_required"`},
		"the token is invalid":        {ours(entra.ErrInvalidToken), 401, `error="invalid_token"`},
		"the token has expired":       {ours(entra.ErrExpired), 401, "expired"},
		"the user is denied":          {ours(entra.ErrDenied), 403, ""},
		"the tenant is refused":       {ours(errors.Join(entra.ErrInvalidToken, entra.ErrDenied)), 403, ""},
		"the service is down":         {ours(entra.ErrUnavailable), 503, ""},
		"its reply is unreadable":     {ours(entra.ErrInvalidResponse), 502, ""},
		"the app's secret is wrong":   {ours(entra.ErrInvalidClient), 500, ""},
		"the app is set up wrongly":   {ours(entra.ErrConfig), 500, ""},
		"the API is unreachable":      {&url.Error{Op: "Get", Err: errors.New(detail)}, 502, ""},
		"its reply breaks off":        {&net.OpError{Op: "read", Err: errors.New(detail)}, 502, ""},
		"it times out":                {&url.Error{Op: "Get", Err: os.ErrDeadlineExceeded}, 504, ""},
		"the deadline passes":         {fmt.Errorf("%s: %w", detail, context.DeadlineExceeded), 504, ""},
		"a file is missing":           {missingFile, 500, ""},
		"the API's address is no URL": {badURL, 500, ""},
		"the error is a nil pointer":  {(*entra.Error)(nil), 500, ""},
	} {
		t.Run(name, func(t *testing.T) {
			reply := written(tc.err)
			assert.Equal(t, tc.status, reply.Code)
			assert.Equal(t, http.StatusText(tc.status)+"\n", reply.Body.String())
			assert.Equal(t, tc.challenge == "", reply.Header().Get("WWW-Authenticate") == "")
			assert.Contains(t, reply.Header().Get("WWW-Authenticate"), tc.challenge)
			assert.NotContains(t, fmt.Sprint(reply.Header()), detail)
		})
	}
	assert.Empty(t, written(nil).Header())
	assert.NotPanics(t, func() { obo.WriteError(nil, entra.ErrDenied) })
}

func TestWriteErrorPassesOnRetryAfter(t *testing.T) {
	w := setUp(t)
	w.fake.Throttle(time.Minute, 1)
	_, err := w.try(w.assertion(minted{}), plain)
	assert.Equal(t, http.StatusServiceUnavailable, written(err).Code)
	assert.Equal(t, "60", written(err).Header().Get("Retry-After"))
}

func TestRefusalIsWriteErrorsAnswerAsAValue(t *testing.T) {
	stepUp := &entra.Error{Err: entra.ErrInteractionRequired, Claims: "{}", Tenant: "contoso.com"}
	challenge := `Bearer realm="contoso.com", error="insufficient_claims", claims="e30="`
	require.Equal(t, entra.Refusal{Status: http.StatusUnauthorized, Err: stepUp, Challenge: challenge}, obo.Refusal(stepUp))
	busy := &entra.Error{Err: entra.ErrUnavailable, RetryAfter: time.Minute}
	require.Equal(t, entra.Refusal{Status: http.StatusServiceUnavailable, Err: busy, RetryAfter: time.Minute}, obo.Refusal(busy))
	require.Zero(t, obo.Refusal(nil))
}
