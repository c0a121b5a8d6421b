package httppool

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

// The pool is made once in a process, so these rows cannot use the public API.
func TestTheProgramsOwnLimitsAreKept(t *testing.T) {
	type limits struct {
		idle, idlePerHost      int
		pingAfter, pingTimeout time.Duration
	}
	const s = time.Second
	for name, row := range map[string]struct{ set, want limits }{
		"the stock limits are raised":          {limits{idle: 100}, limits{1024, 256, 10 * s, 5 * s}},
		"an unlimited pool stays unlimited":    {limits{}, limits{0, 256, 10 * s, 5 * s}},
		"a pool that the program sized stays":  {limits{idle: 20, idlePerHost: 10}, limits{20, 10, 10 * s, 5 * s}},
		"pings that the program set up stay":   {limits{pingAfter: 60 * s}, limits{0, 256, 60 * s, 0}},
		"the program's wait for a reply stays": {limits{pingTimeout: 30 * s}, limits{0, 256, 10 * s, 30 * s}},
	} {
		t.Run(name, func(t *testing.T) {
			limitsOf := func(t *http.Transport) limits {
				return limits{t.MaxIdleConns, t.MaxIdleConnsPerHost, t.HTTP2.SendPingTimeout, t.HTTP2.PingTimeout}
			}
			base := &http.Transport{
				MaxIdleConns:        row.set.idle,
				MaxIdleConnsPerHost: row.set.idlePerHost,
				HTTP2:               &http.HTTP2Config{SendPingTimeout: row.set.pingAfter, PingTimeout: row.set.pingTimeout},
			}
			assert.Equal(t, row.want, limitsOf(tuned(base)))
			assert.Equal(t, row.set, limitsOf(base), "the program's transport is not changed")
		})
	}
}
