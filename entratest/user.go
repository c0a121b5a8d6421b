package entratest

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
)

// UserConfig describes a user. Every field has a default.
type UserConfig struct {
	ID       string // the object ID
	Username string // "bob" becomes bob@{the tenant's domain}
	Password string
	Name     string
	Email    string

	// Groups and Roles are in the user's tokens for every app. Over 200 groups, or over 5 in the
	// implicit flow, are replaced by the service's overage claims.
	Groups []string
	Roles  []string

	// Claims are laid over those of the user's tokens. A nil value removes a claim.
	Claims map[string]any

	Admin      bool // may consent for the whole tenant
	RequireMFA bool // for every resource
	Disabled   bool
	Locked     bool

	// PasswordExpired fails the password grant and refreshes until the user has been through
	// the sign-in page, which stands for choosing a new one.
	PasswordExpired bool
}

// User is a person's account in one tenant.
type User struct {
	tenant   *Tenant
	home     *User // itself, unless it is a guest
	cfg      atomic.Pointer[UserConfig]
	updating sync.Mutex
	epoch    atomic.Int64 // counts revocations, for the clock may stand still in a test

	// A sign-in is revoked if its epoch is below one of these. The first is kept at home alone.
	firstValid, firstValidHere atomic.Int64
}

const listedUsers = 8

// AddUser adds a user to the tenant.
func (t *Tenant) AddUser(cfg UserConfig) (*User, error) {
	t.s.directory.Lock()
	defer t.s.directory.Unlock()
	return t.addUser(cfg, nil)
}

// Invite makes another tenant's user a guest of this one. The guest that it returns signs in as
// that user does, but has another object ID, and groups and roles of its own.
func (t *Tenant) Invite(u *User) (*User, error) {
	if u == nil || !t.s.owns(u.tenant) {
		return nil, errors.New("entratest: Invite needs a user of this server")
	}
	if t.cfg.Kind != Workforce || u.home.tenant.cfg.Kind != Workforce {
		return nil, errors.New("entratest: only Workforce tenants have guests: use AddUser")
	}
	t.s.directory.Lock()
	defer t.s.directory.Unlock()
	cfg := u.home.config()
	return t.addUser(UserConfig{Username: cfg.Username, Name: cfg.Name, Email: cfg.Email}, u.home)
}

func (s *Server) owns(t *Tenant) bool { return t != nil && t.s == s }

func (t *Tenant) addUser(cfg UserConfig, home *User) (_ *User, err error) {
	if cfg.ID, err = guidOrNew("the user's ID", cfg.ID); err != nil {
		return nil, err
	}
	cfg.Username = cmp.Or(strings.TrimSpace(cfg.Username), "user-"+cfg.ID)
	if !strings.Contains(cfg.Username, "@") {
		cfg.Username += "@" + t.Domain()
	}
	local, _, _ := strings.Cut(cfg.Username, "@")
	cfg.Name, cfg.Email = cmp.Or(cfg.Name, local), cmp.Or(cfg.Email, cfg.Username)
	cfg.Password = cmp.Or(cfg.Password, rand.Text())

	name := strings.ToLower(cfg.Username)
	global := home == nil && t.cfg.Kind == Workforce
	if t.users.has(name) || t.users.has(cfg.ID) || (global && t.s.accounts.has(name)) {
		return nil, fmt.Errorf("entratest: there is a user %s or %s already: choose another Username or ID", name, cfg.ID)
	}
	u := &User{tenant: t}
	u.home = cmp.Or(home, u)
	u.cfg.Store(cfg.clone())
	t.users.put(name, u)
	t.users.put(cfg.ID, u)
	if global {
		t.s.accounts.put(name, u)
	}
	if home != nil {
		t.guests.put(home.ID(), u)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.listed) < listedUsers {
		t.listed = append(t.listed, u)
	}
	return u, nil
}

func (cfg UserConfig) clone() *UserConfig {
	cfg.Groups, cfg.Roles, cfg.Claims = slices.Clone(cfg.Groups), slices.Clone(cfg.Roles), maps.Clone(cfg.Claims)
	return &cfg
}

// member returns the account that u's owner has in t, or nil.
func (t *Tenant) member(u *User) *User {
	if u.home.tenant == t {
		return u.home
	}
	if guest, ok := t.guests.get(u.home.ID()); ok && guest.home == u.home {
		return guest
	}
	return nil
}

func (u *User) config() *UserConfig { return u.cfg.Load() }

// ID returns the user's object ID in its tenant.
func (u *User) ID() string { return u.config().ID }

// Username returns the name that the user signs in with.
func (u *User) Username() string { return u.config().Username }

// Password returns the password, which only the password grant asks for.
func (u *User) Password() string { return u.home.config().Password }

// Update changes anything about the user but its ID and Username.
func (u *User) Update(change func(*UserConfig)) error {
	if change == nil {
		return errors.New("entratest: Update needs a function")
	}
	u.updating.Lock()
	defer u.updating.Unlock()
	cfg := u.config().clone()
	change(cfg)
	if cfg.ID != u.ID() || cfg.Username != u.Username() {
		return errors.New("entratest: a user's ID and Username cannot change: add another user")
	}
	u.cfg.Store(cfg.clone())
	return nil
}

// Revoke ends the user's sessions and refresh tokens in every tenant, and refuses earlier access
// tokens as on-behalf-of assertions. The user can sign in again.
func (u *User) Revoke() {
	u.home.updating.Lock()
	defer u.home.updating.Unlock()
	u.home.firstValid.Store(u.home.epoch.Add(1))
}

// RevokeInTenant is like Revoke, but only the tenant of u refuses the earlier sign-ins, with
// AADSTS50173. Call it on a guest from [Tenant.Invite], whose refresh token then still works at home.
func (u *User) RevokeInTenant() {
	u.home.updating.Lock()
	defer u.home.updating.Unlock()
	u.firstValidHere.Store(u.home.epoch.Add(1))
}

func (u *User) revokedEverywhere(epoch int64) bool { return epoch < u.home.firstValid.Load() }

// revokedHere reports whether the tenant of u refuses a sign-in of that epoch.
func (u *User) revokedHere(epoch int64) bool {
	return u.revokedEverywhere(epoch) || epoch < u.firstValidHere.Load()
}

// standing says why the user may not have a token, if there is a reason.
func (u *User) standing() *refusal {
	here, home := u.config(), u.home.config()
	switch {
	case here.Disabled || home.Disabled:
		return userDisabled
	case here.Locked || home.Locked:
		return userLocked
	}
	return nil
}

// loginHint is the opaque login_hint claim.
func (u *User) loginHint() string { return "O." + encode(digest(u.home.ID())) }

// change is Update for the fake's own edits, which cannot fail.
func (u *User) change(edit func(*UserConfig)) { _ = u.Update(edit) }
