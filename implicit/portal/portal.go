package portal

import (
	"context"
	"crypto/rand"
	"log/slog"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/jose"
	"github.com/entra/entra/internal/foundation/pasted"
	"github.com/entra/entra/internal/frontchannel"
	"github.com/entra/entra/internal/observe"
	"github.com/entra/entra/internal/source"
	"github.com/entra/entra/internal/trust"
	"github.com/entra/entra/internal/wire"
	"github.com/entra/entra/tokencache"
)

const (
	pkg = "portal"

	tokenPath     = "/_services/auth/token"
	authorizePath = "/_services/auth/authorize"
	keyPath       = "/_services/auth/publickey"

	maxRandom     = 20       // characters of a state or a nonce
	maxRemembered = 64 << 20 // bytes of verified tokens
)

var clientIDPattern = regexp.MustCompile(`^[A-Za-z0-9-]{0,36}$`)

// Config describes a portal, and one client of it.
type Config struct {
	// URL is the portal's address, such as https://contoso.powerappsportals.com.
	// That of any of its pages will do. It is required.
	URL string

	// ClientID is one of those in the site setting
	// ImplicitGrantFlow/RegisteredClientId, and the audience of its tokens. It
	// is required, unless InsecureAllowNoAudience is set.
	ClientID string

	// RedirectURI is exactly one of those in the site setting
	// ImplicitGrantFlow/{ClientID}/RedirectUri, which must be pages of the
	// portal. Only Begin requires it.
	RedirectURI string

	// Issuer is the host that tokens name as their issuer. Empty means URL's.
	Issuer string

	// Cache holds the tokens of For. Nil means a private one in memory.
	Cache *tokencache.Cache

	// HTTPClient is nil for a client with timeouts. Its cookie jar is never
	// used, and no redirect is followed. Without a Transport, it uses the
	// shared pool that [entra.HTTPClient] describes.
	HTTPClient *http.Client

	// Logger is nil for silence.
	Logger *slog.Logger

	// Observer gets the client's events. Nil costs nothing.
	Observer Observer

	// Leeway forgives clock skew, up to an hour. Zero means five minutes, and
	// a negative value none.
	Leeway time.Duration

	// InsecureAllowNoAudience passes tokens that were asked for without a
	// client ID. Any other API that was sent such a token can replay it at yours.
	InsecureAllowNoAudience bool
}

// Observer is [entra.App.Observe] as an interface, which keeps [Config] comparable.
type Observer interface {
	Observe(context.Context, entra.Event)
}

// Client gets and verifies one portal's tokens. It is safe for concurrent use.
// Make one and keep it: it holds the portal's key.
type Client struct {
	origin, issuer        string
	clientID, redirectURI string
	allowNoAudience       bool
	leeway                time.Duration
	fingerprint           string

	http     *wire.HTTP
	log      *slog.Logger
	observer *observe.Observer // a pointer, so that a Client stays comparable
	cache    *cache.Cache
	sessions cache.Space
	spent    frontchannel.Spent
	key      *wire.Published[jose.Key]
	verified *trust.Memory
}

// New checks its input and sends nothing.
func New(cfg Config) (*Client, error) {
	c := &Client{
		allowNoAudience: cfg.InsecureAllowNoAudience,
		http:            wire.NewHTTP(withFormInQuery(cfg.HTTPClient)),
		log:             wire.Logger(cfg.Logger),
		spent:           frontchannel.NewSpent(),
	}
	var err error
	c.origin, c.issuer, err = cfg.site()
	if err != nil {
		return nil, err
	}
	c.clientID, c.redirectURI, err = cfg.registration()
	if err != nil {
		return nil, err
	}
	c.leeway, err = trust.Leeway(pkg, cfg.Leeway)
	if err != nil {
		return nil, err
	}
	c.cache, err = source.OpenCache(pkg, cfg.Cache)
	if err != nil {
		return nil, err
	}
	c.cache.OfferLogger(c.log)
	c.cache.OfferObserve(cfg.observeFunc())
	c.observer = new(observe.New(pkg, cfg.observeFunc(), cfg.Logger))
	c.http.Observer = *c.observer
	c.sessions = cache.NewSpace(cache.Portal, c.origin, c.clientID)
	c.fingerprint = frontchannel.Fingerprint(pkg, c.origin, c.clientID)
	c.key = wire.NewPublishedKeys(c.log, c.fetchKey)
	c.verified = trust.NewMemory(pkg, c.leeway, maxRemembered, c.check)
	return c, nil
}

func (c *Client) madeByNew() bool { return c != nil && c.http != nil }

func (cfg Config) observeFunc() observe.Func {
	if cfg.Observer == nil {
		return nil
	}
	return cfg.Observer.Observe
}

// site returns the portal's origin, and the host that its tokens name as their issuer.
func (cfg Config) site() (origin, issuer string, err error) {
	u, err := authority.PastedURL(cfg.URL)
	if err != nil {
		return "", "", fault.Config("portal: Config.URL is not the portal's address, as %v", err)
	}
	origin = authority.Origin(u)
	if pasted.Trim(cfg.Issuer) != "" {
		u, err = authority.PastedURL(cfg.Issuer)
		if err != nil {
			return "", "", fault.Config("portal: Config.Issuer is not a host: copy a token's iss claim, or leave it empty")
		}
	}
	_, issuer, _ = strings.Cut(authority.Origin(u), "://")
	return origin, issuer, nil
}

func (cfg Config) registration() (clientID, redirectURI string, err error) {
	// The case stays: the portal may compare it with the site setting.
	clientID = strings.Trim(pasted.Trim(cfg.ClientID), "{}")
	redirectURI = pasted.Trim(cfg.RedirectURI)
	switch {
	case !clientIDPattern.MatchString(clientID):
		return "", "", fault.Config("portal: Config.ClientID may have only letters, digits and hyphens, 36 at most: copy one ID from the site setting ImplicitGrantFlow/RegisteredClientId")
	case clientID == "" && !cfg.InsecureAllowNoAudience:
		return "", "", fault.Config("portal: Config.ClientID is empty, so tokens would have no audience: register one in the site setting ImplicitGrantFlow/RegisteredClientId, or set InsecureAllowNoAudience")
	case clientID == "" && redirectURI != "":
		return "", "", fault.Config("portal: a redirect URI is registered for a client ID: set Config.ClientID, or leave Config.RedirectURI empty")
	case redirectURI == "":
		return clientID, "", nil
	}
	redirectURI, err = frontchannel.RedirectURI(pkg, "Config.RedirectURI", redirectURI)
	return clientID, redirectURI, err
}

// parameters are those of both endpoints, with a fresh state and nonce of 100 bits each.
func (c *Client) parameters() url.Values {
	return frontchannel.WithoutEmpty(url.Values{
		"client_id":     {c.clientID},
		"redirect_uri":  {c.redirectURI},
		"response_type": {"token"},
		"state":         {rand.Text()[:maxRandom]},
		"nonce":         {rand.Text()[:maxRandom]},
	})
}
