package devicecode_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/entra/entra"
	"github.com/entra/entra/devicecode"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("os/signal.loop")) } // fuzzing starts that one

// rig is a fake, and a person who enters each code after a delay.
type rig struct {
	*flowtest.Fake
	app entra.App
	cfg devicecode.Config

	mu     sync.Mutex
	user   *entratest.User
	choice entratest.Choice
	delay  time.Duration
	codes  []devicecode.Code
	polls  []float64 // in seconds from the start
}

const never = 100 * time.Hour

func withRig(t *testing.T, test func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{Fake: flowtest.NewFake()}
		r.app, r.cfg = r.PublicApp(), devicecode.Config{Scopes: []string{"User.Read"}, Show: r.show}
		start := time.Now()
		r.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint, Match: func(entratest.Request) bool {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.polls = append(r.polls, time.Since(start).Seconds())
			return false
		}})
		test(t, r)
	})
}

func (r *rig) show(ctx context.Context, code devicecode.Code) error {
	r.mu.Lock()
	r.codes = append(r.codes, code)
	browser, delay := r.Browser(), r.delay
	browser.User, browser.Choice = r.user, r.choice
	r.mu.Unlock()
	select {
	case <-time.After(delay):
		return browser.EnterCode(ctx, code.UserCode)
	case <-ctx.Done():
		return nil
	}
}

func (r *rig) next(user *entratest.User, choice entratest.Choice, delay time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.user, r.choice, r.delay = user, choice, delay
}

func (r *rig) client() *devicecode.Client { return flowtest.Must(devicecode.New(r.app, r.cfg)) }

func (r *rig) token(t *testing.T) (entra.Token, error) {
	return r.client().Token(t.Context(), entra.Request{})
}

func (r *rig) breakPolls(faults ...entratest.Fault) {
	for _, f := range faults {
		f.Endpoint, f.Times = entratest.TokenEndpoint, max(f.Times, 1)
		r.Break(f)
	}
}

func TestPace(t *testing.T) {
	pending := entratest.Fault{Error: "authorization_pending", Number: 70016}
	for name, row := range map[string]struct {
		faults []entratest.Fault
		want   []float64
	}{
		"slow_down adds five seconds for good": {[]entratest.Fault{pending, {Error: "slow_down"}, pending}, []float64{5, 10, 20, 30}},
		"an outage backs off, and then passes": {[]entratest.Fault{{}, {Drop: true}, pending}, []float64{5, 15, 35, 40}},
		"backing off stops at a minute":        {[]entratest.Fault{{Times: 5}}, []float64{5, 15, 35, 75, 135, 195}},
		"Retry-After is honored": {
			[]entratest.Fault{{Status: 429, Header: http.Header{"Retry-After": {"90"}}, Body: "Too Many Requests"}, pending}, []float64{5, 95, 100},
		},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, func(t *testing.T, r *rig) {
				r.breakPolls(row.faults...)
				flowtest.Must(r.token(t))
				assert.Equal(t, row.want, r.polls)
			})
		})
	}
}

func TestServersInterval(t *testing.T) {
	for interval, want := range map[any]float64{7: 7, "8": 8, nil: 5, 0: 5, -1: 5, 0.001: 1} {
		withRig(t, func(t *testing.T, r *rig) {
			r.Break(entratest.Fault{Endpoint: entratest.DeviceCodeEndpoint, Edit: func(reply map[string]any) { reply["interval"] = interval }})
			flowtest.Must(r.token(t))
			assert.Equal(t, []float64{want}, r.polls, interval)
		})
	}
}

func TestACodesLife(t *testing.T) {
	for seconds, want := range map[any]time.Duration{60: time.Minute, nil: 15 * time.Minute, 86400: 12 * time.Hour} {
		withRig(t, func(t *testing.T, r *rig) {
			r.Break(entratest.Fault{Endpoint: entratest.DeviceCodeEndpoint, Edit: func(reply map[string]any) { reply["expires_in"] = seconds }})
			start := time.Now()
			flowtest.Must(r.token(t))
			assert.Equal(t, want, r.codes[0].Expiry.Sub(start), seconds)
		})
	}
}

