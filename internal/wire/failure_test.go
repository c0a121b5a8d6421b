package wire_test

import (
	"fmt"
	"io"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flowtest"
	"github.com/entra/entra/internal/wire"
)

// The ways in which a refusal can come: the values of grant_type, and a redirect.
const (
	byApp      = "client_credentials"
	byOBO      = "urn:ietf:params:oauth:grant-type:jwt-bearer"
	byRefresh  = "refresh_token"
	byCode     = "authorization_code"
	byPassword = "password"
	byDevice   = "urn:ietf:params:oauth:grant-type:device_code"
	byRedirect = "redirect"
)

var everyWay = []string{byApp, byOBO, byRefresh, byCode, byPassword, byDevice, byRedirect}

// refused returns the error for a refusal with this body.
func refused(t *testing.T, way, body string) error {
	t.Helper()
	if way == byRedirect {
		fields, _ := wire.JSON([]byte(body))
		return wire.ServiceError(fields)
	}
	c, _ := client(t, entra.App{}, answer{status: 400, body: body})
	_, err := c.Token(t.Context(), wire.Grant{Authority: c.Authority, Form: url.Values{"grant_type": {way}}})
	return err
}

func refusal(code, description string) string {
	return fmt.Sprintf(`{"error":%q,"error_description":%q}`, code, description)
}

func invalidGrant(description string) string { return refusal("invalid_grant", description) }

// kindsOf names every kind that err is, so that a test sees one too many.
func kindsOf(err error) string { return flowtest.Kinds(err, entra.ErrInvalidResponse, entra.ErrConfig) }

func TestTheKindDependsOnTheGrant(t *testing.T) {
	type except = map[string]string
	for _, row := range []struct {
		name, body, kind string
		except           except
	}{
		{"an unknown user is a wrong name only with a password", invalidGrant("AADSTS50034"), "denied", except{byPassword: "password"}},
		{"so is B2C's, though it comes as a server error", refusal("server_error", "AADB2C99002"), "denied", except{byPassword: "password"}},
		{"a wrong password needs a password", invalidGrant("AADSTS50126"), "interaction", except{byPassword: "password", byApp: "client"}},
		{"a bare invalid_grant blames what was sent", invalidGrant("no"), "interaction", except{byPassword: "password", byApp: "client"}},
		{"an unknown number blames no password", invalidGrant("AADSTS1"), "interaction", except{byApp: "client"}},
		{"an app cannot pass MFA", invalidGrant("AADSTS50076"), "interaction", except{byApp: "denied"}},
		{"nor meet a demand for claims", `{"error":"invalid_grant","claims":"{}"}`, "interaction", except{byApp: "denied"}},
		{"nor consent", invalidGrant("AADSTS65001"), "interaction consent", except{byApp: "denied"}},
		{"an app with no role is denied", invalidGrant("AADSTS501051"), "denied", nil},
		{"a bad assertion is the caller's only on its behalf", refusal("invalid_request", "AADSTS50027"), "client", except{byOBO: "token"}},
		{"so is an expired one", invalidGrant("AADSTS500133"), "client", except{byOBO: "expired token"}},
		{"the text can blame the app's assertion", refusal("invalid_request", "AADSTS50027: Client assertion is malformed"), "client", nil},
		{"and so can the error", refusal("invalid_client", "AADSTS50013"), "client", nil},
		{"a bare denial of a device code is the user's choice", refusal("access_denied", ""), "denied", except{byDevice: "canceled"}},
		{"a personal account declines in words", refusal("access_denied", "The user has denied access to the scope"), "denied", except{byRedirect: "canceled", byDevice: "canceled"}},
		{"it asks for consent in words", invalidGrant("AADSTS70000: one or more scopes requested are unauthorized or expired"), "interaction consent", except{byApp: "denied"}},
		{"it is suspended in words", invalidGrant("AADSTS70000: in service abuse mode"), "denied", nil},
		{"its other texts leave the kind to the error", refusal("authorization_declined", "AADSTS70000"), "canceled", except{byApp: "client"}},
		{"a provider behind B2C may be down", refusal("server_error", "AADB2C90289"), "unavailable", nil},
		{"or refuse B2C's secret", refusal("server_error", "AADB2C90289: an 'invalid_client' error"), "client", nil},
		{"a broken policy does not pass", refusal("server_error", "AADB2C90021"), "client", nil},
	} {
		t.Run(row.name, func(t *testing.T) {
			for _, way := range everyWay {
				want, special := row.except[way]
				if !special {
					want = row.kind
				}
				assert.Equal(t, want, kindsOf(refused(t, way, row.body)), way)
			}
		})
	}
}

func TestDenialsAndPassingFailuresAreTheSameForEveryGrant(t *testing.T) {
	for want, codes := range map[string]string{
		"denied":      "AADSTS530034 AADSTS530035 AADSTS500022 AADSTS50131 AADSTS80012 AADSTS90072 AADSTS500208",
		"unavailable": "AADSTS50087 AADSTS70012 AADSTS80005 AADSTS90012 AADB2C90229",
	} {
		for code := range strings.FieldsSeq(codes) {
			for _, way := range everyWay {
				assert.Equal(t, want, kindsOf(refused(t, way, invalidGrant(code))), "%s to %s", code, way)
			}
		}
	}
}

