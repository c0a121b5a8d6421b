package entratest

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"strings"
)

// refusal is an error of the service.
type refusal struct {
	code   string // the OAuth error
	number int    // AADSTS…
	text   string
	sub    string
	claims string
	status int

	b2cCode   string // where B2C's differs
	b2cNumber int    // AADB2C…; where none is known, B2C answers with Entra's
}

const (
	accessDenied        = "access_denied"
	consentRequired     = "consent_required"
	interactionRequired = "interaction_required"
	invalidClient       = "invalid_client"
	invalidGrant        = "invalid_grant"
	invalidRequest      = "invalid_request"
	invalidScope        = "invalid_scope"
	unauthorizedClient  = "unauthorized_client"
	badToken            = "bad_token"
)

// Requests.
var (
	notFound       = &refusal{status: http.StatusNotFound, code: "not_found", text: "There is no such tenant, policy or endpoint here."}
	unavailable    = &refusal{status: http.StatusServiceUnavailable, code: "temporarily_unavailable", number: 90033, b2cNumber: 90035, text: "A transient error has occurred. Please try again."}
	internalFault  = &refusal{status: http.StatusInternalServerError, code: "server_error", number: 50000, b2cNumber: 90048, text: "No token could be issued: %s."}
	tenantNotFound = &refusal{code: invalidRequest, number: 90002, text: "Tenant '%s' not found."}
	malformed      = &refusal{code: invalidRequest, number: 9002313, text: "The request is malformed."}
	postOnly       = &refusal{code: invalidRequest, number: 900561, b2cNumber: 90226, text: "The endpoint only accepts POST requests."}
	missing        = &refusal{code: invalidRequest, number: 900144, b2cNumber: 90083, text: "The request must contain the parameter '%s'."}
	repeated       = &refusal{code: invalidRequest, number: 9000411, text: "The parameter '%s' is duplicated."}
	badParameter   = &refusal{code: invalidRequest, number: 90100, text: "The '%s' parameter is empty or not valid."}
	badGrantType   = &refusal{code: "unsupported_grant_type", number: 70003, b2cNumber: 90086, text: "The grant type '%s' is not supported here."}
	needsTenant    = &refusal{code: invalidRequest, number: 9001023, text: "This is not supported over /common or /consumers. Use /organizations or a tenant."}
	flowLost       = &refusal{code: invalidRequest, number: 165000, b2cNumber: 90046, text: "This sign-in is not known. Start again from the app."}
)

// Clients.
var (
	appNotFound        = &refusal{code: unauthorizedClient, number: 700016, b2cNumber: 90018, text: "Application with identifier '%s' was not found in the directory."}
	singleTenant       = &refusal{code: invalidRequest, number: 50194, text: "Application '%s' is not multi-tenant, so it cannot use /common."}
	noPrincipal        = &refusal{code: invalidClient, number: 7000229, text: "The client application has no service principal in the tenant %s."}
	appNotAssigned     = &refusal{code: invalidGrant, number: 501051, text: "The client holds none of the roles of the API '%s', which requires one."}
	credentialMissing  = &refusal{code: invalidClient, number: 7000218, b2cCode: invalidRequest, b2cNumber: 90079, text: "The request body must contain 'client_assertion' or 'client_secret'."}
	credentialOfPublic = &refusal{code: invalidClient, number: 700025, b2cCode: invalidRequest, b2cNumber: 90084, text: "The client is public, so it should present neither 'client_assertion' nor 'client_secret'."}
	twoCredentials     = &refusal{code: invalidRequest, number: 90023, text: "The request carries more than one client credential."}
	secretWrong        = &refusal{code: invalidClient, number: 7000215, b2cNumber: 90081, text: "Invalid client secret provided. Send the secret's value, not its ID."}
	secretExpired      = &refusal{code: invalidClient, number: 7000222, b2cNumber: 90081, text: "The provided client secret keys are expired."}
	secretsOnly        = &refusal{code: invalidRequest, b2cNumber: 99027, text: "The policy does not support client assertions."}
	assertionUnread    = &refusal{code: invalidRequest, number: 50027, text: "The client assertion is invalid or malformed: %s."}
	assertionKey       = &refusal{code: invalidClient, number: 700027, text: "The client assertion failed signature validation: %s."}
	assertionTime      = &refusal{code: invalidClient, number: 700024, text: "The client assertion is not within its valid time range."}
	assertionSubject   = &refusal{code: invalidClient, number: 700021, text: "The client assertion's application identifier doesn't match 'client_id'."}
	assertionAudience  = &refusal{code: invalidClient, number: 700023, text: "The client assertion's audience does not match this token endpoint."}
	unknownIssuer      = &refusal{code: invalidClient, number: 700211, text: "No matching federated identity record found for the assertion's issuer."}
	unknownWorkload    = &refusal{code: invalidClient, number: 700213, text: "No matching federated identity record found for the assertion's subject."}
	originForbidden    = &refusal{code: invalidRequest, number: 9002326, text: "Cross-origin token redemption is permitted only for single-page applications."}
	originRequired     = &refusal{code: invalidRequest, number: 9002327, text: "A single-page application's tokens may only be redeemed via cross-origin requests."}
)

