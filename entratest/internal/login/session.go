package login

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/entra/entra/entratest/internal/directory"
	"github.com/entra/entra/entratest/internal/endpoint"
	"github.com/entra/entra/entratest/internal/ids"
	"github.com/entra/entra/entratest/internal/jwt"
	"github.com/entra/entra/entratest/internal/refusal"
)

// account is somebody who is signed in to the service in one browser.
type account struct {
	user     *directory.User // at home
	epoch    int64
	mfa      bool
	session  string // the sid claim
	authTime time.Time
	apps     []*directory.Registration
}

func (a account) answersTo(hint string) bool {
	return strings.EqualFold(hint, a.user.Username()) || hint == a.user.LoginHint()
}

// cookieName differs by tenant for the products that have a host each, as on loopback they share one.
func (c *call) cookieName() string {
	if c.b2c() || c.external {
		return "x-ms-cpim-sso-" + c.tenant.Config.Name
	}
	return "ESTSAUTH"
}

func (c *call) sessionKey() string {
	if cookie, err := c.Request.Cookie(c.cookieName()); err == nil && c.service.sessions.Has(cookie.Value) {
		return cookie.Value
	}
	return ""
}

// accounts lists who is signed in to this browser.
func (c *call) accounts() []account {
	all, _ := c.service.sessions.Get(c.sessionKey())
	return slices.DeleteFunc(slices.Clone(all), func(a account) bool { return a.user.RevokedEverywhere(a.epoch) })
}

// singleSignOn signs the flow in from the browser's session, if that leaves no doubt.
func (c *call) singleSignOn(f *flow) *refusal.Refusal {
	if f.prompt == promptLogin || f.prompt == promptSelect || f.prompt == promptCreate {
		return refusal.NobodySignedIn
	}
	usable := slices.DeleteFunc(c.accounts(), func(a account) bool { return !c.canSignOn(f, a) })
	switch len(usable) {
	case 0:
		return refusal.NobodySignedIn
	case 1:
		member, no := c.admit(usable[0].user)
		f.become(member, usable[0])
		return no
	}
	return refusal.SeveralSignedIn
}

// canSignOn reports whether a browser's account will do for the flow without new credentials.
func (c *call) canSignOn(f *flow, a account) bool {
	member, no := c.admit(a.user)
	switch {
	case no != nil, member.RevokedHere(a.epoch), a.user.Config().PasswordExpired:
		return false
	case f.hint != "" && !a.answersTo(f.hint):
		return false
	case f.maxAge != nil && c.Dir.Now().Sub(a.authTime).Seconds() >= float64(*f.maxAge):
		return false
	}
	return !slices.ContainsFunc(f.scopes.Resources, func(res directory.Resource) bool { return res.API.WantsNewSignIn(a.authTime) })
}

// remember adds a completed sign-in to the browser's session.
func (c *call) remember(f *flow) {
	key := c.sessionKey()
	if key == "" {
		key = ids.NewHandle()
		c.SetCookie(c.cookieName(), key)
	}
	c.service.sessions.Update(key, func(all []account) []account {
		next := []account{{f.user.Home, f.epoch, f.mfa, f.session, f.authTime, []*directory.Registration{f.app}}}
		for _, a := range all {
			if a.user == f.user.Home {
				next[0].apps = append(slices.DeleteFunc(slices.Clone(a.apps), func(r *directory.Registration) bool { return r == f.app }), f.app)
			} else if !c.b2c() { // B2C holds one account at a time.
				next = append(next, a)
			}
		}
		return next
	})
}

func (c *call) logout() {
	apps, no := c.appsOfLogout()
	if no != nil {
		c.ShowError(no)
		return
	}
	back := c.Form.Get("post_logout_redirect_uri")
	if back == "" && c.b2c() && c.Dir.Config.Realistic {
		c.ShowError(refusal.NoLogoutReturn)
		return
	}
	v := endpoint.View{Name: endpoint.PageSignedOut, Title: "You signed out", Text: "You may close this window."}
	for _, a := range c.endSessions() {
		apps = append(apps, a.apps...)
		for _, app := range a.apps {
			// B2C has front-channel logout only in custom policies.
			if uri := app.Config().LogoutURL; uri != "" && (!c.b2c() || c.policy.Signer() != jwt.UserFlowSigner) {
				v.Frames = append(v.Frames, endpoint.WithQuery(uri, url.Values{"sid": {a.session}}))
			}
		}
	}
	// B2C has checked the address already, if its policy checks at all.
	if back != "" && (c.b2c() || slices.ContainsFunc(apps, c.registersReturn)) {
		if v.Next = back; c.Form.Get("state") != "" {
			v.Next = endpoint.WithQuery(back, url.Values{"state": {c.Form.Get("state")}})
		}
	}
	if v.Next != "" && len(v.Frames) == 0 {
		c.Writer.Header().Set(endpoint.PageHeader, endpoint.PageReply)
		c.Redirect(v.Next)
		return
	}
	c.Show(http.StatusOK, v)
}

func (c *call) registersReturn(app *directory.Registration) bool {
	_, ok := app.Redirect(c.Form.Get("post_logout_redirect_uri"), !c.b2c())
	return ok
}

// appsOfLogout returns the apps that the request names, by client_id or id_token_hint.
func (c *call) appsOfLogout() ([]*directory.Registration, *refusal.Refusal) {
	var apps []*directory.Registration
	if hint, ok := jwt.ParseToken(c.Form.Get("id_token_hint")); ok && len(hint.Audience) == 1 {
		t, _ := c.Dir.Tenants.Get(hint.Tenant)
		if app, ok := c.Dir.Apps.Get(hint.Audience[0]); ok && hint.SignedBy(c.Dir.Keys, c.signer(t, app)) {
			apps = append(apps, app)
		}
	}
	if c.b2c() && c.policy.RequireIDTokenHint {
		if len(apps) == 0 || apps[0].Tenant != c.tenant {
			return nil, refusal.IDTokenHintBad
		}
		if back := c.Form.Get("post_logout_redirect_uri"); back != "" && !c.registersReturn(apps[0]) {
			return nil, refusal.RedirectUnknown.About(back)
		}
	}
	if app, ok := c.Dir.Apps.Get(strings.ToLower(c.Form.Get("client_id"))); ok {
		apps = append(apps, app)
	}
	return apps, nil
}

// endSessions signs out the account that logout_hint names. Where the service would ask which
// account, it signs out all.
func (c *call) endSessions() (ended []account) {
	key := c.sessionKey()
	if key == "" {
		return nil
	}
	hinted := func(a account) bool { return a.user.LoginHint() == c.Form.Get("logout_hint") }
	c.service.sessions.Update(key, func(all []account) []account {
		if i := slices.IndexFunc(all, hinted); i >= 0 {
			ended = all[i : i+1]
			return slices.DeleteFunc(slices.Clone(all), hinted)
		}
		ended = all
		return nil
	})
	return ended
}
