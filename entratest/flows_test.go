package entratest_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/clientcred"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/implicit/portal"
	"github.com/entra/entra/obo"
	"github.com/entra/entra/ropc"
	"github.com/entra/entra/verify"
)

// These tests run the library's own flows against the fake's rough edges.

var plainly entra.SignInOptions

func TestFlowsWorkAtARealisticService(t *testing.T) {
	for name, tenant := range map[string]func(*client) *client{"Entra ID": func(c *client) *client { return c }, "External ID": (*client).externalID} {
		t.Run(name, func(t *testing.T) {
			eachFlow(t, allFlows, realistic, func(c *client, signIn flow) {
				c = tenant(c)
				token, err := c.mustSignIn(signIn, plainly).tokens.Token(c.Context(), entra.Request{})
				require.NoError(c, err)
				caller, err := c.verifier(verify.Config{}).AccessToken(c.Context(), token.AccessToken)
				require.NoError(c, err)
				assert.Equal(c, c.tenant.User().ID(), caller.ObjectID)
			})
		})
	}
}

func (c *client) userKey(id entra.Identity) string {
	c.Helper()
	key, ok := id.UserKey()
	require.True(c, ok)
	return key
}

func TestFlowsTellB2CUsersApartWithoutOID(t *testing.T) {
	eachFlow(t, b2cFlows, realistic, func(c *client, signIn flow) {
		c = c.b2c()
		withOID := c.mustSignIn(signIn, plainly)
		c.changeApp(func(a *appConfig) { a.IDTokenClaims, a.AccessTokenClaims = object{"oid": nil}, object{"oid": nil} })
		alice := c.mustSignIn(signIn, plainly)
		c.browser = c.fake.Browser()
		c.browser.User = c.addUser(userConfig{})
		bob := c.mustSignIn(signIn, plainly)

		assert.Empty(c, alice.ObjectID)
		assert.Equal(c, c.userKey(withOID.Identity), c.userKey(alice.Identity))
		assert.NotEqual(c, c.userKey(alice.Identity), c.userKey(bob.Identity))

		token, err := bob.tokens.Token(c.Context(), entra.Request{})
		require.NoError(c, err)
		api := c.verifier(verify.Config{Policies: []string{entratest.SignInPolicy, entratest.PasswordPolicy}})
		caller, err := api.AccessToken(c.Context(), token.AccessToken)
		require.NoError(c, err)
		assert.Equal(c, c.userKey(bob.Identity), c.userKey(caller))
	})
}

func TestFlowsGoOnRefreshingWhenB2CAddsOrDropsOID(t *testing.T) {
	for name, claims := range map[string][2]object{"added": {{"oid": nil}, nil}, "dropped": {nil, {"oid": nil}}, "never there": {{"oid": nil}, {"oid": nil}}} {
		t.Run(name, func(t *testing.T) {
			eachFlow(t, "authcode webapp loopback ropc", realistic, func(c *client, signIn flow) {
				c = c.b2c()
				c.changeApp(func(a *appConfig) { a.IDTokenClaims = claims[0] })
				in := c.mustSignIn(signIn, plainly)
				c.changeApp(func(a *appConfig) { a.IDTokenClaims = claims[1] })
				assert.NoError(c, c.renew(in.tokens, entra.Request{}))
			})
		})
	}
}

func TestFlowsRefuseAnIDTokenThatNamesNoPolicy(t *testing.T) {
	eachFlow(t, b2cFlows, realistic, func(c *client, signIn flow) {
		c = c.b2c()
		c.changeApp(func(a *appConfig) { a.IDTokenClaims = object{"tfp": nil} })
		_, err := signIn(c, plainly)
		assert.ErrorIs(c, err, entra.ErrInvalidToken)
	})
}

