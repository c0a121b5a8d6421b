package main

import (
	"context"
	"crypto/rand"
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"log"
	"net/http"

	"github.com/entra/entra/authcode/webapp"
	"github.com/entra/entra/entratest"
)

//go:embed page.html
var pageSource string

var page = template.Must(template.New("page").Parse(pageSource))

// serve runs the app as a web site until ctx ends. It is on localhost and the
// fake on 127.0.0.1, which a browser takes for different sites, as in real life.
func (w *world) serve(ctx context.Context, out io.Writer, port int) error {
	if _, err := w.fake.Tenant().AddUser(entratest.UserConfig{Username: "bob", Name: "Bob Example"}); err != nil {
		return err
	}
	address, err := w.start("localhost", port, w.site)
	if err != nil {
		return err
	}
	if _, err := fmt.Fprintf(out, "Open %s in a browser. Ctrl-C stops the demo.\n", address); err != nil {
		return err
	}
	<-ctx.Done()
	return nil
}

func (w *world) site(address string) (http.Handler, error) {
	registration, err := w.fake.Tenant().AddApp(entratest.AppConfig{
		Name:         "Demo app",
		RedirectURIs: []string{address + "/callback", address + "/"},
	})
	if err != nil {
		return nil, err
	}
	key := make([]byte, 32) // a real site keeps its key in a secret store
	_, _ = rand.Read(key)
	site, err := webapp.New(loggingApp(registration), webapp.Config{
		RedirectURI: address + "/callback",
		Scopes:      []string{w.middleScope},
		Keys:        [][]byte{key},
	})
	if err != nil {
		return nil, err
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(rw http.ResponseWriter, r *http.Request) { w.show(rw, r, "") })
	for _, path := range []string{"/orders", "/payroll"} {
		mux.Handle("GET "+path, site.Require(http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
			user, _ := webapp.FromContext(r.Context())
			answer, err := get(r.Context(), user, w.middleURL+path)
			if err != nil {
				site.Challenge(rw, r, err) // turns a demand for MFA into a step-up
				return
			}
			w.show(rw, r, answer)
		})))
	}
	return site.Handler(mux), nil
}

func (w *world) show(rw http.ResponseWriter, r *http.Request, answer string) {
	user, _ := webapp.FromContext(r.Context())
	rw.Header().Set("Cache-Control", "no-store")
	err := page.Execute(rw, struct {
		Username, Answer string
		TokenRequests    int
	}{user.Account.Username, answer, w.fake.Count(entratest.TokenEndpoint)})
	if err != nil {
		log.Print(err)
	}
}
