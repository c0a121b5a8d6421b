package entratest

import (
	"encoding/json"
	"net/http"
	"net/url"
	"strings"
)

// call is one request to the fake.
type call struct {
	site
	s    *Server
	w    http.ResponseWriter
	r    *http.Request
	form url.Values
	v1   bool
}

const (
	continuePath    = "/entratest/continue"
	deviceLoginPath = "/common/oauth2/deviceauth"
	maxBody         = 1 << 20
)

// routes are tried in order, for the version 1 metadata path ends the version 2 one.
var routes = []struct {
	suffix   string
	endpoint Endpoint
	serve    func(*call)
	v1       bool
	page     bool // a person is looking, so errors are pages
}{
	{suffix: "/oauth2/v2.0/token", endpoint: TokenEndpoint, serve: (*call).token},
	{suffix: "/oauth2/v2.0/devicecode", endpoint: DeviceCodeEndpoint, serve: (*call).deviceCode},
	{suffix: "/oauth2/v2.0/authorize", endpoint: AuthorizeEndpoint, serve: (*call).authorize, page: true},
	{suffix: "/oauth2/v2.0/logout", endpoint: LogoutEndpoint, serve: (*call).logout, page: true},
	{suffix: "/v2.0/adminconsent", endpoint: AdminConsentEndpoint, serve: (*call).adminConsent, page: true},
	{suffix: "/v2.0/.well-known/openid-configuration", endpoint: DiscoveryEndpoint, serve: (*call).metadata},
	{suffix: "/.well-known/openid-configuration", endpoint: DiscoveryEndpoint, serve: (*call).metadata, v1: true},
	{suffix: "/discovery/v2.0/keys", endpoint: KeysEndpoint, serve: (*call).keySet},
	{suffix: "/discovery/keys", endpoint: KeysEndpoint, serve: (*call).keySet, v1: true},
}

// newCall reads the request, or answers it and returns nil. Base is the address on loopback.
func (s *Server) newCall(w http.ResponseWriter, r *http.Request, base string) *call {
	c := &call{s: s, w: w, r: r, form: r.URL.Query(), site: site{base: base}}
	if s.cfg.Loopback == "" {
		if r.TLS == nil {
			http.Error(w, "The service takes https only.", http.StatusBadRequest)
			return nil
		}
		c.base = "https://" + strings.TrimSuffix(strings.ToLower(r.Host), ":443")
	}
	if r.Method == http.MethodPost {
		r.Body = http.MaxBytesReader(w, r.Body, maxBody)
		if err := r.ParseForm(); err != nil {
			c.refuse(malformed)
			return nil
		}
		c.form = r.PostForm
	}
	w.Header().Set("Cache-Control", "no-store, no-cache")
	if s.cfg.Realistic || s.cfg.ClockOffset != 0 {
		w.Header().Set("Date", s.now().UTC().Format(http.TimeFormat))
	}
	return c
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	c := s.newCall(w, r, s.base)
	if c == nil {
		return
	}
	switch path := strings.ToLower(r.URL.Path); {
	case path == continuePath:
		c.resume()
	case path == deviceLoginPath:
		c.deviceLogin(deviceLoginPath)
	case path == "/common/discovery/instance":
		c.instance()
	case strings.HasPrefix(path, "/common/userrealm/"):
		c.userRealm()
	default:
		c.route(path)
	}
}

func (c *call) route(path string) {
	for _, route := range routes {
		authority, ok := strings.CutSuffix(path, route.suffix)
		if !ok {
			continue
		}
		var no *refusal
		c.site, no = c.s.resolve(c.base, authority, c.r.URL.Query().Get("p"))
		if c.v1 = route.v1; c.v1 && c.b2c() {
			no = notFound
		}
		if no == nil {
			no = c.repeatedParameter()
		}
		c.receive(route.endpoint, func(c *call) {
			switch {
			case no == nil:
				route.serve(c)
			case route.page:
				c.showError(no)
			default:
				c.refuse(no)
			}
		})
		return
	}
	c.refuse(notFound)
}

func (c *call) repeatedParameter() *refusal {
	for name, values := range c.form {
		if len(values) > 1 {
			return repeated.about(name)
		}
	}
	return nil
}

// require refuses a request that lacks one of the parameters.
func (c *call) require(names ...string) *refusal {
	for _, name := range names {
		if c.form.Get(name) == "" {
			return missing.about(name)
		}
	}
	return nil
}

// client finds the app that the request names.
func (c *call) client(id string) (*Registration, *refusal) {
	if id == "" {
		return nil, missing.about("client_id")
	}
	app, ok := c.s.apps.get(strings.ToLower(id))
	switch {
	case !ok, c.tenant != nil && !app.knownIn(c.tenant):
		return nil, appNotFound.about(id)
	case c.alias == "common" && !app.config().MultiTenant:
		return nil, singleTenant.about(id)
	}
	return app, nil
}

func (c *call) json(status int, v object) {
	b, err := json.Marshal(v)
	if err != nil {
		http.Error(c.w, "entratest: the reply is not JSON: "+err.Error(), http.StatusInternalServerError)
		return
	}
	c.w.Header().Set("Content-Type", "application/json; charset=utf-8")
	c.w.WriteHeader(status)
	c.write(b)
}

// write ignores failure, which only means that the client has gone.
func (c *call) write(b []byte) { _, _ = c.w.Write(b) }

func (c *call) redirect(to string) {
	c.w.Header().Set("Location", to)
	c.w.WriteHeader(http.StatusFound)
}

// withQuery adds to a URI's query, and leaves what it has alone.
func withQuery(uri string, v url.Values) string {
	switch {
	case len(v) == 0:
		return uri
	case strings.Contains(uri, "?"):
		return uri + "&" + v.Encode()
	}
	return uri + "?" + v.Encode()
}
