package entra

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/entra/entra/internal/foundation/jose"
	"github.com/entra/entra/internal/foundation/pasted"
	"github.com/entra/entra/internal/foundation/redact"
)

// Assertion is a client assertion that you obtain, such as another identity
// provider's token for a federated credential. get is called for each request
// that is sent, from many goroutines, so it should cache what is slow to get.
//
// An error from get is kept as the cause. It becomes [ErrUnavailable] unless it
// already is an [*Error].
func Assertion(get func(ctx context.Context, tokenURL string) (string, error)) Credential {
	if get == nil {
		return unusableCredential{configError("the assertion callback is nil: pass a function that returns a JWT")}
	}
	return credentialFunc(func(ctx context.Context, r TokenRequest) error {
		assertion, err := get(ctx, r.URL)
		if err != nil {
			return credentialFailure("the assertion callback failed", err)
		}
		assertion = pasted.Trim(assertion)
		if assertion == "" {
			return configError("the assertion callback returned nothing: return a JWT or an error")
		}
		if len(assertion) > jose.MaxToken {
			return configError("the assertion callback returned over 256 KiB: return the JWT alone")
		}
		// RFC 7523, section 2.2.
		r.Form.Set("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer")
		r.Form.Set("client_assertion", assertion)
		return nil
	})
}

// AssertionFile is a federated token that the platform keeps fresh in a file,
// as Kubernetes workload identity does. The file is read for each request that
// is sent, so a rotation takes effect at once. While it is missing or empty,
// requests fail with [ErrUnavailable].
func AssertionFile(path string) Credential {
	if path == "" {
		return unusableCredential{configError("the federated token file has no path: give the one in AZURE_FEDERATED_TOKEN_FILE")}
	}
	return Assertion(func(context.Context, string) (string, error) {
		data, err := readCredentialFile(path, jose.MaxToken)
		if err != nil {
			return "", credentialFailure("the federated token file cannot be read", err)
		}
		if len(data) > jose.MaxToken {
			return "", configError("the federated token file %q is over 256 KiB: give the path of the token", path)
		}
		token := pasted.Trim(pasted.ASCII(data))
		if token == "" {
			return "", newError(ErrUnavailable, "the federated token file %q is empty: check that the platform writes it", path)
		}
		return token, nil
	})
}

// readCredentialFile returns at most limit+1 bytes, so that the caller can tell
// a file that is too long.
func readCredentialFile(path string, limit int64) ([]byte, error) {
	const longestPath = 255
	f, err := os.Open(path)
	pathErr, isPathErr := errors.AsType[*fs.PathError](err)
	if isPathErr && len(path) > longestPath {
		// People set the key or the token itself where its path belongs, so leave the path out.
		return nil, fmt.Errorf("%w (give the file's path, not its contents)", pathErr.Err)
	}
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, limit+1))
}

// credentialFailure is the error of something that a credential depends on,
// which may work the next time.
func credentialFailure(what string, cause error) error {
	if _, ok := errors.AsType[*Error](cause); ok {
		return cause
	}
	return newError(errors.Join(ErrUnavailable, cause), "%s: %s", what, redact.Excerpt(cause.Error()))
}
