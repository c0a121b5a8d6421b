package directory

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

	"github.com/entra/entra/entratest/internal/ids"
	"github.com/entra/entra/entratest/internal/refusal"
)

// OfferedUsers returns the users that the sign-in page has a button for. There is at least one.
func (t *Tenant) OfferedUsers() []*UserConfig {
	t.mu.RLock()
	defer t.mu.RUnlock()
	users := make([]*UserConfig, len(t.listed))
	for i, u := range t.listed {
		users[i] = u.Config()
	}
	return users
}

// UserConfig mirrors entratest.UserConfig, which documents the fields.
type UserConfig struct {
	ID              string
	Username        string
	Password        string
	Name            string
	Email           string
	Groups          []string
	Roles           []string
	Claims          map[string]any
	Admin           bool
	RequireMFA      bool
	Disabled        bool
	Locked          bool
	PasswordExpired bool
}

// User is a person's account in one tenant.
type User struct {
	Tenant   *Tenant
	Home     *User // itself, unless it is a guest
	cfg      atomic.Pointer[UserConfig]
	updating sync.Mutex
	OfAgent  atomic.Bool // it is an agent's own user, and cannot sign in

	// epoch counts the user's revocations, and each sign-in notes its value. A time would not do,
	// because the clock may stand still in a test.
	Epoch atomic.Int64

	// A sign-in is revoked in every tenant if its epoch is below the firstValid of the home account,
	// and in this tenant if it is below firstValidHere.
	firstValid, firstValidHere atomic.Int64
}

const listedUsers = 8

// AddUser adds a user to the tenant.
func (t *Tenant) AddUser(cfg UserConfig) (*User, error) {
	t.Dir.mu.Lock()
	defer t.Dir.mu.Unlock()
	return t.addUser(cfg, nil)
}

// Invite makes another tenant's user a guest of this one. The guest that it returns signs in as
// that user does, but has another object ID, and groups and roles of its own.
func (t *Tenant) Invite(user *User) (*User, error) {
	if user == nil || !t.Dir.Owns(user.Tenant) {
		return nil, errors.New("entratest: Invite needs a user of this server")
	}
	if t.Config.Kind != Workforce || user.Home.Tenant.Config.Kind != Workforce {
		return nil, errors.New("entratest: only Workforce tenants have guests: use AddUser")
	}
	t.Dir.mu.Lock()
	defer t.Dir.mu.Unlock()
	cfg := user.Home.Config()
	return t.addUser(UserConfig{Username: cfg.Username, Name: cfg.Name, Email: cfg.Email}, user.Home)
}

// Owns reports whether the tenant is one of this directory's.
func (dir *Directory) Owns(t *Tenant) bool { return t != nil && t.Dir == dir }

func (t *Tenant) addUser(cfg UserConfig, home *User) (_ *User, err error) {
	if cfg.ID, err = ids.GUIDOrNew("the user's ID", cfg.ID); err != nil {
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
	global := home == nil && t.Config.Kind == Workforce
	takenHere := t.Users.Has(name) || t.Users.Has(cfg.ID)
	takenElsewhere := global && t.Dir.Accounts.Has(name)
	if takenHere || takenElsewhere {
		return nil, fmt.Errorf("entratest: there is a user %s or %s already: choose another Username or ID", name, cfg.ID)
	}
	user := &User{Tenant: t}
	user.Home = cmp.Or(home, user)
	user.cfg.Store(cfg.clone())
	t.Users.Put(name, user)
	t.Users.Put(cfg.ID, user)
	if global {
		t.Dir.Accounts.Put(name, user)
	}
	if home != nil {
		t.guests.Put(home.ID(), user)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.listed) < listedUsers {
		t.listed = append(t.listed, user)
	}
	return user, nil
}

func (cfg UserConfig) clone() *UserConfig {
	cfg.Groups, cfg.Roles, cfg.Claims = slices.Clone(cfg.Groups), slices.Clone(cfg.Roles), maps.Clone(cfg.Claims)
	return &cfg
}

// Member returns the user's account in this tenant, as a member or a guest, or nil.
func (t *Tenant) Member(u *User) *User {
	if u.Home.Tenant == t {
		return u.Home
	}
	if guest, ok := t.guests.Get(u.Home.ID()); ok && guest.Home == u.Home {
		return guest
	}
	return nil
}

// Config returns the user's current settings, which the caller must not change.
func (u *User) Config() *UserConfig { return u.cfg.Load() }

// ID returns the user's object ID in its tenant.
func (u *User) ID() string { return u.Config().ID }

// Username returns the name that the user signs in with.
func (u *User) Username() string { return u.Config().Username }

// Update changes anything about the user but its ID and Username.
func (u *User) Update(change func(*UserConfig)) error {
	u.updating.Lock()
	defer u.updating.Unlock()
	cfg := u.Config().clone()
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
	u.Home.updating.Lock()
	defer u.Home.updating.Unlock()
	u.Home.firstValid.Store(u.Home.Epoch.Add(1))
}

// RevokeInTenant is like Revoke, but only the tenant of u refuses the earlier sign-ins, with
// AADSTS50173. Call it on a guest from Invite, whose refresh token then still works at home.
func (u *User) RevokeInTenant() {
	u.Home.updating.Lock()
	defer u.Home.updating.Unlock()
	u.firstValidHere.Store(u.Home.Epoch.Add(1))
}

// RevokedEverywhere reports whether every tenant refuses a sign-in of that epoch.
func (u *User) RevokedEverywhere(epoch int64) bool { return epoch < u.Home.firstValid.Load() }

// RevokedHere reports whether the tenant of u refuses a sign-in of that epoch.
func (u *User) RevokedHere(epoch int64) bool {
	return u.RevokedEverywhere(epoch) || epoch < u.firstValidHere.Load()
}

// CheckEnabled refuses a user who is disabled or locked, here or at home.
func (u *User) CheckEnabled() *refusal.Refusal {
	here, home := u.Config(), u.Home.Config()
	switch {
	case here.Disabled || home.Disabled:
		return refusal.UserDisabled
	case here.Locked || home.Locked:
		return refusal.UserLocked
	}
	return nil
}

// LoginHint is the opaque login_hint claim.
func (u *User) LoginHint() string { return "O." + ids.Encode(ids.Digest(u.Home.ID())) }

// Change is Update for the fake's own edits. They leave the ID and Username alone, so cannot fail.
func (u *User) Change(edit func(*UserConfig)) { _ = u.Update(edit) }
