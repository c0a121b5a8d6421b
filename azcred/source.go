package azcred

import (
	"context"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/scope"
	"github.com/entra/entra/internal/wire"
)

const (
	pkg = "azcred"

	maxCacheBytes = 16 << 20
	renewalMargin = 5 * time.Minute

	// overduePause is how long a token is used if it came after its own RefreshOn,
	// as it does from a credential that has failed to renew it.
	overduePause = 30 * time.Second
)

// Source returns the tokens of an Azure SDK credential, such as one of azidentity's.
// Every Request must name its scopes. The Source is safe for concurrent use.
//
// It keeps up to 16 MiB of tokens in memory, by scopes and tenant, so make it once.
// Cred is not called again until a token's RefreshOn or, without one, shortly before
// it expires. Concurrent callers share one call, and a valid token outlasts a failed
// renewal. Claims and ForceRefresh bypass the cached token as [entra.Request] says,
// but cred may have a cache of its own. EnableCAE is never set.
//
// An error is an [*entra.Error] with cred's as its cause. A refusal by the service has
// its usual kind. A tool that is not signed in gives [entra.ErrInteractionRequired],
// and a credential that cannot work on this machine [entra.ErrConfig]. Any other
// failure is [entra.ErrUnavailable].
func Source(cred azcore.TokenCredential) entra.Source {
	// A constructor that fails returns a nil pointer, which as an interface is not nil.
	value := reflect.ValueOf(cred)
	isNilPointer := value.Kind() == reflect.Pointer && value.IsNil()
	if cred == nil || isNilPointer {
		return &credentialSource{}
	}
	return &credentialSource{
		getToken: cred.GetToken,
		cache:    cache.New(cache.Config{MaxBytes: maxCacheBytes}),
		owner:    cache.NewSpace(cache.App, pkg, "").Owner("credential", ""),
	}
}

type credentialSource struct {
	// A function, so that printing a Source cannot reach the credential's secrets.
	getToken func(context.Context, policy.TokenRequestOptions) (azcore.AccessToken, error)
	cache    *cache.Cache
	owner    cache.Owner // the only one in the cache
}

// Token implements [entra.Source].
func (s *credentialSource) Token(ctx context.Context, req entra.Request) (entra.Token, error) {
	if s.getToken == nil {
		return entra.Token{}, fault.Config("azcred: the credential is nil: pass Source one of azidentity's, and check its constructor's error")
	}
	if ctx == nil {
		return entra.Token{}, fault.NilContext(pkg)
	}
	if req.Claims == "" && !req.ForceRefresh {
		if hit, ok := s.cache.Hit(s.owner, &cache.Variant{Scopes: req.Scopes, Tenant: req.Tenant}); ok {
			return hit.Token(), nil
		}
	}
	opts, err := optionsOf(req)
	if err != nil {
		return entra.Token{}, err
	}
	token, err := s.cache.Token(ctx, cache.Job{
		Owner:            s.owner,
		Variant:          cache.Variant{Scopes: opts.Scopes, Tenant: opts.TenantID},
		Claims:           opts.Claims,
		Force:            req.ForceRefresh,
		RefusedTokenHash: req.RefusedTokenHash,
		Fetch: func(ctx context.Context, _ cache.SignIn, _ string) (cache.Tokens, error) {
			return s.fetch(ctx, opts)
		},
	})
	if err != nil {
		return entra.Token{}, fault.WithRequest(err, opts.Scopes, opts.TenantID, opts.Claims)
	}
	return token, nil
}

// optionsOf checks and cleans req.
func optionsOf(req entra.Request) (policy.TokenRequestOptions, error) {
	opts := policy.TokenRequestOptions{Scopes: scope.Resources(scope.Clean(req.Scopes)), Claims: strings.TrimSpace(req.Claims)}
	if len(opts.Scopes) == 0 {
		return opts, fault.Config(`azcred: no scope names an API: set Request.Scopes, as to "https://graph.microsoft.com/.default"`)
	}
	if opts.Claims != "" && !wire.IsClaims(opts.Claims) {
		return opts, fault.Config("azcred: Claims is not a JSON object of at most 16 KiB: pass Error.Claims or Challenge.Claims, not base64")
	}
	if authority.CleanID(req.Tenant) == "" {
		return opts, nil
	}
	tenant, err := authority.CleanTenant(req.Tenant)
	if err != nil {
		return opts, fault.Config("azcred: %v", err)
	}
	opts.TenantID = tenant
	return opts, nil
}

func (s *credentialSource) fetch(ctx context.Context, opts policy.TokenRequestOptions) (cache.Tokens, error) {
	granted := strings.Join(opts.Scopes, " ")
	opts.Scopes = slices.Clone(opts.Scopes) // the credential may change them
	got, err := s.getToken(ctx, opts)
	if err != nil {
		return cache.Tokens{}, credentialError(err)
	}
	if got.Token == "" {
		return cache.Tokens{}, fault.New(entra.ErrInvalidResponse, "azcred: the credential returned no token: have it return a token or an error")
	}
	token := entra.Token{AccessToken: got.Token, Expiry: got.ExpiresOn.Round(0), Scope: granted}
	if token.Expiry.IsZero() {
		return cache.Tokens{Token: token}, nil // the cache does not keep it
	}
	now := time.Now()
	if !now.Before(token.Expiry) {
		return cache.Tokens{}, fault.New(entra.ErrInvalidResponse, "azcred: the credential's token has expired already: check this machine's clock and time zone")
	}
	return cache.Tokens{Token: token, RefreshAt: dueAt(got, now)}, nil
}

// dueAt returns when to renew a token that came at now.
func dueAt(token azcore.AccessToken, now time.Time) time.Time {
	halfLife := token.ExpiresOn.Sub(now) / 2
	switch {
	case token.RefreshOn.IsZero(), !token.RefreshOn.Before(token.ExpiresOn):
		return token.ExpiresOn.Add(-min(renewalMargin, halfLife))
	case token.RefreshOn.After(now):
		return token.RefreshOn
	}
	return now.Add(min(overduePause, halfLife))
}
