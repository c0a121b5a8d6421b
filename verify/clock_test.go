package verify_test

import (
	"context"
	"fmt"
	"net/url"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/devicecode"
	"github.com/entra/entra/implicit"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/ropc"
)

// renews checks that source gives a token for an hour of this machine's clock,
// and another once that has expired.
func renews(t *testing.T, source entra.Source) {
	t.Helper()
	first, err := source.Token(t.Context(), entra.Request{})
	require.NoError(t, err)
	assert.Equal(t, time.Hour, time.Until(first.Expiry))

	time.Sleep(90 * time.Minute)
	second, err := source.Token(t.Context(), entra.Request{})
	require.NoError(t, err)
	assert.NotEqual(t, first.AccessToken, second.AccessToken)
}

func TestAWrongClockSignsInAndRenews(t *testing.T) {
	for _, ahead := range []time.Duration{40 * time.Minute, -40 * time.Minute, -3 * time.Hour, day, -day} {
		for name, svc := range services {
			t.Run(fmt.Sprintf("the code flow at %s, %s ahead", name, ahead), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					client, in, err := (&signingIn{service: svc, ahead: ahead}).signIn(t.Context(), nil, nil)
					require.NoError(t, err)
					renews(t, client.For(in.Account))
				})
			})
		}
		site := &signingIn{service: workforce, ahead: ahead, mint: func(now time.Time) string { return workforce.idToken(nil, issuedAt(now, "")) }}
		t.Run(fmt.Sprintf("a device code, %s ahead", ahead), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				client := flowtest.Must(devicecode.New(site.app(), devicecode.Config{
					Scopes: apiScopes, Show: func(context.Context, devicecode.Code) error { return nil },
				}))
				_, err := client.SignIn(t.Context(), entra.Request{})
				require.NoError(t, err)
				renews(t, client.Silent())
			})
		})
		t.Run(fmt.Sprintf("a password, %s ahead", ahead), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				client := flowtest.Must(ropc.New(site.app(), ropc.Config{Scopes: apiScopes}))
				in, err := client.SignIn(t.Context(), "user", "password", entra.Request{})
				require.NoError(t, err)
				renews(t, client.For(in.Account))
			})
		})
	}
}

func TestWhatAReplysDateDoesNotExcuse(t *testing.T) {
	longAgo := time.Date(1999, 1, 1, 0, 0, 0, 0, time.UTC).Unix()
	tests := []struct {
		name   string
		site   signingIn
		claims object
		reason string
	}{
		{"a clock over a day slow", signingIn{ahead: day + time.Second}, nil, "set the clock"},
		{"a clock over a day fast", signingIn{ahead: -day - time.Second}, nil, "set the clock"},
		{"a reply with no date", signingIn{ahead: time.Hour, noDate: true}, nil, "this machine's clock"},
		{"a token that has expired by both clocks", signingIn{ahead: time.Hour}, object{"exp": longAgo}, "expired"},
		{"a token with no expiry", signingIn{ahead: time.Hour}, object{"exp": nil}, "no expiry"},
		{"another issuer", signingIn{ahead: time.Hour}, object{"iss": "https://other.example"}, "its issuer is"},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				tt.site.service = workforce
				_, _, err := tt.site.signIn(t.Context(), nil, tt.claims)
				expect(t, err, tt.reason)
			})
		})
	}
}

func TestOtherTokensAreJudgedByThisMachinesClock(t *testing.T) {
	site := &signingIn{service: workforce, ahead: 40 * time.Minute}
	now := time.Now().Add(site.ahead)

	v := newVerifier(site.app())
	expect(t, check(t, v, workforce.accessToken(issuedAt(now, ""))), "not valid until")
	_, err := v.IDToken(t.Context(), workforce.idToken(nil, issuedAt(now, "n")), "n")
	expect(t, err, "not valid until")

	client := flowtest.Must(implicit.New(site.app(), implicit.Config{RedirectURI: redirectURI}))
	attempt := flowtest.Must(client.Begin(t.Context(), entra.SignInOptions{}))
	reply := url.Values{"state": {attempt.State}, "id_token": {workforce.idToken(nil, issuedAt(now, nonceOf(attempt)))}}
	_, err = client.Complete(t.Context(), attempt, reply)
	expect(t, err, "not valid until")
}
