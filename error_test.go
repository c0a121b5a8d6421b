package entra_test

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/flowtest"
)

// errorKinds names every kind that err is, so that a test sees one too many.
func errorKinds(err error) string { return flowtest.Kinds(fmt.Errorf("wrapped: %w", err)) }

func TestServiceCodeDecidesTheKindWhateverErrorItComesWith(t *testing.T) {
	for _, tt := range []struct{ want, entra, b2c string }{
		{"interaction", "50058 50076 50079 50078 50158 53000 70008 700082 700084 70043 50173 50133 50055 54005 501481 700005", "90077 90080 90129 90128"},
		{"interaction consent", "65001 90094 90095", ""},
		{"canceled", "65004", "90091"},
		{"reset", "", "90118"},
		{"password", "50126 50034 50056 50064", "90225 90052 90053 90054"},
		{"denied", "50053 50057 53003 50105 50020 53011 530032 500021 500212 500213", "90111 90114"},
		{"client", "7000215 7000222 700027 700024 7000218 700025 700016 90002 500011 50011 50194 70011 7000112 7000229", "90279 90224 90081 90079 90084 99027 90088 90182 90006 90057 90146 90272"},
		{"token", "50013 500131 240002 7000114", ""},
		{"expired token", "500133", ""},
		{"unavailable", "50196 90055 90033 50033 90006 90024 90090 80001 80002", "90244 90035"},
	} {
		for _, code := range []string{"invalid_grant", "access_denied", "consent_required", "invalid_request"} {
			for number := range strings.FieldsSeq(tt.entra) {
				n, _ := strconv.Atoi(number)
				assert.Equal(t, tt.want, errorKinds(&entra.Error{Code: code, ServiceCode: "AADSTS" + number}), "%s AADSTS%d", code, n)
				assert.Equal(t, tt.want, errorKinds(&entra.Error{Code: code, Numbers: []int{1, n}}), "%s [1 %d]", code, n)
			}
			for number := range strings.FieldsSeq(tt.b2c) {
				assert.Equal(t, tt.want, errorKinds(&entra.Error{Code: code, ServiceCode: "AADB2C" + number}), "%s AADB2C%s", code, number)
			}
		}
	}
}

func TestUnknownNumberFallsBackOnErrorAndSuberror(t *testing.T) {
	for want, codes := range map[string]string{
		"interaction": `interaction_required login_required user_authentication_required invalid_grant
			invalid_grant/basic_action invalid_grant/additional_action invalid_grant/message_only invalid_grant/user_password_expired
			invalid_grant/bad_token invalid_grant/token_expired invalid_grant/device_authentication_failed`,
		"interaction consent": "consent_required invalid_grant/consent_required",
		"canceled":            "access_denied/cancel authorization_declined",
		"denied":              "access_denied invalid_grant/protection_policy_required",
		"expired":             "expired_token bad_verification_code",
		"unavailable":         "temporarily_unavailable server_error",
		"client": `invalid_request invalid_client unauthorized_client invalid_scope unsupported_grant_type
			unsupported_response unsupported_response_type invalid_grant/client_mismatch never_heard_of`,
	} {
		for pair := range strings.FieldsSeq(codes) {
			code, sub, _ := strings.Cut(pair, "/")
			assert.Equal(t, want, errorKinds(&entra.Error{Code: code, SubCode: sub, ServiceCode: "AADSTS1", Numbers: []int{1}}), pair)
		}
	}
}

func TestAnErrorBuiltByHandIsReadByItsFieldsAlone(t *testing.T) {
	for _, tt := range []struct{ code, serviceCode, want string }{
		{"invalid_grant", "AADSTS50034", "password"},
		{"invalid_grant", "AADSTS501051", "interaction"},
		{"invalid_grant", "AADSTS530035", "interaction"},
		{"invalid_request", "AADSTS50027", "client"},
		{"server_error", "AADB2C99002", "unavailable"},
	} {
		// No field is named, so this stops compiling if Error changes its shape.
		e := errorFields{tt.code, "", "", tt.serviceCode, nil, "", "", nil, 400, "", "", time.Time{}, 0, nil}
		assert.Equal(t, tt.want, errorKinds((*entra.Error)(&e)), tt.serviceCode)
	}
}

type errorFields entra.Error

