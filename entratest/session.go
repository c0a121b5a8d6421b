package entratest

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

// account is somebody who is signed in to the service in one browser.
type account struct {
	user     *User // at home
	epoch    int64
	mfa      bool
	session  string // the sid claim
	authTime time.Time
	apps     []*Registration
}

func (a account) answersTo(hint string) bool {
	return strings.EqualFold(hint, a.user.Username()) || hint == a.user.loginHint()
}

// cookieName differs by tenant for the products that have a host each, as on loopback they share one.
func (c *call) cookieName() string {
	if c.b2c() || c.external {
		return "x-ms-cpim-sso-" + c.tenant.cfg.Name
	}
	return "ESTSAUTH"
}

func (c *call) sessionKey() string {
	if cookie, err := c.r.Cookie(c.cookieName()); err == nil && c.s.sessions.has(cookie.Value) {
		return cookie.Value
	}
	return ""
}

// accounts lists who is signed in to this browser.
func (c *call) accounts() []account {
	all, _ := c.s.sessions.get(c.sessionKey())
	return slices.DeleteFunc(slices.Clone(all), func(a account) bool { return a.user.revokedEverywhere(a.epoch) })
}

// singleSignOn signs the flow in from the browser's session, if that leaves no doubt.
func (c *call) singleSignOn(f *flow) *refusal {
	if f.prompt == promptLogin || f.prompt == promptSelect || f.prompt == promptCreate {
		return nobodySignedIn
	}
	usable := slices.DeleteFunc(c.accounts(), func(a account) bool { return !c.canSignOn(f, a) })
	switch len(usable) {
	case 0:
		return nobodySignedIn
	case 1:
		member, no := c.admit(usable[0].user)
		f.become(member, usable[0])
		return no
	}
	return severalSignedIn
}

// canSignOn reports whether a browser's account will do for the flow without new credentials.
func (c *call) canSignOn(f *flow, a account) bool {
	member, no := c.admit(a.user)
	switch {
	case no != nil, member.revokedHere(a.epoch), a.user.config().PasswordExpired:
		return false
	case f.hint != "" && !a.answersTo(f.hint):
		return false
	case f.maxAge != nil && c.s.now().Sub(a.authTime).Seconds() >= float64(*f.maxAge):
		return false
	}
	return !slices.ContainsFunc(f.scopes.resources, func(res resource) bool { return res.api.wantsNewSignIn(a.authTime) })
}

// remember adds a completed sign-in to the browser's session.
func (c *call) remember(f *flow) {
	key := c.sessionKey()
	if key == "" {
		key = newHandle()
		c.setCookie(c.cookieName(), key)
	}
	c.s.sessions.update(key, func(all []account) []account {
		next := []account{{f.user.home, f.epoch, f.mfa, f.session, f.authTime, []*Registration{f.app}}}
		for _, a := range all {
			if a.user == f.user.home {
				next[0].apps = append(slices.DeleteFunc(slices.Clone(a.apps), func(r *Registration) bool { return r == f.app }), f.app)
			} else if !c.b2c() { // B2C holds one account at a time.
				next = append(next, a)
			}
		}
		return next
	})
}

func (c *call) setCookie(name, value string) {
	cookie := &http.Cookie{Name: name, Value: value, Path: "/", HttpOnly: true, Secure: true, SameSite: http.SameSiteNoneMode}
	if c.r.TLS == nil {
		cookie.Secure, cookie.SameSite = false, http.SameSiteLaxMode
	}
	http.SetCookie(c.w, cookie)
}

func (c *call) logout() {
	apps, no := c.appsOfLogout()
	if no != nil {
		c.showError(no)
		return
	}
	back := c.form.Get("post_logout_redirect_uri")
	if back == "" && c.b2c() && c.s.cfg.Realistic {
		c.showError(noLogoutReturn)
		return
	}
	v := view{Name: pageSignedOut, Title: "You signed out", Text: "You may close this window."}
	for _, a := range c.endSessions() {
		apps = append(apps, a.apps...)
		for _, app := range a.apps {
			// B2C has front-channel logout only in custom policies.
			if uri := app.config().LogoutURL; uri != "" && (!c.b2c() || c.policy.signer() != userFlowSigner) {
				v.Frames = append(v.Frames, withQuery(uri, url.Values{"sid": {a.session}}))
			}
		}
	}
	// B2C has checked the address already, if its policy checks at all.
	if back != "" && (c.b2c() || slices.ContainsFunc(apps, c.registersReturn)) {
		if v.Next = back; c.form.Get("state") != "" {
			v.Next = withQuery(back, url.Values{"state": {c.form.Get("state")}})
		}
	}
	if v.Next != "" && len(v.Frames) == 0 {
		c.w.Header().Set(pageHeader, pageReply)
		c.redirect(v.Next)
		return
	}
	c.show(http.StatusOK, v)
}

func (c *call) registersReturn(app *Registration) bool {
	_, ok := app.redirect(c.form.Get("post_logout_redirect_uri"), !c.b2c())
	return ok
}

// appsOfLogout returns the apps that the request names, by client_id or id_token_hint.
func (c *call) appsOfLogout() ([]*Registration, *refusal) {
	var apps []*Registration
	if hint, ok := parseToken(c.form.Get("id_token_hint")); ok && len(hint.Audience) == 1 {
		t, _ := c.s.tenants.get(hint.Tenant)
		if app, ok := c.s.apps.get(hint.Audience[0]); ok && hint.signedBy(c.s, c.signer(t, app)) {
			apps = append(apps, app)
		}
	}
	if c.b2c() && c.policy.RequireIDTokenHint {
		if len(apps) == 0 || apps[0].tenant != c.tenant {
			return nil, idTokenHintBad
		}
		if back := c.form.Get("post_logout_redirect_uri"); back != "" && !c.registersReturn(apps[0]) {
			return nil, redirectUnknown.about(back)
		}
	}
	if app, ok := c.s.apps.get(strings.ToLower(c.form.Get("client_id"))); ok {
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
	hinted := func(a account) bool { return a.user.loginHint() == c.form.Get("logout_hint") }
	c.s.sessions.update(key, func(all []account) []account {
		if i := slices.IndexFunc(all, hinted); i >= 0 {
			ended = all[i : i+1]
			return slices.DeleteFunc(slices.Clone(all), hinted)
		}
		ended = all
		return nil
	})
	return ended
}
