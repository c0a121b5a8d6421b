// Package frontchannel is the part of a sign-in that passes through the
// browser: the authorize URL, the attempt, and the redirect that answers it.
package frontchannel

import (
	"cmp"
	"context"
	"crypto/rand"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/pasted"
	"github.com/entra/entra/internal/source"
	"github.com/entra/entra/internal/wire"
)

// reserved are the parameters that Extra may not set. A request object could
// replace any of the others.
var reserved = []string{
	"claims", "client_assertion", "client_id", "client_info", "client_secret", "code_challenge", "code_challenge_method",
	"code_verifier", "domain_hint", "login_hint", "nonce", "p", "prompt", "redirect_uri", "request", "request_uri",
	"response_mode", "response_type", "scope", "state",
}

// hostAndPort matches an address such as localhost:8080, whose host url.Parse takes for a scheme.
var hostAndPort = regexp.MustCompile(`^[^:/]+:\d+(/|\?|$)`)

var prompts = []entra.Prompt{"", entra.PromptLogin, entra.PromptNone, entra.PromptSelectAccount, entra.PromptConsent, entra.PromptCreate}

var modes = []entra.ResponseMode{entra.ResponseQuery, entra.ResponseFormPost, entra.ResponseFragment}

// browserSchemes are those that a browser handles itself. Any other leads to a native app.
var browserSchemes = []string{"http", "https", "javascript", "data", "file"}

// Channel is one client's use of the authorize endpoint.
type Channel struct {
	client      *source.Client
	fingerprint string

	RedirectURI string
	Mode        entra.ResponseMode
}

// New checks a flow's settings. Flow names it in stored attempts, so it must
// never change. An empty mode means defaultMode. A channel that carries tokens
// refuses the query mode, which would leave them in logs.
func New(client *source.Client, flow, redirectURI string, mode, defaultMode entra.ResponseMode, carriesTokens bool) (*Channel, error) {
	pkg := client.Wire.Package
	redirectURI, err := RedirectURI(pkg, "Config.RedirectURI", redirectURI)
	if err != nil {
		return nil, err
	}
	mode = cmp.Or(mode, defaultMode)
	if !slices.Contains(modes, mode) {
		return nil, fault.Config("%s: response mode %.40q is unknown: use entra.ResponseQuery, entra.ResponseFormPost or entra.ResponseFragment", pkg, mode)
	}
	if mode == entra.ResponseQuery && carriesTokens {
		return nil, fault.Config("%s: a token in the query would end up in logs: use entra.ResponseFormPost or entra.ResponseFragment", pkg)
	}
	fingerprint := Fingerprint(flow, client.Wire.Authority.Name(), client.Wire.ClientID)
	return &Channel{client: client, fingerprint: fingerprint, RedirectURI: redirectURI, Mode: mode}, nil
}

// RedirectURI trims and checks a setting. The rest is left byte for byte, as
// the service compares it with the registration.
func RedirectURI(pkg, setting, uri string) (string, error) {
	uri = pasted.Trim(uri)
	if uri == "" {
		return "", fault.Config("%s: %s is empty: give one that is registered under Authentication", pkg, setting)
	}
	parsed, ok := parseAbsolute(uri)
	if !ok {
		return "", fault.Config("%s: %s is not an absolute URI without spaces, a user name or a fragment: write it as https://host/path", pkg, setting)
	}
	if slices.Contains(browserSchemes, parsed.Scheme) && !authority.IsSecure(parsed) {
		return "", fault.Config("%s: %s is not secure: use https, or http on localhost", pkg, setting)
	}
	return uri, nil
}

// parseAbsolute accepts a URI that has a scheme, and no space, user name or fragment.
func parseAbsolute(uri string) (*url.URL, bool) {
	parsed, err := url.Parse(uri)
	if err != nil {
		return nil, false
	}
	hasScheme := parsed.Scheme != "" && !hostAndPort.MatchString(uri)
	hasForbiddenPart := strings.ContainsAny(uri, "# ") || parsed.User != nil
	return parsed, hasScheme && !hasForbiddenPart
}

// FlowParams is what a flow adds to a sign-in.
type FlowParams struct {
	ResponseType string
	// Scopes completes the user's scopes with those that the flow needs.
	Scopes   func(context.Context, []string) ([]string, error)
	Params   url.Values
	Verifier string
	State    string // empty for a random one
}

