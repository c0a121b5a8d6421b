// Package refusal lists the errors with which the services refuse a request.
package refusal

import (
	"cmp"
	"fmt"
	"net/http"
)

// Refusal is an error of the service.
type Refusal struct {
	Code   string // the OAuth error
	Number int    // AADSTS…
	Text   string
	Sub    string
	Claims string
	Status int

	b2cCode   string // where B2C's differs
	b2cNumber int    // AADB2C…; where none is known, B2C answers with Entra's
}

// The OAuth error codes, and one suberror.
const (
	AccessDenied        = "access_denied"
	ConsentRequired     = "consent_required"
	InteractionRequired = "interaction_required"
	InvalidClient       = "invalid_client"
	InvalidGrant        = "invalid_grant"
	invalidRequest      = "invalid_request"
	invalidScope        = "invalid_scope"
	unauthorizedClient  = "unauthorized_client"
	badToken            = "bad_token"
)

// Requests.
var (
	NotFound = &Refusal{Status: http.StatusNotFound, Code: "not_found",
		Text: "There is no such tenant, policy or endpoint here."}
	Unavailable = &Refusal{Status: http.StatusServiceUnavailable, Code: "temporarily_unavailable", Number: 90033, b2cNumber: 90035,
		Text: "A transient error has occurred. Please try again."}
	InternalFault = &Refusal{Status: http.StatusInternalServerError, Code: "server_error", Number: 50000, b2cNumber: 90048,
		Text: "No token could be issued: %s."}
	TenantNotFound = &Refusal{Code: invalidRequest, Number: 90002, Text: "Tenant '%s' not found."}
	Malformed      = &Refusal{Code: invalidRequest, Number: 9002313, Text: "The request is malformed."}
	PostOnly       = &Refusal{Code: invalidRequest, Number: 900561, b2cNumber: 90226,
		Text: "The endpoint only accepts POST requests."}
	Missing = &Refusal{Code: invalidRequest, Number: 900144, b2cNumber: 90083,
		Text: "The request must contain the parameter '%s'."}
	Repeated     = &Refusal{Code: invalidRequest, Number: 9000411, Text: "The parameter '%s' is duplicated."}
	BadParameter = &Refusal{Code: invalidRequest, Number: 90100, Text: "The '%s' parameter is empty or not valid."}
	BadGrantType = &Refusal{Code: "unsupported_grant_type", Number: 70003, b2cNumber: 90086,
		Text: "The grant type '%s' is not supported here."}
	NeedsTenant = &Refusal{Code: invalidRequest, Number: 9001023,
		Text: "This is not supported over /common or /consumers. Use /organizations or a tenant."}
	FlowLost = &Refusal{Code: invalidRequest, Number: 165000, b2cNumber: 90046,
		Text: "This sign-in is not known. Start again from the app."}
)

