package authz_test

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/authz"
	"github.com/entra/entra/entratest"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/claims"
	"github.com/entra/entra/verify"
)

type object = flowtest.Object

const clientID = "aaaaaaaa-1111-4111-8111-aaaaaaaaaaaa"

var fake = flowtest.NewFake()

// callerWith is a user with the scopes a and b, whose claims changes then amends.
func callerWith(t *testing.T, changes object) entra.Identity {
	t.Helper()
	all := object{"scp": "a b", "roles": []string{"Admin", "Head of Sales"}, "azp": clientID, "acrs": []string{"c1"}}
	maps.Copy(all, changes)
	token := flowtest.Must(fake.AccessToken(entratest.TokenOptions{Claims: all}))
	caller, err := flowtest.Must(verify.New(fake.App(), verify.Config{})).AccessToken(t.Context(), token)
	require.NoError(t, err)
	return caller
}

func returning(err error) authz.Rule {
	return func(context.Context, entra.Identity) error { return err }
}

func TestRules(t *testing.T) {
	var (
		denied, stepUp, outage = entra.ErrDenied, entra.ErrInteractionRequired, entra.ErrUnavailable

		broken           = errors.New("broken")
		pass, deny       = authz.Scope("a"), authz.Role("None")
		mfa, down        = authz.AuthContext("c2"), returning(outage)
		deniedInAnOutage = returning(errors.Join(denied, outage))
	)
	caller := callerWith(t, nil)
	for _, row := range []struct {
		name string
		rule authz.Rule
		want error
	}{
		{"one of the scopes is enough", authz.Scope("x", " b "), nil},
		{"scopes in one string pass together", authz.Scope("b  a"), nil},
		{"scopes in one string are all needed", authz.Scope("a x"), denied},
		{"another string may pass instead", authz.Scope("a x", "b"), nil},
		{"a scope's case matters", authz.Scope("A"), denied},
		{"a full scope name passes nobody", authz.Scope("api://orders/a"), denied},
		{"a role is no scope", authz.Scope("Admin"), denied},
		{"a scope is no role", authz.Role("a"), denied},
		{"one of the roles is enough", authz.Role("x", "Admin"), nil},
		{"a role may have spaces", authz.Role("Head of Sales"), nil},
		{"a role is not split", authz.Role("Admin x"), denied},
		{"a client's GUID has no case", authz.Client("x", strings.ToUpper(clientID)), nil},
		{"another client is denied", authz.Client("x"), denied},
		{"one of the contexts is enough", authz.AuthContext("c2", "c1"), nil},
		{"a missing context asks for a step-up", mfa, stepUp},
		{"a nil rule passes nobody", nil, denied},
		{"an empty Any passes nobody", authz.Any(), denied},
		{"an empty All passes nobody", authz.All(), denied},
		{"a nil rule fails All", authz.All(pass, nil), denied},
		{"a nil rule does not pass Any", authz.Any(nil, nil), denied},
		{"a nil *Error is no pass", authz.Any(authz.All(returning((*entra.Error)(nil))), down), (*entra.Error)(nil)},
		{"Any passes despite the other rules", authz.Any(nil, down, mfa, deny, pass), nil},
		{"Any prefers a failure", authz.Any(deny, mfa, down), outage},
		{"Any gives the first failure", authz.Any(returning(broken), down), broken},
		{"Any takes a denial in an outage for a failure", authz.Any(mfa, deniedInAnOutage), outage},
		{"Any prefers a step-up to a denial", authz.Any(deny, mfa), stepUp},
		{"Any denies if all do", authz.Any(deny, deny), denied},
		{"All passes if all do", authz.All(pass, pass), nil},
		{"All denies before a step-up", authz.All(mfa, deny), denied},
		{"All fails before a step-up", authz.All(mfa, down), outage},
		{"All steps up once the rest pass", authz.All(mfa, pass), stepUp},
		{"All stops at a denial", authz.All(deny, down), denied},
	} {
		t.Run(row.name, func(t *testing.T) {
			err := row.rule.Check(t.Context(), caller)
			require.ErrorIs(t, err, row.want)
			if errors.Is(row.want, stepUp) {
				assert.NotErrorIs(t, err, denied)
			}
		})
	}
}

func TestNobodyPassesAnEmptyListOrName(t *testing.T) {
	caller := callerWith(t, object{"roles": []string{"", " "}, "acrs": []string{"", " "}})
	caller.ClientID = ""
	for _, build := range []func(...string) authz.Rule{authz.Scope, authz.Role, authz.Client, authz.AuthContext} {
		for _, names := range [][]string{nil, {""}, {" ", "\t"}} {
			err := build(names...)(t.Context(), caller)
			require.ErrorIs(t, err, entra.ErrDenied)
			require.ErrorContains(t, err, "name at least one")
		}
	}
}

func TestAnUnverifiedIdentityPassesNoRule(t *testing.T) {
	var readBack entra.Identity
	require.NoError(t, json.Unmarshal(flowtest.Must(json.Marshal(callerWith(t, nil))), &readBack))
	for _, caller := range []entra.Identity{{}, {ClientID: clientID}, readBack} {
		for _, rule := range []authz.Rule{
			authz.Scope("a"), authz.Role("Admin"), authz.Client(clientID), authz.AuthContext("c1"), authz.UsersOnly(), authz.AppsOnly(),
			authz.Any(returning(nil)), authz.All(returning(nil)), returning(nil).Check,
		} {
			err := rule(t.Context(), caller)
			require.ErrorIs(t, err, entra.ErrDenied)
			require.ErrorContains(t, err, "no verified claims")
		}
	}
}

