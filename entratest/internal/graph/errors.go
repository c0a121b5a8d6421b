package graph

import (
	"fmt"
	"net/http"

	"github.com/entra/entra/entratest/internal/refusal"
)

var (
	forbidden       = newRefusal(http.StatusForbidden, "Authorization_RequestDenied", "Insufficient privileges to complete the operation.")
	notFound        = newRefusal(http.StatusNotFound, "Request_ResourceNotFound", "The tenant has no such user or service principal.")
	wrongMethod     = newRefusal(http.StatusMethodNotAllowed, "Request_BadRequest", "The HTTP method is not allowed here.")
	notJSON         = newRefusal(http.StatusUnsupportedMediaType, "Request_BadRequest", "The Content-Type must be application/json.")
	unknownPath     = newRefusal(http.StatusBadRequest, "BadRequest", "entratest serves only /v1.0/me and checkMemberGroups: Mount a handler for more.")
	needsUser       = newRefusal(http.StatusBadRequest, "BadRequest", "/me request is only valid with delegated authentication flow.")
	personalAccount = newRefusal(http.StatusBadRequest, "BadRequest", "This call is not supported for personal accounts.")
	noGroupIDs      = newRefusal(http.StatusBadRequest, "Request_BadRequest", "The body must be a JSON object with a list of groupIds.")
	tooManyGroupIDs = newRefusal(http.StatusBadRequest, "Request_BadRequest", "groupIds may have 20 members at most.")
	badGroupID      = newRefusal(http.StatusBadRequest, "Request_BadRequest", "A member of groupIds is not a GUID.")
)

func newRefusal(status int, code, text string) *refusal.Refusal {
	return &refusal.Refusal{Status: status, Code: code, Text: text}
}

// unauthorized sets the challenge of a 401, and returns its refusal.
func (c *call) unauthorized(text string) *refusal.Refusal {
	challenge := fmt.Sprintf(`Bearer realm="", authorization_uri=%q, client_id=%q`, c.Dir.Base+"/common/oauth2/authorize", c.Dir.Graph.ClientID())
	c.Writer.Header().Set("WWW-Authenticate", challenge)
	return newRefusal(http.StatusUnauthorized, "InvalidAuthenticationToken", text)
}
