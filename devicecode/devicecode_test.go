package devicecode_test

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/devicecode"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/tokencache"
	"github.com/entra/entra/tokencache/storetest"
)

func TestLaterCallsAndRunsAreSilent(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		store := &storetest.Memory{}
		newRun := func() {
			r.cfg.Cache = flowtest.Must(tokencache.New(tokencache.Config{Store: store, Keys: [][]byte{make([]byte, 32)}}))
		}
		newRun()
		client := r.client()
		_, err := client.Silent().Token(t.Context(), entra.Request{})
		require.ErrorIs(t, err, entra.ErrInteractionRequired)
		_, err = client.Account(t.Context())
		require.ErrorIs(t, err, entra.ErrInteractionRequired)
		assert.Zero(t, r.Count(entratest.AnyEndpoint))

		first := flowtest.Must(client.Token(t.Context(), entra.Request{}))
		assert.Equal(t, first, flowtest.Must(client.Token(t.Context(), entra.Request{})))
		time.Sleep(48 * time.Hour)
		newRun()
		assert.NotEqual(t, first.AccessToken, flowtest.Must(r.token(t)).AccessToken)
		assert.Equal(t, r.User().Username(), flowtest.Must(r.client().Account(t.Context())).Username)
		assert.Len(t, r.codes, 1)

		assert.Contains(t, flowtest.Must(r.client().SignOut(t.Context(), entra.SignOutOptions{})), "logout_hint=")
		newRun()
		flowtest.Must(r.token(t))
		assert.Len(t, r.codes, 2)
	})
}

func TestOutageDoesNotAskThePerson(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		client := r.client()
		flowtest.Must(client.Token(t.Context(), entra.Request{}))
		r.breakPolls(entratest.Fault{Times: 2})
		_, err := client.Token(t.Context(), entra.Request{ForceRefresh: true})
		require.ErrorIs(t, err, entra.ErrUnavailable)
		assert.Len(t, r.codes, 1)
	})
}

func TestStepUpPassesTheChallengeOnAndKeepsTheUser(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		client, bob := r.client(), flowtest.Must(r.Tenant().AddUser(entratest.UserConfig{Username: "bob"}))
		first := flowtest.Must(client.Token(t.Context(), entra.Request{}))
		r.Registration().RequireMFA(true)
		guarded := entra.Request{Scopes: []string{r.Registration().Scope(entratest.UserScope)}}

		r.next(bob, entratest.Accept, 0)
		_, err := client.Token(t.Context(), guarded)
		require.ErrorContains(t, err, "another user")
		assert.Equal(t, r.User().Username(), r.codes[1].Username)

		r.next(r.User(), entratest.Accept, 0)
		stepped := flowtest.Must(client.Token(t.Context(), guarded))
		assert.Contains(t, flowtest.Payload(stepped.AccessToken), `"mfa"`)
		assert.Contains(t, r.Requests(entratest.DeviceCodeEndpoint)[2].Form.Get("claims"), "polids")
		assert.Equal(t, stepped, flowtest.Must(client.Silent().Token(t.Context(), guarded)))
		assert.Equal(t, first, flowtest.Must(client.Silent().Token(t.Context(), entra.Request{})))
	})
}

func TestSignInSwitchesAccountsWithinOneProfile(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.cfg.Cache = flowtest.Must(tokencache.New(tokencache.Config{}))
		client, bob := r.client(), flowtest.Must(r.Tenant().AddUser(entratest.UserConfig{Username: "bob"}))
		r.cfg.Profile = "work"
		work := r.client()
		flowtest.Must(client.Token(t.Context(), entra.Request{}))
		flowtest.Must(work.Token(t.Context(), entra.Request{}))
		assert.Len(t, r.codes, 2)

		r.next(bob, entratest.Cancel, 0)
		_, err := client.SignIn(t.Context(), entra.Request{})
		require.ErrorIs(t, err, entra.ErrCanceled)
		assert.Equal(t, r.User().Username(), flowtest.Must(client.Account(t.Context())).Username)

		r.next(bob, entratest.Accept, 0)
		flowtest.Must(client.SignIn(t.Context(), entra.Request{Scopes: []string{"Mail.Read"}}))
		assert.Contains(t, flowtest.Payload(flowtest.Must(client.Silent().Token(t.Context(), entra.Request{})).AccessToken), bob.ID())
		assert.Contains(t, flowtest.Payload(flowtest.Must(work.Silent().Token(t.Context(), entra.Request{})).AccessToken), r.User().ID())
	})
}

