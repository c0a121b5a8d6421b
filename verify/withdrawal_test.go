package verify_test

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/ropc"
)

const (
	day  = 24 * time.Hour
	week = 7 * day
)

// together runs call five times at once, and returns how long each one took.
func together(call func()) []time.Duration {
	start, took := time.Now(), make([]time.Duration, 5)
	var callers sync.WaitGroup
	for i := range took {
		callers.Go(func() {
			call()
			took[i] = time.Since(start)
		})
	}
	callers.Wait()
	return took
}

func TestAWithdrawnKeyPassesNobodyAfterAnIdleTime(t *testing.T) {
	for _, idle := range []time.Duration{2*time.Hour + time.Second, week - time.Second, week, 30 * day} {
		synctest.Test(t, func(t *testing.T) {
			fake := flowtest.NewFake()
			v := newVerifier(fake.App())
			remembered, unseen := flowtest.Must(fake.AccessToken(options{Lifetime: 99 * day})), flowtest.Must(fake.AccessToken(options{Lifetime: 99 * day}))
			expect(t, check(t, v, remembered), "")
			fake.WithdrawKey(fake.RotateKeys())
			fake.Break(entratest.Fault{Delay: time.Second})
			time.Sleep(idle)

			var callers sync.WaitGroup
			for _, token := range []string{remembered, unseen} {
				callers.Go(func() { together(func() { assert.ErrorIs(t, check(t, v, token), entra.ErrInvalidToken, idle) }) })
			}
			callers.Wait()
			assert.Equal(t, 2, fake.Count(entratest.KeysEndpoint), "the callers share one fetch")
		})
	}
}

func TestWhoWaitsForOverdueKeys(t *testing.T) {
	hang := entratest.Fault{Delay: time.Hour}
	run := func(name string, test func(t *testing.T, fake *flowtest.Fake, verify func(context.Context) error)) {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				fake := flowtest.NewFake()
				v, token := newVerifier(fake.App()), flowtest.Must(fake.AccessToken(options{Lifetime: week}))
				expect(t, check(t, v, token), "")
				test(t, fake, func(ctx context.Context) error {
					_, err := v.AccessToken(ctx, token)
					return err
				})
				time.Sleep(5 * time.Minute) // the last fetch ends
			})
		})
	}
	allWait := func(t *testing.T, want time.Duration, verify func(context.Context) error) {
		t.Helper()
		for _, took := range together(func() { assert.NoError(t, verify(t.Context())) }) {
			assert.Equal(t, want, took)
		}
	}
	run("all wait five seconds for a silent service, and then nobody does", func(t *testing.T, fake *flowtest.Fake, verify func(context.Context) error) {
		fake.Break(hang)
		time.Sleep(3 * time.Hour)
		allWait(t, 5*time.Second, verify)
		for range 30 {
			allWait(t, 0, verify)
			time.Sleep(10 * time.Second)
		}
	})
	run("a failure before the keys fell due excuses nobody", func(t *testing.T, fake *flowtest.Fake, verify func(context.Context) error) {
		fake.Break(hang)
		time.Sleep(3 * time.Hour)
		allWait(t, 5*time.Second, verify)
		time.Sleep(5 * time.Minute)
		fake.Restore()
		allWait(t, 0, verify)
		synctest.Wait()

		fake.Break(hang)
		time.Sleep(3 * time.Hour)
		allWait(t, 5*time.Second, verify)
	})
	run("a caller who hangs up does not get the old keys", func(t *testing.T, fake *flowtest.Fake, verify func(context.Context) error) {
		fake.Break(hang)
		time.Sleep(3 * time.Hour)
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		assert.ErrorIs(t, verify(ctx), entra.ErrUnavailable)
	})
}

func TestAStrangersFailedSearchExcusesNobodyFromWaiting(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		site := publishing(workforce.base, workforce.issuer, ownJWK(nil))
		v, token := newVerifier(site.app(workforce.authority)), workforce.accessToken(object{"exp": time.Now().Add(week).Unix()})
		expect(t, check(t, v, token), "")
		delete(site, keysURL)
		expect(t, check(t, v, unsigned("other", access(workforce.issuer, nil))), "its key is not")

		site[keysURL] = text(object{"keys": []object{ownJWK(object{"kid": "next"})}})
		time.Sleep(3 * time.Hour)
		expect(t, check(t, v, token), "its key is not")
	})
}

