package tokencache_test

import (
	"errors"
	"flag"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
)

// person is what the model knows of a user, who is also a guest of a second tenant.
type person struct {
	users     [2]*entratest.User
	account   entra.Account
	assertion string

	signedIn bool
	since    time.Time // of the last sign-in or sign-out
	where    *instance
	doubt    bool // a fault since then may have hidden it from some instance
}

type model struct {
	*world
	tenants     [2]string
	instances   [2]*instance
	people      [2]*person
	storeFault  storeFault
	serviceDown bool
}

func newModel(t *rapid.T) *model {
	m := &model{world: newWorld(t, entratest.Config{SingleUseRefreshTokens: true})}
	other, err := m.fake.AddTenant(entratest.TenantConfig{})
	require.NoError(t, err)
	m.tenants = [2]string{m.fake.Tenant().ID(), other.ID()}
	for i := range 2 {
		user := m.addUser()
		guest, err := other.Invite(user)
		require.NoError(t, err)
		m.instances[i] = m.onStore()
		m.people[i] = &person{users: [2]*entratest.User{user, guest}, assertion: m.assertion(entratest.TokenOptions{User: user})}
		m.record(m.people[i], m.instances[i], true)
		m.people[i].account = m.instances[i].signIn(user).Account
	}
	return m
}

func pick(t *rapid.T, what string) int { return rapid.IntRange(0, 1).Draw(t, what) }

func (m *model) record(p *person, in *instance, signedIn bool) {
	p.signedIn, p.since, p.where, p.doubt = signedIn, time.Now(), in, m.storeFault != healthy
}

func (m *model) doubtAll() {
	for _, p := range m.people {
		p.doubt = true
	}
}

// tryToken checks what must hold of any token, whatever has gone wrong.
func (m *model) tryToken(t *rapid.T, source entra.Source, p *person) error {
	api, tenant := pick(t, "api"), pick(t, "tenant")
	token, err := source.Token(ctx, entra.Request{
		Scopes: []string{m.apis[api].Scope("read")}, Tenant: []string{"", m.tenants[1]}[tenant], ForceRefresh: rapid.IntRange(0, 4).Draw(t, "force") == 4,
	})
	if err == nil {
		claims := claimsOf(t, token.AccessToken)
		require.Equal(t, tokenClaims{OID: p.users[tenant].ID(), TID: m.tenants[tenant], Aud: m.apis[api].ClientID(), Exp: claims.Exp}, claims)
		require.Greater(t, token.Expiry, time.Now())
		require.GreaterOrEqual(t, claims.Exp, time.Now().Unix())
	}
	return err
}

func (m *model) actions() map[string]func(*rapid.T) {
	who := func(t *rapid.T) (*instance, *person) {
		return m.instances[pick(t, "instance")], m.people[pick(t, "person")]
	}
	token := func(t *rapid.T) {
		in, p := who(t)
		err := m.tryToken(t, in.users.For(p.account), p)
		switch {
		case p.doubt:
		case p.signedIn && !m.serviceDown:
			require.NoError(t, err)
		case !p.signedIn && (in == p.where || time.Since(p.since) >= time.Minute):
			require.ErrorIs(t, err, entra.ErrInteractionRequired)
		}
	}
	return map[string]func(*rapid.T){
		"token": token, "token again": token, "token once more": token,
		"exchange": func(t *rapid.T) {
			in, p := who(t)
			err := m.tryToken(t, in.obo.For(p.assertion), p)
			if claimsOf(t, p.assertion).Exp <= time.Now().Unix() {
				require.True(t, err == nil || errors.Is(err, entra.ErrExpired) || m.serviceDown, err)
				p.assertion = m.assertion(entratest.TokenOptions{User: p.users[0]})
			} else if !m.serviceDown {
				require.NoError(t, err)
			}
		},
		"sign in": func(t *rapid.T) {
			in, p := who(t)
			_, err := in.trySignIn(p.users[0])
			if require.Equal(t, m.serviceDown, err != nil, err); err == nil {
				m.record(p, in, true)
			}
			time.Sleep(time.Millisecond)
		},
		"sign out": func(t *rapid.T) {
			in, p := who(t)
			require.Equal(t, m.storeFault != healthy, in.signOut(p.account) != nil)
			m.record(p, in, false)
			time.Sleep(time.Millisecond)
		},
		"restart": func(t *rapid.T) { m.instances[pick(t, "instance")] = m.onStore() },
		"clock": func(t *rapid.T) {
			jumps := []time.Duration{time.Second, time.Minute, 56 * time.Minute, time.Hour}
			if m.storeFault != healthy {
				jumps = jumps[:2] // the cache retries its writes each second
			}
			time.Sleep(rapid.SampledFrom(jumps).Draw(t, "jump"))
		},
		"store": func(t *rapid.T) {
			m.storeFault = rapid.SampledFrom([]storeFault{healthy, healthy, healthy, down, readOnly, lostAnswer}).Draw(t, "fault")
			if m.store.set(m.storeFault); m.storeFault != healthy {
				m.doubtAll()
			}
		},
		"service": func(t *rapid.T) {
			m.fake.Restore()
			if m.serviceDown = rapid.IntRange(0, 3).Draw(t, "down") == 3; m.serviceDown {
				m.fake.Break(entratest.Fault{Endpoint: entratest.TokenEndpoint})
			}
		},
	}
}

// Pass -rapid.seed and -rapid.checks to search further.
func TestTheCacheFollowsItsModel(t *testing.T) {
	if flag.Lookup("rapid.seed").Value.String() == "0" {
		require.NoError(t, flag.Set("rapid.seed", "1"))
	}
	rapid.Check(t, func(t *rapid.T) {
		rapid.SyncTest(t, func(t *rapid.T) {
			defer time.Sleep(time.Minute) // for renewals that no caller waits for
			t.Repeat(newModel(t).actions())
		})
	})
}
