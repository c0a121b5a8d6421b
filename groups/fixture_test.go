package groups_test

import (
	"context"
	"fmt"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/groups"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/verify"
)

func group(n int) string { return fmt.Sprintf("abcdef00-0000-0000-0000-%012d", n) }

// groupRange returns the groups from first to last.
func groupRange(first, last int) (ids []string) {
	for n := first; n <= last; n++ {
		ids = append(ids, group(n))
	}
	return ids
}

// world is a multi-tenant API on a fake. Its ready user is in groups 1 to 201, which overflow a token.
type world struct {
	*flowtest.Fake
	app      entra.App
	verifier *verify.Verifier
	client   *groups.Client
}

func newWorld() *world { return newWorldWith(entratest.Config{}) }

func newWorldWith(cfg entratest.Config) *world {
	w := &world{Fake: flowtest.NewFakeWith(cfg)}
	join(w.User(), groupRange(1, 201)...)
	w.app = w.App()
	w.app.Authority, w.app.AllowTenant = w.Authority("common"), entra.AnyTenant
	w.verifier = flowtest.Must(verify.New(w.app, verify.Config{}))
	w.client = flowtest.Must(groups.New(w.app, groups.Config{}))
	return w
}

func join(user *entratest.User, ids ...string) {
	flowtest.Must(0, user.Update(func(u *entratest.UserConfig) { u.Groups = ids }))
}

func (w *world) caller(opts entratest.TokenOptions) entra.Identity {
	return flowtest.Must(w.verifier.AccessToken(context.Background(), flowtest.Must(w.AccessToken(opts))))
}

func (w *world) readyCaller() entra.Identity { return w.caller(entratest.TokenOptions{}) }

// stranger returns a new user of a tenant, who is in no group.
func (w *world) stranger(tenant *entratest.Tenant) entra.Identity {
	return w.caller(entratest.TokenOptions{User: flowtest.Must(tenant.AddUser(entratest.UserConfig{}))})
}

func (w *world) check(caller entra.Identity) error {
	return w.client.Rule(group(1))(context.Background(), caller)
}

func (w *world) graphCalls() int { return w.Count(entratest.GraphEndpoint) }

func (w *world) breakGraph(f entratest.Fault) {
	f.Endpoint = entratest.GraphEndpoint
	w.Break(f)
}
