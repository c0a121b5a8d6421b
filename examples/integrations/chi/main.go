// Command chi is an API on the chi router that a single-page app calls from
// another origin (CORS). A caller needs the scope Orders.Read or the app role
// Orders.ReadAll.
//
// It reads the variables of [entra.AppFromEnv], needs no credential, and:
//
//	ALLOWED_ORIGINS  separated by spaces, such as https://app.example.com
//	LISTEN_ADDR      localhost:8080 if not set; put TLS in front of it
package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"log"
	"log/slog"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/cors"

	"github.com/entra/entra"
	"github.com/entra/entra/authz"
	"github.com/entra/entra/verify"
)

func main() {
	handler, err := newHandler()
	if err != nil {
		log.Fatal(err)
	}
	server := &http.Server{
		Addr:         cmp.Or(os.Getenv("LISTEN_ADDR"), "localhost:8080"),
		Handler:      handler,
		ReadTimeout:  10 * time.Second,
		WriteTimeout: time.Minute,
		IdleTimeout:  2 * time.Minute,
	}
	log.Print("listening on ", server.Addr)
	log.Fatal(server.ListenAndServe())
}

func newHandler() (http.Handler, error) {
	origins := strings.Fields(os.Getenv("ALLOWED_ORIGINS"))
	if len(origins) == 0 { // package cors would allow every origin
		return nil, errors.New("set ALLOWED_ORIGINS")
	}
	app, err := entra.AppFromEnv()
	if err != nil {
		return nil, err
	}
	app.Logger = slog.Default() // logs why a caller was refused
	verifier, err := verify.New(app, verify.Config{})
	if err != nil {
		return nil, err
	}

	router := chi.NewRouter()
	// CORS comes first. A browser sends no token with a preflight, and it hides
	// from the page any refusal that lacks the CORS headers.
	router.Use(cors.Handler(cors.Options{
		AllowedOrigins: origins,
		AllowedMethods: []string{http.MethodGet},
		AllowedHeaders: []string{"Authorization", "Content-Type"},
		// The page needs WWW-Authenticate to answer a claims challenge.
		ExposedHeaders: []string{"WWW-Authenticate", "Retry-After"},
		MaxAge:         600,
	}))
	router.Use(verifier.Middleware)

	// A user's token has scopes, and an app's own token has roles.
	mayRead := authz.Any(authz.Scope("Orders.Read"), authz.Role("Orders.ReadAll"))
	router.With(verify.Authorize(mayRead)).Get("/orders/{id}", getOrder)
	return router, nil
}

func getOrder(w http.ResponseWriter, r *http.Request) {
	caller, _ := verify.FromContext(r.Context()) // always there behind Middleware
	// A scope lets an app act for its user. Whether the order is that user's
	// is for you to check, by caller.UserKey.
	order := map[string]string{"id": chi.URLParam(r, "id"), "readBy": caller.ObjectID}
	w.Header().Set("Content-Type", "application/json")
	if err := json.NewEncoder(w).Encode(order); err != nil {
		log.Print(err) // the status has been sent already
	}
}