func TestADenialSaysWhatWasWantedAndHeld(t *testing.T) {
	caller := callerWith(t, nil)
	err := authz.Any(authz.Scope("x y"), authz.Role("Owner"), authz.Scope("y", "z")).Check(t.Context(), caller)
	require.ErrorContains(t, err, `scope "x y", and the caller has "a", "b"`)
	require.ErrorContains(t, err, `role "Owner", and the caller has "Admin", "Head of Sales"`)
	assert.Equal(t, []string{"x", "y", "z"}, flowtest.Details(t, err).Scopes)

	require.ErrorContains(t, authz.Scope("api://orders/a")(t.Context(), caller), `ask for "a"`)

	var many []string
	for i := range 50 {
		many = append(many, fmt.Sprint("role", i))
	}
	require.ErrorContains(t, authz.Role("x")(t.Context(), callerWith(t, object{"roles": many})), "and 30 more")
}

func TestAStepUpAsksAUserForTheFirstContext(t *testing.T) {
	rule := authz.AuthContext(`c"2`, "c3")
	stepUp := flowtest.Details(t, rule(t.Context(), callerWith(t, nil)))
	assert.JSONEq(t, `{"access_token":{"acrs":{"essential":true,"value":"c\"2"}}}`, stepUp.Claims)
	assert.Equal(t, fake.Tenant().ID(), stepUp.Tenant)
	require.ErrorIs(t, rule(t.Context(), callerWith(t, object{"idtyp": "app"})), entra.ErrDenied)
}

func TestOnlyAGUIDsCaseIsIgnored(t *testing.T) {
	caller := callerWith(t, object{"azp": "web"})
	require.NoError(t, authz.Client("web")(t.Context(), caller))
	require.ErrorIs(t, authz.Client("WEB")(t.Context(), caller), entra.ErrDenied)
}

func TestARuleKeepsItsOwnCopyOfItsInput(t *testing.T) {
	names, rules := []string{"x"}, []authz.Rule{nil}
	built := []authz.Rule{authz.Scope(names...), authz.Any(rules...), authz.All(rules...)}
	names[0], rules[0] = "a", returning(nil)
	for _, rule := range built {
		require.ErrorIs(t, rule(t.Context(), callerWith(t, nil)), entra.ErrDenied)
	}
}

// identityAt holds claims as if a service of that kind had signed them.
func identityAt(t *testing.T, kind authority.Kind, mediaType string, payload object) entra.Identity {
	t.Helper()
	encode := func(o object) string { return base64.RawURLEncoding.EncodeToString(flowtest.Must(json.Marshal(o))) }
	set, _, err := claims.Parse(encode(object{"alg": "RS256", "typ": mediaType})+"."+encode(payload)+".c2ln", kind)
	require.NoError(t, err)
	var caller entra.Identity
	claims.Attach(&caller, set)
	return caller
}

func TestUsersAndApps(t *testing.T) {
	const user, app, unknown = "user", "app", "unknown"
	for _, row := range []struct {
		name      string
		kind      authority.Kind
		mediaType string
		payload   object
		is        string
	}{
		{"a token with scopes is a user's", authority.Entra, "JWT", object{"azp": "c", "scp": "a"}, user},
		{"an ID token is a user's", authority.Entra, "JWT", object{"sub": "s"}, user},
		{"idtyp marks a user", authority.ExternalID, "JWT", object{"azp": "c", "idtyp": "user"}, user},
		{"idtyp marks an app", authority.Entra, "JWT", object{"azp": "c", "idtyp": "app"}, app},
		{"an app is its own subject", authority.Entra, "JWT", object{"azp": "c", "oid": "o", "sub": "o"}, app},
		{"a device is neither", authority.Entra, "JWT", object{"azp": "c", "scp": "a", "idtyp": "device"}, unknown},
		{"roles alone do not tell", authority.Entra, "JWT", object{"azp": "c", "oid": "o", "sub": "s"}, unknown},
		{"an access token with no client does not tell", authority.Entra, "JWT", object{"azpacr": "1", "sub": "s"}, unknown},
		{"B2C does not tell", authority.B2C, "JWT", object{"azp": "c", "scp": "a", "oid": "o", "sub": "o"}, unknown},
		{"a provider's ID token is a user's", authority.OIDC, "JWT", object{"sub": "s"}, user},
		{"a provider's access token does not show a user", authority.OIDC, "at+jwt", object{"client_id": "c", "sub": "s"}, unknown},
		{"a provider's app is its own subject", authority.OIDC, "at+jwt", object{"client_id": "c", "sub": "c"}, app},
		{"a portal has only users", claims.Portal, "JWT", object{"sub": "s"}, user},
	} {
		t.Run(row.name, func(t *testing.T) {
			caller := identityAt(t, row.kind, row.mediaType, row.payload)
			for passes, rule := range map[string]authz.Rule{user: authz.UsersOnly(), app: authz.AppsOnly()} {
				want := entra.ErrDenied
				if row.is == passes {
					want = nil
				}
				require.ErrorIs(t, rule(t.Context(), caller), want, "the rule for each %s", passes)
			}
		})
	}
}