// Clients.
var (
	AppNotFound = &Refusal{Code: unauthorizedClient, Number: 700016, b2cNumber: 90018,
		Text: "Application with identifier '%s' was not found in the directory."}
	SingleTenant = &Refusal{Code: invalidRequest, Number: 50194,
		Text: "Application '%s' is not multi-tenant, so it cannot use /common."}
	NoPrincipal = &Refusal{Code: InvalidClient, Number: 7000229,
		Text: "The client application has no service principal in the tenant %s."}
	AppNotAssigned = &Refusal{Code: InvalidGrant, Number: 501051,
		Text: "The client holds none of the roles of the API '%s', which requires one."}
	CredentialMissing = &Refusal{Code: InvalidClient, Number: 7000218, b2cCode: invalidRequest, b2cNumber: 90079,
		Text: "The request body must contain 'client_assertion' or 'client_secret'."}
	CredentialOfPublic = &Refusal{Code: InvalidClient, Number: 700025, b2cCode: invalidRequest, b2cNumber: 90084,
		Text: "The client is public, so it should present neither 'client_assertion' nor 'client_secret'."}
	TwoCredentials = &Refusal{Code: invalidRequest, Number: 90023,
		Text: "The request carries more than one client credential."}
	SecretWrong = &Refusal{Code: InvalidClient, Number: 7000215, b2cNumber: 90081,
		Text: "Invalid client secret provided. Send the secret's value, not its ID."}
	SecretExpired = &Refusal{Code: InvalidClient, Number: 7000222, b2cNumber: 90081,
		Text: "The provided client secret keys are expired."}
	SecretsOnly = &Refusal{Code: invalidRequest, b2cNumber: 99027,
		Text: "The policy does not support client assertions."}
	AssertionUnread = &Refusal{Code: invalidRequest, Number: 50027,
		Text: "The client assertion is invalid or malformed: %s."}
	AssertionKey = &Refusal{Code: InvalidClient, Number: 700027,
		Text: "The client assertion failed signature validation: %s."}
	AssertionTime = &Refusal{Code: InvalidClient, Number: 700024,
		Text: "The client assertion is not within its valid time range."}
	AssertionSubject = &Refusal{Code: InvalidClient, Number: 700021,
		Text: "The client assertion's application identifier doesn't match 'client_id'."}
	AssertionAudience = &Refusal{Code: InvalidClient, Number: 700023,
		Text: "The client assertion's audience does not match this token endpoint."}
	UnknownIssuer = &Refusal{Code: InvalidClient, Number: 700211,
		Text: "No matching federated identity record found for the assertion's issuer."}
	UnknownWorkload = &Refusal{Code: InvalidClient, Number: 700213,
		Text: "No matching federated identity record found for the assertion's subject."}
	UnknownAudience = &Refusal{Code: InvalidClient, Number: 700212,
		Text: "No matching federated identity record found for the assertion's audience."}
	OriginForbidden = &Refusal{Code: invalidRequest, Number: 9002326,
		Text: "Cross-origin token redemption is permitted only for single-page applications."}
	OriginRequired = &Refusal{Code: invalidRequest, Number: 9002327,
		Text: "A single-page application's tokens may only be redeemed via cross-origin requests."}
)

// Scopes and consent.
var (
	ResourceNotFound = &Refusal{Code: "invalid_resource", Number: 500011, b2cCode: invalidRequest, b2cNumber: 90117,
		Text: "The resource principal named %s was not found in the tenant."}
	ScopeUnknown = &Refusal{Code: invalidScope, Number: 70011, b2cCode: invalidRequest, b2cNumber: 90117,
		Text: "The scope %s is not valid."}
	DefaultMixed = &Refusal{Code: invalidScope, Number: 70011, b2cCode: invalidRequest, b2cNumber: 90117,
		Text: "The .default scope can't be combined with resource-specific scopes."}
	DefaultOnly = &Refusal{Code: invalidScope, Number: 1002012, b2cCode: invalidRequest, b2cNumber: 90117,
		Text: "This request's scope must be one resource with /.default appended."}
	ManyResources = &Refusal{Code: invalidRequest, Number: 28000, b2cNumber: 90146,
		Text: "The scope is not valid because it contains more than one resource."}
	NotListed = &Refusal{Code: InvalidClient, Number: 650057,
		Text: "The resource %s is not listed in the client's requested permissions."}
	NoConsent = &Refusal{Code: InvalidGrant, Sub: ConsentRequired, Number: 65001, b2cCode: invalidRequest, b2cNumber: 90205,
		Text: "The user or administrator has not consented to use the application with ID '%s'."}
	AdminOnly       = &Refusal{Code: AccessDenied, Number: 90094, Text: "The grant requires an administrator's permission."}
	ConsentDeclined = &Refusal{Code: ConsentRequired, Number: 65004, Text: "User declined to consent to access the app."}
)

