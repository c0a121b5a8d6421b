// Command echo is an API on the Echo framework whose errors are all JSON.
// Reading an order needs the scope Orders.Read. Deleting one needs the app role
// Orders.Admin, and the Conditional Access authentication context c1.
//
// It reads the variables of [entra.AppFromEnv], needs no credential, and:
//
//	LISTEN_ADDR  localhost:8080 if not set; put TLS in front of it
package main

import (
	"cmp"
	"encoding/json"
	"log"
	"log/slog"
	"net/http"
	"os"
	"time"

	"github.com/labstack/echo/v5"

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

func newHandler() (*echo.Echo, error) {
	app, err := entra.AppFromEnv()
	if err != nil {
		return nil, err
	}
	app.Logger = slog.Default() // logs why a caller was refused
	verifier, err := verify.New(app, verify.Config{OnError: writeRefusal})
	if err != nil {
		return nil, err
	}

	router := echo.New()
	// After a refusal, WrapMiddleware runs no later middleware and no handler.
	router.Use(echo.WrapMiddleware(verifier.Middleware))
	router.GET("/orders/:id", getOrder, authorize(authz.Scope("Orders.Read")))
	router.DELETE("/orders/:id", deleteOrder, authorize(authz.All(authz.Role("Orders.Admin"), authz.AuthContext("c1"))))
	return router, nil
}

func authorize(rule authz.Rule) echo.MiddlewareFunc {
	return echo.WrapMiddleware(verify.Authorize(rule))
}

// writeRefusal answers in the shape of Echo's own errors. WWW-Authenticate and
// Retry-After are set already. It leaves out refusal.Err, which has been
// logged, and whose text may describe the app's settings and rules.
func writeRefusal(w http.ResponseWriter, _ *http.Request, refusal entra.Refusal) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(refusal.Status)
	if err := json.NewEncoder(w).Encode(map[string]string{"message": http.StatusText(refusal.Status)}); err != nil {
		log.Print(err) // the status has been sent already
	}
}

func getOrder(c *echo.Context) error {
	caller, _ := verify.FromContext(c.Request().Context()) // always there behind Middleware
	// A scope lets an app act for its user. Whether the order is that user's
	// is for you to check, by caller.UserKey.
	return c.JSON(http.StatusOK, map[string]string{"id": c.Param("id"), "readBy": caller.ObjectID})
}

func deleteOrder(c *echo.Context) error {
	caller, _ := verify.FromContext(c.Request().Context())
	return c.JSON(http.StatusOK, map[string]string{"id": c.Param("id"), "deletedBy": caller.ObjectID})
}
