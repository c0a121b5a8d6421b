package groups_test

import (
	"net/http"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
)

func TestAnEvictedAnswerIsAskedForAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const bound = 100_000
		w := newWorld()
		member, stranger := w.readyCaller(), w.stranger(w.Tenant())
		require.NoError(t, w.check(member))

		w.breakGraph(entratest.Fault{Body: `{"value":[]}`})
		for first := 1; first <= bound; first += 100 {
			_, err := w.client.MemberOf(t.Context(), stranger, groupRange(first, first+99)...)
			require.NoError(t, err)
		}
		w.Restore()
		w.ClearRequests()

		assert.ErrorIs(t, w.check(stranger), entra.ErrDenied)
		assert.Zero(t, w.graphCalls(), "answers within the bound are kept")
		assert.NoError(t, w.check(member))
		assert.Equal(t, 1, w.graphCalls(), "the one beyond it is not")
	})
}

func TestManyFailuresEvictEachOtherButNotAThrottle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const bound = 10_000
		w := newWorld()
		throttled := w.stranger(flowtest.Must(w.AddTenant(entratest.TenantConfig{})))
		w.breakGraph(entratest.Fault{Times: 1, Status: 429, Header: http.Header{"Retry-After": {"60"}}})
		require.ErrorIs(t, w.check(throttled), entra.ErrUnavailable)

		app := func(n int) entra.Identity {
			return entratest.NewIdentity(entratest.IdentityConfig{AppOnly: true, TenantID: w.Tenant().ID(), ObjectID: group(n)})
		}
		w.breakGraph(entratest.Fault{Status: 404})
		for n := range bound {
			require.ErrorIs(t, w.check(app(n)), entra.ErrUnavailable)
		}
		w.ClearRequests()

		assert.ErrorIs(t, w.check(throttled), entra.ErrUnavailable)
		assert.ErrorIs(t, w.check(app(bound-1)), entra.ErrUnavailable)
		assert.Zero(t, w.graphCalls(), "the throttle and the newest failure are kept")
		assert.ErrorIs(t, w.check(app(0)), entra.ErrUnavailable)
		assert.Equal(t, 1, w.graphCalls(), "the oldest failure is not")
	})
}