func TestFlowsSignInWhenOnlyTheAccessTokenNamesNoPolicy(t *testing.T) {
	eachFlow(t, browserFlows, realistic, func(c *client, signIn flow) {
		c = c.b2c()
		c.changeApp(func(a *appConfig) { a.AccessTokenClaims = object{"tfp": nil} })
		token, err := c.mustSignIn(signIn, plainly).tokens.Token(c.Context(), entra.Request{})
		require.NoError(c, err)
		_, err = c.verifier(verify.Config{}).AccessToken(c.Context(), token.AccessToken)
		require.ErrorIs(c, err, entra.ErrInvalidToken, "an API is strict by default")
		require.ErrorContains(c, err, "tfp")
		require.ErrorContains(c, err, "InsecureAllowNoPolicyInAccessTokens")

		lenient := c.verifier(verify.Config{InsecureAllowNoPolicyInAccessTokens: true})
		_, err = lenient.AccessToken(c.Context(), token.AccessToken)
		require.NoError(c, err)
		idToken, err := c.fake.IDToken(options{Tenant: c.tenant, Claims: object{"tfp": nil}})
		require.NoError(c, err)
		_, err = lenient.IDToken(c.Context(), idToken, "")
		assert.ErrorIs(c, err, entra.ErrInvalidToken, "ID tokens stay strict")
	})
}

func TestFlowsReadTheFirstOfAnEmailArray(t *testing.T) {
	eachFlow(t, b2cFlows, realistic, func(c *client, signIn flow) {
		c = c.b2c()
		c.changeUser(func(u *userConfig) {
			u.Claims = object{"emails": nil, "email": []string{"a@shop.example", "b@shop.example"}}
		})
		assert.Equal(c, "a@shop.example", c.mustSignIn(signIn, plainly).Email)
	})
}

func TestFlowsEndASessionThatHasNoSID(t *testing.T) {
	c := start(t, realistic)
	c.changeApp(func(a *appConfig) { a.IDTokenClaims = object{"sid": nil} })
	web := c.site()
	_, err := web.signIn(plainly)
	require.NoError(t, err)
	_, err = c.logout(nil)
	require.NoError(t, err)
	assert.False(t, web.hasSession())
}

func TestFlowsHoldASignInToMaxAge(t *testing.T) {
	for name, opts := range map[string]entra.SignInOptions{
		"MaxAge": {MaxAge: time.Minute},
		"Extra":  {Extra: url.Values{"max_age": {"60"}}},
	} {
		t.Run(name+" makes an old session sign in again", func(t *testing.T) {
			eachFlow(t, "authcode webapp implicit", realistic, func(c *client, signIn flow) {
				c.signIn(nil)
				time.Sleep(3 * time.Hour)
				c.mustSignIn(signIn, opts)
				assert.Equal(c, []string{"signin", "signin"}, c.browser.Shown())
			})
		})
		t.Run(name+" refuses an old auth_time", func(t *testing.T) {
			eachFlow(t, browserFlows, realistic, func(c *client, signIn flow) {
				c.changeApp(func(a *appConfig) { a.IDTokenClaims = object{"auth_time": time.Now().Add(-3 * time.Hour).Unix()} })
				_, err := signIn(c, opts)
				assert.ErrorContains(c, err, "max_age")
			})
		})
		t.Run(name+" refuses a sign-in whose user removed it", func(t *testing.T) {
			eachFlow(t, browserFlows, realistic, func(c *client, signIn flow) {
				_, err := signIn(c, opts, "max_age")
				assert.ErrorContains(c, err, "auth_time")
			})
		})
	}
}