func TestInteractionInAnotherTenantLeavesTheUsualOne(t *testing.T) {
	for _, authority := range []string{"", "contoso.onmicrosoft.com", "organizations"} {
		for _, stepUp := range []bool{false, true} {
			withRig(t, func(t *testing.T, r *rig) {
				if authority != "" {
					r.app.Authority = r.Authority(authority)
				}
				other, client := flowtest.Must(r.AddTenant(entratest.TenantConfig{Name: "fabrikam"})), r.client()
				flowtest.Must(other.Invite(r.User()))
				other.RequireMFAForContext("c1")
				r.user = r.User()
				if stepUp {
					flowtest.Must(client.Token(t.Context(), entra.Request{}))
				}
				r.ClearRequests()
				there := flowtest.Must(client.Token(t.Context(), entra.Request{Tenant: other.ID(), Claims: `{"access_token":{"acrs":{"essential":true,"value":"c1"}}}`}))
				assert.Contains(t, flowtest.Payload(there.AccessToken), `"tid":"`+other.ID())
				assert.Contains(t, r.Requests(entratest.DeviceCodeEndpoint)[0].URL, other.ID())
				assert.Equal(t, there, flowtest.Must(client.Silent().Token(t.Context(), entra.Request{Tenant: other.ID()})))
				for _, force := range []bool{false, true} {
					assert.Contains(t, flowtest.Payload(flowtest.Must(client.Silent().Token(t.Context(), entra.Request{ForceRefresh: force})).AccessToken), `"tid":"`+r.Tenant().ID())
				}
			})
		}
	}
}

func TestConcurrentCallersSeeOneCode(t *testing.T) {
	for choice, want := range map[entratest.Choice]error{entratest.Accept: nil, entratest.Cancel: entra.ErrCanceled} {
		withRig(t, func(t *testing.T, r *rig) {
			r.next(nil, choice, time.Minute)
			client := r.client()
			var callers sync.WaitGroup
			callers.Go(func() {
				impatient, cancel := context.WithTimeout(t.Context(), 10*time.Second)
				defer cancel()
				_, err := client.Token(impatient, entra.Request{})
				assert.ErrorIs(t, err, context.DeadlineExceeded)
			})
			time.Sleep(time.Second)
			for i := range 50 {
				callers.Go(func() {
					scope := []string{"User.Read", r.Registration().Scope(entratest.UserScope)}[i%2]
					token, err := client.Token(t.Context(), entra.Request{Scopes: []string{scope}})
					if assert.ErrorIs(t, err, want); err == nil {
						assert.Contains(t, token.Scope, scope)
					}
				})
			}
			callers.Wait()
			assert.Len(t, r.codes, 1)
		})
	}
}

func TestAnotherCallersBadScopeFailsNobodyElse(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.Break(entratest.Fault{Endpoint: entratest.DeviceCodeEndpoint, Delay: 2 * time.Second})
		client := r.client()
		go func() {
			_, err := client.Token(t.Context(), entra.Request{Scopes: []string{"api://unknown/x"}})
			assert.ErrorIs(t, err, entra.ErrInvalidClient)
		}()
		time.Sleep(time.Second)
		assert.Contains(t, flowtest.Must(client.Token(t.Context(), entra.Request{})).Scope, "User.Read")
	})
}

func TestGuestStaysSignedInThoughTheHomeTenantIsNotServed(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		other := flowtest.Must(r.AddTenant(entratest.TenantConfig{Name: "fabrikam"}))
		flowtest.Must(other.Invite(r.User()))
		r.user, r.app.Authority, r.app.AllowTenant = r.User(), r.Authority("organizations"), entra.OnlyTenants(other.ID())
		client, there := r.client(), entra.Request{Tenant: other.ID()}
		first := flowtest.Must(client.Token(t.Context(), there))
		again, err := client.Silent().Token(t.Context(), there)
		require.NoError(t, err)
		assert.Equal(t, first, again)
	})
}

func TestAWaiterGetsTheTokenThatItAskedFor(t *testing.T) {
	for name, row := range map[string]struct {
		explicit bool
		request  func(other string) (entra.Request, string)
	}{
		"it names another tenant": {false, func(other string) (entra.Request, string) { return entra.Request{Tenant: other}, `"tid":"` + other }},
		"it has claims": {false, func(string) (entra.Request, string) {
			return entra.Request{Claims: `{"access_token":{"acrs":{"essential":true,"value":"c1"}}}`}, `"c1"`
		}},
		"it waits behind SignIn": {true, func(other string) (entra.Request, string) { return entra.Request{Tenant: other}, `"tid":"` + other }},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, func(t *testing.T, r *rig) {
				other, client := flowtest.Must(r.AddTenant(entratest.TenantConfig{Name: "fabrikam"})), r.client()
				flowtest.Must(other.Invite(r.User()))
				r.Tenant().RequireMFAForContext("c1")
				go func() {
					if row.explicit {
						flowtest.Must(client.SignIn(t.Context(), entra.Request{}))
					} else {
						flowtest.Must(client.Token(t.Context(), entra.Request{}))
					}
				}()
				time.Sleep(time.Second)
				request, want := row.request(other.ID())
				assert.Contains(t, flowtest.Payload(flowtest.Must(client.Token(t.Context(), request)).AccessToken), want)
			})
		})
	}
}

