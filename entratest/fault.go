package entratest

import (
	"net/http"
	"strconv"
	"time"

	"github.com/entra/entra/entratest/internal/endpoint"
	"github.com/entra/entra/entratest/internal/jwt"
)

// Fault is a way for the service to misbehave. One that only says where and how often answers
// 503 with AADSTS90033, as the service does in an outage. Graph, App Service and the CI issuers
// answer in their own shapes.
type Fault struct {
	Endpoint Endpoint           // empty for all
	Match    func(Request) bool // nil for every request to the endpoint
	Times    int                // zero for "until Restore"

	// Delay holds the request first, or until its sender gives up. By itself it only slows.
	Delay time.Duration

	// Status, Header and Body are sent in place of the reply. Status defaults to 200 with a
	// Body, and to 400 with an Error.
	Status int
	Header http.Header
	Body   string

	// Error, with Number, sends an error in the service's own shape in place of the reply:
	// "slow_down", say, or "invalid_grant" and 50196.
	Error  string
	Number int

	// Drop cuts the connection in place of the reply.
	Drop bool

	// Served makes the service do its work before the reply is replaced or dropped, so that a
	// code is spent although the client never gets its tokens.
	Served bool

	// Edit changes the real reply, if that is a JSON object: to take "scope" out, say.
	Edit func(reply map[string]any)
}

// Break adds a fault. A request gets the oldest one that applies to it.
func (s *Server) Break(f Fault) {
	fault := endpoint.Fault{
		Endpoint: endpoint.Endpoint(f.Endpoint),
		Times:    f.Times,
		Delay:    f.Delay,
		Status:   f.Status,
		Header:   f.Header,
		Body:     f.Body,
		Error:    f.Error,
		Number:   f.Number,
		Drop:     f.Drop,
		Served:   f.Served,
		Edit:     f.Edit,
	}
	if f.Match != nil {
		fault.Match = func(req endpoint.Request) bool { return f.Match(wrapRequest(req)) }
	}
	s.endpoints.Faults.Break(fault)
}

// Throttle makes the token endpoint answer 429, with Retry-After and a body that is not JSON,
// so many times, or until Restore if times is zero.
func (s *Server) Throttle(retryAfter time.Duration, times int) {
	s.Break(Fault{
		Endpoint: TokenEndpoint,
		Times:    times,
		Status:   http.StatusTooManyRequests,
		Header:   http.Header{"Retry-After": {strconv.FormatInt(jwt.Seconds(retryAfter), 10)}},
		Body:     "Too Many Requests",
	})
}

// Restore ends all faults and throttling.
func (s *Server) Restore() { s.endpoints.Faults.Restore() }