func TestFlowsStepUpToAnAuthenticationContext(t *testing.T) {
	stepUp := entra.SignInOptions{Claims: idTokenNeedsC1}
	t.Run("the user passes MFA", func(t *testing.T) {
		eachFlow(t, browserFlows, realistic, func(c *client, signIn flow) {
			c.tenant.RequireMFAForContext("c1")
			assert.True(c, c.mustSignIn(signIn, stepUp).HasAuthContext("c1"))
			assert.Contains(c, c.browser.Shown(), "mfa")
		})
	})
	t.Run("a demand on the access token asks nothing of the ID token", func(t *testing.T) {
		eachFlow(t, browserFlows, realistic, func(c *client, signIn flow) {
			c.tenant.RequireMFAForContext("c1")
			c.mustSignIn(signIn, entra.SignInOptions{Claims: accessTokenNeedsC1})
			assert.Contains(c, c.browser.Shown(), "mfa")
		})
	})
	t.Run("claims that the user removes go again with the code", func(t *testing.T) {
		eachFlow(t, "authcode webapp loopback", realistic, func(c *client, signIn flow) {
			c.tenant.RequireMFAForContext("c1")
			_, err := signIn(c, stepUp, "claims")
			assert.ErrorIs(c, err, entra.ErrInteractionRequired)
		})
	})
	t.Run("with no code, the ID token shows that the user removed them", func(t *testing.T) {
		c := start(t, realistic)
		c.tenant.RequireMFAForContext("c1")
		_, err := byImplicit(c, stepUp, "claims")
		require.ErrorIs(t, err, entra.ErrInvalidToken)
		assert.ErrorContains(t, err, "acrs")
	})
	t.Run("an ID token without the context is refused", func(t *testing.T) {
		eachFlow(t, browserFlows, realistic, func(c *client, signIn flow) {
			c.changeApp(func(a *appConfig) { a.IDTokenClaims = object{"acrs": nil} })
			_, err := signIn(c, stepUp)
			assert.ErrorContains(c, err, "acrs")
		})
	})
}

func TestFlowsSignOutOfB2CWithNoReturnAddressGiven(t *testing.T) {
	signedOut := func(c *client) {
		assert.Equal(c, "interaction_required AADB2C90077", outcome(c.authorize(params{"prompt": "none"})))
	}
	eachFlow(t, "authcode implicit", realistic, func(c *client, signIn flow) {
		c = c.b2c()
		require.NoError(c, c.fake.Mount("app.example", http.NotFoundHandler()))
		logoutURL, err := c.mustSignIn(signIn, plainly).signOut()
		require.NoError(c, err)
		_, err = c.browser.Visit(c.Context(), logoutURL)
		require.NoError(c, err)
		signedOut(c)
	})
	t.Run("webapp", func(t *testing.T) {
		c := start(t, realistic).b2c()
		web := c.site()
		_, err := web.signIn(plainly)
		require.NoError(t, err)
		_, err = c.browser.Submit(t.Context(), web.origin+"/signout", nil)
		require.NoError(t, err)
		signedOut(c)
	})
}

func TestFlowsSendB2CNoCreatePrompt(t *testing.T) {
	eachFlow(t, browserFlows, realistic, func(c *client, signIn flow) {
		c.b2c().mustSignIn(signIn, entra.SignInOptions{Prompt: entra.PromptCreate})
	})
}

func TestFlowsTellAB2COutsiderToSignUp(t *testing.T) {
	eachFlow(t, browserFlows, realistic, func(c *client, signIn flow) {
		c.browser.User = c.fake.User()
		_, err := signIn(c.b2c(), plainly)
		require.ErrorContains(c, err, "AADB2C99002")
		require.NotErrorIs(c, err, entra.ErrUnavailable)
		assert.ErrorContains(c, err, "sign up")
	})
}

func TestFlowsGetATokenFromAQueryOnlyPortal(t *testing.T) {
	v := start(t, realistic).visit(entratest.PortalConfig{QueryOnly: true})
	app, err := portal.New(portal.Config{URL: v.portal.URL(), ClientID: v.portal.ClientID(), HTTPClient: v.fake.HTTPClient()})
	require.NoError(t, err)
	token, err := app.For(v.session).Token(t.Context(), entra.Request{})
	require.NoError(t, err)
	visitor, err := app.Verify(t.Context(), token.AccessToken)
	require.NoError(t, err)
	assert.Equal(t, v.fake.User().ID(), visitor.Subject)
}

