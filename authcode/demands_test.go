package authcode_test

import (
	"net/http"
	"net/url"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

const (
	c1InAccessToken = `{"access_token":{"acrs":{"essential":true,"value":"c1"}}}`
	c1InIDToken     = `{"id_token":{"acrs":{"essential":true,"value":"c1"}}}`
)

func TestClaimsThatTheUserDeletesGoAgainWithTheCode(t *testing.T) {
	for name, claims := range map[string]string{"the access token's": c1InAccessToken, "the ID token's": c1InIDToken} {
		t.Run(name+" stay in the error too", func(t *testing.T) {
			w := workforce(t)
			w.tenant.RequireMFAForContext("c1")
			attempt := flowtest.Must(w.client.Begin(t.Context(), options{Claims: claims}))
			_, err := w.complete(attempt, w.answer(nil, flowtest.WithoutParameter(t, attempt.URL, "claims")))
			assert.Equal(t, claims, w.fake.LastTokenRequest().Form.Get("claims"))
			retry := flowtest.Failure(t, err, entra.ErrInteractionRequired).Claims
			assert.Contains(t, retry, claims[1:len(claims)-1])
			assert.True(t, w.signIn(nil, options{Claims: retry}).Identity.HasAuthContext("c1"))
		})
	}
}

func TestEssentialClaimsAreCheckedInTheIDToken(t *testing.T) {
	essential := func(name, more string) string { return `{"id_token":{"` + name + `":{"essential":true` + more + `}}}` }
	for name, tc := range map[string]struct {
		demanded string
		has      object
		ok       bool
	}{
		"a list that has the value passes":     {c1InIDToken, object{"acrs": []string{"c2", "c1"}}, true},
		"a list that lacks it is refused":      {c1InIDToken, object{"acrs": []string{"c10"}}, false},
		"a missing claim is refused":           {c1InIDToken, object{"acrs": nil}, false},
		"a claim in another case is not it":    {c1InIDToken, object{"acrs": nil, "Acrs": "c1"}, false},
		"one of the values passes":             {essential("level", `,"values":["silver","gold"]`), object{"level": "gold"}, true},
		"none of the values is refused":        {essential("level", `,"values":["silver","gold"]`), object{"level": "tin"}, false},
		"a list as the value needs every item": {essential("level", `,"value":["a","b"]`), object{"level": []string{"a"}}, false},
		"with no value, any passes":            {essential("level", ""), object{"level": 0}, true},
		"with no value, an empty list fails":   {essential("level", ""), object{"level": []string{}}, false},
		"a value's type counts":                {essential("verified", `,"value":true`), object{"verified": "true"}, false},
		"a name with dots is no path":          {essential("https://a.example/x", `,"value":1`), object{"https://a.example/x": 1}, true},
		"a repeated member hides nothing":      {`{"id_token":{},"id_token":{"level":{"essential":true}}}`, nil, false},
		"a voluntary claim may be missing":     {`{"id_token":{"level":{"value":"gold"},"other":null}}`, nil, true},
		"the access token's are not checked":   {c1InAccessToken, object{"acrs": nil}, true},
	} {
		for flow, w := range map[string]*world{"Entra": workforce(t), "hybrid": workforce(t).hybrid(), "B2C": b2c(t, entratest.TenantConfig{}), "a standard provider": standard(t)} {
			t.Run(flow+": "+name, func(t *testing.T) {
				before := w.signIn(nil, options{})
				setClaims(t, w.tenant.User(), tc.has)
				attempt, reply := w.browse(nil, options{Claims: tc.demanded})
				w.fake.EditNextTokenReply(object{"access_token": "opaque"})
				_, err := w.complete(attempt, reply)
				if tc.ok {
					assert.NoError(t, err)
					return
				}
				assert.ErrorContains(t, flowtest.Failure(t, err, entra.ErrInvalidToken), "not what the sign-in demanded")
				assert.Equal(t, before.Token, w.token(before.Account, entra.Request{}))
			})
		}
	}
}

func TestMaxAgeIsSentOnce(t *testing.T) {
	w := workforce(t)
	for name, tc := range map[string]struct {
		opts options
		want []string
	}{
		"zero demands nothing":           {options{}, nil},
		"it is rounded down to seconds":  {options{MaxAge: 90*time.Second + time.Millisecond}, []string{"90"}},
		"under a second is zero":         {options{MaxAge: 1}, []string{"0"}},
		"a shorter one in Extra counts":  {options{MaxAge: time.Hour, Extra: url.Values{"max_age": {"60", "30"}}}, []string{"30"}},
		"a longer one in Extra does not": {options{MaxAge: time.Minute, Extra: url.Values{"Max_Age": {"3600"}}}, []string{"60"}},
	} {
		sent := flowtest.Query(flowtest.Must(w.client.Begin(t.Context(), tc.opts)).URL)
		assert.Equal(t, tc.want, sent["max_age"], name)
		assert.NotContains(t, sent, "Max_Age", name)
	}
	for name, opts := range map[string]options{
		"a negative MaxAge":       {MaxAge: -time.Second},
		"a negative one in Extra": {Extra: url.Values{"max_age": {"-1"}}},
		"a word in Extra":         {Extra: url.Values{"max_age": {"1h"}}},
	} {
		_, err := w.client.Begin(t.Context(), opts)
		assert.ErrorIs(t, err, entra.ErrConfig, name)
	}
}

func TestMaxAgeIsCheckedAgainstAuthTime(t *testing.T) {
	minute := options{MaxAge: time.Minute}
	before := func(d time.Duration) func(time.Time) any {
		return func(start time.Time) any { return start.Add(-d).Unix() }
	}
	for name, tc := range map[string]struct {
		opts     options
		authTime func(start time.Time) any
		dawdle   time.Duration // between Begin and the sign-in
		ahead    time.Duration // the service's clock, of this machine's
		refusal  string
	}{
		"the end of the leeway passes":            {opts: minute, authTime: before(6 * time.Minute)},
		"a second more is refused":                {opts: minute, authTime: before(6*time.Minute + time.Second), refusal: "longer ago"},
		"one in Extra is checked":                 {opts: options{Extra: url.Values{"max_age": {"60"}}}, authTime: before(3 * time.Hour), refusal: "longer ago"},
		"zero in Extra is checked":                {opts: options{Extra: url.Values{"max_age": {"0"}}}, authTime: before(time.Hour), refusal: "longer ago"},
		"the largest one does not overflow":       {opts: options{Extra: url.Values{"max_age": {"9223372036854775807"}}}, authTime: before(time.Hour)},
		"with no demand, any age passes":          {authTime: before(3 * time.Hour)},
		"time on the service's pages is not held": {opts: minute, authTime: before(0), dawdle: 50 * time.Minute},
		"a missing auth_time is refused":          {opts: minute, authTime: func(time.Time) any { return nil }, refusal: "no auth_time"},
		"one that is text is refused":             {opts: minute, authTime: func(time.Time) any { return "now" }, refusal: "no auth_time"},
		"one in milliseconds is refused":          {opts: minute, authTime: func(start time.Time) any { return start.UnixMilli() }, refusal: "future"},
		"a fast clock refuses no fresh sign-in":   {opts: minute, authTime: before(0), ahead: -40 * time.Minute},
		"a slow clock refuses no fresh sign-in":   {opts: minute, authTime: before(0), ahead: 40 * time.Minute},
		"a slow clock passes no old sign-in":      {opts: minute, authTime: before(30 * time.Minute), ahead: 40 * time.Minute, refusal: "longer ago"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				serviceNow := func() time.Time { return time.Now().Add(tc.ahead) }
				w := workforce(t).dated(serviceNow)
				attempt, authTime := flowtest.Must(w.client.Begin(t.Context(), tc.opts)), tc.authTime(serviceNow())
				time.Sleep(tc.dawdle)
				setClaims(t, w.tenant.User(), object{"auth_time": authTime, "iat": nil})
				address := attempt.URL
				if flowtest.Query(address).Has("max_age") {
					address = flowtest.WithoutParameter(t, address, "max_age")
				}
				_, err := w.complete(attempt, w.answer(nil, address))
				if tc.refusal == "" {
					assert.NoError(t, err)
				} else {
					assert.ErrorContains(t, flowtest.Failure(t, err, entra.ErrInvalidToken), tc.refusal)
				}
			})
		})
	}
	t.Run("an early Date does not excuse an old sign-in", func(t *testing.T) {
		early := time.Now().Add(-3 * time.Hour)
		w := workforce(t).dated(func() time.Time { return early })
		setClaims(t, w.tenant.User(), object{"auth_time": early.Unix()})
		_, err := w.complete(w.browse(nil, minute))
		assert.ErrorContains(t, err, "longer ago")
	})
}