func TestEndingsAreToldApart(t *testing.T) {
	broken := errors.New("no terminal")
	answer := func(body string) func(*rig) {
		return func(r *rig) { r.breakPolls(entratest.Fault{Status: 400, Body: body}) }
	}
	for name, row := range map[string]struct {
		setUp func(*rig)
		want  error
		after time.Duration
	}{
		"the person declines":      {func(r *rig) { r.choice = entratest.Cancel }, entra.ErrCanceled, 5 * time.Second},
		"the RFC's refusal":        {answer(`{"error":"access_denied"}`), entra.ErrCanceled, 5 * time.Second},
		"a policy blocks the user": {answer(`{"error":"access_denied","error_codes":[53003]}`), entra.ErrDenied, 5 * time.Second},
		"the service says expired": {answer(`{"error":"expired_token"}`), entra.ErrExpired, 5 * time.Second},
		"nobody comes":             {func(r *rig) { r.delay = never }, entra.ErrExpired, 15*time.Minute + time.Second},
		"the outage lasts":         {func(r *rig) { r.breakPolls(entratest.Fault{Times: 999}) }, entra.ErrExpired, 15 * time.Minute},
		"the throttle lasts":       {func(r *rig) { r.Throttle(time.Hour, 0) }, entra.ErrExpired, 15 * time.Minute},
		"Show fails":               {func(r *rig) { r.cfg.Show = func(context.Context, devicecode.Code) error { return broken } }, broken, 0},
		"Show panics":              {func(r *rig) { r.cfg.Show = func(context.Context, devicecode.Code) error { panic("x") } }, entra.ErrUnavailable, 0},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, func(t *testing.T, r *rig) {
				row.setUp(r)
				start := time.Now()
				_, err := r.token(t)
				require.ErrorIs(t, err, row.want)
				for _, kind := range []error{entra.ErrCanceled, entra.ErrDenied, entra.ErrExpired, entra.ErrUnavailable, context.Canceled} {
					assert.Equal(t, errors.Is(row.want, kind), errors.Is(err, kind), kind)
				}
				assert.Equal(t, row.after, time.Since(start))
			})
		})
	}
}

func TestCancellationEndsThePollingAtOnce(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.delay = never
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(7*time.Second, cancel)
		start := time.Now()
		_, err := r.client().Token(ctx, entra.Request{})
		require.ErrorIs(t, err, context.Canceled)
		assert.NotErrorIs(t, err, entra.ErrCanceled)
		assert.NotErrorIs(t, err, entra.ErrExpired)
		assert.Equal(t, 7*time.Second, time.Since(start))
		time.Sleep(time.Minute)
		assert.Equal(t, 1, r.TokenRequestCount())
	})
}

func TestNewRefuses(t *testing.T) {
	_, err := devicecode.New(entra.App{Authority: entra.Tenant("common"), ClientID: "x"}, devicecode.Config{})
	require.ErrorIs(t, err, entra.ErrConfig)
	assert.ErrorContains(t, err, "Config.Show")
	_, err = devicecode.New(entra.App{Authority: entra.B2C("shop", "B2C_1_x"), ClientID: "x"}, devicecode.Config{Show: new(rig).show})
	require.ErrorIs(t, err, entra.ErrConfig)
	assert.ErrorContains(t, err, "B2C")
}

