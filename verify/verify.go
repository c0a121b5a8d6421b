package verify

import (
	"cmp"
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/bearer"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/pasted"
	"github.com/entra/entra/internal/scope"
	"github.com/entra/entra/internal/trust"
	"github.com/entra/entra/internal/wire"
)

const (
	pkg = "verify"

	defaultMaxBytes = 64 << 20
)

// Config says which tokens pass. Its zero value suits an API with the default
// Application ID URI.
type Config struct {
	// Audiences are all the names of this API. Empty means the client ID,
	// which v2 tokens carry, and "api://" with the client ID, which v1 tokens
	// usually do. ID tokens are always checked against the client ID.
	Audiences []string

	// Policies are all the B2C policies whose tokens pass. Empty means the authority's.
	Policies []string

	// Hosts are further hosts of the same B2C tenant, such as its custom
	// domain: each one issues tokens under its own name.
	Hosts []string

	// Leeway forgives clock skew, up to an hour. Zero means five minutes, and
	// a negative value none.
	Leeway time.Duration

	// MaxBytes bounds the memory of tokens that passed, which are not verified
	// twice. Zero means 64 MiB. A quarter of it is for ID tokens.
	MaxBytes int64

	// InsecureAllowNoPermission passes access tokens with no scope and no
	// role. Entra gives those to any app that asks, so your API must then keep
	// its own list of callers.
	InsecureAllowNoPermission bool

	// InsecureAllowNoPolicyInAccessTokens passes B2C access tokens that do not
	// name their policy, as a custom policy's may not. Any other such policy of
	// the tenant that signs with the same key can then stand in for yours, so
	// prefer to add the tfp claim to the policy. Unlike App.InsecureAllowNoPolicy,
	// it leaves ID tokens strict.
	InsecureAllowNoPolicyInAccessTokens bool

	// OnError writes the refusals of Middleware, and of [Authorize] and the
	// Require functions inside it. Nil means the status's name as plain text.
	// The refusal's headers are set already, and its status is sent unless
	// OnError writes another. Never send the text of Refusal.Err.
	OnError func(http.ResponseWriter, *http.Request, entra.Refusal)

	// Resource is the URL that clients call, such as "https://api.contoso.com/mcp".
	// It turns on [Verifier.ResourceMetadata], which challenges then point to. MCP
	// clients send it to Entra, so register it as an Application ID URI too. It
	// does not change Audiences.
	Resource string

	// Scopes are those that clients should ask for, by their full names, such as
	// "https://api.contoso.com/mcp/Orders.Read". The metadata and every 401 name
	// them, and a 403 names in full those that its rule wanted. They are only
	// advertised: use a rule to require one.
	Scopes []string

	// AuthorizationServers are where the metadata sends clients to sign in. Empty
	// means the authority's v2 issuer. They do not change which tokens pass.
	AuthorizationServers []string
}

// Verifier checks tokens. It is safe for concurrent use. Make one and keep it:
// it holds the authority's keys.
type Verifier struct {
	wire         *wire.Client
	api          *bearer.API
	metadata     *metadata // nil without Config.Resource
	accessTokens *trust.Memory
	idTokens     *trust.Memory
}

// New checks its input and sends nothing. The app needs no Credential, but with
// "common" or "organizations" it needs AllowTenant.
func New(app entra.App, cfg Config) (*Verifier, error) {
	app.Credential = nil
	w, err := wire.New(pkg, app)
	if err != nil {
		return nil, err
	}
	if err := w.NeedTenantFilter(); err != nil {
		return nil, err
	}
	if cfg.MaxBytes < 0 {
		return nil, fault.Config("verify: Config.MaxBytes is negative: leave it zero for the default")
	}
	leeway, err := trust.Leeway(pkg, cfg.Leeway)
	if err != nil {
		return nil, err
	}
	authorities, err := cfg.authorities(w)
	if err != nil {
		return nil, err
	}
	audiences, err := cfg.audiences(w)
	if err != nil {
		return nil, err
	}
	scopes, err := cfg.scopes(w.Authority)
	if err != nil {
		return nil, err
	}
	metadata, err := cfg.metadata(w, authorities[0], scopes)
	if err != nil {
		return nil, err
	}
	refusals := &bearer.API{Log: w.Log, Observer: w.Observer, Authority: authorities[0], Scopes: scopes, OnError: cfg.OnError}
	if metadata != nil {
		refusals.MetadataURL = metadata.url
	}
	api := trust.API{
		ClientID:          w.ClientID,
		Audiences:         audiences,
		AllowNoPermission: cfg.InsecureAllowNoPermission,
		AllowNoPolicy:     cfg.InsecureAllowNoPolicyInAccessTokens || w.AllowNoPolicy,
	}
	verifier := trust.New(w, leeway)
	maxBytes := cmp.Or(cfg.MaxBytes, defaultMaxBytes)
	idTokenBytes := maxBytes / 4
	return &Verifier{
		wire:         w,
		api:          refusals,
		metadata:     metadata,
		accessTokens: verifier.MemoryFor(authorities, api.Rule, maxBytes-idTokenBytes),
		idTokens:     verifier.MemoryFor(authorities, trust.CallerIDTokenRule(w), idTokenBytes),
	}, nil
}

