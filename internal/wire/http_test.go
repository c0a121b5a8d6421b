package wire_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/internal/wire"
)

func TestRetries(t *testing.T) {
	ok, refused := answer{body: good}, answer{err: &net.OpError{Op: "dial", Err: errors.New("refused")}}
	unmatched := answer{status: 401, body: `{"error":"invalid_client","error_codes":[700213]}`}
	padded := func(size int) answer { return answer{body: good + strings.Repeat(" ", size-len(good))} }
	for name, row := range map[string]struct {
		answers  []answer
		once     bool
		requests int
		kind     error
	}{
		"a 5xx is retried":                         {[]answer{{status: 502}, ok}, false, 2, nil},
		"a network fault is retried":               {[]answer{{err: io.EOF}, ok}, false, 2, nil},
		"but only once":                            {[]answer{{status: 500}}, false, 2, entra.ErrUnavailable},
		"a code is not resent after a 5xx":         {[]answer{{status: 500}, ok}, true, 1, entra.ErrUnavailable},
		"nor after a cut connection":               {[]answer{{err: &net.OpError{Op: "read", Err: io.EOF}}, ok}, true, 1, entra.ErrUnavailable},
		"a code that never left is resent":         {[]answer{refused, ok}, true, 2, nil},
		"a missed federated credential is retried": {[]answer{unmatched, ok}, false, 2, nil},
		"a wrong one fails the second time":        {[]answer{unmatched}, false, 2, entra.ErrInvalidClient},
		"it does not resend a code":                {[]answer{unmatched, ok}, true, 1, entra.ErrInvalidClient},
		"another 401 is final":                     {[]answer{{status: 401, body: `{"error":"invalid_client","error_codes":[700211]}`}, ok}, false, 1, entra.ErrInvalidClient},
		"a 429 is not retried":                     {[]answer{{status: 429}, ok}, false, 1, entra.ErrUnavailable},
		"nor is a refusal":                         {[]answer{{status: 400, body: `{"error":"invalid_client"}`}, ok}, false, 1, entra.ErrInvalidClient},
		"a redirect is not followed":               {[]answer{{status: 307, header: http.Header{"Location": {"https://else.example/"}}}, ok}, false, 1, entra.ErrInvalidResponse},
		"a token in a failure does not count":      {[]answer{{status: 400, body: good}}, false, 1, entra.ErrInvalidResponse},
		"an error in a success does":               {[]answer{{body: `{"error":"invalid_grant","access_token":"at"}`}}, false, 1, entra.ErrInteractionRequired},
		"an HTML page is no reply":                 {[]answer{{body: "<html>"}}, false, 1, entra.ErrInvalidResponse},
		"a proxy's timeout is worth a new try":     {[]answer{{status: 408}}, false, 1, entra.ErrUnavailable},
		"1 MiB is read":                            {[]answer{padded(1 << 20)}, false, 1, nil},
		"a byte more is not":                       {[]answer{padded(1<<20 + 1)}, false, 1, entra.ErrInvalidResponse},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				c, s := client(t, entra.App{HTTPClient: &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return nil }}}, row.answers...)
				grant := refresh(c, "rt")
				grant.Once = row.once
				_, err := c.Token(t.Context(), grant)
				assert.ErrorIs(t, err, row.kind)
				assert.Len(t, s.requests, row.requests)
			})
		})
	}
}

func TestAnEndlessReplyIsReadNoFurtherThanTheLimit(t *testing.T) {
	body := strings.NewReader(strings.Repeat(" ", 2<<20))
	c, _ := client(t, entra.App{HTTPClient: &http.Client{Transport: flowtest.RoundTripFunc(func(*http.Request) (*http.Response, error) {
		return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(body)}, nil
	})}})
	_, err := c.Token(t.Context(), refresh(c, "rt"))
	assert.ErrorIs(t, err, entra.ErrInvalidResponse)
	assert.Equal(t, 1<<20-1, body.Len())
}

