package errcode

import (
	"errors"
	"fmt"
)

// The kinds of error, which package entra exports and documents.
var (
	ErrInteractionRequired = errors.New("entra: the user must sign in")
	ErrConsentRequired     = fmt.Errorf("%w and consent", ErrInteractionRequired)
	ErrCanceled            = errors.New("entra: the user canceled")
	ErrPasswordReset       = errors.New("entra: the user wants to reset the password")
	ErrBadPassword         = errors.New("entra: wrong user name or password")
	ErrDenied              = errors.New("entra: access is denied")
	ErrExpired             = errors.New("entra: expired")
	ErrInvalidClient       = errors.New("entra: the service refused the app")
	ErrUnavailable         = errors.New("entra: unavailable")
	ErrInvalidResponse     = errors.New("entra: invalid response")
	ErrInvalidToken        = errors.New("entra: invalid token")
	ErrConfig              = errors.New("entra: invalid configuration")
)

// Effect is what the refusal of a refresh means beyond that one request. Effects combine as a set.
type Effect uint8

const (
	// Lasting means that the same request would be refused again just now. A
	// refusal for lack of MFA or consent is not, as the user may give it at any moment.
	Lasting Effect = 1 << iota
	// RefreshTokenDead means that the tenant will never take the refresh token again, for any resource.
	RefreshTokenDead
	// EndsSession means that the tenant disabled or deleted the user, or revoked their sign-ins.
	EndsSession
)

// Meaning is what a refusal tells the caller. Without a What, the service's own
// description is the better one: it names the app or the scope.
//
// It is an error so that it can be the Err of an entra.Error whose fields alone
// would give another meaning.
type Meaning struct {
	Kind       error
	What, Cure string
	Effect     Effect
}

func (m Meaning) Error() string { return fmt.Sprint(m.Kind) }

// Unwrap returns Kind.
func (m Meaning) Unwrap() error { return m.Kind }

func means(kind error, what, cure string) Meaning { return Meaning{Kind: kind, What: what, Cure: cure} }

func (m Meaning) with(effect Effect) Meaning {
	m.Effect |= effect
	return m
}

func denial(what, cure string) Meaning { return means(ErrDenied, what, cure).with(Lasting) }

func misconfigured(what, cure string) Meaning { return means(ErrInvalidClient, what, cure) }

// The meanings that several rows of the table share.
var (
	signInAgain = means(ErrInteractionRequired, "", "sign the user in again")
	stepUp      = means(ErrInteractionRequired, "", "sign the user in again with Error.Claims")
	needsMFA    = means(ErrInteractionRequired, "the user must pass multifactor authentication", stepUp.Cure)
	nobodyThere = means(ErrInteractionRequired, "nobody is signed in", "sign the user in without prompt=none")
	oldPassword = means(ErrInteractionRequired, "the password has expired", "sign the user in with a browser to change it")
	tooOld      = means(ErrInteractionRequired, "the sign-in is older than a policy allows for this request", signInAgain.Cure).with(Lasting)
	expired     = means(ErrInteractionRequired, "the sign-in has expired or was revoked", signInAgain.Cure).with(Lasting | RefreshTokenDead)
	revoked     = expired.with(EndsSession)
	consent     = means(ErrConsentRequired, "", "sign the user in with Error.Scopes, or have an admin consent")
	canceled    = means(ErrCanceled, "the user canceled the sign-in", "")
	badPassword = means(ErrBadPassword, "the user name or password is wrong", "ask for them again")
	codeExpired = means(ErrExpired, "the device code has expired", "start a new sign-in")
	tryLater    = means(ErrUnavailable, "", "try again later")

	denied      = denial("", "ask the tenant's administrator")
	notInTenant = denial("the user has no account in this tenant", "check the tenant, or have its administrator invite the user")

	badRequest   = misconfigured("", "check the app's registration and settings")
	badSecret    = misconfigured("the client secret is wrong", "copy the secret's Value, not its Secret ID, from Certificates & secrets, with no space or newline around it")
	noSecret     = misconfigured("the service wants a client credential", `set App.Credential or, for a public client, turn on "Allow public client flows"`)
	publicApp    = misconfigured("a public client sent a credential", "leave App.Credential nil, or register the redirect URI under the Web platform")
	badAssertion = misconfigured("", "check the certificate or federated token in App.Credential")
	noApp        = misconfigured("the app was not found in this tenant", "check the client ID and the tenant ID")
	noConsent    = misconfigured("", "have an administrator of that tenant consent to the app")
	noResource   = misconfigured("", "check the scope's resource, and that the API is registered in this tenant")
	noPermission = misconfigured("", "add the API's permission to the app registration, and have an administrator consent")
	badRedirect  = misconfigured("the redirect URI is not registered", "add it under Authentication in the app registration, exactly as it is sent")
	badTenant    = misconfigured("the tenant was not found", "check the tenant ID, and that it is in this cloud")
	noImplicit   = misconfigured("", "allow ID tokens or access tokens under Authentication in the app registration")
	badProvider  = misconfigured("", "check the identity provider's client ID and secret in the B2C tenant")
)

// withoutUser adapts a meaning to the client credentials grant. That grant has no
// user, so its errors must never tell the caller to sign someone in.
func withoutUser(m Meaning) Meaning {
	switch {
	case errors.Is(m, ErrConsentRequired):
		return denial("", noPermission.Cure)
	case m == stepUp, m == needsMFA:
		return denial("", "ask the tenant's administrator which Conditional Access policy applies to the app")
	case errors.Is(m, ErrDenied), errors.Is(m, ErrUnavailable), errors.Is(m, ErrInvalidClient), m.Kind == nil:
		return m
	}
	return badRequest
}