func (cfg Config) audiences(w *wire.Client) ([]string, error) {
	if len(cfg.Audiences) == 0 {
		return []string{w.ClientID, "api://" + w.ClientID}, nil
	}
	var audiences []string
	for _, audience := range cfg.Audiences {
		audience = strings.TrimRight(pasted.Trim(audience), "/")
		if audience == "" {
			return nil, fault.Config("verify: Config.Audiences has an empty entry: remove it, or check where it comes from")
		}
		audiences = append(audiences, audience)
		// Tokens spell a GUID in lower case.
		bare := strings.TrimPrefix(audience, "api://")
		if id := authority.CleanID(bare); authority.IsGUID(id) {
			audiences = append(audiences, strings.TrimSuffix(audience, bare)+id)
		}
	}
	return audiences, nil
}

// authorities returns each policy at each host, the authority's own host first.
func (cfg Config) authorities(w *wire.Client) ([]authority.Spec, error) {
	hasB2CSettings := len(cfg.Policies) > 0 || len(cfg.Hosts) > 0
	if hasB2CSettings && w.Authority.Kind != authority.B2C {
		return nil, fault.Config("verify: Config.Policies and Config.Hosts are for B2C: remove them, or use entra.B2C")
	}
	policies := scope.Clean(cfg.Policies)
	if len(policies) == 0 {
		policies = []string{w.Authority.Policy}
	}
	var all []authority.Spec
	for _, policy := range policies {
		spec, err := w.AuthorityFor("", policy)
		if err != nil {
			return nil, err
		}
		all = append(all, spec)
		for _, host := range cfg.Hosts {
			spec = spec.At(host)
			if spec.Problem != "" {
				return nil, fault.Config("verify: Config.Hosts: %s", spec.Problem)
			}
			all = append(all, spec)
		}
	}
	return all, nil
}

// AccessToken verifies an access token for this API. The error is
// [entra.ErrInvalidToken], or [entra.ErrUnavailable] if the token could not be checked.
func (v *Verifier) AccessToken(ctx context.Context, token string) (entra.Identity, error) {
	caller, err := v.sharedIdentity(ctx, token)
	if err != nil {
		return entra.Identity{}, err
	}
	return *caller, nil
}

// sharedIdentity is AccessToken without the copy. Its result must not be changed.
func (v *Verifier) sharedIdentity(ctx context.Context, token string) (*entra.Identity, error) {
	if !v.madeByNew() {
		return nil, fault.NotMadeByNew(pkg)
	}
	verified, effort, err := v.accessTokens.Check(ctx, token)
	if err == nil {
		_, err = verified.CheckTenant(ctx, v.wire)
	}
	effort.Report(ctx, &v.wire.Observer, err)
	if err != nil {
		return nil, err
	}
	return &verified.Identity, nil
}

// IDToken verifies an ID token of this app that you got some other way than
// through this library's flows. The nonce is the one that the sign-in sent: an
// empty one matches only a token that has none.
func (v *Verifier) IDToken(ctx context.Context, token, nonce string) (_ entra.Identity, err error) {
	if !v.madeByNew() {
		return entra.Identity{}, fault.NotMadeByNew(pkg)
	}
	verified, effort, err := v.idTokens.Check(ctx, token)
	defer func() { effort.Report(ctx, &v.wire.Observer, err) }()
	if err != nil {
		return entra.Identity{}, err
	}
	id, err := verified.CheckTenant(ctx, v.wire)
	if err != nil {
		return entra.Identity{}, err
	}
	if err := trust.CheckNonce(pkg, id, nonce); err != nil {
		return entra.Identity{}, err
	}
	return id, nil
}

func (v *Verifier) madeByNew() bool { return v != nil && v.wire != nil }
