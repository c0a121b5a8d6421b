package login

import (
	"slices"
	"strings"
	"time"

	"github.com/entra/entra/entratest/internal/directory"
	"github.com/entra/entra/entratest/internal/ids"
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

func (a account) matchesHint(hint string) bool {
	return strings.EqualFold(hint, a.user.Username()) || hint == a.user.LoginHint()
}

// cookieName names the session cookie. B2C and External ID tenants each have their own name,
// because on loopback they all share one host.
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

// singleSignOn signs the flow in from the browser's session, if exactly one account there will do.
func (c *call) singleSignOn(flow *pageFlow) *refusal.Refusal {
	if flow.prompt == promptLogin || flow.prompt == promptSelect || flow.prompt == promptCreate {
		return refusal.NobodySignedIn
	}
	usable := slices.DeleteFunc(c.accounts(), func(a account) bool { return !c.canSignOn(flow, a) })
	switch len(usable) {
	case 0:
		return refusal.NobodySignedIn
	case 1:
		member, refused := c.accountOf(usable[0].user)
		flow.signInAs(member, usable[0])
		return refused
	}
	return refusal.SeveralSignedIn
}

// canSignOn reports whether a browser's account will do for the flow without new credentials.
func (c *call) canSignOn(flow *pageFlow, account account) bool {
	member, refused := c.accountOf(account.user)
	switch {
	case refused != nil:
		return false
	case member.RevokedHere(account.epoch), account.user.Config().PasswordExpired:
		return false
	case flow.hint != "" && !account.matchesHint(flow.hint):
		return false
	case flow.maxAge != nil && c.Dir.Now().Sub(account.authTime).Seconds() >= float64(*flow.maxAge):
		return false
	}
	wantsNewSignIn := func(res directory.Resource) bool { return res.API.WantsNewSignIn(account.authTime) }
	return !slices.ContainsFunc(flow.scopes.Resources, wantsNewSignIn)
}

// addToSession adds a completed sign-in to the browser's session.
func (c *call) addToSession(flow *pageFlow) {
	key := c.sessionKey()
	if key == "" {
		key = ids.NewHandle()
		c.SetCookie(c.cookieName(), key)
	}
	signedIn := account{user: flow.user.Home, epoch: flow.epoch, mfa: flow.mfa, session: flow.session, authTime: flow.authTime}
	isThisApp := func(app *directory.Registration) bool { return app == flow.app }
	c.service.sessions.Update(key, func(all []account) []account {
		var others []account
		for _, earlier := range all {
			if earlier.user == signedIn.user {
				signedIn.apps = slices.DeleteFunc(slices.Clone(earlier.apps), isThisApp)
			} else if !c.b2c() { // B2C holds one account at a time.
				others = append(others, earlier)
			}
		}
		signedIn.apps = append(signedIn.apps, flow.app)
		return append([]account{signedIn}, others...)
	})
}
