package signin

import (
	"context"
	"net/url"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/jose"
	"github.com/entra/entra/internal/frontchannel"
	"github.com/entra/entra/internal/trust"
	"github.com/entra/entra/pkce"
)

const (
	codeOnly = "code"
	hybrid   = "code id_token"
)

// CodeFlow is the authorization code flow with PKCE (RFC 6749, section 4.1, and
// RFC 7636), for one client at one redirect URI. [CodeFlow.Begin] makes the attempt
// and its authorize URL, and [CodeFlow.Redeem] turns the reply into a verified sign-in.
//
// Packages authcode, webapp and loopback all use it. What is left to them is to
// hold the attempt meanwhile, to receive the reply, and to keep the result.
type CodeFlow struct {
	*frontchannel.Channel
	users        *Users
	responseType string
	sent         *sentCodes
}

// NewCodeFlow checks the settings. The mode defaults to query, or to form_post for a
// hybrid flow. It gives users their RedirectURI.
func NewCodeFlow(users *Users, redirectURI string, mode entra.ResponseMode, isHybrid bool) (*CodeFlow, error) {
	responseType, defaultMode := codeOnly, entra.ResponseQuery
	if isHybrid {
		responseType, defaultMode = hybrid, entra.ResponseFormPost
	}
	channel, err := frontchannel.New(users.Client, "code", redirectURI, mode, defaultMode, isHybrid)
	if err != nil {
		return nil, err
	}
	users.RedirectURI = channel.RedirectURI
	return &CodeFlow{Channel: channel, users: users, responseType: responseType, sent: newSentCodes()}, nil
}

// WithRedirectURI returns a copy of the flow with another redirect URI, for a
// loopback port that is chosen at each sign-in.
func (f *CodeFlow) WithRedirectURI(redirectURI string) *CodeFlow {
	flow, channel := *f, *f.Channel
	channel.RedirectURI = redirectURI
	flow.Channel = &channel
	return &flow
}

// Begin returns the attempt for a new sign-in.
func (f *CodeFlow) Begin(ctx context.Context, opts entra.SignInOptions) (entra.Attempt, error) {
	return f.BeginWithState(ctx, opts, "")
}

// BeginWithState is Begin with the caller's state, which nobody must be able to guess.
func (f *CodeFlow) BeginWithState(ctx context.Context, opts entra.SignInOptions, state string) (entra.Attempt, error) {
	verifier := pkce.NewVerifier()
	challenge, err := pkce.S256.Challenge(verifier)
	if err != nil {
		return entra.Attempt{}, err
	}
	return f.Channel.Begin(ctx, opts, frontchannel.FlowParams{
		ResponseType: f.responseType,
		Scopes:       f.scopes,
		Params:       url.Values{"code_challenge": {challenge}, "code_challenge_method": {string(pkce.S256)}},
		Verifier:     verifier,
		State:        state,
	})
}

func (f *CodeFlow) scopes(ctx context.Context, scopes []string) ([]string, error) {
	return f.users.WithSignInScopes(ctx, scopes, true)
}

// Redeem checks the reply, spends its code once, and verifies who signed in.
func (f *CodeFlow) Redeem(ctx context.Context, attempt entra.Attempt, reply url.Values) (*Result, error) {
	users, pkg := f.users, f.users.Wire.Package
	answer, err := f.Open(ctx, attempt, reply)
	if err != nil {
		return nil, err
	}
	code := reply.Get("code")
	if code == "" || len(code) > jose.MaxToken {
		return nil, fault.New(entra.ErrInvalidResponse, "%s: the reply has no code, or one over 256 KiB: pass the query, the posted form or the fragment, as the response mode has it", pkg)
	}
	if err := users.Prepare(ctx, answer.Request); err != nil {
		return nil, err
	}
	var fromBrowser entra.Identity
	if answer.ResponseType == hybrid {
		fromBrowser, err = f.verifyHybridIDToken(ctx, answer, code, reply.Get("id_token"))
		if err != nil {
			return nil, err
		}
	}
	scopes, err := f.scopes(ctx, answer.Scopes)
	if err != nil {
		return nil, err
	}
	grant := users.UserGrant(answer.Request, url.Values{
		"grant_type":    {"authorization_code"},
		"code":          {code},
		"redirect_uri":  {answer.RedirectURI},
		"code_verifier": {answer.Verifier},
	}, scopes)
	demands := DemandsOf(answer)
	if err := f.sent.add(pkg, answer.Pending, code); err != nil {
		return nil, demands.Annotate(err)
	}
	tokens, sent, err := users.Wire.TokenOnce(ctx, grant)
	if !sent { // The code is unspent, so the same reply may be tried again.
		f.sent.remove(answer.Pending, code)
		return nil, demands.Annotate(err)
	}
	if err != nil {
		return nil, afterSending(demands.Annotate(err))
	}
	result, err := users.Accept(ctx, demands, tokens)
	if err != nil {
		return nil, afterSending(err)
	}
	if answer.ResponseType == hybrid && !nameSameUser(fromBrowser, result.Identity) {
		return nil, afterSending(trust.Invalid(pkg, entra.ReasonMismatch, "the two ID tokens of the sign-in name different users: begin again"))
	}
	return result, nil
}

// nameSameUser compares the two ID tokens of a hybrid flow (OpenID Connect Core,
// section 3.3.3.6). In old B2C policies only oid tells users apart.
func nameSameUser(fromBrowser, fromTokenEndpoint entra.Identity) bool {
	sameObject := fromBrowser.ObjectID == "" || fromBrowser.ObjectID == fromTokenEndpoint.ObjectID
	return fromBrowser.Issuer == fromTokenEndpoint.Issuer && fromBrowser.Subject == fromTokenEndpoint.Subject && sameObject
}

// verifyHybridIDToken verifies the ID token that came through the browser beside the code.
func (f *CodeFlow) verifyHybridIDToken(ctx context.Context, answer frontchannel.Answer, code, idToken string) (entra.Identity, error) {
	pkg := f.users.Wire.Package
	if idToken == "" {
		return entra.Identity{}, fault.New(entra.ErrInvalidResponse, "%s: the hybrid reply has no ID token: pass the whole posted form or fragment", pkg)
	}
	id, err := f.users.Trust.IDToken(ctx, idToken, answer.Request.Authority)
	if err != nil {
		return entra.Identity{}, err
	}
	if err := trust.CheckNonce(pkg, id, answer.Nonce); err != nil {
		return entra.Identity{}, err
	}
	if err := trust.CheckCodeHash(pkg, id, code); err != nil {
		return entra.Identity{}, err
	}
	return id, nil
}