// Begin builds the authorize URL, with a fresh state and nonce.
func (ch *Channel) Begin(ctx context.Context, opts entra.SignInOptions, flow FlowParams) (entra.Attempt, error) {
	client, pkg := ch.client, ch.client.Wire.Package
	if err := checkOptions(pkg, opts); err != nil {
		return entra.Attempt{}, err
	}
	maxAge, err := MaxAge(pkg, opts)
	if err != nil {
		return entra.Attempt{}, err
	}
	policy := cmp.Or(pasted.Trim(opts.Policy), opts.Account.Policy)
	req, err := client.Resolve(ctx, entra.Request{Scopes: opts.Scopes, Claims: opts.Claims, Tenant: ch.tenant(opts)}, "", policy)
	if err != nil {
		return entra.Attempt{}, err
	}
	scopes, err := client.CleanScopes(req.Scopes, opts.ConsentScopes)
	if err != nil {
		return entra.Attempt{}, err
	}
	scopes, err = flow.Scopes(ctx, scopes)
	if err != nil {
		return entra.Attempt{}, err
	}
	claims, err := client.Wire.Claims(req.Claims)
	if err != nil {
		return entra.Attempt{}, err
	}
	endpoint, err := client.Wire.URL(ctx, req.Authority, wire.Authorize)
	if err != nil {
		return entra.Attempt{}, err
	}
	pending := Pending{
		Client:        ch.fingerprint,
		Nonce:         rand.Text(),
		Verifier:      flow.Verifier,
		RedirectURI:   ch.RedirectURI,
		ResponseType:  flow.ResponseType,
		Scopes:        req.Scopes,
		Claims:        req.Claims,
		Tenant:        req.Tenant,
		Policy:        req.Authority.Policy,
		Account:       opts.Account.ID,
		AccountPolicy: opts.Account.Policy,
		MaxAge:        maxAge,
	}
	state := cmp.Or(flow.State, rand.Text())
	query := WithoutEmpty(url.Values{
		"client_id":     {client.Wire.ClientID},
		"response_type": {flow.ResponseType},
		"redirect_uri":  {ch.RedirectURI},
		"response_mode": {string(ch.Mode)},
		"scope":         {strings.Join(scopes, " ")},
		"state":         {state},
		"nonce":         {pending.Nonce},
		"prompt":        {string(prompt(opts, req.Authority))},
		"login_hint":    {loginHint(opts)},
		"domain_hint":   {strings.TrimSpace(opts.DomainHint)},
		"claims":        {claims},
	})
	maps.Copy(query, opts.Extra)
	maps.Copy(query, flow.Params)
	if maxAge != nil {
		maps.DeleteFunc(query, func(name string, _ []string) bool { return parameterName(name) == "max_age" })
		query.Set("max_age", strconv.FormatInt(*maxAge, 10))
	}
	return pending.Attempt(wire.WithQuery(endpoint, query), state)
}

// loginHint defaults to the account's user name.
func loginHint(opts entra.SignInOptions) string {
	hint := strings.TrimSpace(opts.LoginHint)
	if hint == "" && opts.Prompt != entra.PromptSelectAccount { // Entra refuses a hint together with that prompt.
		return opts.Account.Username
	}
	return hint
}

// prompt leaves prompt=create out for B2C, where the policy decides about sign-up.
func prompt(opts entra.SignInOptions, spec authority.Spec) entra.Prompt {
	if opts.Prompt == entra.PromptCreate && spec.Kind == authority.B2C {
		return ""
	}
	return opts.Prompt
}

// tenant returns where to sign in. Unless opts name a tenant, a step-up takes place
// in the account's, so that a guest stays in the tenant of the first sign-in.
func (ch *Channel) tenant(opts entra.SignInOptions) string {
	spec := ch.client.Wire.Authority
	accountIsElsewhere := spec.Kind == authority.Entra && spec.TenantID() != opts.Account.TenantID
	if pasted.Trim(opts.Tenant) == "" && accountIsElsewhere {
		return opts.Account.TenantID
	}
	return opts.Tenant
}

func checkOptions(pkg string, opts entra.SignInOptions) error {
	if !slices.Contains(prompts, opts.Prompt) {
		return fault.Config("%s: prompt %.40q is unknown: use one of entra's Prompt constants", pkg, opts.Prompt)
	}
	if opts.Account.ID == "" && opts.Account != (entra.Account{}) {
		return fault.Config("%s: SignInOptions.Account has no ID: use the Account that a sign-in returned, or LoginHint", pkg)
	}
	for name := range opts.Extra {
		if slices.Contains(reserved, parameterName(name)) {
			return fault.Config("%s: Extra may not set %q: use the option or setting for it", pkg, name)
		}
	}
	return nil
}

// parameterName reads a name in Extra as the most lenient service would.
func parameterName(name string) string { return strings.ToLower(strings.TrimSpace(name)) }

// Answer is an attempt that a reply has answered with a success.
type Answer struct {
	Pending
	Request source.Request // what the attempt asked for, and where
}

// Open checks that reply is a success and belongs to attempt. What it carries
// is the flow's to verify.
func (ch *Channel) Open(ctx context.Context, attempt entra.Attempt, reply url.Values) (Answer, error) {
	pkg := ch.client.Wire.Package
	pending, err := Open(pkg, ch.fingerprint, attempt, reply)
	if err != nil {
		return Answer{}, err
	}
	if pending.Nonce == "" {
		return Answer{}, fault.Config("%s: the attempt is damaged: pass the whole Attempt that Begin returned", pkg)
	}
	req, err := ch.client.Resolve(ctx, entra.Request{Claims: pending.Claims, Tenant: pending.Tenant}, "", pending.Policy)
	if err != nil {
		return Answer{}, err
	}
	req.Scopes = pending.Scopes
	answer := Answer{Pending: pending, Request: req}
	if err := ch.checkIssuer(ctx, answer, reply); err != nil {
		return Answer{}, err
	}
	return answer, nil
}

// checkIssuer refuses a reply from another standard provider than the attempt's (RFC 9207).
func (ch *Channel) checkIssuer(ctx context.Context, answer Answer, reply url.Values) error {
	spec := answer.Request.Authority
	if spec.Kind != authority.OIDC {
		return nil
	}
	metadata, err := ch.client.Wire.Discover(ctx, wire.Document{Authority: spec})
	if err != nil {
		return err
	}
	// An ID token names the issuer itself, so it can take the place of iss. That holds
	// only if the attempt asked for one, as no other is verified.
	expectsIDToken := strings.Contains(answer.ResponseType, "id_token")
	required := metadata.NamesIssuer && !expectsIDToken
	if !required && !reply.Has("iss") {
		return nil
	}
	if reply.Get("iss") != metadata.Issuer {
		return fault.New(entra.ErrInvalidResponse, "%s: the reply's iss is missing or is another provider's: begin again, and pass the whole reply", ch.client.Wire.Package)
	}
	return nil
}

// WithoutEmpty drops the parameters that are empty.
func WithoutEmpty(query url.Values) url.Values {
	maps.DeleteFunc(query, func(_ string, values []string) bool { return len(values) == 0 || values[0] == "" })
	return query
}