// Scopes and consent.
var (
	resourceNotFound = &refusal{code: "invalid_resource", number: 500011, b2cCode: invalidRequest, b2cNumber: 90117, text: "The resource principal named %s was not found in the tenant."}
	scopeUnknown     = &refusal{code: invalidScope, number: 70011, b2cCode: invalidRequest, b2cNumber: 90117, text: "The scope %s is not valid."}
	defaultMixed     = &refusal{code: invalidScope, number: 70011, b2cCode: invalidRequest, b2cNumber: 90117, text: "The .default scope can't be combined with resource-specific scopes."}
	defaultOnly      = &refusal{code: invalidScope, number: 1002012, b2cCode: invalidRequest, b2cNumber: 90117, text: "This request's scope must be one resource with /.default appended."}
	manyResources    = &refusal{code: invalidRequest, number: 28000, b2cNumber: 90146, text: "The scope is not valid because it contains more than one resource."}
	notListed        = &refusal{code: invalidClient, number: 650057, text: "The resource %s is not listed in the client's requested permissions."}
	noConsent        = &refusal{code: invalidGrant, sub: consentRequired, number: 65001, b2cCode: invalidRequest, b2cNumber: 90205, text: "The user or administrator has not consented to use the application with ID '%s'."}
	adminOnly        = &refusal{code: accessDenied, number: 90094, text: "The grant requires an administrator's permission."}
	consentDeclined  = &refusal{code: consentRequired, number: 65004, text: "User declined to consent to access the app."}
)

// Users.
var (
	userNotFound    = &refusal{code: invalidGrant, number: 50034, b2cCode: accessDenied, b2cNumber: 90225, text: "The user account does not exist in the directory."}
	passwordWrong   = &refusal{code: invalidGrant, number: 50126, b2cCode: accessDenied, b2cNumber: 90225, text: "The username or password is invalid."}
	passwordExpired = &refusal{code: invalidGrant, sub: "user_password_expired", number: 50055, text: "The password is expired."}
	userDisabled    = &refusal{code: invalidGrant, number: 50057, b2cNumber: 90128, text: "The user account is disabled."}
	userLocked      = &refusal{code: invalidGrant, number: 50053, b2cNumber: 90111, text: "The account is locked."}
	notInTenant     = &refusal{code: invalidGrant, number: 50020, text: "User account '%s' does not exist in this tenant, and must be invited first."}
	notAssigned     = &refusal{code: invalidGrant, number: 50105, text: "The user is not assigned to a role for the application '%s'."}
	notSignedUp     = &refusal{code: "server_error", b2cNumber: 99002, text: "This person has no account here, and must sign up first."}
	otherLoginHost  = &refusal{code: invalidRequest, number: 500208, text: "An account of this kind cannot sign in at this host."}
	mfaRequired     = &refusal{code: invalidGrant, sub: "basic_action", number: 50076, text: "You must use multi-factor authentication to access '%s'."}
)

