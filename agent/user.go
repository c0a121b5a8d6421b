package agent

import (
	"context"
	"errors"
	"net/url"
	"strings"
	"unicode"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/pasted"
	"github.com/entra/entra/internal/scope"
	"github.com/entra/entra/internal/source"
	"github.com/entra/entra/tokencache"
)

// userPolicy stands where an owner has its B2C policy, and keeps an agent user's
// record apart from the agent's own. It is part of stored keys.
const userPolicy = "agent user"

// UserConfig describes an agent's own user.
type UserConfig struct {
	// ObjectID or Username names the user: set one. Prefer ObjectID, as a
	// name can pass to another user.
	ObjectID, Username string

	// Scopes are those of any Request that names none.
	Scopes []string

	// Cache holds the tokens. Nil means a private one in memory.
	Cache *tokencache.Cache
}

// User returns the tokens of an agent's own user: an account, with a mailbox if
// it needs one, that only this agent can use. App is the result of [App], or a
// single-instance agent's blueprint. User checks its input and sends nothing.
//
// Such a user cannot sign in, so a lack of consent is [entra.ErrDenied], and no
// error is [entra.ErrInteractionRequired].
func User(app entra.App, cfg UserConfig) (entra.Source, error) {
	field, name, err := cfg.selector()
	if err != nil {
		return nil, err
	}
	if app.Credential == nil {
		return nil, fault.Config("agent: the agent has no credential: pass the App that agent.App returned")
	}
	agentTokens, err := newExchangeTokens(app, "the agent's token for its user", nil)
	if err != nil {
		return nil, err
	}
	app.Credential = &userCredential{agent: app.Credential, agentTokens: agentTokens}
	tokens, err := source.New(pkg, app, cfg.Cache, cfg.Scopes)
	if err != nil {
		return nil, err
	}
	return &userSource{
		tokens: tokens,
		owner:  tokens.Space(cache.App).Owner(field+"="+name, userPolicy),
		form:   url.Values{"grant_type": {"user_fic"}, "requested_token_use": {"on_behalf_of"}, field: {name}},
	}, nil
}

// selector returns the field of the request that names the user, and its value.
func (cfg UserConfig) selector() (field, name string, err error) {
	objectID, username := authority.CleanID(cfg.ObjectID), pasted.Trim(cfg.Username)
	switch {
	case objectID == "" && username == "":
		return "", "", fault.Config("agent: no user is named: set UserConfig.ObjectID or UserConfig.Username")
	case objectID != "" && username != "":
		return "", "", fault.Config("agent: UserConfig has both ObjectID and Username, which could be two users: set only one")
	case authority.IsGUID(objectID):
		return "user_id", objectID, nil
	case objectID != "":
		return "", "", fault.Config("agent: UserConfig.ObjectID is not a GUID: copy the user's Object ID, or put a name in Username")
	case !strings.Contains(username, "@"), strings.ContainsFunc(username, unicode.IsSpace):
		return "", "", fault.Config("agent: UserConfig.Username is not a user principal name: give one like agent@contoso.com, or put a GUID in ObjectID")
	}
	return "username", username, nil
}

// userCredential adds the agent's token for its user to the agent's credential.
// As a credential it runs only when a request is sent, so a cached token needs neither.
type userCredential struct {
	agent       entra.Credential
	agentTokens *exchangeTokens
}

func (c *userCredential) Authenticate(ctx context.Context, r entra.TokenRequest) error {
	if err := c.agent.Authenticate(ctx, r); err != nil {
		return err
	}
	token, err := c.agentTokens.get(ctx, r.URL)
	if err != nil {
		return err
	}
	r.Form.Set("user_federated_identity_credential", token)
	return nil
}

type userSource struct {
	tokens *source.Client
	owner  cache.Owner
	form   url.Values
}

func (s *userSource) Token(ctx context.Context, req entra.Request) (entra.Token, error) {
	if err := fault.CheckContext(ctx, pkg); err != nil {
		return entra.Token{}, err
	}
	if token, ok := s.tokens.Hit(ctx, s.owner, s.tokens.Wire.Authority.Tenant, &req); ok {
		return token, nil
	}
	resolved, err := s.prepare(ctx, req)
	if err != nil {
		return entra.Token{}, err
	}
	token, err := s.tokens.Exchange(ctx, s.owner, resolved, source.GrantForm{Form: s.form})
	return token, withoutSignIn(err)
}

// prepare finds what is wrong with a request before it is sent, and where to send it.
func (s *userSource) prepare(ctx context.Context, req entra.Request) (source.Request, error) {
	resolved, err := s.tokens.Resolve(ctx, req, "", "")
	if err != nil {
		return source.Request{}, err
	}
	if resolved.Authority.MultiTenant() {
		return source.Request{}, errNoTenant
	}
	if len(scope.Resources(resolved.Scopes)) == 0 {
		return source.Request{}, fault.Config("agent: no scope names an API: set Request.Scopes or UserConfig.Scopes")
	}
	// A request that names the app's tenant shares its token with one that names none.
	resolved.Tenant = resolved.Authority.Tenant
	if err := s.tokens.CheckTenantFor(ctx, s.owner, &resolved); err != nil {
		return source.Request{}, err
	}
	return resolved, nil
}

// withoutSignIn turns a call for a sign-in into a denial, as an agent's user cannot sign in.
func withoutSignIn(err error) error {
	refusal, ok := errors.AsType[*entra.Error](err)
	switch {
	case !ok:
		return err
	case errors.Is(err, entra.ErrConsentRequired):
		return fault.Recast(refusal, entra.ErrDenied, "agent: the agent has no consent to act as its user",
			"have an administrator grant Error.Scopes to the agent")
	case errors.Is(err, entra.ErrInteractionRequired):
		return fault.Recast(refusal, entra.ErrDenied, "agent: the service refused the agent's user",
			"check that the user is this agent's, and which Conditional Access policy applies to it")
	}
	return err
}
