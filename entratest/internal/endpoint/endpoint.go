// Package endpoint is what every service of the fake needs to answer a request: the log, the test's
// faults, and replies as JSON, pages and errors. A service embeds an [Exchange] or takes one.
package endpoint

import (
	"encoding/json"
	"net/http"
	"net/url"
	"strings"

	"github.com/entra/entra/entratest/internal/directory"
	"github.com/entra/entra/entratest/internal/jwt"
	"github.com/entra/entra/entratest/internal/refusal"
)

// Server is what the services of one fake share.
type Server struct {
	Dir    *directory.Directory
	Faults faultList
	Log    requestLog
}

// Exchange is one request to a service, and the means to answer it.
type Exchange struct {
	Dir     *directory.Directory
	Writer  http.ResponseWriter
	Request *http.Request
	Form    url.Values // the body of a POST, otherwise the query

	Origin string // the service's scheme and host
	B2C    bool   // errors have B2C's codes and shape

	server *Server
}

const maxBody = 1 << 20

func (c *Exchange) Signed(d jwt.Draft) (string, *refusal.Refusal) {
	token, err := c.Dir.Keys.Sign(d)
	if err != nil {
		return "", refusal.InternalFault.About(err.Error())
	}
	return token, nil
}

// Begin reads the request, or answers it and returns nil. Base is the address on loopback.
func (s *Server) Begin(w http.ResponseWriter, r *http.Request, base string) *Exchange {
	c := &Exchange{Dir: s.Dir, Writer: w, Request: r, Form: r.URL.Query(), Origin: base, server: s}
	if s.Dir.Config.Loopback == "" {
		if r.TLS == nil {
			http.Error(w, "The service takes https only.", http.StatusBadRequest)
			return nil
		}
		c.Origin = "https://" + strings.TrimSuffix(strings.ToLower(r.Host), ":443")
	}
	if r.Method == http.MethodPost {
		r.Body = http.MaxBytesReader(w, r.Body, maxBody)
		if err := r.ParseForm(); err != nil {
			c.Refuse(refusal.Malformed)
			return nil
		}
		c.Form = r.PostForm
	}
	w.Header().Set("Cache-Control", "no-store, no-cache")
	if s.Dir.Config.Realistic || s.Dir.Config.ClockOffset != 0 {
		w.Header().Set("Date", s.Dir.Now().UTC().Format(http.TimeFormat))
	}
	return c
}

func (c *Exchange) JSON(status int, v jwt.Object) {
	b, err := json.Marshal(v)
	if err != nil {
		http.Error(c.Writer, "entratest: the reply is not JSON: "+err.Error(), http.StatusInternalServerError)
		return
	}
	c.Writer.Header().Set("Content-Type", "application/json; charset=utf-8")
	c.Writer.WriteHeader(status)
	c.Write(b)
}

// Write ignores failure, which only means that the client has gone.
func (c *Exchange) Write(b []byte) { _, _ = c.Writer.Write(b) }

func (c *Exchange) Redirect(to string) {
	c.Writer.Header().Set("Location", to)
	c.Writer.WriteHeader(http.StatusFound)
}

// WithQuery adds to a URI's query, and leaves what it has alone.
func WithQuery(uri string, v url.Values) string {
	switch {
	case len(v) == 0:
		return uri
	case strings.Contains(uri, "?"):
		return uri + "&" + v.Encode()
	}
	return uri + "?" + v.Encode()
}

func (c *Exchange) SetCookie(name, value string) {
	cookie := &http.Cookie{Name: name, Value: value, Path: "/", HttpOnly: true, Secure: true, SameSite: http.SameSiteNoneMode}
	if c.Request.TLS == nil {
		cookie.Secure, cookie.SameSite = false, http.SameSiteLaxMode
	}
	http.SetCookie(c.Writer, cookie)
}
