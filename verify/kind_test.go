package verify_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/verify"
)

var services = map[string]service{"Entra": workforce, "External ID": externalID, "B2C": b2c, "a provider": provider}

func TestATokenIsOfOneKindAtMost(t *testing.T) {
	type passes struct{ asAccessToken, asIDToken, inSignIn bool }
	var (
		nowhere     = passes{}
		accessToken = passes{asAccessToken: true}
		idToken     = passes{asIDToken: true, inSignIn: true}
		signInAlone = passes{inSignIn: true}
	)
	typed := func(mediaType string) object { return object{"typ": mediaType} }
	logout := object{"events": object{"http://schemas.openid.net/event/backchannel-logout": object{}}}
	tests := []struct {
		name           string
		svc            service
		header, claims object
		want           passes
	}{
		{"Entra's ID token", workforce, typed("JWT"), object{"roles": "r"}, idToken},
		{"an ID token that names its own app", workforce, nil, object{"azp": clientID, "roles": "r"}, idToken},
		{"an app's token for itself", workforce, nil, object{"azp": clientID, "azpacr": "1", "roles": "r"}, accessToken},
		{"another app's token", workforce, nil, object{"azp": "caller", "roles": "r"}, accessToken},
		{"a user's access token", externalID, nil, object{"azp": clientID, "scp": "read"}, accessToken},
		{"an access token of an unknown type", workforce, typed("pop"), object{"azp": clientID, "scp": "read"}, nowhere},
		{"Entra's logout token", workforce, typed("logout+jwt"), nil, nowhere},
		{"B2C's ID token", b2c, nil, nil, idToken},
		{"B2C's token with azp alone", b2c, nil, object{"azp": clientID}, passes{asAccessToken: true, inSignIn: true}},
		{"a provider's ID token", provider, typed("application/JWT"), object{"azp": clientID, "typ": "ID"}, idToken},
		{"a typed access token", provider, typed("at+jwt"), object{"scope": "read"}, accessToken},
		{"an untyped one with scope and client_id", provider, typed("JWT"), object{"scope": "read", "client_id": clientID}, signInAlone},
		{"one with scope alone", provider, nil, object{"scope": ""}, signInAlone},
		{"one with client_id alone", provider, nil, object{"client_id": clientID}, signInAlone},
		{"one with scp", provider, nil, object{"scp": []string{"read"}}, nowhere},
		{"Keycloak's access token", provider, nil, object{"typ": "Bearer"}, signInAlone},
		{"Cognito's access token", provider, nil, object{"token_use": "access"}, signInAlone},
		{"one whose typ does not excuse its token_use", provider, nil, object{"token_use": "access", "typ": "ID"}, signInAlone},
		{"one whose token_use does not excuse its typ", provider, nil, object{"token_use": "id", "typ": "Bearer"}, signInAlone},
		{"a token whose type is not text", provider, object{"typ": []string{"logout+jwt"}}, nil, nowhere},
		{"an ID token with client_id and at_hash", provider, nil, object{"client_id": clientID, "at_hash": "h"}, idToken},
		{"a typed logout token", provider, typed("logout+jwt"), nil, nowhere},
		{"an untyped logout token", provider, nil, logout, nowhere},
		{"an ID token with events of its own", provider, nil, object{"events": object{"concert": 1}}, idToken},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			v, token := newVerifier(tt.svc.app()), tt.svc.idToken(tt.header, tt.claims)
			_, asAccessToken := v.AccessToken(t.Context(), token)
			_, asIDToken := v.IDToken(t.Context(), token, "")
			_, _, inSignIn := (&signingIn{service: tt.svc}).signIn(t.Context(), tt.header, tt.claims)

			assert.Equal(t, tt.want, passes{asAccessToken == nil, asIDToken == nil, inSignIn == nil})
			for _, err := range []error{asAccessToken, asIDToken, inSignIn} {
				if err != nil {
					assert.ErrorIs(t, err, entra.ErrInvalidToken)
				}
			}
		})
	}
}

func TestATokenIssuedInTheFutureIsRefused(t *testing.T) {
	in := func(d time.Duration) int64 { return time.Now().Add(d).Unix() }
	for name, row := range map[string]struct {
		iat    any
		reason string
	}{
		"a year ahead is refused":        {in(365 * day), "in the future"},
		"ten minutes ahead is refused":   {in(10 * time.Minute), "in the future"},
		"beyond any calendar is refused": {1e18, "in the future"},
		"a minute ahead passes":          {in(time.Minute), ""},
		"none passes":                    {nil, ""},
	} {
		for serviceName, svc := range services {
			t.Run(name+" at "+serviceName, func(t *testing.T) {
				v, claims := flowtest.Must(verify.New(svc.app(), verify.Config{Leeway: -1})), object{"iat": row.iat}
				expect(t, check(t, v, svc.accessToken(claims)), row.reason)
				_, err := v.IDToken(t.Context(), svc.idToken(nil, claims), "")
				expect(t, err, row.reason)
				_, _, err = (&signingIn{service: svc}).signIn(t.Context(), nil, claims)
				expect(t, err, row.reason)
			})
		}
	}
}

