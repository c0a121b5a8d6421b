package entra_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flowtest"
)

// challengeJSON has the marks that end a parameter, and encodes differently in each base64.
const challengeJSON = `{"access_token":{"acrs":{"essential":true, "values":["c1","a=\"}, ???>>>"]}}}`

var challengeBase64 = base64.StdEncoding.EncodeToString([]byte(challengeJSON))

func challengeHeader(lines ...string) http.Header { return http.Header{"Www-Authenticate": lines} }

type challengeCase struct {
	name  string
	lines []string
	want  entra.Challenge
}

func challengeCases() []challengeCase {
	row := func(name string, want entra.Challenge, lines ...string) challengeCase {
		return challengeCase{name, lines, want}
	}
	with := func(claims string) string { return `Bearer error="insufficient_claims", claims="` + claims + `"` }
	encoded := func(s string) string { return with(base64.StdEncoding.EncodeToString([]byte(s))) }
	var (
		raw         = []byte(challengeJSON)
		good        = with(challengeBase64)
		claims      = entra.Challenge{Error: "insufficient_claims", Claims: challengeJSON}
		bare        = entra.Challenge{Claims: challengeJSON}
		consent     = entra.Challenge{Error: "consent_required", Scopes: []string{"a", "api://b/c"}}
		interaction = entra.Challenge{Error: "interaction_required"}
		none        entra.Challenge
	)
	const sentence = `AADSTS50076: The rules changed, or you moved, so pass MFA for 'api'. Trace ID: 1`
	return []challengeCase{
		row("padded standard base64 is read", claims, good),
		row("unpadded standard base64 is read", claims, with(base64.RawStdEncoding.EncodeToString(raw))),
		row("padded URL base64 is read", claims, with(base64.URLEncoding.EncodeToString(raw))),
		row("unpadded URL base64 is read", claims, with(base64.RawURLEncoding.EncodeToString(raw))),
		row("JSON in a proper quoted string is read", claims, with(strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(challengeJSON))),
		row("unquoted values are read", claims, `Bearer claims=`+challengeBase64+`,error=insufficient_claims`),
		row("spaces may stand for commas", claims, `Bearer uri=https://a.example/?b=c error=insufficient_claims claims=`+challengeBase64),
		row("case and spacing do not matter", claims, "bEARER  CLAIMS = \""+challengeBase64+"\" ,,\tError=\"insufficient_claims\""),
		row("claims count whatever the error says", entra.Challenge{Error: "invalid_token", Claims: challengeJSON}, `Bearer error="invalid_token", claims="`+challengeBase64+`"`),
		row("a later header is read", claims, `Basic realm="x"`, `Bearer realm=""`, good),
		row("other schemes in the same header are passed over", claims, `Negotiate a/b+c==, NTLM, PoP claims="e30=", `+good+`, Basic error="x"`),
		row("claims win over an earlier demand for consent", claims, `Bearer error="consent_required"`, good),
		row("the first of a repeated parameter counts", claims, good+`, claims="e30="`),
		row("Microsoft's raw unquoted sample is read", bare, `Bearer claims=`+challengeJSON+`, error=`+sentence),
		row("claims are found after a sentence", bare, `Bearer error=`+sentence+`, claims=`+challengeJSON),
		row("that sample without claims asks for a sign-in", interaction, `Bearer claims=, error=`+sentence),
		row("that sample can ask for consent", entra.Challenge{Error: "consent_required"}, `Bearer claims=, error=AADSTS65001: Nobody has consented, so ask.`),
		row("Microsoft.Identity.Web's unescaped JSON is read", entra.Challenge{Claims: challengeJSON, Scopes: consent.Scopes},
			`Bearer consentUri="https://a.example/?scope=x y", claims="`+challengeJSON+`", scopes="a,api://b/c", proposedAction="consent"`),
		row("Microsoft.Identity.Web without claims asks for consent", consent, `Bearer consentUri="https://a.example/", claims="", scopes="a,api://b/c", proposedAction="consent"`),
		row("consent comes with its scopes", consent, `Bearer error="consent_required", scope="a api://b/c"`),
		row("a scope that could break a header is dropped", consent, `Bearer error="consent_required", scope="a x\"y api://b/c é"`),
		row("a sign-in can be asked for", interaction, `Bearer error="interaction_required"`),
		row("login_required asks for a sign-in", interaction, `Bearer error="login_required"`),
		row("an oversized header does not hide the next", claims, "Negotiate "+strings.Repeat("a", 65<<10), good),

		row("no header asks for nothing", none),
		row("a refused token asks for nothing", none, `Bearer error="invalid_token"`),
		row("a missing scope asks for nothing", none, `Bearer error="insufficient_scope", scope="a"`),
		row("insufficient_claims without claims asks for nothing", none, `Bearer error="insufficient_claims"`),
		row("another scheme's claims are not Bearer's", none, `Bearer realm="", PoP claims="`+challengeBase64+`"`),
		row("nor are they after a sentence", none, `Bearer error=no good, PoP realm="", claims="`+challengeBase64+`"`),
		row("claims inside another value are text", none, `Bearer error_description="a\", claims=e30=, b"`),
		row("claims need a scheme", none, `claims="`+challengeBase64+`"`),
		row("an array is not claims", none, encoded(`[{}]`)),
		row("null is not claims", none, encoded(`null`)),
		row("two objects are not claims", none, encoded(`{}{}`)),
		row("broken UTF-8 is not claims", none, encoded("{\"a\":\"\xff\"}")),
		row("broken JSON is not claims", none, with(`{"a":`)),
		row("broken base64 is not claims", none, with(`e30*`)),
		row("a quote that never ends is not claims", none, strings.TrimSuffix(good, `"`)),
		row("oversized claims are not read", none, encoded(`{"a":"`+strings.Repeat("a", 64<<10)+`"}`)),
	}
}

