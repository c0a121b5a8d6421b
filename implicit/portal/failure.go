package portal

import (
	"errors"
	"net/http"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/wire"
)

const checkSite = "check that Config.URL is the portal's own address, and that the site setting Connector/ImplicitGrantFlowEnabled is not False"

// judge is wire.Failure, with a portal's cure for a reply that has no error in it.
func judge(r wire.Response) *entra.Error {
	e := wire.Failure(r)
	if e != nil && errors.Is(e, entra.ErrInvalidResponse) {
		e.Description = "the reply is not the portal's, so " + checkSite
	}
	return e
}

func judgeToken(r wire.Response) *entra.Error {
	e := judge(r)
	if e != nil && e.ServiceCode != "" {
		return e
	}
	// ASP.NET answers a script with 200, and puts the real status in a header.
	responded, _ := wire.JSON([]byte(r.Header.Get("X-Responded-JSON")))
	switch status := responded("status"); {
	case status == "401", signedOut(r):
		return &entra.Error{StatusCode: r.Status, Err: entra.ErrInteractionRequired, Description: "the visitor is not signed in to the portal, so send them to its /SignIn page"}
	case status == "403":
		return &entra.Error{StatusCode: r.Status, Err: entra.ErrDenied, Description: "the portal refuses this visitor, so ask its administrator"}
	}
	return e
}

func signedOut(r wire.Response) bool {
	switch r.Status {
	case http.StatusUnauthorized:
		return true
	case http.StatusOK: // the sign-in page; a token too may be labeled as HTML
		return strings.HasPrefix(authority.Trim(string(r.Body)), "<")
	case http.StatusFound, http.StatusSeeOther, http.StatusTemporaryRedirect:
		// To the sign-in page or an identity provider, unless the site has moved.
		address, _, _ := strings.Cut(r.Header.Get("Location"), "?")
		return address != "" && !strings.HasSuffix(strings.ToLower(address), tokenPath)
	}
	return false
}
