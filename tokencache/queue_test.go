package tokencache_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/entra/entra"
)

func TestTimeInAQueueDoesNotCountAgainstARefresh(t *testing.T) {
	for name, test := range map[string]struct {
		instances int // on one Store; zero means one that has no Store
		calls     int
		request   func(int) entra.Request
		reply     time.Duration
	}{
		"1,000 tenants at 200 ms a reply":                  {0, 1000, inTenant, 200 * time.Millisecond},
		"9 scopes at 14 s a reply":                         {0, 9, forAPI, 14 * time.Second},
		"9 scopes at 14 s a reply, with a Store":           {1, 9, forAPI, 14 * time.Second},
		"10 scopes on each of two instances, 14 s a reply": {2, 20, forAPI, 14 * time.Second},
		"25 tenants on each of two instances, 3 s a reply": {2, 50, inTenant, 3 * time.Second},
	} {
		for _, kind := range kindsThatSignOut {
			inScriptedWorld(t, kind.name+" fails no call and stays signed in through "+name, func(t *testing.T, w *world) {
				instances := []*instance{w.inMemory()}
				if test.instances > 0 {
					w.store.set(remote)
					instances = []*instance{w.onStore(), w.onStore()}[:test.instances]
				}
				o := kind.start(instances[0])
				w.service.follow(script{delay: test.reply})
				w.service.takeRequests()
				assert.NoError(t, atOnce(test.calls, func(i int) error {
					_, err := o.ask(ctx, instances[i%len(instances)], test.request(i))
					return err
				}))
				assert.Equal(t, test.calls, w.service.takeRequests(), "no refresh token is sent twice")
				for _, in := range instances {
					o.token(in, forced(w.orders))
				}
			})
		}
	}
}