func TestWhoWalkedAwayIsNotAskedForEachWaiter(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.delay = never
		client := r.client()
		var callers sync.WaitGroup
		for _, scope := range []string{"User.Read", "Mail.Read"} {
			callers.Go(func() {
				_, err := client.Token(t.Context(), entra.Request{Scopes: []string{scope}})
				assert.ErrorIs(t, err, entra.ErrExpired)
			})
		}
		callers.Wait()
		assert.Len(t, r.codes, 1)
	})
}

func TestATenantThatIsNotServedGetsNoCode(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		other := flowtest.Must(r.AddTenant(entratest.TenantConfig{Name: "fabrikam"}))
		r.app.AllowTenant = entra.OnlyTenants(r.Tenant().ID())
		_, err := r.client().SignIn(t.Context(), entra.Request{Tenant: other.ID()})
		require.ErrorIs(t, err, entra.ErrDenied)
		assert.Zero(t, r.Count(entratest.DeviceCodeEndpoint))
	})
}

func TestTheUsernameIsSafeForATerminal(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		named := flowtest.Must(r.IDToken(entratest.TokenOptions{Claims: map[string]any{"aud": r.app.ClientID, "preferred_username": "a\x1b[2Jb"}}))
		r.breakPolls(entratest.Fault{Edit: func(reply map[string]any) { reply["id_token"] = named }})
		client := r.client()
		flowtest.Must(client.Token(t.Context(), entra.Request{}))
		r.User().Revoke()
		flowtest.Must(client.Token(t.Context(), entra.Request{ForceRefresh: true}))
		assert.Equal(t, "a [2Jb", r.codes[1].Username)
	})
}

func TestANilContextOrClientIsAnError(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		for client, ctx := range map[*devicecode.Client]context.Context{r.client(): nil, nil: t.Context(), {}: t.Context()} {
			var errs [5]error
			_, errs[0] = client.Token(ctx, entra.Request{})
			_, errs[1] = client.Silent().Token(ctx, entra.Request{})
			_, errs[2] = client.SignIn(ctx, entra.Request{})
			_, errs[3] = client.Account(ctx)
			_, errs[4] = client.SignOut(ctx, entra.SignOutOptions{})
			for _, err := range errs {
				assert.ErrorIs(t, err, entra.ErrConfig)
			}
		}
	})
}

func TestExternalIDShowsTheTenantsOwnPage(t *testing.T) {
	const shared, own = "https://microsoft.com/devicelogin", "https://club.ciamlogin.com/common/oauth2/deviceauth"
	for name, tc := range map[string]struct {
		kind                 entratest.Kind
		named, message, want string
	}{
		"the short link is replaced":      {entratest.ExternalID, shared, "Ouvrez " + shared + ".", own},
		"so is a page on the login host":  {entratest.ExternalID, "https://login.microsoft.com/device", "Go to microsoft.com/devicelogin.", own},
		"a page on a custom domain stays": {entratest.ExternalID, "https://login.club.example/device", "", "https://login.club.example/device"},
		"a workforce tenant's page stays": {entratest.Workforce, shared, "", shared},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, func(t *testing.T, r *rig) {
				r.app = flowtest.Must(r.AddTenant(entratest.TenantConfig{Kind: tc.kind, Name: "club"})).PublicApp()
				r.Break(entratest.Fault{Endpoint: entratest.DeviceCodeEndpoint, Edit: func(reply map[string]any) {
					reply["verification_uri"], reply["verification_uri_complete"], reply["message"] = tc.named, tc.named+"?otc=1", tc.message
				}})
				flowtest.Must(r.token(t))
				code := r.codes[0]
				assert.Equal(t, tc.want, code.URL)
				assert.Contains(t, code.Message, tc.want)
				assert.Equal(t, tc.want == shared, strings.Contains(code.Message+code.CompleteURL, "microsoft.com"))
			})
		})
	}
}
