package azcred

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/source"
)

// recheck is how long the SDK may use a token before it asks again. Left to
// itself it would wait until just before expiry, and so miss the Source's early
// renewal and the token of a step-up.
const recheck = time.Minute

// Credential is an [azcore.TokenCredential]. It is safe for concurrent use if its Source is.
type Credential struct {
	// A function, so that printing a Credential cannot reach the Source's secrets.
	token func(context.Context, entra.Request) (entra.Token, error)
}

var _ azcore.TokenCredential = (*Credential)(nil)

// New returns a credential whose tokens come from src.
func New(src entra.Source) *Credential {
	if src == nil {
		return &Credential{}
	}
	return &Credential{token: src.Token}
}

// GetToken asks the Source for a token with the scopes, claims, tenant and
// EnableCAE of opts. [errors.Is] and [errors.As] see the Source's error through its own.
func (c *Credential) GetToken(ctx context.Context, opts policy.TokenRequestOptions) (azcore.AccessToken, error) {
	if c == nil || c.token == nil {
		err := fault.Config("azcred: the Source is nil: pass New a flow's client, or what its For method returns")
		return azcore.AccessToken{}, finalError{err}
	}
	if !opts.EnableCAE {
		ctx = source.WithoutCAE(ctx)
	}
	token, err := c.token(ctx, entra.Request{Scopes: slices.Clone(opts.Scopes), Claims: opts.Claims, Tenant: opts.TenantID})
	switch {
	case errors.Is(err, entra.ErrUnavailable):
		return azcore.AccessToken{}, err
	case err != nil:
		return azcore.AccessToken{}, finalError{err}
	case token.AccessToken == "":
		err = fault.New(entra.ErrInvalidResponse, "azcred: the Source returned no access token: ask for a scope of the API")
		return azcore.AccessToken{}, finalError{err}
	}
	// The SDK does not reuse a token with a zero ExpiresOn, and that is what a zero Expiry means.
	adapted := azcore.AccessToken{Token: token.AccessToken, ExpiresOn: token.Expiry}
	if soon := time.Now().Add(recheck); soon.Before(token.Expiry) {
		adapted.RefreshOn = soon
	}
	return adapted, nil
}

// finalError tells the SDK's retry policy that trying again cannot help. The SDK's
// bearer policy marks a credential's errors so, but a client's own policy may not.
type finalError struct{ error }

func (finalError) NonRetriable()   {}
func (e finalError) Unwrap() error { return e.error }
