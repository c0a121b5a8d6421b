package entratest

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/entra/entra"
)

// Config sets up a [Server]. The zero value runs in process. Set Realistic in new tests.
type Config struct {
	// Loopback is "localhost" or "127.0.0.1" to listen on a free port under that name. A real
	// browser takes the two names for different sites, so give the fake the one that your app
	// does not use. Empty means in process, under the service's real host names.
	Loopback string

	Lifetimes Lifetimes

	// DeviceInterval is how far apart a device must poll, in whole seconds. Zero means five.
	DeviceInterval time.Duration

	// SingleUseRefreshTokens revokes a refresh token when it is redeemed. Entra does not.
	SingleUseRefreshTokens bool

	// OwnKeys gives this server signing keys that no other has. By default the servers of a
	// process share theirs, because RSA keys are slow to make.
	OwnKeys bool

	// Realistic turns on habits of the services that the fake otherwise leaves out. The package's
	// documentation lists them.
	Realistic bool

	// ClockOffset is how far the service's clock is ahead of this machine's, or behind it if
	// negative. Tokens, the checks of assertions and each reply's Date header go by that clock.
	ClockOffset time.Duration
}

// Lifetimes says how long what the fake issues is valid. A zero field keeps the service's default.
type Lifetimes struct {
	AccessToken  time.Duration // an hour; a day for a client with the cp1 capability
	IDToken      time.Duration // an hour
	RefreshToken time.Duration // 90 days; 14 in B2C; never over a day for a single-page app
	Code         time.Duration // ten minutes
	DeviceCode   time.Duration // fifteen minutes
}

// Server is a fake of the Microsoft identity platform, and the network on which it is reached.
// It and everything that it returns are safe for concurrent use.
type Server struct {
	cfg       Config
	base      string
	lifetimes atomic.Pointer[Lifetimes]
	keys      *keyring
	loopback  *http.Transport
	faults    faultList
	log       requestLog

	home, consumers *Tenant
	graph           *Registration

	directory sync.Mutex // makes "is the name free? then take it" one step
	tenants   table[*Tenant]
	apps      table[*Registration]
	resources table[*Registration]
	accounts  table[*User] // work and personal accounts, by user name
	hosts     table[http.Handler]

	flows         table[flow]
	sessions      table[[]account]
	codes         table[*authCode]
	refreshTokens table[*refreshToken]
	devices       table[*device] // by device code and by user code

	listening sync.Mutex
	listeners []*http.Server
	closed    atomic.Bool
}

// New starts a fake with one tenant, contoso.onmicrosoft.com, that has a user and two apps.
// Only a server on loopback needs [Server.Close].
func New(cfg Config) (*Server, error) {
	if cfg.Loopback != "" && cfg.Loopback != "localhost" && cfg.Loopback != "127.0.0.1" {
		return nil, fmt.Errorf(`entratest: Loopback is %q: use "localhost", "127.0.0.1" or nothing`, cfg.Loopback)
	}
	if cfg.DeviceInterval < 0 || cfg.DeviceInterval%time.Second != 0 {
		return nil, fmt.Errorf("entratest: DeviceInterval is %v: use whole seconds", cfg.DeviceInterval)
	}
	s := &Server{
		cfg:      cfg,
		base:     "https://" + publicHost,
		keys:     newKeyring(cfg.OwnKeys),
		loopback: &http.Transport{DisableKeepAlives: true},
	}
	if err := s.SetLifetimes(cfg.Lifetimes); err != nil {
		return nil, err
	}
	if err := s.populate(); err != nil {
		return nil, err
	}
	if cfg.Loopback == "" {
		for host := range clouds {
			s.hosts.put(host, http.HandlerFunc(s.serve))
		}
		if cfg.Realistic {
			s.hosts.put(sharedDeviceHost, http.HandlerFunc(s.serveSharedDevicePage))
		}
		return s, nil
	}
	if err := s.listen(http.HandlerFunc(s.serve), &s.base); err != nil {
		return nil, err
	}
	return s, nil
}

func (s *Server) populate() (err error) {
	if s.home, err = s.AddTenant(TenantConfig{Name: "contoso"}); err != nil {
		return err
	}
	if s.consumers, err = s.AddTenant(TenantConfig{Name: "personal", ID: consumersID}); err != nil {
		return err
	}
	s.graph, err = s.home.AddApp(AppConfig{
		ClientID:       "00000003-0000-0000-c000-000000000000",
		Name:           "Microsoft Graph",
		IdentifierURIs: []string{"https://graph.microsoft.com"},
		Scopes:         []string{"User.Read"},
		MultiTenant:    true,
		V1:             true,
	})
	return err
}

// now is the time on the service's clock.
func (s *Server) now() time.Time { return time.Now().Add(s.cfg.ClockOffset) }

// Close frees the server's ports. Later requests fail.
func (s *Server) Close() error {
	s.listening.Lock()
	defer s.listening.Unlock()
	s.closed.Store(true)
	var errs []error
	for _, l := range s.listeners {
		errs = append(errs, l.Close())
	}
	s.listeners = nil
	return errors.Join(errs...)
}

// URL is where the server is, with no path: https://login.microsoftonline.com, or its loopback address.
func (s *Server) URL() string { return s.base }

// Tenant returns the ready tenant.
func (s *Server) Tenant() *Tenant { return s.home }

// Consumers returns the tenant of personal Microsoft accounts.
func (s *Server) Consumers() *Tenant { return s.consumers }

// User returns the ready tenant's [Tenant.User].
func (s *Server) User() *User { return s.home.user }

// App returns the ready tenant's [Tenant.App].
func (s *Server) App() entra.App { return s.home.App() }

// PublicApp returns the ready tenant's [Tenant.PublicApp].
func (s *Server) PublicApp() entra.App { return s.home.PublicApp() }

// Registration returns the registration behind [Server.App].
func (s *Server) Registration() *Registration { return s.home.web }

// Graph returns Microsoft Graph as a resource. It has every permission that is asked of it, such
// as "User.Read", and like the real one's its tokens fail anybody else's signature check.
func (s *Server) Graph() *Registration { return s.graph }

// Authority is [entra.Tenant] at this server, for "common", "organizations" or any other name.
func (s *Server) Authority(tenant string) entra.Authority { return s.locate(entra.Tenant(tenant)) }

func (s *Server) locate(a entra.Authority) entra.Authority {
	if s.cfg.Loopback == "" {
		return a
	}
	return a.At(s.base)
}

// SetLifetimes replaces [Config.Lifetimes] for what is issued from now on.
func (s *Server) SetLifetimes(l Lifetimes) error {
	if min(l.AccessToken, l.IDToken, l.RefreshToken, l.Code, l.DeviceCode) < 0 {
		return errors.New("entratest: a lifetime is negative: for an expired token use TokenOptions.Expired")
	}
	l.IDToken = cmp.Or(l.IDToken, time.Hour)
	l.Code = cmp.Or(l.Code, 10*time.Minute)
	l.DeviceCode = cmp.Or(l.DeviceCode, 15*time.Minute)
	s.lifetimes.Store(&l)
	return nil
}
