package simulation

import (
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"

	"github.com/entra/entra"
	"github.com/entra/entra/authcode"
	"github.com/entra/entra/authcode/webapp"
	"github.com/entra/entra/clientcred"
	"github.com/entra/entra/obo"
	"github.com/entra/entra/tokencache"
)

const siteURL = "https://app.example"

// A process is one instance from a start to a stop: a cache and its clients.
type process struct {
	name     string
	instance int
	stopped  atomic.Int64 // a moment

	cache      *tokencache.Cache
	accounts   *authcode.Client
	site       *webapp.Site
	middleTier *obo.Client
	daemon     *clientcred.Client

	flushes []*call
	last    tokencache.Stats // when it stopped
}

func instanceName(instance int) string { return string(rune('A' + instance)) }

func (w *world) newProcess(instance int) (*process, error) {
	p := &process{name: fmt.Sprintf("%s%d", instanceName(instance), len(w.processes)), instance: instance}
	p.stopped.Store(int64(never))
	var err error
	p.cache, err = tokencache.New(tokencache.Config{
		Store:                &storeClient{store: w.store, process: p},
		MaxBytes:             w.maxBytes,
		StoreTimeout:         w.storeTimeout,
		InsecureNoEncryption: true, // so that the checks can read what was stored
	})
	if err != nil {
		return nil, err
	}
	registration := newApp(serviceClient{w.service, p})
	scopes := []string{usualScope}
	var errs [4]error
	p.accounts, errs[0] = authcode.New(registration, authcode.Config{RedirectURI: siteURL + "/callback", Scopes: scopes, Cache: p.cache})
	p.site, errs[1] = newSite(registration, p.cache)
	p.middleTier, errs[2] = obo.New(registration, obo.Config{Scopes: scopes, Cache: p.cache})
	p.daemon, errs[3] = clientcred.New(registration, clientcred.Config{Scopes: scopes, Cache: p.cache})
	return p, errors.Join(errs[:]...)
}

func newApp(transport http.RoundTripper) entra.App {
	return entra.App{
		Authority:  entra.Tenant(homeTenant).At(serviceURL),
		ClientID:   clientID,
		Credential: entra.Secret("secret"),
		HTTPClient: &http.Client{Transport: transport},
	}
}

func newSite(registration entra.App, cache *tokencache.Cache) (*webapp.Site, error) {
	return webapp.New(registration, webapp.Config{
		RedirectURI: siteURL + "/callback",
		Scopes:      []string{usualScope},
		Keys:        [][]byte{[]byte("thirty-two bytes to seal cookies")},
		Cache:       cache,
		OnError:     keepFailure,
	})
}

func (p *process) stop() {
	p.last = p.cache.Stats()
	p.stopped.Store(int64(now()))
}

func (p *process) stoppedAt() moment { return moment(p.stopped.Load()) }

func (p *process) hasStopped() bool { return p.stoppedAt() != never }

// droppedWrites is the only use of anything that the first release lacks. Make
// it return zero to run the simulation on that release.
func droppedWrites(stats tokencache.Stats) int64 { return stats.DroppedWrites }
