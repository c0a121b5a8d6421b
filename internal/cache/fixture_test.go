package cache_test

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/tokencache/storetest"
)

var (
	profile  = cache.NewSpace(cache.Local, "authority", "client").Owner("default", "")
	errFault = errors.New("connection refused")
)

// link is one process's way to a Store, with a fault that a test can set.
type link struct {
	*storetest.Memory

	mu    sync.Mutex
	fault func(key string, write bool) error
	key   string // the last that was written
}

func (l *link) set(fault func(key string, write bool) error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.fault = fault
}

func (l *link) pass(key string, write bool) error {
	l.mu.Lock()
	fault := l.fault
	if write {
		l.key = key
	}
	l.mu.Unlock()
	if fault == nil {
		return nil
	}
	return fault(key, write)
}

func (l *link) Get(ctx context.Context, key string) ([]byte, error) {
	if err := l.pass(key, false); err != nil {
		return nil, err
	}
	return l.Memory.Get(ctx, key)
}

func (l *link) Swap(ctx context.Context, key string, old, next []byte, ttl time.Duration) (bool, error) {
	if err := l.pass(key, true); err != nil {
		return false, err
	}
	return l.Memory.Swap(ctx, key, old, next, ttl)
}

func down(string, bool) error { return errFault }

func readOnly(_ string, write bool) error {
	if write {
		return errFault
	}
	return nil
}

// service takes each refresh token once.
type service struct {
	store storetest.Memory
	delay time.Duration

	mu     sync.Mutex
	serial int
	live   map[string]bool
}

func (s *service) issue(person string) cache.Tokens {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.serial++; s.live == nil {
		s.live = map[string]bool{}
	}
	s.live[strconv.Itoa(s.serial)] = true
	return cache.Tokens{Token: entra.Token{AccessToken: person, Expiry: time.Now().Add(time.Hour)}, RefreshToken: strconv.Itoa(s.serial)}
}

func (s *service) fetch(_ context.Context, in cache.SignIn, refreshToken string) (cache.Tokens, error) {
	time.Sleep(s.delay)
	s.mu.Lock()
	live := s.live[refreshToken]
	delete(s.live, refreshToken)
	s.mu.Unlock()
	if !live {
		return cache.Tokens{RefreshTokenDead: true}, entra.ErrInteractionRequired
	}
	return s.issue(in.Account.ID), nil
}

// process is one cache on the service's Store.
type process struct {
	*cache.Cache
	*link
	service *service
	t       *testing.T
}

func (s *service) process(t *testing.T) *process {
	l := &link{Memory: &s.store}
	return &process{cache.New(cache.Config{Store: l}), l, s, t}
}

func variant(scope string) cache.Variant { return cache.Variant{Scopes: []string{scope}} }

func signInOf(person string) cache.SignIn { return cache.SignIn{Account: entra.Account{ID: person}} }

// signIn keeps a token for the scope "first".
func (p *process) signIn(person string) {
	require.NoError(p.t, p.Save(p.t.Context(), profile, signInOf(person), variant("first"), p.service.issue(person), time.Time{}))
}

func (p *process) signOut() {
	_, err := p.SignOut(p.t.Context(), profile)
	require.NoError(p.t, err)
}

// token returns the name of the person whose token it is.
func (p *process) token(scope string) (string, error) {
	token, err := p.Token(p.t.Context(), cache.Job{Owner: profile, Variant: variant(scope), Fetch: p.service.fetch})
	return token.AccessToken, err
}

func (p *process) requireToken(scope, person string) {
	p.t.Helper()
	got, err := p.token(scope)
	require.NoError(p.t, err)
	require.Equal(p.t, person, got)
}

func (p *process) requireSignedOut() {
	p.t.Helper()
	_, err := p.token("first")
	require.ErrorIs(p.t, err, cache.ErrNoSignIn)
}