// Users.
var (
	UserNotFound = &Refusal{Code: InvalidGrant, Number: 50034, b2cCode: AccessDenied, b2cNumber: 90225,
		Text: "The user account does not exist in the directory."}
	PasswordWrong = &Refusal{Code: InvalidGrant, Number: 50126, b2cCode: AccessDenied, b2cNumber: 90225,
		Text: "The username or password is invalid."}
	PasswordExpired = &Refusal{Code: InvalidGrant, Sub: "user_password_expired", Number: 50055,
		Text: "The password is expired."}
	UserDisabled = &Refusal{Code: InvalidGrant, Number: 50057, b2cNumber: 90128, Text: "The user account is disabled."}
	UserLocked   = &Refusal{Code: InvalidGrant, Number: 50053, b2cNumber: 90111, Text: "The account is locked."}
	NotInTenant  = &Refusal{Code: InvalidGrant, Number: 50020,
		Text: "User account '%s' does not exist in this tenant, and must be invited first."}
	NotAssigned = &Refusal{Code: InvalidGrant, Number: 50105,
		Text: "The user is not assigned to a role for the application '%s'."}
	NotSignedUp = &Refusal{Code: "server_error", b2cNumber: 99002,
		Text: "This person has no account here, and must sign up first."}
	OtherLoginHost = &Refusal{Code: invalidRequest, Number: 500208,
		Text: "An account of this kind cannot sign in at this host."}
	MFARequired = &Refusal{Code: InvalidGrant, Sub: "basic_action", Number: 50076,
		Text: "You must use multi-factor authentication to access '%s'."}
)

// Sign-in and sign-out.
var (
	RedirectUnknown = &Refusal{Code: invalidRequest, Number: 50011, b2cCode: "redirect_uri_mismatch", b2cNumber: 90006,
		Text: "The redirect URI '%s' does not match those configured for the application."}
	BadResponseType = &Refusal{Code: "unsupported_response_type", Number: 70005, b2cNumber: 90013,
		Text: "The response_type '%s' is not supported."}
	IDTokenOff = &Refusal{Code: "unsupported_response_type", Number: 700054, b2cCode: unauthorizedClient, b2cNumber: 90057,
		Text: "response_type 'id_token' is not enabled for the application."}
	AccessTokenOff = &Refusal{Code: "unsupported_response_type", Number: 700051, b2cCode: unauthorizedClient, b2cNumber: 90057,
		Text: "response_type 'token' is not enabled for the application."}
	BadResponseMode = &Refusal{Code: invalidRequest, Number: 70007, b2cNumber: 90014,
		Text: "The response_mode '%s' is not supported for this response_type."}
	PKCERequired = &Refusal{Code: invalidRequest, Number: 9002325, b2cNumber: 99059,
		Text: "Proof Key for Code Exchange is required for a single-page application."}
	BadChallenge = &Refusal{Code: invalidRequest, Number: 501491, b2cNumber: 90184,
		Text: "The code_challenge or its method is not valid."}
	NobodySignedIn = &Refusal{Code: "login_required", Number: 50058, b2cCode: InteractionRequired, b2cNumber: 90077,
		Text: "A silent sign-in request was sent but no user is signed in."}
	SeveralSignedIn = &Refusal{Code: InteractionRequired, Number: 16000, b2cNumber: 90077,
		Text: "Several user identities are available for the request."}
	Canceled = &Refusal{Code: AccessDenied, Sub: "cancel", b2cNumber: 90091,
		Text: "The user has cancelled the sign-in."}
	ForgotPassword = &Refusal{Code: AccessDenied, b2cNumber: 90118, Text: "The user has forgotten their password."}
	NoCreatePrompt = &Refusal{Code: invalidRequest, b2cNumber: 90043,
		Text: "The prompt must be none, login, consent or select_account."}
	NoLogoutReturn = &Refusal{Code: invalidRequest, b2cNumber: 90036, Text: "A sign-out needs a post_logout_redirect_uri."}
	IDTokenHintBad = &Refusal{Code: invalidRequest, b2cNumber: 90272,
		Text: "The id_token_hint parameter is missing or not valid."}
)

