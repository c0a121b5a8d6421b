package entratest

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// flow is a person's progress through the pages. Each page holds its own copy, so that tabs and
// the back button need no care.
type flow struct {
	grant
	at           site
	purpose      purpose
	claims       claimsRequest
	prompt, hint string
	maxAge       *int64 // in seconds; nil for no limit
	forTenant    bool   // admin consent

	page              string
	asked             consentForm
	consented, edited bool
}

// purpose is what the pages are gone through for.
type purpose interface {
	succeed(*call, flow)
	fail(*call, flow, *refusal)
}

// advance shows the next page that the flow needs, or ends it.
func (c *call) advance(f flow) {
	page, no := c.nextPage(&f)
	switch {
	case no != nil && (page == "" || f.prompt == promptNone):
		f.purpose.fail(c, f, no)
	case page != "":
		c.ask(f, page, "")
	default:
		f.began = c.s.now()
		c.remember(&f)
		f.purpose.succeed(c, f)
	}
}

// nextPage returns a page with the refusal that prompt=none gets in its place, or a refusal
// alone, or neither when the flow is complete.
func (c *call) nextPage(f *flow) (string, *refusal) {
	if f.user == nil {
		if f.policy.is(ResetJourney) {
			return pageReset, nobodySignedIn
		}
		if no := c.singleSignOn(f); no != nil {
			return pageSignIn, no
		}
	}
	if no := f.mayUse(f.scopes.resources...); no != nil {
		return "", no
	}
	if no := f.mfaChallenge(f.claims, f.scopes.resources...); no != nil {
		return pageMFA, no.as(interactionRequired)
	}
	if c.b2c() {
		return f.nextB2CPage()
	}
	if f.consented {
		return "", nil
	}
	return f.consentPage()
}

func (f *flow) nextB2CPage() (string, *refusal) {
	for _, res := range f.scopes.resources {
		if _, no := f.permitted(res); no != nil {
			return "", no
		}
	}
	if f.policy.is(ProfileJourney) && !f.edited {
		return pageProfile, nobodySignedIn
	}
	return "", nil
}

func (f *flow) consentPage() (_ string, no *refusal) {
	if f.forTenant {
		f.asked = consentForm{f.app: nil}
		for _, res := range f.scopes.resources {
			f.asked.add(f.app, res, true)
		}
	} else if f.asked, no = f.user.consentNeeded(f.app, f.scopes, f.prompt == promptConsent); f.asked == nil {
		return "", no
	}
	if (f.forTenant || f.at.external || f.asked.needsAdmin()) && !f.user.config().Admin {
		return "", adminOnly
	}
	return pageConsent, noConsent.about(f.app.ClientID()).as(consentRequired)
}

// ask shows a page of the flow.
func (c *call) ask(f flow, page, problem string) {
	f.page = page
	v := view{Name: page, Problem: problem, Action: c.base + continuePath, Hidden: url.Values{"flow": {c.s.flows.add(f)}}, Cancel: true}
	app := f.app.config().Name
	switch page {
	case pageSignIn, pageReset:
		v.Title, v.Text = "Sign in", "to continue to "+app
		if page == pageReset {
			v.Title, v.Text = "Reset your password", "Choose the account. No new password is needed here."
		}
		v.Users, v.Forgot = c.offeredUsers(), c.b2c() && page == pageSignIn
		if v.Username = v.Users[0].Username; strings.Contains(f.hint, "@") {
			v.Username = f.hint
		}
		if problem != "" { // It is about the name that was given, so no other may stand beside it.
			v.Username = c.chosenName()
		}
	case pageMFA:
		v.Title, v.Text = "Verify your identity", app+" needs a second factor from "+f.user.Username()+". Continue to pass it."
	case pageConsent:
		v.Title, v.Text, v.Lines = "Permissions requested", app+" would like to:", f.asked.lines()
		if f.forTenant {
			v.Text = app + " would like to, for everyone in " + f.tenant.Domain() + ":"
		}
	case pageProfile:
		v.Title, v.Text, v.DisplayName = "Edit your profile", f.user.Username(), f.user.config().Name
	}
	c.show(http.StatusOK, v)
}

func (c *call) offeredUsers() []*UserConfig {
	t := cmp.Or(c.tenant, c.s.home)
	t.mu.RLock()
	defer t.mu.RUnlock()
	users := make([]*UserConfig, len(t.listed))
	for i, u := range t.listed {
		users[i] = u.config()
	}
	return users
}

// resume takes the person's answer to a page.
func (c *call) resume() {
	f, ok := c.s.flows.get(c.form.Get("flow"))
	if !ok || c.r.Method != http.MethodPost {
		c.showError(flowLost)
		return
	}
	c.site = f.at
	switch action := c.form.Get("action"); {
	case action == actionCancel && f.page == pageConsent:
		f.purpose.fail(c, f, consentDeclined)
	case action == actionCancel:
		f.purpose.fail(c, f, canceled)
	case action == actionForgot && c.b2c():
		f.purpose.fail(c, f, forgotPassword)
	case f.page == pageSignIn || f.page == pageReset:
		c.signIn(f)
	default:
		c.accept(&f)
		c.advance(f)
	}
}

func (c *call) chosenName() string { return cmp.Or(c.form.Get("pick"), c.form.Get("username")) }

// chosenUser reads the sign-in page's form.
func (c *call) chosenUser() (*User, *refusal) {
	u, no := c.findUser(c.chosenName())
	if no != nil {
		return nil, no
	}
	return u, u.standing()
}

// choseOutsideAccount reports whether the person brought a work or personal account to B2C. That
// stands for another identity provider, after which B2C has no page of its own to keep them on.
func (c *call) choseOutsideAccount() bool {
	name := strings.ToLower(strings.TrimSpace(c.chosenName()))
	return c.s.cfg.Realistic && c.b2c() && c.s.accounts.has(name)
}

func (c *call) signIn(f flow) {
	u, no := c.chosenUser()
	if no == userNotFound && c.choseOutsideAccount() {
		f.purpose.fail(c, f, notSignedUp)
		return
	}
	if no != nil { // The service keeps the person on the page, and the app hears nothing.
		c.ask(f, f.page, no.summary(c.b2c()))
		return
	}
	u.home.change(func(cfg *UserConfig) { cfg.PasswordExpired = false })
	f.become(u, account{epoch: u.home.epoch.Load(), session: newGUID(), authTime: c.s.now()})
	// The browser's session goes on, and with it the sid, but only a fresh login forgets MFA.
	accounts := c.accounts()
	if i := slices.IndexFunc(accounts, func(a account) bool { return a.user == u.home }); i >= 0 {
		f.session, f.mfa = accounts[i].session, accounts[i].mfa && f.prompt != promptLogin
	}
	c.advance(f)
}

func (c *call) accept(f *flow) {
	switch f.page {
	case pageMFA:
		f.mfa = true
	case pageProfile:
		f.edited = true
		f.user.change(func(cfg *UserConfig) { cfg.Name = cmp.Or(strings.TrimSpace(c.form.Get("name")), cfg.Name) })
	case pageConsent:
		f.consented = true
		by := f.user
		if f.forTenant || f.at.external {
			by = nil
		}
		for app, granted := range f.asked {
			f.tenant.record(app, by, granted)
		}
	}
}

func (f *flow) become(u *User, a account) {
	f.user, f.tenant = u, u.tenant
	f.epoch, f.mfa, f.session, f.authTime = a.epoch, a.mfa, a.session, a.authTime
}
