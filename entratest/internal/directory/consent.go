package directory

import (
	"errors"
	"fmt"
	"slices"

	"github.com/entra/entra/entratest/internal/fold"
	"github.com/entra/entra/entratest/internal/refusal"
)

// permission is a scope or app role of an API. With no API it is the permission to sign in.
type permission struct {
	api  *Registration
	name string
	role bool
}

// permissions looks up full names. Graph's count as both a scope and a role.
func (dir *Directory) permissions(names []string) ([]permission, error) {
	var found []permission
	for _, full := range names {
		if fold.Contains(OIDCScopes, full) {
			continue
		}
		before := len(found)
		if api, _, name := dir.SplitScope(full); api != nil {
			scope := api.Delegated(name)
			if scope != "" {
				found = append(found, permission{api: api, name: scope})
			}
			if slices.Contains(api.Config().Roles, name) || (api.IsGraph() && scope != "") {
				found = append(found, permission{api: api, name: name, role: true})
			}
		}
		if len(found) == before {
			return nil, fmt.Errorf("entratest: no API exposes %q: add the API first, and name the permission with its Scope method", full)
		}
	}
	return found, nil
}

// Consent gives an administrator's consent, for all the tenant's users, to an app's use of scopes
// and app roles, named in full. With none it is consent to the app's entratest.AppConfig.Permissions.
func (t *Tenant) Consent(app *Registration, permissions ...string) error {
	if app == nil || !t.Dir.Owns(app.Tenant) || !app.KnownIn(t) {
		return errors.New("entratest: Consent needs an app of this tenant, or a MultiTenant one")
	}
	granted, err := t.Dir.permissions(permissions)
	if err != nil {
		return err
	}
	if len(permissions) == 0 {
		granted = app.Config().static
	}
	t.Record(app, nil, granted)
	return nil
}

// RevokeConsent takes back what the tenant's users and administrators have granted an app. It
// does not undo entratest.AppConfig.Consented.
func (t *Tenant) RevokeConsent(app *Registration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.consents, app)
}

// Record notes a user's consent or, if u is nil, an administrator's.
func (t *Tenant) Record(app *Registration, u *User, granted []permission) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.consents[app] == nil {
		t.consents[app] = map[*User][]permission{}
	}
	all := t.consents[app][u]
	for _, p := range append(slices.Clone(granted), permission{}) {
		if !slices.Contains(all, p) {
			all = append(all, p)
		}
	}
	t.consents[app][u] = all
}

// Held lists what app may do for u, or by itself if u is nil. It is empty only for an app to
// which nobody has consented.
func (t *Tenant) Held(app *Registration, u *User) []permission {
	t.mu.RLock()
	all := slices.Concat(t.consents[app][nil], t.consents[app][u])
	t.mu.RUnlock()
	if cfg := app.Config(); cfg.Consented {
		all = append(append(all, permission{}), cfg.static...)
	}
	return all
}

func (r *Registration) mayDoAnything() bool {
	cfg := r.Config()
	return cfg.Consented && len(cfg.Permissions) == 0
}

func namesFor(api *Registration, all []permission, roles bool) []string {
	var names []string
	for _, p := range all {
		if p.api == api && p.role == roles {
			names = append(names, p.name)
		}
	}
	return fold.Union(names)
}

func (t *Tenant) AppRoles(app, api *Registration) []string {
	if app.mayDoAnything() {
		return fold.Union(api.Config().Roles, namesFor(api, t.Held(app, nil), true))
	}
	return namesFor(api, t.Held(app, nil), true)
}

// GrantedScopes lists the scopes of res that app holds for u. As in Entra, that includes those
// to which u consented earlier and that were not asked for now.
func (u *User) GrantedScopes(app *Registration, res Resource) []string {
	held := namesFor(res.API, u.Tenant.Held(app, u), false)
	api := res.API.Config()
	if !app.mayDoAnything() && !fold.Contains(api.PreauthorizedClients, app.ClientID()) {
		return held
	}
	if res.Static {
		return fold.Union(api.Scopes, api.AdminScopes, held)
	}
	return fold.Union(res.Names, held)
}

// ConsentedTo reports whether what app holds for u is enough for res.
func (u *User) ConsentedTo(app *Registration, res Resource) bool {
	granted := u.GrantedScopes(app, res)
	if res.Static {
		return len(granted) > 0 || app.mayDoAnything() || res.API == app
	}
	return len(fold.Union(granted, res.Names)) == len(granted)
}

// ConsentForm is what a consent page asks for, by the app that would get it.
type ConsentForm map[*Registration][]permission

// ConsentNeeded returns what to ask u for, or nil if app has all that it needs.
func (u *User) ConsentNeeded(app *Registration, set ScopeSet, again bool) (ConsentForm, *refusal.Refusal) {
	form := ConsentForm{app: nil}
	needed := again || (len(set.Resources) == 0 && len(u.Tenant.Held(app, u)) == 0)
	for _, res := range set.Resources {
		consented := u.ConsentedTo(app, res)
		if consented && !again {
			continue
		}
		if res.Static && !consented && len(namesFor(res.API, app.Config().static, false)) == 0 {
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

func (form ConsentForm) Add(app *Registration, res Resource, roles bool) {
	for _, name := range res.Names {
		form[app] = append(form[app], permission{api: res.API, name: name})
	}
	if !res.Static {
		return
	}
	listed := func(r *Registration) []permission {
		return slices.DeleteFunc(slices.Clone(r.Config().static), func(p permission) bool { return p.role && !roles })
	}
	form[app] = listed(app)
	for _, p := range app.Config().static {
		if fold.Contains(p.api.Config().KnownClients, app.ClientID()) {
			form[p.api] = listed(p.api)
		}
	}
}

func (form ConsentForm) NeedsAdmin() bool {
	for _, asked := range form {
		if slices.ContainsFunc(asked, func(p permission) bool { return slices.Contains(p.api.Config().AdminScopes, p.name) }) {
			return true
		}
	}
	return false
}

func (form ConsentForm) Lines() []string {
	var lines []string
	for _, asked := range form {
		for _, p := range asked {
			lines = append(lines, p.api.Config().Name+": "+p.name)
		}
	}
	slices.Sort(lines)
	return append([]string{"Sign you in"}, slices.Compact(lines)...)
}
