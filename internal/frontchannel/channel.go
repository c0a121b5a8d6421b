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

// hostAndPort is an address without a scheme, whose host would be taken for one.
var hostAndPort = regexp.MustCompile(`^[^:/]+:\d+(/|\?|$)`)

var prompts = []entra.Prompt{"", entra.PromptLogin, entra.PromptNone, entra.PromptSelectAccount, entra.PromptConsent, entra.PromptCreate}

// Channel is one client's use of the authorize endpoint.
type Channel struct {
	client      *source.Client
	fingerprint string

	RedirectURI string
	Mode        entra.ResponseMode
}

// New checks a flow's settings. Flow names it in stored attempts, so it must
// never change. A channel that carries tokens refuses the query mode, which
// would leave them in logs, and an empty mode means fallback.
func New(c *source.Client, flow, redirectURI string, mode, fallback entra.ResponseMode, carriesTokens bool) (*Channel, error) {
	pkg := c.Wire.Package
	redirectURI, err := RedirectURI(pkg, "Config.RedirectURI", redirectURI)
	if err != nil {
		return nil, err
	}
	switch mode = cmp.Or(mode, fallback); {
	case mode != entra.ResponseQuery && mode != entra.ResponseFormPost && mode != entra.ResponseFragment:
		return nil, fault.Config("%s: response mode %.40q is unknown: use entra.ResponseQuery, entra.ResponseFormPost or entra.ResponseFragment", pkg, mode)
	case mode == entra.ResponseQuery && carriesTokens:
		return nil, fault.Config("%s: a token in the query would end up in logs: use entra.ResponseFormPost or entra.ResponseFragment", pkg)
	}
	return &Channel{c, Fingerprint(flow, c.Wire.Authority.Name(), c.Wire.ClientID), redirectURI, mode}, nil
}

// RedirectURI trims and checks a setting. The rest is left byte for byte, as
// the service compares it with the registration.
func RedirectURI(pkg, setting, uri string) (string, error) {
	uri = authority.Trim(uri)
	u, err := url.Parse(uri)
	switch {
	case uri == "":
		return "", fault.Config("%s: %s is empty: give one that is registered under Authentication", pkg, setting)
	case err != nil || u.Scheme == "" || hostAndPort.MatchString(uri) || strings.ContainsAny(uri, "# ") || u.User != nil:
		return "", fault.Config("%s: %s is not an absolute URI without spaces, a user name or a fragment: write it as https://host/path", pkg, setting)
	case slices.Contains([]string{"http", "https", "javascript", "data", "file"}, u.Scheme) && !authority.IsSecure(u):
		return "", fault.Config("%s: %s is not secure: use https, or http on localhost", pkg, setting)
	}
	return uri, nil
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
func (ch *Channel) Begin(ctx context.Context, opts entra.SignInOptions, r FlowParams) (entra.Attempt, error) {
	c, w := ch.client, ch.client.Wire
	if err := checkOptions(w.Package, opts); err != nil {
		return entra.Attempt{}, err
	}
	maxAge, err := MaxAge(w.Package, opts)
	if err != nil {
		return entra.Attempt{}, err
	}
	a, err := c.Resolve(ctx, entra.Request{Scopes: opts.Scopes, Claims: opts.Claims, Tenant: ch.tenant(opts)}, "", cmp.Or(authority.Trim(opts.Policy), opts.Account.Policy))
	if err != nil {
		return entra.Attempt{}, err
	}
	scopes, err := c.CleanScopes(a.Scopes, opts.ConsentScopes)
	if err == nil {
		scopes, err = r.Scopes(ctx, scopes)
	}
	if err != nil {
		return entra.Attempt{}, err
	}
	claims, err := w.Claims(a.Claims)
	if err != nil {
		return entra.Attempt{}, err
	}
	endpoint, err := w.URL(ctx, a.Authority, wire.Authorize)
	if err != nil {
		return entra.Attempt{}, err
	}
	p := Pending{
		Client: ch.fingerprint, Nonce: rand.Text(), Verifier: r.Verifier, RedirectURI: ch.RedirectURI, ResponseType: r.ResponseType,
		Scopes: a.Scopes, Claims: a.Claims, Tenant: a.Tenant, Policy: a.Authority.Policy, Account: opts.Account.ID, AccountPolicy: opts.Account.Policy,
		MaxAge: maxAge,
	}
	loginHint := strings.TrimSpace(opts.LoginHint)
	if loginHint == "" && opts.Prompt != entra.PromptSelectAccount { // Entra refuses the two together
		loginHint = opts.Account.Username
	}
	prompt := opts.Prompt
	if prompt == entra.PromptCreate && a.Authority.Kind == authority.B2C { // there, sign-up is up to the policy
		prompt = ""
	}
	state := cmp.Or(r.State, rand.Text())
	query := Present(url.Values{
		"client_id":     {w.ClientID},
		"response_type": {r.ResponseType},
		"redirect_uri":  {ch.RedirectURI},
		"response_mode": {string(ch.Mode)},
		"scope":         {strings.Join(scopes, " ")},
		"state":         {state},
		"nonce":         {p.Nonce},
		"prompt":        {string(prompt)},
		"login_hint":    {loginHint},
		"domain_hint":   {strings.TrimSpace(opts.DomainHint)},
		"claims":        {claims},
	})
	maps.Copy(query, opts.Extra)
	maps.Copy(query, r.Params)
	if maxAge != nil {
		maps.DeleteFunc(query, func(name string, _ []string) bool { return parameterName(name) == "max_age" })
		query.Set("max_age", strconv.FormatInt(*maxAge, 10))
	}
	return p.Attempt(wire.WithQuery(endpoint, query), state)
}

// tenant keeps a guest who steps up in the tenant of the first sign-in.
func (ch *Channel) tenant(opts entra.SignInOptions) string {
	own := ch.client.Wire.Authority
	if authority.Trim(opts.Tenant) == "" && own.Kind == authority.Entra && own.TenantID() != opts.Account.TenantID {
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
	w := ch.client.Wire
	p, err := Open(w.Package, ch.fingerprint, attempt, reply)
	if err != nil {
		return Answer{}, err
	}
	if p.Nonce == "" {
		return Answer{}, fault.Config("%s: the attempt is damaged: pass the whole Attempt that Begin returned", w.Package)
	}
	a, err := ch.client.Resolve(ctx, entra.Request{Claims: p.Claims, Tenant: p.Tenant}, "", p.Policy)
	if err != nil {
		return Answer{}, err
	}
	a.Scopes = p.Scopes
	if a.Authority.Kind == authority.OIDC {
		metadata, err := w.Discover(ctx, wire.Document{Authority: a.Authority})
		if err != nil {
			return Answer{}, err
		}
		// RFC 9207. An ID token names the issuer itself, but only one that was asked for gets verified.
		if promised := metadata.NamesIssuer && !strings.Contains(p.ResponseType, "id_token"); (promised || reply.Has("iss")) && reply.Get("iss") != metadata.Issuer {
			return Answer{}, fault.New(entra.ErrInvalidResponse, "%s: the reply's iss is missing or is another provider's: begin again, and pass the whole reply", w.Package)
		}
	}
	return Answer{p, a}, nil
}

// Present drops the parameters that are empty.
func Present(query url.Values) url.Values {
	maps.DeleteFunc(query, func(_ string, values []string) bool { return len(values) == 0 || values[0] == "" })
	return query
}