// Sign-in and sign-out.
var (
	redirectUnknown = &refusal{code: invalidRequest, number: 50011, b2cCode: "redirect_uri_mismatch", b2cNumber: 90006, text: "The redirect URI '%s' does not match those configured for the application."}
	badResponseType = &refusal{code: "unsupported_response_type", number: 70005, b2cNumber: 90013, text: "The response_type '%s' is not supported."}
	idTokenOff      = &refusal{code: "unsupported_response_type", number: 700054, b2cCode: unauthorizedClient, b2cNumber: 90057, text: "response_type 'id_token' is not enabled for the application."}
	accessTokenOff  = &refusal{code: "unsupported_response_type", number: 700051, b2cCode: unauthorizedClient, b2cNumber: 90057, text: "response_type 'token' is not enabled for the application."}
	badResponseMode = &refusal{code: invalidRequest, number: 70007, b2cNumber: 90014, text: "The response_mode '%s' is not supported for this response_type."}
	pkceRequired    = &refusal{code: invalidRequest, number: 9002325, b2cNumber: 99059, text: "Proof Key for Code Exchange is required for a single-page application."}
	badChallenge    = &refusal{code: invalidRequest, number: 501491, b2cNumber: 90184, text: "The code_challenge or its method is not valid."}
	nobodySignedIn  = &refusal{code: "login_required", number: 50058, b2cCode: interactionRequired, b2cNumber: 90077, text: "A silent sign-in request was sent but no user is signed in."}
	severalSignedIn = &refusal{code: interactionRequired, number: 16000, b2cNumber: 90077, text: "Several user identities are available for the request."}
	canceled        = &refusal{code: accessDenied, sub: "cancel", b2cNumber: 90091, text: "The user has cancelled the sign-in."}
	forgotPassword  = &refusal{code: accessDenied, b2cNumber: 90118, text: "The user has forgotten their password."}
	noCreatePrompt  = &refusal{code: invalidRequest, b2cNumber: 90043, text: "The prompt must be none, login, consent or select_account."}
	noLogoutReturn  = &refusal{code: invalidRequest, b2cNumber: 90036, text: "A sign-out needs a post_logout_redirect_uri."}
	idTokenHintBad  = &refusal{code: invalidRequest, b2cNumber: 90272, text: "The id_token_hint parameter is missing or not valid."}
)

// Grants.
var (
	grantUnknown   = &refusal{code: invalidGrant, number: 9002313, b2cNumber: 90090, text: "The grant is malformed or invalid."}
	otherClient    = &refusal{code: invalidGrant, number: 70000, b2cNumber: 90279, text: "The grant was issued to another client."}
	otherPolicy    = &refusal{code: invalidGrant, number: 70000, b2cNumber: 90088, text: "The provided grant has not been issued for this endpoint."}
	otherTenant    = &refusal{code: invalidGrant, number: 700005, b2cNumber: 90088, text: "The code is intended for another tenant."}
	otherRedirect  = &refusal{code: invalidClient, number: 500112, b2cCode: invalidGrant, b2cNumber: 90006, text: "The redirect_uri does not match the one with which the code was requested."}
	codeSpent      = &refusal{code: invalidGrant, number: 54005, b2cNumber: 90129, text: "The authorization code was already redeemed."}
	codeExpired    = &refusal{code: invalidGrant, number: 70008, b2cNumber: 90080, text: "The authorization code has expired."}
	verifierWrong  = &refusal{code: invalidGrant, number: 501481, b2cNumber: 90182, text: "The code_verifier does not match the code_challenge."}
	refreshExpired = &refusal{code: invalidGrant, sub: badToken, number: 700082, b2cNumber: 90080, text: "The refresh token has expired."}
	spaExpired     = &refusal{code: invalidGrant, sub: badToken, number: 700084, b2cNumber: 90080, text: "The refresh token was issued to a single-page app, and its fixed lifetime is over."}
	signInTooOld   = &refusal{code: invalidGrant, sub: "token_expired", number: 70043, text: "A sign-in frequency policy lets this request use a sign-in for %s seconds, and this one is older."}
	revoked        = &refusal{code: invalidGrant, sub: badToken, number: 50173, b2cNumber: 90129, text: "The provided grant has been revoked."}
	oboInvalid     = &refusal{code: invalidGrant, number: 50013, text: "The assertion is not valid: %s."}
	oboAudience    = &refusal{code: invalidGrant, number: 500131, text: "The assertion's audience does not match the client app presenting it."}
	oboExpired     = &refusal{code: invalidGrant, number: 500133, text: "The assertion is not within its valid time range."}
	oboIDToken     = &refusal{code: invalidRequest, number: 240002, text: "An id_token cannot be used as a jwt-bearer grant."}
	oboAppOnly     = &refusal{code: invalidGrant, number: 7000114, text: "The application is not allowed to make application on-behalf-of calls."}
	devicePending  = &refusal{code: "authorization_pending", number: 70016, text: "Authorization is pending. Continue polling."}
	deviceTooFast  = &refusal{code: "slow_down", number: 70016, text: "Authorization is pending. Poll less often."}
	deviceDeclined = &refusal{code: "authorization_declined", number: 70000, text: "The user declined the request."}
	deviceExpired  = &refusal{code: "expired_token", number: 70020, text: "The device code has expired."}
	deviceUnknown  = &refusal{code: "bad_verification_code", number: 70018, text: "The device code is not valid."}
)