func TestFlowsOnAMachineWhoseClockIsWrong(t *testing.T) {
	for name, offset := range map[string]time.Duration{"40 minutes slow": 40 * time.Minute, "three hours fast": -3 * time.Hour} {
		cfg := entratest.Config{Realistic: true, ClockOffset: offset}
		t.Run(name+", the token endpoint's date counts", func(t *testing.T) {
			eachFlow(t, refreshingFlows, cfg, func(c *client, signIn flow) {
				assert.NoError(c, c.renew(c.mustSignIn(signIn, plainly).tokens, entra.Request{}))
			})
		})
		t.Run(name+", other tokens go by the machine", func(t *testing.T) {
			c := start(t, cfg)
			_, err := byImplicit(c, plainly)
			require.ErrorIs(t, err, entra.ErrInvalidToken)
			_, err = c.verifier(verify.Config{}).AccessToken(t.Context(), c.mint(options{}))
			assert.ErrorIs(t, err, entra.ErrInvalidToken)
		})
	}
	t.Run("over a day slow, the date does not count", func(t *testing.T) {
		eachFlow(t, allFlows, entratest.Config{ClockOffset: 25 * time.Hour}, func(c *client, signIn flow) {
			_, err := signIn(c, plainly)
			assert.ErrorIs(c, err, entra.ErrInvalidToken)
		})
	})
}

func TestFlowsRefuseAKeyOfAnotherCloud(t *testing.T) {
	eachFlow(t, allFlows, realistic, func(c *client, signIn flow) {
		c.fake.SignWith(c.fake.PublishOtherCloudKey())
		_, err := signIn(c, plainly)
		assert.ErrorIs(c, err, entra.ErrInvalidToken)
	})
	t.Run("verify", func(t *testing.T) {
		c := start(t, realistic)
		ownCloud := c.mint(options{})
		c.fake.SignWith(c.fake.PublishOtherCloudKey())
		api := c.verifier(verify.Config{})
		_, err := api.AccessToken(t.Context(), c.mint(options{}))
		require.ErrorIs(t, err, entra.ErrInvalidToken)
		_, err = api.AccessToken(t.Context(), ownCloud)
		assert.NoError(t, err)
	})
}

func TestFlowsDenyAnAppThatIsNotAssigned(t *testing.T) {
	c := start(t, realistic)
	daemon, err := clientcred.New(c.tenant.App(), clientcred.Config{Scopes: []string{c.addApp(appConfig{AssignmentRequired: true}).Scope(".default")}})
	require.NoError(t, err)
	_, err = daemon.Token(t.Context(), entra.Request{})
	require.ErrorIs(t, err, entra.ErrDenied)
	require.NotErrorIs(t, err, entra.ErrInteractionRequired)

	w := httptest.NewRecorder()
	obo.WriteError(w, err)
	assert.Equal(t, http.StatusForbidden, w.Code)
}

func (c *client) middleTier(app entra.App) entra.Source {
	tier, err := obo.New(app, obo.Config{Scopes: []string{"User.Read"}})
	require.NoError(c, err)
	return tier.For(c.mint(options{}))
}

func TestFlowsBlameNoPasswordForAUserWhoIsNotInTheTenant(t *testing.T) {
	check := func(c *client, tokens entra.Source) {
		err := c.renew(tokens, entra.Request{Tenant: c.addTenant(tenantConfig{}).tenant.ID()})
		require.ErrorContains(c, err, "AADSTS50034")
		require.NotErrorIs(c, err, entra.ErrBadPassword)
		assert.NoError(c, c.renew(tokens, entra.Request{}))
	}
	eachFlow(t, refreshingFlows, realistic, func(c *client, signIn flow) { check(c, c.mustSignIn(signIn, plainly).tokens) })
	t.Run("obo", func(t *testing.T) {
		c := start(t, realistic)
		check(c, c.middleTier(c.tenant.App()))
	})
}

