package entratest

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/entra/entra/entratest/internal/endpoint"
)

// Endpoint names a kind of request, whichever tenant, policy or portal it goes to.
type Endpoint string

// The endpoints. A portal's public key counts as KeysEndpoint.
const (
	AnyEndpoint          Endpoint = ""
	DiscoveryEndpoint    Endpoint = "discovery"
	KeysEndpoint         Endpoint = "keys"
	AuthorizeEndpoint    Endpoint = "authorize"
	TokenEndpoint        Endpoint = "token"
	DeviceCodeEndpoint   Endpoint = "devicecode"
	AdminConsentEndpoint Endpoint = "adminconsent"
	LogoutEndpoint       Endpoint = "logout"
	GraphEndpoint        Endpoint = "graph"
	IdentityEndpoint     Endpoint = "identity" // a [Host]'s
	JobTokenEndpoint     Endpoint = "jobtoken" // where a [Job] gets its OpenID Connect token
)

// Request is a request that an endpoint received, whether or not it succeeded.
type Request struct {
	Endpoint Endpoint
	Method   string
	URL      string
	Header   http.Header
	Form     url.Values // the body of a POST, otherwise the query; of Graph's JSON, groupIds
}

// String leaves out the query, header and form, which hold secrets.
func (r Request) String() string {
	address, _, _ := strings.Cut(r.URL, "?")
	return r.Method + " " + address
}

// GoString is like String.
func (r Request) GoString() string { return fmt.Sprintf("entratest.Request(%q)", r.String()) }

func wrapRequest(req endpoint.Request) Request {
	return Request{Endpoint: Endpoint(req.Endpoint), Method: req.Method, URL: req.URL, Header: req.Header, Form: req.Form}
}

// Requests lists, oldest first, those of the last 10,000 requests that went to an endpoint.
func (s *Server) Requests(e Endpoint) []Request {
	var found []Request
	for _, req := range s.endpoints.Log.Requests(endpoint.Endpoint(e)) {
		found = append(found, wrapRequest(req))
	}
	return found
}

// Count says how many requests have arrived at an endpoint.
func (s *Server) Count(e Endpoint) int { return s.endpoints.Log.Count(endpoint.Endpoint(e)) }

// ClearRequests makes Requests and Count start again from nothing.
func (s *Server) ClearRequests() { s.endpoints.Log.ClearRequests() }