func TestParseChallenge(t *testing.T) {
	require.True(t, strings.ContainsAny(challengeBase64, "+/") && strings.HasSuffix(challengeBase64, "="), "the encodings must differ")
	for _, tt := range challengeCases() {
		t.Run(tt.name, func(t *testing.T) {
			got, ok := entra.ParseChallenge(challengeHeader(tt.lines...))
			assert.Equal(t, tt.want, got)
			assert.Equal(t, tt.want.Error != "" || tt.want.Claims != "", ok)
		})
	}
}

func TestParseChallengeTakesNilAndLiteralHeaders(t *testing.T) {
	_, ok := entra.ParseChallenge(nil)
	assert.False(t, ok)
	_, ok = entra.ParseChallenge(http.Header{"WWW-Authenticate": {`Bearer claims="e30="`}})
	assert.True(t, ok)
}

func TestParseChallengeReadsNamesOfAnyCaseInOneOrder(t *testing.T) {
	asking := func(scope string) []string { return []string{`Bearer error="consent_required", scope="` + scope + `"`} }
	header := http.Header{"www-authenticate": asking("lower"), "WWW-AUTHENTICATE": asking("upper"), "Www-Authenticate": asking("canonical")}
	for _, next := range [][2]string{{"Www-Authenticate", "canonical"}, {"WWW-AUTHENTICATE", "upper"}, {"www-authenticate", "lower"}} {
		for range 20 {
			got, ok := entra.ParseChallenge(header)
			require.True(t, ok)
			require.Equal(t, []string{next[1]}, got.Scopes)
		}
		delete(header, next[0])
	}
}

func TestParseChallengeReadsCaptures(t *testing.T) {
	for name, want := range map[string]struct{ code, inClaims string }{
		"graph-cae":                {"insufficient_claims", `true, "value":"1635515786"`},
		"arm-invalid-token-claims": {"invalid_token", "1611164344"},
		"auth-context-acrs":        {"insufficient_claims", "acrs"},
		"cae-xms-caeerror":         {"insufficient_claims", "xms_caeerror"},
		"pop-then-bearer":          {"insufficient_claims", "1726258122"},
		"unquoted-no-claims":       {},
	} {
		t.Run(name, func(t *testing.T) {
			line := flowtest.Capture(t, "challenge/"+name+".txt")
			got, ok := entra.ParseChallenge(challengeHeader(line))
			assert.Equal(t, want.code != "", ok)
			assert.Equal(t, want.code, got.Error)
			assert.Contains(t, got.Claims, want.inClaims)
		})
	}
}

func FuzzParseChallenge(f *testing.F) {
	for _, tt := range challengeCases() {
		if line := strings.Join(tt.lines, ", "); len(line) < 1000 {
			f.Add(line)
		}
	}
	f.Fuzz(func(t *testing.T, line string) {
		got, ok := entra.ParseChallenge(challengeHeader(line))
		require.NotContains(t, got.Error+strings.Join(got.Scopes, ""), `"`)
		switch {
		case !ok:
			require.Zero(t, got)
		case got.Claims == "":
			require.Contains(t, []string{"consent_required", "interaction_required"}, got.Error)
		default:
			var object map[string]json.RawMessage
			require.NoError(t, json.Unmarshal([]byte(got.Claims), &object))
			require.NotNil(t, object)
			relayed, _ := entra.ParseChallenge(challengeHeader(`Bearer claims="` + base64.StdEncoding.EncodeToString([]byte(got.Claims)) + `"`))
			require.True(t, len(line) > 32<<10 || relayed.Claims == got.Claims, "claims survive being passed on")
		}
	})
}

// The bytes per second of each shape stay level as the header grows.
func BenchmarkParseChallengeHostile(b *testing.B) {
	for name, piece := range map[string]string{
		"words": `a b, `, "spaces": ` `, "quotes": `"`, "equals": `=`, "schemes": `, Bearer a=b`,
		"objects": `, Bearer claims=[`, "nesting": `, claims={"a":["`, "valid": `, claims={}`,
	} {
		for _, size := range []int{6 << 10, 60 << 10} {
			h := challengeHeader("Bearer error=a b" + strings.Repeat(piece, size/len(piece)))
			b.Run(fmt.Sprint(name, "/", size), func(b *testing.B) {
				b.SetBytes(int64(size))
				for b.Loop() {
					entra.ParseChallenge(h)
				}
			})
		}
	}
}

func ExampleParseChallenge() {
	header := http.Header{}
	header.Set("WWW-Authenticate", `Bearer error="insufficient_claims", claims="eyJhY2Nlc3NfdG9rZW4iOnsiYWNycyI6eyJ2YWx1ZSI6ImMxIn19fQ=="`)
	if challenge, ok := entra.ParseChallenge(header); ok {
		fmt.Println(challenge.Claims)
	}
	// Output: {"access_token":{"acrs":{"value":"c1"}}}
}
