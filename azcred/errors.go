package azcred

import (
	"errors"
	"net/http"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore/runtime"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/foundation/redact"
	"github.com/entra/entra/internal/wire"
)

// The library does not depend on azidentity, whose errors have no methods that tell
// them apart. So this file knows them by the names of their types and fields.

// signInCommands are what developers' tools tell a user to run when nobody is signed in.
var signInCommands = []string{"az login", "azd auth login", "Connect-AzAccount"}

var serviceCodeInText = regexp.MustCompile(`\bAADSTS\d{1,9}\b`)

// secretInText finds a JWT, or a token or secret as a member of JSON or a field of a form.
var secretInText = regexp.MustCompile(`\beyJ|(?i:token|secret|assertion|password)(\\?"\s*:|=)`)

// beforeAnySecret cuts text where a secret may begin. A credential that cannot
// parse a reply may quote it whole, as MSAL does.
func beforeAnySecret(text string) string {
	found := secretInText.FindStringIndex(text)
	if found == nil {
		return text
	}
	return text[:found[0]] + redact.Mark
}

// credentialError gives a credential's error one of entra's kinds.
func credentialError(cause error) error {
	if _, ok := errors.AsType[*entra.Error](cause); ok {
		return cause
	}
	if failure := refusalIn(responseOf(cause)); failure != nil { //nolint:bodyclose // runtime.Payload closes it.
		failure.Err = errors.Join(failure.Err, cause)
		return failure
	}
	text := cause.Error()
	return &entra.Error{
		Description: "azcred: the credential failed: " + redact.Excerpt(beforeAnySecret(text)),
		Err:         errors.Join(kindOf(cause, text), cause),
	}
}

// kindOf returns the kind of an error that has no response, such as a tool's.
func kindOf(cause error, text string) error {
	// A tool adds its sign-in command to most refusals, so the service's code comes first.
	if code := serviceCodeInText.FindString(text); code != "" {
		refusal := &entra.Error{ServiceCode: code, Description: text}
		for _, kind := range refusalKinds {
			if errors.Is(refusal, kind) {
				return kind
			}
		}
	}
	inText := func(command string) bool { return strings.Contains(text, command) }
	switch {
	case hasType(cause, "AuthenticationRequiredError"), slices.ContainsFunc(signInCommands, inText):
		return entra.ErrInteractionRequired
	case hasType(cause, "credentialUnavailableError"):
		return entra.ErrConfig
	}
	return entra.ErrUnavailable
}

// refusalKinds has ErrConsentRequired first, as that also is ErrInteractionRequired.
var refusalKinds = []error{
	entra.ErrConsentRequired, entra.ErrInteractionRequired, entra.ErrCanceled, entra.ErrBadPassword,
	entra.ErrDenied, entra.ErrExpired, entra.ErrInvalidClient, entra.ErrUnavailable,
}

// refusalIn returns the error in the service's response, which may be nil.
func refusalIn(response *http.Response) *entra.Error {
	if response == nil {
		return nil
	}
	var body []byte
	if response.Body != nil {
		body, _ = runtime.Payload(response) // without a body, the status decides
	}
	failure := wire.Failure(wire.Response{Status: response.StatusCode, Header: response.Header, Body: body})
	if failure == nil {
		// The credential's own text is left out, as it quotes a reply that may hold a token.
		return &entra.Error{Description: "azcred: the credential could not use the service's reply: check any proxy on the way", Err: entra.ErrInvalidResponse}
	}
	failure.RetryAfter = wire.RetryAfter(response.Header.Get("Retry-After"))
	return failure
}

// responseOf returns the RawResponse of an azidentity.AuthenticationFailedError
// or an azcore.ResponseError in err's chain, or nil.
func responseOf(err error) *http.Response {
	for _, value := range structsIn(err) {
		field, ok := value.Type().FieldByName("RawResponse")
		if !ok || len(field.Index) > 1 { // an embedded struct may be nil
			continue
		}
		if response, _ := reflect.TypeAssert[*http.Response](value.Field(field.Index[0])); response != nil {
			return response
		}
	}
	return nil
}

func hasType(err error, name string) bool {
	return slices.ContainsFunc(structsIn(err), func(value reflect.Value) bool { return value.Type().Name() == name })
}

// structsIn returns the errors in err's chain that are structs, or point to one.
func structsIn(err error) (structs []reflect.Value) {
	for ; err != nil; err = errors.Unwrap(err) {
		if value := reflect.Indirect(reflect.ValueOf(err)); value.Kind() == reflect.Struct {
			structs = append(structs, value)
		}
	}
	return structs
}