func TestOnlyAStandardProviderGetsTheCredential(t *testing.T) {
	for _, standard := range []bool{false, true} {
		withRig(t, func(t *testing.T, r *rig) {
			r.app.Credential = entra.Secret("stray")
			if standard {
				r.app = r.App()
				r.app.Authority = entra.OIDC(r.Tenant().URL() + "/v2.0")
			}
			client := r.client()
			flowtest.Must(client.Token(t.Context(), entra.Request{}))
			flowtest.Must(client.Silent().Token(t.Context(), entra.Request{ForceRefresh: true}))
			sent := append(r.Requests(entratest.DeviceCodeEndpoint), r.TokenRequests()...)
			require.Len(t, sent, 3)
			for _, request := range sent {
				assert.Equal(t, standard, request.Form.Has("client_secret"))
			}
		})
	}
}

func TestDeviceCodeStaysSecretAndTextIsSafeForATerminal(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.delay = never
		r.Break(entratest.Fault{Endpoint: entratest.DeviceCodeEndpoint, Body: `{"device_code":"very-secret-code","user_code":"AB\u001b",
			"verification_url":"https://login.example/d","verification_uri_complete":"javascript:x"}`})
		r.breakPolls(entratest.Fault{Status: 400, Body: `{"error":"access_denied","error_description":"very-secret-code\u001b"}`})
		client := r.client()
		_, err := client.Token(t.Context(), entra.Request{})
		require.ErrorIs(t, err, entra.ErrCanceled)
		assert.NotContains(t, fmt.Sprintf("%v %+[1]v %#[1]v", []any{err, r.codes, client}), "very-secret")
		assert.NotContains(t, err.Error(), "\x1b")
		assert.Equal(t, "To sign in, open https://login.example/d and enter the code AB.", r.codes[0].Message)
		assert.Empty(t, r.codes[0].CompleteURL)
	})
}

func TestUnusableStartShowsNothing(t *testing.T) {
	for _, body := range []string{`<html>`, `{"user_code":"A","verification_uri":"https://a.example"}`, `{"device_code":"d","user_code":"A","verification_uri":"http://a.example"}`} {
		withRig(t, func(t *testing.T, r *rig) {
			r.Break(entratest.Fault{Endpoint: entratest.DeviceCodeEndpoint, Body: body})
			_, err := r.token(t)
			require.ErrorIs(t, err, entra.ErrInvalidResponse, body)
			assert.Empty(t, r.codes)
		})
	}
}

func TestADeviceCodeOver256KiBIsNotSent(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.Break(entratest.Fault{Endpoint: entratest.DeviceCodeEndpoint, Edit: func(reply map[string]any) {
			reply["device_code"] = strings.Repeat("a", 256<<10+1)
		}})
		_, err := r.token(t)
		require.ErrorIs(t, err, entra.ErrInvalidResponse)
		assert.Empty(t, r.polls)
	})
}

func TestForgedIDTokenIsRefused(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		forged := flowtest.Must(r.IDToken(entratest.TokenOptions{Forged: true, Claims: map[string]any{"aud": r.app.ClientID}}))
		r.breakPolls(entratest.Fault{Edit: func(reply map[string]any) { reply["id_token"] = forged }})
		_, err := r.token(t)
		require.ErrorIs(t, err, entra.ErrInvalidToken)
		assert.ErrorContains(t, err, "signature")
	})
}

func TestRecordedReplies(t *testing.T) {
	start, pending := flowtest.Capture(t, "token/device-code-start.json"), flowtest.Capture(t, "error/authorization-pending.json")
	withRig(t, func(t *testing.T, r *rig) {
		r.delay = never
		r.Break(entratest.Fault{Endpoint: entratest.DeviceCodeEndpoint, Body: start})
		r.breakPolls(entratest.Fault{Status: 400, Body: pending, Times: 999})
		expiry := time.Now().Add(900 * time.Second).Round(0)
		_, err := r.token(t)
		require.ErrorIs(t, err, entra.ErrExpired)
		assert.Equal(t, []devicecode.Code{{Message: "REDACTED", URL: "https://microsoft.com/devicelogin", UserCode: "REDACTED", Expiry: expiry}}, r.codes)
		assert.Len(t, r.polls, 900/5-1)
	})
}
