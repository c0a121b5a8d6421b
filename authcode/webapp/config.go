package webapp

import (
	"cmp"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/pasted"
	"github.com/entra/entra/internal/foundation/redact"
	"github.com/entra/entra/internal/frontchannel"
	"github.com/entra/entra/internal/wire"
	"github.com/entra/entra/tokencache"
)

const defaultLifetime = 8 * time.Hour

// Config describes a site. Only RedirectURI and Keys are required.
type Config struct {
	// RedirectURI is the callback's public address, exactly as registered. It
	// needs a path of its own, such as /callback.
	RedirectURI string

	// Scopes are those of the first access token, and of any Request that
	// names none. The site adds openid, profile and offline_access.
	Scopes []string

	// Keys are 32 random bytes each, the same on every instance. The first
	// seals cookies, and any opens them. To rotate, add the new key last on
	// every instance, move it first, and drop the old one a SessionLifetime
	// later. They may be the cache's keys too.
	Keys [][]byte

	// Cache holds the sessions and their tokens. Nil means a private one in memory.
	Cache *tokencache.Cache

	// SessionLifetime is how long a session lasts from its sign-in, active or
	// not. The user's identity and roles are as of then. Zero means eight hours.
	SessionLifetime time.Duration

	// ResponseMode is query, the default, or form_post.
	ResponseMode entra.ResponseMode

	// SignInPath, SignOutPath and FrontChannelLogoutPath default to signin,
	// signout and frontchannel-logout, beside the callback.
	SignInPath, SignOutPath, FrontChannelLogoutPath string

	// HomePath is where a visitor goes who has no page to return to. Empty means "/".
	HomePath string

	// SignedOutURI is where the service sends the browser after a sign-out.
	// Register it as a redirect URI. Empty means HomePath on this site, but
	// nowhere under [entra.OIDC], as a provider may refuse an unknown address.
	SignedOutURI string

	// ResetPolicy is the B2C policy to run when a user clicks "forgot
	// password". Without one, that is a Failure with [entra.ErrPasswordReset].
	ResetPolicy string

	// SignInPolicies are the B2C policies that may start a session, besides the
	// authority's. See [Site.SignIn] for how others are run.
	SignInPolicies []string

	// OnError replaces the error page. It must write the reply, with the
	// Failure's Status. Calls by scripts get the bare status without it. If
	// it begins a sign-in that fails too, the default page is shown.
	OnError func(http.ResponseWriter, *http.Request, Failure)
}

// String describes the configuration without its keys.
func (c Config) String() string {
	return fmt.Sprintf("webapp.Config{RedirectURI: %s, Scopes: %v, Keys: %d, SessionLifetime: %s}", c.RedirectURI, c.Scopes, len(c.Keys), c.SessionLifetime)
}

// Format prints [Config.String] for every verb.
func (c Config) Format(f fmt.State, _ rune) { redact.Format(f, c) }

// LogValue logs [Config.String].
func (c Config) LogValue() slog.Value { return slog.StringValue(c.String()) }

// signedOutURI returns the post-logout address, which may be empty.
func (c Config) signedOutURI(client *wire.Client, homeURL string) (string, error) {
	switch {
	case pasted.Trim(c.SignedOutURI) != "":
		return frontchannel.RedirectURI("webapp", "Config.SignedOutURI", c.SignedOutURI)
	case client.Authority.Kind == authority.OIDC:
		return "", nil
	}
	return homeURL, nil
}

// policies are the B2C policies of a site, in lower case.
type policies struct {
	reset  string
	signIn []string
}

func (p policies) signsIn(policy string) bool {
	return slices.Contains(p.signIn, strings.ToLower(pasted.Trim(policy)))
}

func (c Config) policies(client *wire.Client) (policies, error) {
	checked := policies{reset: pasted.Trim(c.ResetPolicy), signIn: []string{strings.ToLower(client.Authority.Policy)}}
	namesPolicies := checked.reset != "" || len(c.SignInPolicies) > 0
	if namesPolicies && client.Authority.Kind != authority.B2C {
		return checked, fault.Config("webapp: only B2C has policies: leave Config.ResetPolicy and Config.SignInPolicies empty")
	}
	for _, name := range c.SignInPolicies {
		spec, err := client.AuthorityFor("", name)
		if err != nil {
			return checked, err
		}
		checked.signIn = append(checked.signIn, strings.ToLower(spec.Policy))
	}
	_, err := client.AuthorityFor("", checked.reset)
	return checked, err
}

// routes are a site's paths, decoded as in a request's URL.Path.
type routes struct{ callback, signIn, signOut, frontChannel, home string }

// serves reports whether the site serves path itself.
func (r routes) serves(path string) bool {
	return path == r.callback || path == r.signIn || path == r.signOut || path == r.frontChannel
}

func (c Config) routes(redirect *url.URL) (routes, error) {
	if strings.Trim(redirect.Path, "/") == "" {
		return routes{}, fault.Config("webapp: Config.RedirectURI has no path, so the callback would hide the home page: register and give one such as %s/callback", authority.Origin(redirect))
	}
	trimmed := strings.TrimRight(redirect.Path, "/")
	beside := trimmed[:strings.LastIndexByte(trimmed, '/')+1]
	paths := routes{
		callback:     redirect.Path,
		signIn:       cmp.Or(c.SignInPath, beside+"signin"),
		signOut:      cmp.Or(c.SignOutPath, beside+"signout"),
		frontChannel: cmp.Or(c.FrontChannelLogoutPath, beside+"frontchannel-logout"),
		home:         cmp.Or(c.HomePath, "/"),
	}
	taken := map[string]string{}
	for _, route := range [][2]string{
		{"RedirectURI", paths.callback},
		{"SignInPath", paths.signIn},
		{"SignOutPath", paths.signOut},
		{"FrontChannelLogoutPath", paths.frontChannel},
		{"HomePath", paths.home},
	} {
		setting, path := route[0], route[1]
		if !plainPath(path) || strings.ContainsAny(path, "?#%") {
			return paths, fault.Config("webapp: Config.%s has the path %.80q: write it as /name, with no host, query, escape or dot segment", setting, path)
		}
		if other := taken[path]; other != "" {
			return paths, fault.Config("webapp: Config.%s and Config.%s both have the path %q: set another for one of them", other, setting, path)
		}
		taken[path] = setting
	}
	return paths, nil
}