func TestTheLastKeysServeForSevenDays(t *testing.T) {
	for name, fault := range map[string]entratest.Fault{
		"the keys are unreachable": {Endpoint: entratest.KeysEndpoint},
		"the key set is empty":     {Endpoint: entratest.KeysEndpoint, Body: `{"keys":[]}`},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				fake := flowtest.NewFake()
				v, remembered := newVerifier(fake.App()), flowtest.Must(fake.AccessToken(options{Lifetime: 99 * day}))
				users := flowtest.Must(ropc.New(fake.App(), ropc.Config{}))
				signIn := func() error {
					_, err := users.SignIn(t.Context(), fake.User().Username(), fake.User().Password(), entra.Request{})
					return err
				}
				all := func() []error {
					return []error{check(t, v, remembered), check(t, v, flowtest.Must(fake.AccessToken(options{}))), signIn()}
				}
				require.Equal(t, []error{nil, nil, nil}, all())
				end := time.Now().Add(week)
				fake.Break(fault)

				time.Sleep(time.Until(end) - time.Minute)
				require.Equal(t, []error{nil, nil, nil}, all())

				time.Sleep(time.Until(end))
				fake.ClearRequests()
				for _, err := range all() {
					require.ErrorIs(t, err, entra.ErrUnavailable)
					require.NotErrorIs(t, err, entra.ErrInvalidToken)
				}
				assert.Zero(t, fake.TokenRequestCount(), "no password is sent in vain")

				fake.Restore()
				time.Sleep(time.Minute)
				require.Equal(t, []error{nil, nil, nil}, all())
			})
		})
	}
}

func TestKeysOutlastAnOutageOfDiscoveryAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fake := flowtest.NewFake()
		v, token := newVerifier(fake.App()), flowtest.Must(fake.AccessToken(options{Lifetime: 99 * day}))
		expect(t, check(t, v, token), "")
		fake.Break(entratest.Fault{Endpoint: entratest.DiscoveryEndpoint})
		time.Sleep(30 * day)
		expect(t, check(t, v, token), "")
	})
}

func TestTheMetadataNamesTheCloudOfAnUnknownHost(t *testing.T) {
	const host = "https://login.cloud.example/" + tenantA + "/v2.0"
	svc := service{authority: entra.Tenant(tenantA).At("login.cloud.example"), base: host, issuer: host}
	for keyCloud, reason := range map[string]string{"cloud.example": "", "microsoftonline.com": "its key is not"} {
		site := publishing(svc.base, svc.issuer, ownJWK(object{"cloud_instance_name": keyCloud}), ownJWK(object{"kid": "other"}))
		site[svc.base+wellKnown] = text(object{"issuer": svc.issuer, "jwks_uri": keysURL, "cloud_instance_name": "cloud.example"})
		expect(t, check(t, newVerifier(site.app(svc.authority)), svc.accessToken(nil)), reason)
	}
}

func TestAKeyKeepsToItsCloud(t *testing.T) {
	serviceAt := func(authority entra.Authority, issuerHost string) service {
		return service{authority: authority, base: authority.String() + "/v2.0", issuer: "https://" + issuerHost + "/" + tenantA + "/v2.0"}
	}
	government := serviceAt(entra.Tenant(tenantA).In(entra.USGovernment), "login.microsoftonline.us")
	china := serviceAt(entra.Tenant(tenantA).In(entra.China), "login.partner.microsoftonline.cn")
	proxied := serviceAt(entra.Tenant(tenantA).At("proxy.example"), "login.microsoftonline.com")
	unknown := serviceAt(entra.Tenant(tenantA).At("login.cloud.example"), "login.cloud.example")
	const leftOut = "its key is not"
	tests := []struct {
		name          string
		svc           service
		cloud, reason string
	}{
		{"the public cloud takes its own", workforce, "microsoftonline.com", ""},
		{"it leaves out the government's", workforce, "microsoftonline.us", leftOut},
		{"it leaves out an unknown cloud's", workforce, "cloud.example", leftOut},
		{"so does External ID", externalID, "microsoftonline.us", leftOut},
		{"so does B2C", b2c, "microsoftonline.us", leftOut},
		{"so does an authority behind a proxy", proxied, "microsoftonline.us", leftOut},
		{"the government takes its own", government, "microsoftonline.us", ""},
		{"it leaves out the public cloud's", government, "microsoftonline.com", leftOut},
		{"China takes its own", china, "partner.microsoftonline.cn", ""},
		{"an unknown cloud takes its own", unknown, "cloud.example", ""},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			site := publishing(tt.svc.base, tt.svc.issuer, ownJWK(object{"cloud_instance_name": tt.cloud}), ownJWK(object{"kid": "other"}))
			expect(t, check(t, newVerifier(site.app(tt.svc.authority)), tt.svc.accessToken(nil)), tt.reason)
		})
	}
}

func TestAClockThatIsSetBackKeepsNoWithdrawnKey(t *testing.T) {
	site := publishing(workforce.base, workforce.issuer, ownJWK(nil))
	v, token := newVerifier(site.app(workforce.authority)), workforce.accessToken(nil)
	expect(t, check(t, v, token), "")
	site[keysURL] = text(object{"keys": []object{ownJWK(object{"kid": "next"})}})

	synctest.Test(t, func(t *testing.T) { // its clock starts in the year 2000
		time.Sleep(3 * time.Hour)
		expect(t, check(t, v, token), "its key is not")
	})
}
