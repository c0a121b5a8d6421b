package groups_test

import (
	"context"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/internal/foundation/claims"
)

func TestAFailureIsNeverNotAMember(t *testing.T) {
	for name, fault := range map[string]entratest.Fault{
		"Graph is down":                 {},
		"the connection is cut":         {Drop: true},
		"the reply is late":             {Delay: time.Minute},
		"the reply is empty":            {Status: 200},
		"the reply is cut short":        {Body: `{"value":[`},
		"the reply has no list":         {Body: `{"value":null}`},
		"the reply has two lists":       {Body: `{"value":[],"value":[]}`},
		"the list has a number":         {Body: `{"value":[1]}`},
		"the list has another group":    {Body: `{"value":["` + group(2) + `"]}`},
		"the list goes on":              {Body: `{"value":[],"@odata.nextLink":"next"}`},
		"the reply is oversized":        {Body: `{"value":[]}` + strings.Repeat(" ", 1<<20)},
		"the reply is a redirect":       {Status: 307, Header: http.Header{"Location": {"/v1.0/me"}}},
		"the token is refused":          {Status: 401},
		"the permission is missing":     {Status: 403, Error: "Authorization_RequestDenied"},
		"the user is not in the tenant": {Status: 404},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newWorld()
				w.breakGraph(fault)
				for range 2 {
					assert.Equal(t, "unavailable", flowtest.Kinds(w.check(w.readyCaller())))
				}
				assert.Equal(t, 1, w.graphCalls(), "the failure is remembered")
				w.Restore()
				time.Sleep(5 * time.Second)
				assert.NoError(t, w.check(w.readyCaller()))
			})
		})
	}
}

func TestDemandsTravelAndHoldOnlyForTheirToken(t *testing.T) {
	w := newWorld()
	w.Graph().RequireMFA(true)
	assert.NotEmpty(t, flowtest.Failure(t, w.check(w.readyCaller()), entra.ErrInteractionRequired).Claims)
	assert.NoError(t, w.check(w.caller(options{MFA: true})))

	w = newWorld()
	require.NoError(t, w.Registration().Update(func(a *entratest.AppConfig) { a.Consented = false }))
	demand := flowtest.Failure(t, w.check(w.readyCaller()), entra.ErrConsentRequired)
	assert.Equal(t, []string{"https://graph.microsoft.com/User.Read"}, demand.Scopes)

	w = newWorld()
	w.breakGraph(entratest.Fault{Status: 401, Header: http.Header{"Www-Authenticate": {`Bearer error="insufficient_claims", claims="eyJhY2Nlc3NfdG9rZW4iOnt9fQ=="`}}})
	assert.NotEmpty(t, flowtest.Failure(t, w.check(w.readyCaller()), entra.ErrInteractionRequired).Claims)
}

func TestThrottlingHoldsUpOneTenant(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld()
		require.NoError(t, w.check(w.readyCaller()))
		w.breakGraph(entratest.Fault{Times: 1, Status: 429, Header: http.Header{"Retry-After": {"60"}}})
		for _, left := range []time.Duration{time.Minute, 40 * time.Second} {
			assert.Equal(t, left, flowtest.Failure(t, w.check(w.stranger(w.Tenant())), entra.ErrUnavailable).RetryAfter)
			time.Sleep(20 * time.Second)
		}
		assert.NoError(t, w.check(w.readyCaller()), "a kept answer is still served")
		assert.Equal(t, 2, w.graphCalls())
		assert.ErrorIs(t, w.check(w.stranger(flowtest.Must(w.AddTenant(entratest.TenantConfig{})))), entra.ErrDenied)
		time.Sleep(20 * time.Second)
		assert.ErrorIs(t, w.check(w.stranger(w.Tenant())), entra.ErrDenied)
	})
}

func TestAnswersAreSharedAndKeptForFiveMinutes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld()
		w.breakGraph(entratest.Fault{Times: 1, Delay: 2 * time.Second})
		impatient, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		var callers sync.WaitGroup
		callers.Go(func() { assert.ErrorIs(t, w.client.Rule(group(1))(impatient, w.readyCaller()), entra.ErrUnavailable) })
		synctest.Wait()
		for range 10 {
			callers.Go(func() { assert.NoError(t, w.check(w.readyCaller())) })
		}
		callers.Wait()
		join(w.User())
		time.Sleep(4 * time.Minute)
		assert.NoError(t, w.check(w.readyCaller()))
		assert.Equal(t, 1, w.graphCalls())
		time.Sleep(time.Minute)
		assert.ErrorIs(t, w.check(w.readyCaller()), entra.ErrDenied)
	})
}

func TestAStreamOfCallersIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld()
		app := *claims.Of(w.caller(options{AppOnly: true}))
		w.breakGraph(entratest.Fault{Delay: time.Second, Status: 429})
		failures := make(chan error, 5000)
		for n := range cap(failures) {
			var caller entra.Identity
			set := app
			set.ObjectID = group(n)
			claims.Attach(&caller, &set)
			go func() { failures <- w.check(caller) }()
		}
		synctest.Wait()
		assert.Len(t, failures, 5000-4096, "callers beyond the limit do not wait")
		for range cap(failures) {
			require.ErrorIs(t, <-failures, entra.ErrUnavailable)
		}
		assert.Equal(t, 32, w.graphCalls(), "those who waited honour the throttle")
	})
}
