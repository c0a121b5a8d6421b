package live

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode/loopback"
	"github.com/entra/entra/clientcred"
	"github.com/entra/entra/devicecode"
	"github.com/entra/entra/internal/trust"
	"github.com/entra/entra/internal/wire"
	"github.com/entra/entra/obo"
	"github.com/entra/entra/verify"
)

// skipped is the result of a check that lacks what it needs.
type skipped string

func (s skipped) Error() string { return string(s) }

// run is one pass through the checks, with what earlier ones found.
type run struct {
	settings
	log func(format string, args ...any)
	// show and open reach the person who signs in.
	show func(context.Context, devicecode.Code) error
	open func(context.Context, string) error

	user   entra.SignIn
	silent entra.Source
}

var checks = []struct {
	name string
	do   func(*run, context.Context) error
}{
	{"discovery", (*run).discovery},
	{"client credentials", (*run).clientCredentials},
	{"verify the app's token", (*run).verifyApp},
	{"sign-in", (*run).signInUser},
	{"refresh", (*run).refresh},
	{"verify the user's token", (*run).verifyUser},
	{"on-behalf-of", (*run).onBehalfOf},
}

func (r *run) discovery(ctx context.Context) error {
	client, err := wire.New("live", r.app)
	if err != nil {
		return err
	}
	metadata, err := client.Discover(ctx, wire.Document{Authority: client.Authority})
	if err != nil {
		return err
	}
	r.log("issuer %s, keys at %s", metadata.Issuer, metadata.KeysURL)
	return trust.New(client, trust.DefaultLeeway).Prefetch(ctx, client.Authority)
}

func (r *run) clientCredentials(ctx context.Context) error {
	_, err := r.appToken(ctx, r.appScope)
	return err
}

func (r *run) appToken(ctx context.Context, scope string) (entra.Token, error) {
	if r.app.Credential == nil {
		return entra.Token{}, skipped("set AZURE_CLIENT_SECRET or a certificate")
	}
	client, err := clientcred.New(r.app, clientcred.Config{Scopes: []string{scope}})
	if err != nil {
		return entra.Token{}, err
	}
	return r.token(ctx, client, entra.Request{})
}

// token also checks that the service's reply could be cached.
func (r *run) token(ctx context.Context, source entra.Source, req entra.Request) (entra.Token, error) {
	token, err := source.Token(ctx, req)
	if err != nil {
		return entra.Token{}, err
	}
	r.log("a token for %q that lasts %s", token.Scope, time.Until(token.Expiry).Round(time.Minute))
	again, err := source.Token(ctx, entra.Request{})
	if err == nil && (token.Expiry.IsZero() || again.AccessToken != token.AccessToken) {
		err = errors.New("the token was not cached")
	}
	return token, err
}

func (r *run) verifyApp(ctx context.Context) error {
	if r.api == "" {
		return skipped("set ENTRA_LIVE_API")
	}
	token, err := r.appToken(ctx, r.api+"/.default")
	if err != nil {
		return err
	}
	// The app need not have granted itself a role.
	_, err = r.verify(ctx, token, r.app.ClientID, verify.Config{InsecureAllowNoPermission: true})
	return err
}

func (r *run) verify(ctx context.Context, token entra.Token, caller string, cfg verify.Config) (entra.Identity, error) {
	cfg.Audiences = []string{r.app.ClientID, r.api}
	verifier, err := verify.New(r.app, cfg)
	if err != nil {
		return entra.Identity{}, err
	}
	id, err := verifier.AccessToken(ctx, token.AccessToken)
	if err != nil {
		return entra.Identity{}, err
	}
	r.log("issuer %s, scopes %q, roles %q, app only: %t", id.Issuer, id.Scopes(), id.Roles(), id.IsApp())
	if !strings.EqualFold(id.ClientID, caller) {
		return entra.Identity{}, fmt.Errorf("the token names the caller %q, not %q", id.ClientID, caller)
	}
	return id, nil
}

func (r *run) signInUser(ctx context.Context) error {
	scopes := []string{r.userScope}
	var user entra.SignIn
	var silent entra.Source
	switch r.signIn {
	case "device":
		client, err := devicecode.New(r.public, devicecode.Config{Scopes: scopes, Show: r.show})
		if err == nil {
			user, err = client.SignIn(ctx, entra.Request{})
		}
		if err != nil {
			return err
		}
		silent = client.Silent()
	case "browser":
		client, err := loopback.New(r.public, loopback.Config{Scopes: scopes, RedirectURI: r.redirectURI, Open: r.open})
		if err == nil {
			user, err = client.SignIn(ctx, entra.SignInOptions{})
		}
		if err != nil {
			return err
		}
		silent = client.Silent()
	default:
		return skipped("set ENTRA_LIVE_SIGN_IN")
	}
	r.user, r.silent = user, silent
	r.log("a verified ID token from %s", user.Identity.Issuer)
	return nil
}

const noUser = skipped("nobody is signed in")

func (r *run) refresh(ctx context.Context) error {
	if r.silent == nil {
		return noUser
	}
	_, err := r.token(ctx, r.silent, entra.Request{ForceRefresh: true})
	return err
}

func (r *run) verifyUser(ctx context.Context) error {
	switch {
	case r.silent == nil:
		return noUser
	case !r.userCallsAPI():
		return skipped("set ENTRA_LIVE_API, and ask for a scope of it")
	}
	id, err := r.verify(ctx, r.user.Token, r.public.ClientID, verify.Config{})
	if err == nil && (id.IsApp() || id.ObjectID != r.user.Identity.ObjectID) {
		err = errors.New("the access token is not that of the ID token's user")
	}
	return err
}

func (r *run) onBehalfOf(ctx context.Context) error {
	switch {
	case r.oboScope == "":
		return skipped("set ENTRA_LIVE_OBO_SCOPE")
	case r.silent == nil:
		return noUser
	}
	client, err := obo.New(r.app, obo.Config{Scopes: []string{r.oboScope}})
	if err != nil {
		return err
	}
	_, err = r.token(ctx, client.For(r.user.Token.AccessToken), entra.Request{})
	return err
}
