package signin

import (
	"cmp"
	"context"
	"errors"
	"net/url"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/pasted"
	"github.com/entra/entra/internal/frontchannel"
	"github.com/entra/entra/internal/wire"
)

// SignOut forgets owner's tokens, and returns the URL that ends the session at
// the service, which is "" if a standard provider has none. The URL comes even
// with the error of a sign-out that could not be stored.
func (u *Users) SignOut(ctx context.Context, owner cache.Owner, account entra.Account, opts entra.SignOutOptions) (string, error) {
	// The tokens go first: no mistake in the options may leave a user signed in.
	signedIn, notStored := u.Cache.SignOut(ctx, owner)
	if errors.Is(notStored, entra.ErrConfig) {
		return "", notStored
	}
	u.Wire.Observer.Happened(ctx, entra.EventSignOut, notStored)
	opts.IDToken = cmp.Or(opts.IDToken, signedIn.IDToken)
	logoutURL, err := u.LogoutURL(ctx, cmp.Or(account.Policy, signedIn.Account.Policy), signedIn.LogoutHint, opts)
	return logoutURL, cmp.Or(notStored, err)
}

// LogoutURL follows OpenID Connect RP-Initiated Logout. Entra's logout_hint,
// which skips the account picker, is the ID token's login_hint claim.
func (u *Users) LogoutURL(ctx context.Context, policy, logoutHint string, opts entra.SignOutOptions) (string, error) {
	spec, err := u.Wire.AuthorityFor("", policy)
	if err != nil {
		return "", err
	}
	returnTo := ""
	if spec.Kind == authority.B2C { // B2C answers a sign-out without a return address with AADB2C90036.
		returnTo = u.RedirectURI
	}
	if pasted.Trim(opts.ReturnTo) != "" {
		returnTo, err = frontchannel.RedirectURI(u.Wire.Package, "SignOutOptions.ReturnTo", opts.ReturnTo)
		if err != nil {
			return "", err
		}
	}
	endpoint, err := u.Wire.URL(ctx, spec, wire.Logout)
	if err != nil || endpoint == "" {
		return "", err
	}
	return wire.WithQuery(endpoint, frontchannel.WithoutEmpty(url.Values{
		"client_id":                {u.Wire.ClientID},
		"post_logout_redirect_uri": {returnTo},
		"id_token_hint":            {opts.IDToken},
		"logout_hint":              {logoutHint},
		"state":                    {opts.State},
	})), nil
}