func TestARefusalKeepsItsFields(t *testing.T) {
	e := flowtest.Details(t, refused(t, byApp, `{"error":"invalid_grant","error_description":"AADSTS501051: No role.","error_codes":[501051]}`))
	assert.Equal(t, []string{"invalid_grant", "AADSTS501051", "AADSTS501051: No role."}, []string{e.Code, e.ServiceCode, e.Description})
	assert.Equal(t, []int{501051}, e.Numbers)
	assert.NoError(t, flowtest.Details(t, refused(t, byRefresh, invalidGrant(""))).Err, "there is no cause where the codes give the kind")
}

func TestJudgeRefresh(t *testing.T) {
	var (
		nothing  = wire.Verdict{}
		lasting  = wire.Verdict{Lasting: true}
		dead     = wire.Verdict{Lasting: true, RefreshTokenDead: true}
		disabled = wire.Verdict{Lasting: true, EndsSession: true}
		revoked  = wire.Verdict{Lasting: true, RefreshTokenDead: true, EndsSession: true}
	)
	withSuberror := func(suberror, description string) string {
		return fmt.Sprintf(`{"error":"invalid_grant","suberror":%q,"error_description":%q}`, suberror, description)
	}
	for _, row := range []struct {
		name, body string
		own        wire.Verdict
	}{
		{"a revocation ends everything", withSuberror("bad_token", "AADSTS50173"), revoked},
		{"so does a changed password", invalidGrant("AADSTS50133"), revoked},
		{"and B2C's revocation", invalidGrant("AADB2C90129"), revoked},
		{"and B2C's deleted account", invalidGrant("AADB2C90128"), revoked},
		{"and a user who revoked the app", refusal("access_denied", "The user revoked access to the app."), revoked},
		{"a disabled user's session ends", invalidGrant("AADSTS50057"), disabled},
		{"so does a deleted user's", invalidGrant("AADSTS500341"), disabled},
		{"and that of one who is gone from the tenant", invalidGrant("AADSTS50034"), disabled},
		{"an idle token is dead", `{"error":"invalid_grant","error_codes":[700082]}`, dead},
		{"so is B2C's expired one", invalidGrant("AADB2C90080"), dead},
		{"and a personal account's", invalidGrant("AADSTS70000: the grant is expired"), dead},
		{"and one with a bare invalid_grant", invalidGrant("no"), dead},
		{"and a bad token with an unknown number", withSuberror("bad_token", "AADSTS1"), dead},
		{"sign-in frequency concerns one request", withSuberror("token_expired", "AADSTS70043"), lasting},
		{"even if it is called a bad token", withSuberror("bad_token", "AADSTS70043"), lasting},
		{"or has an unknown number", withSuberror("token_expired", "AADSTS1"), lasting},
		{"a stranger who locks the account ends no session", invalidGrant("AADSTS50053"), lasting},
		{"a policy's denial lasts", invalidGrant("AADSTS53003"), lasting},
		{"so does a user who was never invited", invalidGrant("AADSTS50020"), lasting},
		{"MFA may be passed at any moment", invalidGrant("AADSTS50076"), nothing},
		{"so may a demand for claims", `{"error":"invalid_grant","claims":{"access_token":{}}}`, nothing},
		{"consent may be given at any moment", withSuberror("consent_required", ""), nothing},
		{"a personal account's too", withSuberror("bad_token", "AADSTS70000: scopes requested are unauthorized or expired"), nothing},
		{"throttling passes, whatever its suberror", withSuberror("bad_token", "AADSTS50196"), nothing},
		{"an unknown number proves nothing", invalidGrant("AADSTS1"), nothing},
		{"nor does a bare demand for the user", refusal("interaction_required", ""), nothing},
		{"the app's own fault is no word on the user", refusal("invalid_client", "AADSTS7000215"), nothing},
	} {
		t.Run(row.name, func(t *testing.T) {
			err := fmt.Errorf("wrapped: %w", refused(t, byRefresh, row.body))
			assert.Equal(t, row.own, wire.JudgeRefresh(err, true))
			assert.Equal(t, wire.Verdict{Lasting: row.own.Lasting}, wire.JudgeRefresh(err, false), "another tenant speaks only for itself")
		})
	}
	t.Run("a failure that is no refusal means nothing", func(t *testing.T) {
		for _, err := range []error{nil, io.EOF, (*entra.Error)(nil), &entra.Error{StatusCode: 503, Code: "invalid_grant", ServiceCode: "AADSTS50173"}} {
			assert.Zero(t, wire.JudgeRefresh(err, true))
		}
	})
}

func TestRecordedRefusalsOfARefresh(t *testing.T) {
	frequency := refused(t, byRefresh, flowtest.Capture(t, "error/sign-in-frequency.json"))
	assert.Equal(t, wire.Verdict{Lasting: true}, wire.JudgeRefresh(frequency, true))
	notInTenant := refused(t, byRefresh, flowtest.Capture(t, "error/obo-user-not-in-tenant.json"))
	assert.Equal(t, wire.Verdict{Lasting: true}, wire.JudgeRefresh(notInTenant, false))
}
