package portal

import (
	"errors"
	"net/http"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/foundation/pasted"
	"github.com/entra/entra/internal/wire"
)

const checkSite = "check that Config.URL is the portal's own address, and that the site setting Connector/ImplicitGrantFlowEnabled is not False"

// failureOf is wire.Failure, with a portal's cure for a reply that has no error in it.
func failureOf(response wire.Response) *entra.Error {
	failure := wire.Failure(response)
	if failure != nil && errors.Is(failure, entra.ErrInvalidResponse) {
		failure.Description = "the reply is not the portal's, so " + checkSite
	}
	return failure
}

// tokenFailureOf is failureOf for the token endpoint, which also depends on the visitor's session.
func tokenFailureOf(response wire.Response) *entra.Error {
	failure := failureOf(response)
	if failure != nil && failure.ServiceCode != "" {
		return failure
	}
	// ASP.NET answers a script with 200, and puts the real status in a header.
	responded, _ := wire.JSON([]byte(response.Header.Get("X-Responded-JSON")))
	switch status := responded("status"); {
	case status == "401", signedOut(response):
		return &entra.Error{StatusCode: response.Status, Err: entra.ErrInteractionRequired, Description: "the visitor is not signed in to the portal, so send them to its /SignIn page"}
	case status == "403":
		return &entra.Error{StatusCode: response.Status, Err: entra.ErrDenied, Description: "the portal refuses this visitor, so ask its administrator"}
	}
	return failure
}

// signedOut reports whether response is one of the ways in which a portal demands a sign-in.
func signedOut(response wire.Response) bool {
	switch response.Status {
	case http.StatusUnauthorized:
		return true
	case http.StatusOK: // the sign-in page; a token too may be labeled as HTML
		return strings.HasPrefix(pasted.Trim(string(response.Body)), "<")
	case http.StatusFound, http.StatusSeeOther, http.StatusTemporaryRedirect:
		// To the sign-in page or an identity provider, unless the site has moved.
		address, _, _ := strings.Cut(response.Header.Get("Location"), "?")
		return address != "" && !strings.HasSuffix(strings.ToLower(address), tokenPath)
	}
	return false
}