func TestASilentServiceTimesOut(t *testing.T) {
	for timeout, wait := range map[time.Duration]time.Duration{0: 30250 * time.Millisecond, time.Second: 2250 * time.Millisecond} {
		synctest.Test(t, func(t *testing.T) {
			c, _ := client(t, entra.App{HTTPClient: &http.Client{Timeout: timeout, Transport: flowtest.RoundTripFunc(func(r *http.Request) (*http.Response, error) {
				<-r.Context().Done()
				return nil, r.Context().Err()
			})}})
			ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
			defer cancel()
			start := time.Now()
			_, err := c.Token(ctx, refresh(c, "rt"))
			assert.ErrorIs(t, err, entra.ErrUnavailable)
			assert.Equal(t, wait, time.Since(start))
		})
	}
}

func TestThrottling(t *testing.T) {
	for _, status := range []int{429, 503} {
		for header, wait := range map[string]time.Duration{
			"60": time.Minute, "Sat, 01 Jan 2000 00:02:00 GMT": 2 * time.Minute, "99999999999999999999": time.Hour,
		} {
			synctest.Test(t, func(t *testing.T) {
				c, s := client(t, entra.App{}, answer{status: status, header: http.Header{"Retry-After": {header}}, body: "Slow down"}, answer{body: good})
				_, err := c.Token(t.Context(), refresh(c, "alice"))
				require.ErrorIs(t, err, entra.ErrUnavailable)
				assert.Equal(t, wait, flowtest.Details(t, err).RetryAfter)

				time.Sleep(wait - time.Second)
				again := refresh(c, "alice")
				again.Scopes = []string{"A", "openid"}
				_, err = c.Token(t.Context(), again)
				require.ErrorIs(t, err, entra.ErrUnavailable)
				assert.Equal(t, time.Second, flowtest.Details(t, err).RetryAfter)
				assert.Len(t, s.requests, 1)

				_, err = c.Token(t.Context(), refresh(c, "bob"))
				require.NoError(t, err, "other users are not held up")
				time.Sleep(time.Second)
				_, err = c.Token(t.Context(), refresh(c, "alice"))
				assert.NoError(t, err)
			})
		}
	}
	t.Run("an unreadable or past Retry-After is none", func(t *testing.T) {
		for _, header := range []string{"soon", "-5", "Sat, 01 Jan 1994 00:00:00 GMT"} {
			_, err := exchange(t, answer{status: 429, header: http.Header{"Retry-After": {header}}})
			assert.Zero(t, flowtest.Details(t, err).RetryAfter, header)
		}
	})
	t.Run("another password does not get round it", func(t *testing.T) {
		c, s := client(t, entra.App{}, answer{status: 429, header: http.Header{"Retry-After": {"60"}}})
		for _, password := range []string{"one", "two"} {
			_, err := c.Token(t.Context(), wire.Grant{Authority: c.Authority, Form: url.Values{"username": {"alice"}, "password": {password}}})
			assert.ErrorIs(t, err, entra.ErrUnavailable)
		}
		assert.Len(t, s.requests, 1)
	})
	t.Run("cancellation ends the pause before a retry", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			c, s := client(t, entra.App{}, answer{status: 503})
			ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
			defer cancel()
			_, err := c.Token(ctx, refresh(c, "rt"))
			assert.ErrorIs(t, err, context.DeadlineExceeded)
			assert.Len(t, s.requests, 1)
		})
	})
	t.Run("10,000 throttles are kept", func(t *testing.T) {
		c, s := client(t, entra.App{}, answer{status: 429, header: http.Header{"Retry-After": {"3600"}}})
		sent := func(user int) bool {
			before := len(s.requests)
			_, _ = c.HTTP.Do(t.Context(), wire.Call{URL: "https://login.example/", ThrottleKey: fmt.Sprint(user)})
			return len(s.requests) > before
		}
		for user := range 10_001 {
			sent(user)
		}
		assert.False(t, sent(1))
		assert.True(t, sent(0))
	})
}

