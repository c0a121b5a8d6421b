package authcode_test

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/internal/signin"
)

func TestAnAttemptSendsAtMostThreeCodes(t *testing.T) {
	for name, tc := range map[string]struct {
		throttled   bool
		codes, sent int
	}{
		"500 junk codes at once cost three requests": {codes: 500, sent: 3},
		"so they do while the service answers 429":   {throttled: true, codes: 500, sent: 3},
		"one code 500 times at once costs one":       {codes: 1, sent: 1},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := workforce(t)
				attempt := flowtest.Must(w.client.Begin(t.Context(), options{}))
				if tc.throttled {
					w.fake.Throttle(time.Second, 0)
				}
				for range 2 {
					var callers sync.WaitGroup
					for i := range 500 {
						callers.Go(func() {
							_, err := w.complete(attempt, url.Values{"state": {attempt.State}, "code": {"junk" + strconv.Itoa(i%tc.codes)}})
							assert.ErrorIs(t, err, signin.ErrCodeSent)
						})
					}
					callers.Wait()
					assert.Equal(t, tc.sent, w.fake.TokenRequestCount())
					time.Sleep(59 * time.Minute / 2)
				}
				w.fake.Restore()
				w.signIn(nil, options{}) // other attempts are not held up
			})
		})
	}
	t.Run("the right code passes after two wrong ones", func(t *testing.T) {
		w := workforce(t)
		attempt, reply := w.browse(nil, options{})
		for _, code := range []string{"a", "b"} {
			_, err := w.complete(attempt, url.Values{"state": {attempt.State}, "code": {code}})
			require.Error(t, err)
		}
		_, err := w.complete(attempt, reply)
		assert.NoError(t, err)
	})
}

// flaky is a credential that fails while *down is set.
type flaky struct {
	entra.Credential
	down *bool
}

func (f flaky) Authenticate(ctx context.Context, request entra.TokenRequest) error {
	if *f.down {
		return errors.New("the vault is down")
	}
	return f.Credential.Authenticate(ctx, request)
}

func TestACodeThatNeverLeftMayBeTriedAgain(t *testing.T) {
	for name, breakWhile := range map[string]func(w *world, down *bool){
		"no connection could be made": func(w *world, down *bool) {
			w.intercept(func(r *http.Request, fake http.RoundTripper) (*http.Response, error) {
				if *down && r.Method == http.MethodPost {
					return nil, &net.OpError{Op: "dial", Err: errors.New("no route")}
				}
				return fake.RoundTrip(r)
			})
		},
		"the credential failed": func(w *world, down *bool) { w.app.Credential = flaky{w.app.Credential, down} },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w, down := workforce(t), true
				breakWhile(w, &down)
				attempt, reply := w.rebuild().browse(nil, options{})
				for range 5 {
					_, err := w.complete(attempt, reply)
					require.ErrorIs(t, err, entra.ErrUnavailable)
					require.NotErrorIs(t, err, signin.ErrCodeSent)
				}
				down = false
				_, err := w.complete(attempt, reply)
				assert.NoError(t, err)
			})
		})
	}
	t.Run("the caller had given up", func(t *testing.T) {
		w := workforce(t)
		w.signIn(nil, options{}) // fetches the keys
		attempt, reply := w.browse(nil, options{})
		ended, cancel := context.WithCancel(t.Context())
		cancel()
		_, err := w.client.Complete(ended, attempt, reply)
		require.ErrorIs(t, err, context.Canceled)
		_, err = w.complete(attempt, reply)
		assert.NoError(t, err)
	})
}