func TestAnEmptyScopeIsNoScope(t *testing.T) {
	for _, svc := range []service{workforce, externalID} {
		for _, scp := range []any{"", "/", " / ", []string{}, []string{"/"}} {
			v, agent := newVerifier(svc.app()), object{"scp": scp, "oid": "agent", "sub": "agent"}
			expect(t, check(t, v, svc.accessToken(agent)), "no scope and no role")
			expect(t, check(t, v, svc.accessToken(with(agent, object{"roles": " "}))), "no scope and no role")

			id, err := v.AccessToken(t.Context(), svc.accessToken(with(agent, object{"roles": "Sync"})))
			require.NoError(t, err)
			assert.True(t, id.IsApp(), "scp %q", scp)
			assert.Empty(t, id.Scopes())
		}
	}
}

func TestOthersClaimsOfTheSameName(t *testing.T) {
	for _, claims := range []object{
		{"tid": 42}, {"oid": 7}, {"appid": "shop"}, {"appid": "shop", "azp": clientID}, {"appid": 3},
		{"idtyp": 1}, {"tfp": true}, {"ver": 1}, {"iat": "yesterday"},
	} {
		t.Run(text(claims), func(t *testing.T) {
			id, err := newVerifier(provider.app()).IDToken(t.Context(), provider.idToken(nil, claims), "")
			require.NoError(t, err)
			assert.Equal(t, []string{"", "", clientID}, []string{id.TenantID, id.ObjectID, id.ClientID})
			_, _, err = (&signingIn{service: provider}).signIn(t.Context(), nil, claims)
			require.NoError(t, err)
			expect(t, check(t, newVerifier(provider.app()), provider.accessToken(claims)), "")
		})
	}
	t.Run("an access token's appid still names its caller", func(t *testing.T) {
		id := flowtest.Must(newVerifier(provider.app()).AccessToken(t.Context(), provider.accessToken(object{"azp": nil, "appid": "shop"})))
		assert.Equal(t, "shop", id.ClientID)
	})
}

func TestAnEmailMayBeAList(t *testing.T) {
	for name, svc := range services {
		id := flowtest.Must(newVerifier(svc.app()).AccessToken(t.Context(), svc.accessToken(object{"email": []string{"a@shop.example", "b@shop.example"}})))
		assert.Equal(t, "a@shop.example", id.Email, name)
	}
}

func TestTheSwitchForAccessTokensWithNoPolicy(t *testing.T) {
	none := object{"tfp": nil}
	strict := check(t, newVerifier(b2c.app()), b2c.accessToken(none))
	expect(t, strict, "tfp")
	expect(t, strict, "Config.InsecureAllowNoPolicyInAccessTokens")

	v := flowtest.Must(verify.New(b2c.app(), verify.Config{InsecureAllowNoPolicyInAccessTokens: true}))
	expect(t, check(t, v, b2c.accessToken(none)), "")
	expect(t, check(t, v, b2c.accessToken(object{"tfp": "B2C_1_other"})), "its policy")
	expect(t, check(t, v, b2c.idToken(nil, none)), "not an ID token")
	_, err := v.IDToken(t.Context(), b2c.idToken(nil, none), "")
	expect(t, err, "does not name its policy")
	_, _, err = (&signingIn{service: b2c}).signIn(t.Context(), nil, none)
	expect(t, err, "does not name its policy")
}

func TestTheLogExplainsAWrongAudience(t *testing.T) {
	const graphCure = "Microsoft Graph, which alone can verify it, so have the client ask for this API's scope"
	tests := []struct{ name, audience, says, omits string }{
		{"Graph by its ID", "00000003-0000-0000-c000-000000000000", graphCure, "Audiences"},
		{"Graph by its address", "https://graph.microsoft.com/", graphCure, "Audiences"},
		{"Graph in another cloud", "https://graph.microsoft.us", graphCure, "Audiences"},
		{"another API", "api://billing", "Config.Audiences", "case"},
		{"this API in another case", "api://Orders", "differ only in case", "Graph"},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			var log flowtest.Log
			app := workforce.app()
			app.Logger = log.Logger()
			v := flowtest.Must(verify.New(app, verify.Config{Audiences: []string{"api://orders"}}))
			serve(v.Middleware(hello), "Bearer "+workforce.accessToken(object{"aud": tt.audience}))

			assert.Contains(t, log.String(), `not \"api://orders\"`)
			assert.Contains(t, log.String(), tt.says)
			assert.NotContains(t, log.String(), tt.omits)
		})
	}
}
