package entra

import (
	"context"
	"encoding/base64"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"

	"github.com/entra/entra/internal/foundation/redact"
)

// Credential proves that a token request comes from the app. Authenticate adds
// to the request's Form or Header. It is called for each request that is sent,
// from many goroutines. If it also has a method Validate() error, every flow's
// New calls that, so that a mistake shows at start-up.
type Credential interface {
	Authenticate(context.Context, TokenRequest) error
}

// TokenRequest is a request to the token endpoint that is about to be sent.
type TokenRequest struct {
	ClientID, URL string
	Form          url.Values
	Header        http.Header
}

// String describes the request without its form or header.
func (r TokenRequest) String() string {
	return fmt.Sprintf("entra.TokenRequest{ClientID: %s, URL: %s}", r.ClientID, r.URL)
}

// Format prints [TokenRequest.String] for every verb.
func (r TokenRequest) Format(f fmt.State, _ rune) { redact.Format(f, r) }

// LogValue logs [TokenRequest.String].
func (r TokenRequest) LogValue() slog.Value { return slog.StringValue(r.String()) }

// Secret is a client secret, sent in the request's body exactly as given.
func Secret(secret string) Credential {
	return secretCredential(secret, func(r TokenRequest) { r.Form.Set("client_secret", secret) })
}

// BasicSecret is a client secret sent by HTTP Basic authentication, for
// providers that insist on it.
func BasicSecret(secret string) Credential {
	return secretCredential(secret, func(r TokenRequest) {
		// RFC 6749, section 2.3.1: each half is form-encoded first.
		pair := url.QueryEscape(r.ClientID) + ":" + url.QueryEscape(secret)
		r.Header.Set("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(pair)))
	})
}

func secretCredential(secret string, add func(TokenRequest)) Credential {
	if secret == "" {
		return unusableCredential{configError("the client secret is empty: set it, or leave App.Credential nil for a public client")}
	}
	return credentialFunc(func(_ context.Context, r TokenRequest) error {
		add(r)
		return nil
	})
}

// credentialFunc keeps its secret in a closure, where no printer can reach it.
type credentialFunc func(context.Context, TokenRequest) error

func (f credentialFunc) Authenticate(ctx context.Context, r TokenRequest) error {
	if r.Form == nil || r.Header == nil {
		return configError("the TokenRequest has a nil Form or Header: make both")
	}
	return f(ctx, r)
}

func (credentialFunc) String() string { return "entra.Credential" + redact.Mark }

// unusableCredential holds the error of a constructor that cannot return one.
// Every flow's New calls Validate, so the error shows at start-up.
type unusableCredential struct{ err error }

func (c unusableCredential) Authenticate(context.Context, TokenRequest) error { return c.err }
func (c unusableCredential) Validate() error                                  { return c.err }
