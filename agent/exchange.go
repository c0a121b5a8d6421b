package agent

import (
	"context"
	"errors"
	"maps"
	"net/url"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/observe"
	"github.com/entra/entra/internal/source"
)

// exchangeTokens gets the tokens that an app shows to the token endpoint, and to no
// API: a blueprint's for one agent, or an agent's for its user. They are credentials,
// so they stay in a cache of their own and never reach a Store.
type exchangeTokens struct {
	tokens *source.Client
	what   string // names the token in errors
	form   url.Values
}

// newExchangeTokens checks app. Fields are added to each of its requests.
func newExchangeTokens(app entra.App, what string, fields url.Values) (*exchangeTokens, error) {
	// No API can challenge these tokens, so they must not get the long life that "cp1" brings.
	app.Capabilities = nil
	tokens, err := source.New(pkg, app, nil, nil)
	if err != nil {
		return nil, err
	}
	// No caller is served these tokens, so only their requests are events.
	tokens.Wire.Observer = observe.Observer{}
	spec := tokens.Wire.Authority
	if spec.Kind != authority.Entra || spec.TenantID() == authority.PersonalTenant {
		return nil, fault.Config("agent: only work tenants of Entra ID have agents: set App.Authority with entra.Tenant and the agent's tenant ID")
	}
	form := url.Values{"grant_type": {"client_credentials"}}
	maps.Copy(form, fields)
	return &exchangeTokens{tokens: tokens, what: what, form: form}, nil
}

// get returns the token for a request to tokenURL, whose flow has checked the tenant.
func (e *exchangeTokens) get(ctx context.Context, tokenURL string) (string, error) {
	if err := fault.CheckContext(ctx, pkg); err != nil {
		return "", err
	}
	tenant, err := e.tenantOf(tokenURL)
	if err != nil {
		return "", err
	}
	req := entra.Request{Tenant: tenant, Scopes: []string{authority.ExchangeAudience(tokenURL) + "/.default"}}
	resolved, err := e.tokens.Resolve(ctx, req, "", "")
	if err != nil {
		return "", err
	}
	owner := e.tokens.Space(cache.App).Owner(tenant, "")
	token, err := e.tokens.Exchange(ctx, owner, resolved, source.GrantForm{Form: e.form})
	if err != nil {
		return "", e.failure(err)
	}
	return token.AccessToken, nil
}

// tenantOf returns the tenant that tokenURL names. It refuses a URL on another
// host than the app's, which must not see the token.
func (e *exchangeTokens) tenantOf(tokenURL string) (string, error) {
	spec := e.tokens.Wire.Authority
	path, onOwnHost := strings.CutPrefix(tokenURL, spec.Base+"/")
	if !onOwnHost {
		return "", fault.Config("agent: the request is not for %s, where the blueprint is: set the authority on the blueprint, before agent.App", spec.Base)
	}
	spec.Tenant, _, _ = strings.Cut(path, "/")
	if spec.MultiTenant() {
		return "", errNoTenant
	}
	return spec.Tenant, nil
}

var errNoTenant = fault.Config(`agent: an agent is in one tenant, which "common" and "organizations" do not name: set Request.Tenant, or use the tenant's ID as the authority`)

// failure says which token err is about. The service's codes and claims stay out of
// the result's fields, where they would pass for an answer to the caller's own grant.
func (e *exchangeTokens) failure(err error) error {
	failure := &entra.Error{
		Description: "agent: could not get " + e.what + ": " + strings.TrimPrefix(err.Error(), "entra: "),
		Err:         err,
	}
	if fault.IsAboutUser(err) {
		failure.Err = entra.ErrInvalidClient
	}
	if cause, ok := errors.AsType[*entra.Error](err); ok {
		failure.TraceID, failure.CorrelationID = cause.TraceID, cause.CorrelationID
		failure.Timestamp, failure.RetryAfter = cause.Timestamp, cause.RetryAfter
	}
	return failure
}
