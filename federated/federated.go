package federated

import (
	"context"
	"errors"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/redact"
)

const pkg = "federated"

// From returns a credential that is a token of src, which is usually a
// user-assigned managed identity in the app's tenant. Src is asked for each
// request that is sent, and this library's Sources answer from their cache.
func From(src entra.Source) entra.Credential {
	if src == nil {
		return unusable(fault.Config("federated: the Source is nil: pass From what managed.New returns"))
	}
	return newCredential(func(ctx context.Context, audience string) (string, error) {
		token, err := src.Token(ctx, entra.Request{Scopes: []string{audience + "/.default"}})
		if err != nil {
			return "", sourceFailure(err)
		}
		if token.AccessToken == "" {
			return "", fault.New(entra.ErrInvalidResponse, "federated: the Source returned no access token: have it return a token or an error")
		}
		return token.AccessToken, nil
	})
}

// sourceFailure makes a Source's error the app's. The service's codes and claims
// stay out of its fields, where a flow would read them as the answer to its own grant.
func sourceFailure(cause error) *entra.Error {
	text := strings.TrimPrefix(cause.Error(), "entra: ")
	failure := &entra.Error{Description: "federated: the app's credential got no token from its Source: " + redact.OneLine(text)}
	if inner, ok := errors.AsType[*entra.Error](cause); ok && inner != nil {
		failure.RetryAfter, failure.TraceID, failure.CorrelationID = inner.RetryAfter, inner.TraceID, inner.CorrelationID
	}
	is := func(kind error) bool { return errors.Is(cause, kind) }
	switch {
	case fault.IsAboutUser(cause):
		// The cause is left out of the chain, where errors.Is would find its kind.
		failure.Err = entra.ErrInvalidClient
		if is(entra.ErrUnavailable) {
			failure.Err = entra.ErrUnavailable
		}
	case is(entra.ErrInvalidClient), is(entra.ErrInvalidResponse), is(entra.ErrConfig):
		failure.Err = cause
	default:
		failure.Err = errors.Join(entra.ErrUnavailable, cause)
	}
	return failure
}

// credential keeps its issuer's secrets in a closure, where no printer can reach them.
type credential struct {
	assertion entra.Credential
	problem   error // found by a constructor, which cannot return it
}

func newCredential(get func(ctx context.Context, audience string) (string, error)) entra.Credential {
	return &credential{assertion: entra.Assertion(func(ctx context.Context, tokenURL string) (string, error) {
		return get(ctx, authority.ExchangeAudience(tokenURL))
	})}
}

func unusable(problem error) entra.Credential { return &credential{problem: problem} }

// Validate is called by every flow's New, so that a mistake shows at start-up.
func (c *credential) Validate() error { return c.problem }

func (c *credential) Authenticate(ctx context.Context, req entra.TokenRequest) error {
	if c.problem != nil {
		return c.problem
	}
	if err := fault.CheckContext(ctx, pkg); err != nil {
		return err
	}
	return c.assertion.Authenticate(ctx, req)
}

func (*credential) String() string { return "entra.Credential" + redact.Mark }