// dated gives the fake's replies a Date header.
func (w *world) dated(now func() time.Time) *world {
	return w.intercept(func(r *http.Request, fake http.RoundTripper) (*http.Response, error) {
		response, err := fake.RoundTrip(r)
		require.NoError(w.t, err)
		response.Header.Set("Date", now().UTC().Format(http.TimeFormat))
		return response, nil
	})
}

func TestARedirectCannotTakeClaimsAway(t *testing.T) {
	const other = `{"access_token":{"acrs":{"value":"c9"},"polids":{"essential":true}}}`
	for name, tc := range map[string]struct {
		demanded, replied string
		hasState          bool
		want              string
	}{
		"with no state its claims are ignored":         {c1InAccessToken, other, false, c1InAccessToken},
		"with no state it adds none either":            {"", other, false, ""},
		"with the state they stand where none were":    {"", other, true, other},
		"with the state they only add":                 {c1InAccessToken, other, true, `{"access_token":{"acrs":{"essential":true,"value":"c1"},"polids":{"essential":true}}}`},
		"with the state unreadable ones count as none": {c1InAccessToken, "[", true, c1InAccessToken},
		"also where none were demanded":                {"", "[", true, ""},
	} {
		t.Run(name, func(t *testing.T) {
			w := workforce(t)
			attempt := flowtest.Must(w.client.Begin(t.Context(), options{Claims: tc.demanded}))
			reply := url.Values{"error": {"interaction_required"}, "claims": {tc.replied}}
			if tc.hasState {
				reply.Set("state", attempt.State)
			}
			_, err := w.complete(attempt, reply)
			assert.Equal(t, tc.want, flowtest.Failure(t, err, entra.ErrInteractionRequired).Claims)
		})
	}
}
