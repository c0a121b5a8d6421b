package entratest

import (
	"errors"

	"github.com/entra/entra/entratest/internal/directory"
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
	inner *directory.User
}

func wrapUser(inner *directory.User, err error) (*User, error) {
	if err != nil {
		return nil, err
	}
	return &User{inner: inner}, nil
}

func (u *User) unwrap() *directory.User {
	if u == nil {
		return nil
	}
	return orZero(u.inner)
}

// AddUser adds a user to the tenant.
func (t *Tenant) AddUser(cfg UserConfig) (*User, error) {
	return wrapUser(t.unwrap().AddUser(directory.UserConfig(cfg)))
}

// Invite makes another tenant's user a guest of this one. The guest that it returns signs in as
// that user does, but has another object ID, and groups and roles of its own.
func (t *Tenant) Invite(u *User) (*User, error) { return wrapUser(t.unwrap().Invite(u.unwrap())) }

// ID returns the user's object ID in its tenant.
func (u *User) ID() string { return u.unwrap().ID() }

// Username returns the name that the user signs in with.
func (u *User) Username() string { return u.unwrap().Username() }

// Password returns the password, which only the password grant asks for.
func (u *User) Password() string { return u.unwrap().Home.Config().Password }

// Update changes anything about the user but its ID and Username.
func (u *User) Update(change func(*UserConfig)) error {
	if change == nil {
		return errNoChange
	}
	return u.unwrap().Update(func(cfg *directory.UserConfig) { change((*UserConfig)(cfg)) })
}

var errNoChange = errors.New("entratest: Update needs a function")

// Revoke ends the user's sessions and refresh tokens in every tenant, and refuses earlier access
// tokens as on-behalf-of assertions. The user can sign in again.
func (u *User) Revoke() { u.unwrap().Revoke() }

// RevokeInTenant is like Revoke, but only the tenant of u refuses the earlier sign-ins, with
// AADSTS50173. Call it on a guest from [Tenant.Invite], whose refresh token then still works at home.
func (u *User) RevokeInTenant() { u.unwrap().RevokeInTenant() }
