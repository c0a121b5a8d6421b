package claims_test

import (
	"encoding/base64"
	"encoding/json"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/claims"
)

func token(header, payload string) string {
	return base64.RawURLEncoding.EncodeToString([]byte(header)) + "." + base64.RawURLEncoding.EncodeToString([]byte(payload)) + ".AAAA"
}

func TestIsApp(t *testing.T) {
	for name, row := range map[string]struct {
		kind    authority.Kind
		payload string
		app     bool
	}{
		"idtyp decides for an app":       {authority.Entra, `{"idtyp":"app","scp":"a"}`, true},
		"and for a user":                 {authority.Entra, `{"idtyp":"user","azp":"c","oid":"x","sub":"x"}`, false},
		"else an app is its own subject": {authority.Entra, `{"appid":"c","oid":"x","sub":"x"}`, true},
		"unless it has scopes":           {authority.Entra, `{"azp":"c","oid":"x","sub":"x","scp":"a"}`, false},
		"a user with roles is no app":    {authority.Entra, `{"azp":"c","oid":"x","sub":"y","roles":["a"]}`, false},
		"nor is a B2C user":              {authority.B2C, `{"azp":"c","oid":"x","sub":"x"}`, false},
		"elsewhere the client is sub":    {authority.OIDC, `{"client_id":"c","sub":"c"}`, true},
	} {
		t.Run(name, func(t *testing.T) {
			set, _, err := claims.Parse(token("{}", row.payload), row.kind)
			require.NoError(t, err)
			assert.Equal(t, row.app, set.IsApp())
		})
	}
}

func TestOtherShapesReadAsAbsent(t *testing.T) {
	set, _, err := claims.Parse(token("{}", `{"roles":[{"a":1}],"groups":7,"name":[],"nonce":null,"emails":["a@shop.example"]}`), authority.B2C)
	require.NoError(t, err)
	assert.Empty(t, append(set.Roles, set.Groups...))
	assert.Equal(t, []string{"", "a@shop.example", "a@shop.example"}, []string{set.Name, set.Email, set.Username})
}

// What is checked must be what Identity.Decode, through encoding/json, later shows.
func FuzzJWT(f *testing.F) {
	f.Add(`{"alg":"RS256","kid":"k"}`, `{"iss":"i","sub":"s","aud":["a"],"exp":1,"scp":"a b","roles":["r"],"tid":"t","_claim_names":{"groups":"x"}}`)
	f.Add(`{"x5t":"k"}`, `{"\u0069ss":"a\n\ud83d\ude00","iss":null,"nbf":-1e3,"oid":"o","nonce":"n"}`)
	f.Add("a.b.c", `{"sub":"","sub":"s","oid":"\u00e9"}`)
	f.Fuzz(func(t *testing.T, header, payload string) {
		_, _, _ = claims.Parse(header, authority.OIDC)
		set, _, err := claims.Parse(token(header, payload), authority.Entra)
		if err != nil {
			return
		}
		var members map[string]json.RawMessage
		require.NoError(t, json.Unmarshal(set.Payload(), &members))
		for name, got := range map[string]string{"iss": set.Issuer, "sub": set.Subject, "tid": set.TenantID, "oid": set.ObjectID, "nonce": set.Nonce} {
			var want string
			_ = json.Unmarshal(members[name], &want) // it may be absent
			if utf8.ValidString(got) {
				require.Equal(t, want, got, name)
			}
		}
	})
}

// A session that an earlier release stored has an ID token whose iat was never read.
func TestNoIssueTimeMakesATokenUnreadable(t *testing.T) {
	for _, iat := range []string{`1766500000000`, `-1e30`, `"today"`, `1,"iat":2`} {
		_, _, err := claims.Parse(token(`{"alg":"RS256"}`, `{"iat":`+iat+`}`), authority.OIDC)
		assert.NoError(t, err, iat)
	}
}