// about fills in the refusal's text.
func (r refusal) about(detail string) *refusal {
	r.text = fmt.Sprintf(r.text, detail)
	return &r
}

// as gives the refusal the OAuth error that it has at another endpoint.
func (r refusal) as(code string) *refusal {
	r.code = code
	return &r
}

func (r *refusal) oauthCode(b2c bool) string {
	if b2c {
		return cmp.Or(r.b2cCode, r.code)
	}
	return r.code
}

func (r *refusal) summary(b2c bool) string {
	switch {
	case b2c && r.b2cNumber != 0:
		return fmt.Sprintf("AADB2C%d: %s", r.b2cNumber, r.text)
	case r.number != 0:
		return fmt.Sprintf("AADSTS%d: %s", r.number, r.text)
	}
	return r.text
}

// errorBody is the refusal in Entra's shape, or in B2C's, which has its details only in the text.
func (c *call) errorBody(r *refusal) object {
	trace, now := newGUID(), c.s.now().UTC().Format("2006-01-02 15:04:05Z")
	correlation := strings.ToLower(c.r.Header.Get("Client-Request-Id"))
	if !guidPattern.MatchString(correlation) {
		correlation = newGUID()
	}
	body := object{"error": r.oauthCode(c.b2c())}
	tail := "\r\nCorrelation ID: " + correlation + "\r\nTimestamp: " + now
	if c.b2c() {
		body["error_description"] = r.summary(true) + tail + "\r\n"
		return body
	}
	overlay(body, object{
		"error_description": r.summary(false) + "\r\nTrace ID: " + trace + tail,
		"timestamp":         now, "trace_id": trace, "correlation_id": correlation,
	})
	if r.number != 0 {
		body["error_codes"], body["error_uri"] = []int{r.number}, fmt.Sprintf("%s/error?code=%d", c.base, r.number)
	}
	setIf(body, "suberror", r.sub)
	setIf(body, "claims", r.claims)
	return body
}

func (c *call) refuse(r *refusal) {
	switch {
	case r == notFound:
		http.Error(c.w, r.text, r.status)
	case r.oauthCode(c.b2c()) == invalidClient && r.status == 0:
		c.json(http.StatusUnauthorized, c.errorBody(r))
	default:
		c.json(cmp.Or(r.status, http.StatusBadRequest), c.errorBody(r))
	}
}

// errorValues is the refusal as it goes to a redirect URI.
func (c *call) errorValues(r *refusal) url.Values {
	if r.code == invalidGrant { // which only the token endpoint says
		r = r.as(accessDenied)
	}
	body := c.errorBody(r)
	v := url.Values{}
	for _, name := range []string{"error", "error_description", "error_uri"} {
		if text, ok := body[name].(string); ok {
			v.Set(name, text)
		}
	}
	if r == canceled && !c.b2c() {
		v.Set("error_subcode", r.sub)
	}
	return v
}
