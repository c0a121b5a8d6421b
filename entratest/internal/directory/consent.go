package directory

import (
	"errors"
	"fmt"
	"slices"

	"github.com/entra/entra/entratest/internal/fold"
	"github.com/entra/entra/entratest/internal/refusal"
)

// Permission is a scope or app role of an API. With no API it is the permission to sign in.
type Permission struct {
	api  *Registration
	name string
	role bool
}

// permissions looks up full names. Graph's count as both a scope and a role.
func (dir *Directory) permissions(names []string) ([]Permission, error) {
	var found []Permission
	for _, full := range names {
		if fold.Contains(OIDCScopes, full) {
			continue
		}
		before := len(found)
		if api, _, name := dir.SplitScope(full); api != nil {
			scope := api.Delegated(name)
			if scope != "" {
				found = append(found, Permission{api: api, name: scope})
			}
			isGraphPermission := api.IsGraph() && scope != ""
			if isGraphPermission || slices.Contains(api.Config().Roles, name) {
				found = append(found, Permission{api: api, name: name, role: true})
			}
		}
		if len(found) == before {
			return nil, fmt.Errorf("entratest: no API exposes %q: add the API first, and name the permission with its Scope method", full)
		}
	}
	return found, nil
}

// Consent gives an administrator's consent, for all the tenant's users, to an app's use of scopes
// and app roles, named in full. With none it is consent to the app's Permissions.
func (t *Tenant) Consent(app *Registration, permissions ...string) error {
	if app == nil || !t.Dir.Owns(app.Tenant) || !app.KnownIn(t) {
		return errors.New("entratest: Consent needs an app of this tenant, or a MultiTenant one")
	}
	granted, err := t.Dir.permissions(permissions)
	if err != nil {
		return err
	}
	if len(permissions) == 0 {
		granted = app.Config().listed
	}
	t.AddConsent(app, nil, granted)
	return nil
}

// RevokeConsent takes back what the tenant's users and administrators have granted an app. It
// does not undo [AppConfig.Consented].
func (t *Tenant) RevokeConsent(app *Registration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.consents, app)
}

// AddConsent notes a user's consent or, if the user is nil, an administrator's.
func (t *Tenant) AddConsent(app *Registration, user *User, granted []Permission) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.consents[app] == nil {
		t.consents[app] = map[*User][]Permission{}
	}
	all := t.consents[app][user]
	// Any consent includes the permission to sign in, which is the zero one.
	for _, p := range append(slices.Clone(granted), Permission{}) {
		if !slices.Contains(all, p) {
			all = append(all, p)
		}
	}
	t.consents[app][user] = all
}

// PermissionsOf lists what app may do for a user, or by itself if the user is nil. It is empty only for an
// app to which nobody has consented.
func (t *Tenant) PermissionsOf(app *Registration, u *User) []Permission {
	t.mu.RLock()
	all := slices.Concat(t.consents[app][nil], t.consents[app][u])
	t.mu.RUnlock()
	if cfg := app.Config(); cfg.Consented {
		all = append(append(all, Permission{}), cfg.listed...)
	}
	return all
}

func (r *Registration) mayDoAnything() bool {
	cfg := r.Config()
	return cfg.Consented && len(cfg.Permissions) == 0
}

func namesFor(api *Registration, all []Permission, roles bool) []string {
	var names []string
	for _, p := range all {
		if p.api == api && p.role == roles {
			names = append(names, p.name)
		}
	}
	return fold.Union(names)
}

// AppRoles lists the app roles of api that app holds in this tenant.
func (t *Tenant) AppRoles(app, api *Registration) []string {
	if app.mayDoAnything() {
		return fold.Union(api.Config().Roles, namesFor(api, t.PermissionsOf(app, nil), true))
	}
	return namesFor(api, t.PermissionsOf(app, nil), true)
}

// GrantedScopes lists the scopes of res that app holds for u. As in Entra, that includes those
// to which u consented earlier and that were not asked for now.
func (u *User) GrantedScopes(app *Registration, res Resource) []string {
	permissionsOf := namesFor(res.API, u.Tenant.PermissionsOf(app, u), false)
	api := res.API.Config()
	if !app.mayDoAnything() && !fold.Contains(api.PreauthorizedClients, app.ClientID()) {
		return permissionsOf
	}
	if res.IsDefault {
		return fold.Union(api.Scopes, api.AdminScopes, permissionsOf)
	}
	return fold.Union(res.Names, permissionsOf)
}

// ConsentedTo reports whether what app holds for u is enough for res.
func (u *User) ConsentedTo(app *Registration, res Resource) bool {
	granted := u.GrantedScopes(app, res)
	if res.IsDefault {
		return len(granted) > 0 || app.mayDoAnything() || res.API == app
	}
	return !slices.ContainsFunc(res.Names, func(name string) bool { return !fold.Contains(granted, name) })
}

// ConsentForm is what a consent page asks for, by the app that would get it.
type ConsentForm map[*Registration][]Permission

// ConsentNeeded returns what to ask the user for, or nil if app has all that it needs. With again,
// for prompt=consent, it includes what the user has granted already.
func (u *User) ConsentNeeded(app *Registration, set ScopeSet, again bool) (ConsentForm, *refusal.Refusal) {
	form := ConsentForm{app: nil}
	firstSignIn := len(set.Resources) == 0 && len(u.Tenant.PermissionsOf(app, u)) == 0
	needed := again || firstSignIn
	for _, res := range set.Resources {
		consented := u.ConsentedTo(app, res)
		if consented && !again {
			continue
		}
		if res.IsDefault && !consented && len(namesFor(res.API, app.Config().listed, false)) == 0 {
			return nil, refusal.NotListed.About(res.API.ClientID())
		}
		needed = true
		form.Add(app, res, false)
	}
	if !needed {
		return nil, nil
	}
	return form, nil
}

// Add puts what res asks for on the form. App roles count only if roles is set, for admin consent.
func (form ConsentForm) Add(app *Registration, res Resource, roles bool) {
	for _, name := range res.Names {
		form[app] = append(form[app], Permission{api: res.API, name: name})
	}
	if !res.IsDefault {
		return
	}
	listed := func(r *Registration) []Permission {
		return slices.DeleteFunc(slices.Clone(r.Config().listed), func(p Permission) bool { return p.role && !roles })
	}
	form[app] = listed(app)
	for _, p := range app.Config().listed {
		if fold.Contains(p.api.Config().KnownClients, app.ClientID()) {
			form[p.api] = listed(p.api)
		}
	}
}

// NeedsAdmin reports whether the form has a scope that only an administrator can grant.
func (form ConsentForm) NeedsAdmin() bool {
	for _, requested := range form {
		if slices.ContainsFunc(requested, func(p Permission) bool { return slices.Contains(p.api.Config().AdminScopes, p.name) }) {
			return true
		}
	}
	return false
}

// Lines returns the form as the page lists it.
func (form ConsentForm) Lines() []string {
	var lines []string
	for _, requested := range form {
		for _, p := range requested {
			lines = append(lines, p.api.Config().Name+": "+p.name)
		}
	}
	slices.Sort(lines)
	return append([]string{"Sign you in"}, slices.Compact(lines)...)
}