// Grants.
var (
	GrantUnknown = &Refusal{Code: InvalidGrant, Number: 9002313, b2cNumber: 90090,
		Text: "The grant is malformed or invalid."}
	OtherClient = &Refusal{Code: InvalidGrant, Number: 70000, b2cNumber: 90279,
		Text: "The grant was issued to another client."}
	OtherPolicy = &Refusal{Code: InvalidGrant, Number: 70000, b2cNumber: 90088,
		Text: "The provided grant has not been issued for this endpoint."}
	OtherTenant = &Refusal{Code: InvalidGrant, Number: 700005, b2cNumber: 90088,
		Text: "The code is intended for another tenant."}
	OtherRedirect = &Refusal{Code: InvalidClient, Number: 500112, b2cCode: InvalidGrant, b2cNumber: 90006,
		Text: "The redirect_uri does not match the one with which the code was requested."}
	CodeSpent = &Refusal{Code: InvalidGrant, Number: 54005, b2cNumber: 90129,
		Text: "The authorization code was already redeemed."}
	CodeExpired   = &Refusal{Code: InvalidGrant, Number: 70008, b2cNumber: 90080, Text: "The authorization code has expired."}
	VerifierWrong = &Refusal{Code: InvalidGrant, Number: 501481, b2cNumber: 90182,
		Text: "The code_verifier does not match the code_challenge."}
	RefreshExpired = &Refusal{Code: InvalidGrant, Sub: badToken, Number: 700082, b2cNumber: 90080,
		Text: "The refresh token has expired."}
	SPAExpired = &Refusal{Code: InvalidGrant, Sub: badToken, Number: 700084, b2cNumber: 90080,
		Text: "The refresh token was issued to a single-page app, and its fixed lifetime is over."}
	SignInTooOld = &Refusal{Code: InvalidGrant, Sub: "token_expired", Number: 70043,
		Text: "A sign-in frequency policy lets this request use a sign-in for %s seconds, and this one is older."}
	Revoked = &Refusal{Code: InvalidGrant, Sub: badToken, Number: 50173, b2cNumber: 90129,
		Text: "The provided grant has been revoked."}
	OBOInvalid  = &Refusal{Code: InvalidGrant, Number: 50013, Text: "The assertion is not valid: %s."}
	OBOAudience = &Refusal{Code: InvalidGrant, Number: 500131,
		Text: "The assertion's audience does not match the client app presenting it."}
	OBOExpired = &Refusal{Code: InvalidGrant, Number: 500133, Text: "The assertion is not within its valid time range."}
	OBOIDToken = &Refusal{Code: invalidRequest, Number: 240002, Text: "An id_token cannot be used as a jwt-bearer grant."}
	OBOAppOnly = &Refusal{Code: InvalidGrant, Number: 7000114,
		Text: "The application is not allowed to make application on-behalf-of calls."}
	DevicePending = &Refusal{Code: "authorization_pending", Number: 70016,
		Text: "Authorization is pending. Continue polling."}
	DeviceTooFast  = &Refusal{Code: "slow_down", Number: 70016, Text: "Authorization is pending. Poll less often."}
	DeviceDeclined = &Refusal{Code: "authorization_declined", Number: 70000, Text: "The user declined the request."}
	DeviceExpired  = &Refusal{Code: "expired_token", Number: 70020, Text: "The device code has expired."}
	DeviceUnknown  = &Refusal{Code: "bad_verification_code", Number: 70018, Text: "The device code is not valid."}
)

// About fills in the refusal's text.
func (r Refusal) About(detail string) *Refusal {
	r.Text = fmt.Sprintf(r.Text, detail)
	return &r
}

// As gives the refusal the OAuth error that it has at another endpoint.
func (r Refusal) As(code string) *Refusal {
	r.Code = code
	return &r
}

// OAuthCode returns the reply's error member.
func (r *Refusal) OAuthCode(b2c bool) string {
	if b2c {
		return cmp.Or(r.b2cCode, r.Code)
	}
	return r.Code
}

// Summary returns the first line of error_description: the service's number, and the text.
func (r *Refusal) Summary(b2c bool) string {
	switch {
	case b2c && r.b2cNumber != 0:
		return fmt.Sprintf("AADB2C%d: %s", r.b2cNumber, r.Text)
	case r.Number != 0:
		return fmt.Sprintf("AADSTS%d: %s", r.Number, r.Text)
	}
	return r.Text
}