func TestErrorKind(t *testing.T) {
	for _, tt := range []struct {
		name string
		err  *entra.Error
		want string
	}{
		{"Entra's cancel may have only its text", &entra.Error{Code: "access_denied", Description: "the user canceled the authentication"}, "canceled"},
		{"B2C's cancel may have only its text", &entra.Error{Code: "access_denied", Description: "The user has cancelled entering self-asserted information"}, "canceled"},
		{"a user who revoked access can grant it again", &entra.Error{Code: "access_denied", Description: "The user revoked access to the app."}, "interaction"},
		{"other revocations stay denials", &entra.Error{Code: "access_denied", Description: "Your license was revoked."}, "denied"},
		{"a portal's refusal is the app's fault", &entra.Error{ServiceCode: "PortalSTS0001", StatusCode: 400}, "client"},
		{"so is one that is not in the table", &entra.Error{ServiceCode: "PortalSTS0007", StatusCode: 400}, "client"},
		{"claims mean a step-up", &entra.Error{Code: "invalid_request", Claims: "{}"}, "interaction"},
		{"throttling needs no body", &entra.Error{StatusCode: 429}, "unavailable"},
		{"a server fault never ends a sign-in", &entra.Error{StatusCode: 503, Code: "invalid_grant", ServiceCode: "AADSTS70008"}, "unavailable"},
		{"with no codes the cause gives the kind", &entra.Error{StatusCode: 404, Err: entra.ErrInvalidResponse}, "response"},
		{"the zero value is no kind", &entra.Error{}, ""},
		{"nor is a nil pointer", nil, ""},
	} {
		t.Run(tt.name, func(t *testing.T) {
			assert.Equal(t, tt.want, errorKinds(tt.err))
			assert.Regexp(t, "^entra: ", tt.err.Error())
		})
	}
}

func TestErrorMessage(t *testing.T) {
	for _, tt := range []struct {
		name string
		err  entra.Error
		want string
	}{
		{"an expired secret has a cure", entra.Error{Code: "invalid_client", ServiceCode: "AADSTS7000222", CorrelationID: "c1"},
			"entra: the client secret has expired (AADSTS7000222): create a new one under Certificates & secrets [correlation ID c1]"},
		{"a secret's ID for its value has a cure", entra.Error{ServiceCode: "AADSTS7000215"},
			"entra: the client secret is wrong (AADSTS7000215): copy the secret's Value, not its Secret ID, from Certificates & secrets, with no space or newline around it"},
		{"a redirect mismatch has a cure", entra.Error{ServiceCode: "AADSTS50011"},
			"entra: the redirect URI is not registered (AADSTS50011): add it under Authentication in the app registration, exactly as it is sent"},
		{"a wrong tenant has a cure", entra.Error{ServiceCode: "AADSTS90002"},
			"entra: the tenant was not found (AADSTS90002): check the tenant ID, and that it is in this cloud"},
		{"the service's text loses its trace lines", entra.Error{Code: "invalid_grant", ServiceCode: "AADSTS1", Description: "AADSTS1: No luck.\r\nTrace ID: t\r\nTimestamp: now"},
			"entra: No luck (AADSTS1): sign the user in again"},
		{"it loses them on one line too", entra.Error{Code: "invalid_grant", Description: "No luck. Trace ID: t Correlation ID: c"},
			"entra: No luck (invalid_grant): sign the user in again"},
		{"forged text cannot start a line", entra.Error{Code: "access_denied", Description: "a\nb\x1b\u2028c", CorrelationID: "d\ne"},
			"entra: a b c (access_denied): ask the tenant's administrator [correlation ID d e]"},
		{"long text is cut at a whole letter", entra.Error{Code: "server_error", Description: "a" + strings.Repeat("é", 300)},
			"entra: a" + strings.Repeat("é", 199) + "… (server_error): try again later"},
		{"throttling says how long", entra.Error{StatusCode: 429, RetryAfter: time.Minute},
			"entra: the service refused the request (HTTP 429): try again in 1m0s"},
		{"the library's own text has one prefix", entra.Error{StatusCode: 404, Description: "entra: the reply is not JSON"},
			"entra: the reply is not JSON (HTTP 404)"},
		{"a bare cause speaks for itself", entra.Error{Err: io.EOF}, "EOF"},
	} {
		t.Run(tt.name, func(t *testing.T) { assert.EqualError(t, &tt.err, tt.want) })
	}
}