func TestTheUsersCookieJarIsNotUsed(t *testing.T) {
	jar, err := cookiejar.New(nil)
	require.NoError(t, err)
	own := &http.Client{Jar: jar}
	c, s := client(t, entra.App{HTTPClient: own}, answer{body: good, header: http.Header{"Set-Cookie": {"session=alice"}}})
	for range 2 {
		_, err = c.Token(t.Context(), refresh(c, "rt"))
		require.NoError(t, err)
	}
	assert.Empty(t, s.requests[1].Cookies())
	assert.Same(t, jar, own.Jar)
}

func TestAQuotedRequestLeaksNoSecret(t *testing.T) {
	long := strings.Repeat("assertion-", 1000)
	for name, credential := range map[string]entra.Credential{"in the form": entra.Secret(secret), "in a header": entra.BasicSecret(secret)} {
		t.Run(name, func(t *testing.T) {
			c, _ := client(t, entra.App{Credential: credential, HTTPClient: &http.Client{Transport: flowtest.RoundTripFunc(func(r *http.Request) (*http.Response, error) {
				quoted := fmt.Sprint(r.Header.Get("Authorization"), secret, url.QueryEscape(secret), " hunter2 alice ", long)
				body := fmt.Sprintf(`{"error":"invalid_request","error_description":%q,"trace_id":%[1]q,"claims":%q}`, quoted, secret)
				return (&script{answers: []answer{{status: 400, body: body}}}).RoundTrip(r)
			})}})
			_, err := c.Token(t.Context(), wire.Grant{Authority: c.Authority, Form: url.Values{"username": {"alice"}, "password": {"hunter2"}, "assertion": {long}}})
			e := flowtest.Details(t, err)
			assert.Contains(t, e.Description, "alice")
			assert.NotContains(t, e.Description, "hunter2")
			for _, part := range []string{"s3cret", "assertion-", "MTExMTExMTEt"} {
				assert.NotContains(t, fmt.Sprintf("%v %#v", e, *e), part)
			}
		})
	}
	_, err := exchange(t, answer{err: errors.New("cannot send old-refresh-token")})
	assert.NotContains(t, err.Error(), "old-refresh-token")
	_, err = exchange(t, answer{status: 403, body: "<html>private</html>"})
	assert.NotContains(t, fmt.Sprintf("%#v", *flowtest.Details(t, err)), "private")
}

func TestQuotedHeadersAndCookiesAreHidden(t *testing.T) {
	c, _ := client(t, entra.App{}, answer{status: 400, body: `{"error":"x","error_description":"api-key and session-id"}`})
	_, err := c.HTTP.Do(t.Context(), wire.Call{URL: "https://portal.example/", Prepare: func(_ context.Context, _ url.Values, header http.Header) error {
		header.Set("X-Key", "api-key")
		header.Set("Cookie", "a=session-id; b=other")
		return nil
	}})
	assert.Equal(t, "[redacted] and [redacted]", flowtest.Details(t, err).Description)
}

type credential func(entra.TokenRequest) error

func (c credential) Authenticate(_ context.Context, r entra.TokenRequest) error { return c(r) }

func TestACredentialsFailureSendsNothingAndEndsNoGrant(t *testing.T) {
	for cause, kind := range map[error]error{
		errors.New("the vault is down"):                           entra.ErrUnavailable,
		(*entra.Error)(nil):                                       entra.ErrUnavailable,
		&entra.Error{ServiceCode: "AADSTS50057"}:                  entra.ErrDenied,
		&entra.Error{Err: entra.ErrConfig}:                        entra.ErrConfig,
		&entra.Error{Code: "invalid_grant", SubCode: "bad_token"}: entra.ErrInteractionRequired,
	} {
		c, s := client(t, entra.App{Credential: credential(func(entra.TokenRequest) error { return cause })})
		_, err := c.Token(t.Context(), refresh(c, "rt"))
		assert.ErrorIs(t, err, kind)
		assert.ErrorIs(t, err, cause)
		assert.Zero(t, wire.JudgeRefresh(err, true))
		assert.Empty(t, s.requests)
	}
}
