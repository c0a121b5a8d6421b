package endpoint

import (
	"maps"
	"net/http"
	"net/url"
	"slices"
	"sync"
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
	IdentityEndpoint     Endpoint = "identity"
	JobTokenEndpoint     Endpoint = "jobtoken"
)

func (e Endpoint) covers(other Endpoint) bool { return e == AnyEndpoint || e == other }

// Request is a request that an endpoint received, whether or not it succeeded.
type Request struct {
	Endpoint Endpoint
	Method   string
	URL      string
	Header   http.Header
	Form     url.Values // the body of a POST, otherwise the query
}

func (r Request) clone() Request {
	r.Header = r.Header.Clone()
	r.Form = maps.Clone(r.Form)
	for name, values := range r.Form {
		r.Form[name] = slices.Clone(values)
	}
	return r
}

const keptRequests = 10_000

// requestLog holds the latest requests, and counts all. Its zero value is empty.
type requestLog struct {
	mu     sync.Mutex
	recent []Request
	counts map[Endpoint]int
}

func (l *requestLog) add(req Request) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.counts == nil {
		l.counts = map[Endpoint]int{}
	}
	l.counts[req.Endpoint]++
	l.counts[AnyEndpoint]++
	if len(l.recent) == keptRequests {
		l.recent = l.recent[1:]
	}
	l.recent = append(l.recent, req)
}

// Requests lists, oldest first, those of the last 10,000 requests that went to an endpoint.
func (l *requestLog) Requests(e Endpoint) []Request {
	l.mu.Lock()
	defer l.mu.Unlock()
	var found []Request
	for _, r := range l.recent {
		if e.covers(r.Endpoint) {
			found = append(found, r.clone())
		}
	}
	return found
}

// Count says how many requests have arrived at an endpoint.
func (l *requestLog) Count(e Endpoint) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.counts[e]
}

// ClearRequests makes Requests and Count start again from nothing.
func (l *requestLog) ClearRequests() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.recent, l.counts = nil, nil
}
