package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/obo"
	"github.com/entra/entra/verify"
)

const (
	userScope      = "access_as_user" // of the middle tier
	recordsScope   = "Records.Read"   // of the downstream API
	payrollContext = "c1"             // an authentication context, to which the tenant ties MFA
)

// downstreamAPI shows any user their orders, and their payroll only after MFA.
func downstreamAPI(app entra.App) (http.Handler, error) {
	verifier, err := verify.New(app, verify.Config{})
	if err != nil {
		return nil, err
	}
	record := func(format string) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			user, _ := verify.FromContext(r.Context())
			w.Header().Set("Content-Type", "text/plain; charset=utf-8")
			// A Username is only for display. Stored records are found by user.UserKey.
			_, _ = fmt.Fprintf(w, format, user.Username)
		})
	}
	mux := http.NewServeMux()
	mux.Handle("GET /orders", record("orders of %s"))
	mux.Handle("GET /payroll", verify.RequireAuthContext(payrollContext)(record("payroll of %s")))
	return verifier.Middleware(verify.RequireScope(recordsScope)(mux)), nil
}

// middleTier verifies its caller, and calls the downstream API on their behalf.
func middleTier(app entra.App, downstreamURL, downstreamScope string) (http.Handler, error) {
	verifier, err := verify.New(app, verify.Config{})
	if err != nil {
		return nil, err
	}
	exchange, err := obo.New(app, obo.Config{Scopes: []string{downstreamScope}})
	if err != nil {
		return nil, err
	}
	mux := http.NewServeMux()
	for _, path := range []string{"/orders", "/payroll"} {
		mux.HandleFunc("GET "+path, func(w http.ResponseWriter, r *http.Request) {
			user, _ := verify.FromContext(r.Context())
			answer, err := get(r.Context(), exchange.For(user.Raw()), downstreamURL+path)
			if err != nil {
				if !errors.Is(err, entra.ErrInteractionRequired) {
					log.Print(err) // the reply does not say what went wrong
				}
				obo.WriteError(w, err) // passes a demand for MFA back to the app
				return
			}
			w.Header().Set("Content-Type", "text/plain; charset=utf-8")
			_, _ = io.WriteString(w, answer)
		})
	}
	return verifier.Middleware(verify.RequireScope(userScope)(mux)), nil
}

// get calls an API with a token from source.
func get(ctx context.Context, source entra.Source, address string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return "", err
	}
	response, err := entra.HTTPClient(source).Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return "", fmt.Errorf("%w: %s answered %s", entra.ErrInvalidResponse, address, response.Status)
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, 1<<20))
	return string(body), err
}