func TestFlowsTryARefusedFederatedCredentialOnceMore(t *testing.T) {
	federated := func(c *client) entra.App {
		app := c.tenant.App()
		app.Credential = entra.Assertion(func(context.Context, string) (string, error) { return c.app.FederatedToken() })
		c.fake.Break(unknownWorkloadOnce)
		return app
	}
	for name, source := range map[string]func(c *client) entra.Source{
		"obo": func(c *client) entra.Source { return c.middleTier(federated(c)) },
		"clientcred": func(c *client) entra.Source {
			daemon, err := clientcred.New(federated(c), clientcred.Config{Scopes: []string{c.app.Scope(".default")}})
			require.NoError(c, err)
			return daemon
		},
	} {
		t.Run(name, func(t *testing.T) {
			onFakeClock(t, realistic, func(c *client) {
				require.NoError(c, c.renew(source(c), entra.Request{}))
				assert.Equal(c, 2, c.fake.Count(entratest.TokenEndpoint))
			})
		})
	}
	t.Run("but not with a code", func(t *testing.T) {
		onFakeClock(t, realistic, func(c *client) {
			app, err := authcode.New(federated(c), authcode.Config{RedirectURI: entratest.RedirectURI})
			require.NoError(c, err)
			_, err = c.signInWith(app, plainly, nil)
			require.ErrorContains(c, err, "AADSTS700213")
			assert.Equal(c, 1, c.fake.Count(entratest.TokenEndpoint))
		})
	})
	t.Run("nor with a password", func(t *testing.T) {
		onFakeClock(t, realistic, func(c *client) {
			app, err := ropc.New(federated(c), ropc.Config{})
			require.NoError(c, err)
			_, err = app.SignIn(c.Context(), c.fake.User().Username(), c.fake.User().Password(), entra.Request{})
			require.ErrorContains(c, err, "AADSTS700213")
			assert.Equal(c, 1, c.fake.Count(entratest.TokenEndpoint))
		})
	})
}

func TestFlowsOutliveARefusalForOneAPIOrTenant(t *testing.T) {
	for _, tt := range []struct {
		name, code string
		refuse     func(c *client) entra.Request
	}{
		{"one API has a sign-in frequency", "AADSTS70043", func(c *client) entra.Request {
			payroll := c.addApp(appConfig{Scopes: []string{"Pay"}, SignInFrequency: time.Nanosecond})
			time.Sleep(time.Millisecond) // A fake clock stands still otherwise.
			return entra.Request{Scopes: []string{payroll.Scope("Pay")}}
		}},
		{"a guest tenant revokes", "AADSTS50173", func(c *client) entra.Request {
			other, guest := c.guestTenant()
			guest.RevokeInTenant()
			return entra.Request{Tenant: other.tenant.ID()}
		}},
		{"a guest tenant disables the user", "AADSTS50057", func(c *client) entra.Request {
			other, guest := c.guestTenant()
			require.NoError(c, guest.Update(func(u *userConfig) { u.Disabled = true }))
			return entra.Request{Tenant: other.tenant.ID()}
		}},
	} {
		t.Run(tt.name, func(t *testing.T) {
			eachFlow(t, refreshingFlows, realistic, func(c *client, signIn flow) {
				tokens := c.mustSignIn(signIn, plainly).tokens
				refused := tt.refuse(c)
				c.fake.ClearRequests()
				for range 3 {
					_, err := tokens.Token(c.Context(), refused)
					require.ErrorContains(c, err, tt.code)
				}
				assert.Equal(c, 1, c.fake.Count(entratest.TokenEndpoint), "the refusal is remembered")
				assert.NoError(c, c.renew(tokens, entra.Request{}))
			})
		})
	}
}

func TestFlowsEndASessionThatItsOwnTenantRefuses(t *testing.T) {
	for code, refuse := range map[string]func(c *client){
		"AADSTS50173": func(c *client) { c.tenant.User().RevokeInTenant() },
		"AADSTS50057": func(c *client) { c.changeUser(func(u *userConfig) { u.Disabled = true }) },
	} {
		t.Run(code, func(t *testing.T) {
			c := start(t, realistic)
			web := c.site()
			in, err := web.signIn(plainly)
			require.NoError(t, err)
			refuse(c)
			require.ErrorContains(t, c.renew(in.tokens, entra.Request{}), code)
			assert.False(t, web.hasSession())
		})
	}
}
