package login

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/entra/entra/entratest/internal/directory"
	"github.com/entra/entra/entratest/internal/endpoint"
	"github.com/entra/entra/entratest/internal/ids"
	"github.com/entra/entra/entratest/internal/refusal"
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
	asked             directory.ConsentForm
	consented, edited bool
}

// purpose is what the pages are gone through for.
type purpose interface {
	succeed(*call, flow)
	fail(*call, flow, *refusal.Refusal)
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
		f.began = c.Dir.Now()
		c.remember(&f)
		f.purpose.succeed(c, f)
	}
}

// nextPage returns a page with the refusal that prompt=none gets in its place, or a refusal
// alone, or neither when the flow is complete.
func (c *call) nextPage(f *flow) (string, *refusal.Refusal) {
	if f.user == nil {
		if f.policy.Is(directory.ResetJourney) {
			return endpoint.PageReset, refusal.NobodySignedIn
		}
		if no := c.singleSignOn(f); no != nil {
			return endpoint.PageSignIn, no
		}
	}
	if no := f.mayUse(f.scopes.Resources...); no != nil {
		return "", no
	}
	if no := f.mfaChallenge(f.claims, f.scopes.Resources...); no != nil {
		return endpoint.PageMFA, no.As(refusal.InteractionRequired)
	}
	if c.b2c() {
		return f.nextB2CPage()
	}
	if f.consented {
		return "", nil
	}
	return f.consentPage()
}

func (f *flow) nextB2CPage() (string, *refusal.Refusal) {
	for _, res := range f.scopes.Resources {
		if _, no := f.permitted(res); no != nil {
			return "", no
		}
	}
	if f.policy.Is(directory.ProfileJourney) && !f.edited {
		return endpoint.PageProfile, refusal.NobodySignedIn
	}
	return "", nil
}

func (f *flow) consentPage() (_ string, no *refusal.Refusal) {
	if f.forTenant {
		f.asked = directory.ConsentForm{f.app: nil}
		for _, res := range f.scopes.Resources {
			f.asked.Add(f.app, res, true)
		}
	} else if f.asked, no = f.user.ConsentNeeded(f.app, f.scopes, f.prompt == promptConsent); f.asked == nil {
		return "", no
	}
	if (f.forTenant || f.at.external || f.asked.NeedsAdmin()) && !f.user.Config().Admin {
		return "", refusal.AdminOnly
	}
	return endpoint.PageConsent, refusal.NoConsent.About(f.app.ClientID()).As(refusal.ConsentRequired)
}

// ask shows a page of the flow.
func (c *call) ask(f flow, page, problem string) {
	f.page = page
	v := endpoint.View{Name: page, Problem: problem, Action: c.base + continuePath, Hidden: url.Values{"flow": {c.service.flows.Add(f)}}, Cancel: true}
	app := f.app.Config().Name
	switch page {
	case endpoint.PageSignIn, endpoint.PageReset:
		v.Title, v.Text = "Sign in", "to continue to "+app
		if page == endpoint.PageReset {
			v.Title, v.Text = "Reset your password", "Choose the account. No new password is needed here."
		}
		v.Users, v.Forgot = cmp.Or(c.tenant, c.Dir.Home).OfferedUsers(), c.b2c() && page == endpoint.PageSignIn
		if v.Username = v.Users[0].Username; strings.Contains(f.hint, "@") {
			v.Username = f.hint
		}
		if problem != "" { // It is about the name that was given, so no other may stand beside it.
			v.Username = c.ChosenName()
		}
	case endpoint.PageMFA:
		v.Title, v.Text = "Verify your identity", app+" needs a second factor from "+f.user.Username()+". Continue to pass it."
	case endpoint.PageConsent:
		v.Title, v.Text, v.Lines = "Permissions requested", app+" would like to:", f.asked.Lines()
		if f.forTenant {
			v.Text = app + " would like to, for everyone in " + f.tenant.Domain() + ":"
		}
	case endpoint.PageProfile:
		v.Title, v.Text, v.DisplayName = "Edit your profile", f.user.Username(), f.user.Config().Name
	}
	c.Show(http.StatusOK, v)
}

// resume takes the person's answer to a page.
func (c *call) resume() {
	f, ok := c.service.flows.Get(c.Form.Get("flow"))
	if !ok || c.Request.Method != http.MethodPost {
		c.ShowError(refusal.FlowLost)
		return
	}
	c.setAuthority(f.at)
	switch action := c.Form.Get("action"); {
	case action == endpoint.ActionCancel && f.page == endpoint.PageConsent:
		f.purpose.fail(c, f, refusal.ConsentDeclined)
	case action == endpoint.ActionCancel:
		f.purpose.fail(c, f, refusal.Canceled)
	case action == endpoint.ActionForgot && c.b2c():
		f.purpose.fail(c, f, refusal.ForgotPassword)
	case f.page == endpoint.PageSignIn || f.page == endpoint.PageReset:
		c.signIn(f)
	default:
		c.accept(&f)
		c.advance(f)
	}
}

// chosenUser reads the sign-in page's form.
func (c *call) chosenUser() (*directory.User, *refusal.Refusal) {
	u, no := c.findUser(c.ChosenName())
	if no != nil {
		return nil, no
	}
	return u, u.Standing()
}

// choseOutsideAccount reports whether the person brought a work or personal account to B2C. That
// stands for another identity provider, after which B2C has no page of its own to keep them on.
func (c *call) choseOutsideAccount() bool {
	name := strings.ToLower(strings.TrimSpace(c.ChosenName()))
	return c.Dir.Config.Realistic && c.b2c() && c.Dir.Accounts.Has(name)
}

func (c *call) signIn(f flow) {
	u, no := c.chosenUser()
	if no == refusal.UserNotFound && c.choseOutsideAccount() {
		f.purpose.fail(c, f, refusal.NotSignedUp)
		return
	}
	if no != nil { // The service keeps the person on the page, and the app hears nothing.
		c.ask(f, f.page, no.Summary(c.b2c()))
		return
	}
	u.Home.Change(func(cfg *directory.UserConfig) { cfg.PasswordExpired = false })
	f.become(u, account{epoch: u.Home.Epoch.Load(), session: ids.NewGUID(), authTime: c.Dir.Now()})
	// The browser's session goes on, and with it the sid, but only a fresh login forgets MFA.
	accounts := c.accounts()
	if i := slices.IndexFunc(accounts, func(a account) bool { return a.user == u.Home }); i >= 0 {
		f.session, f.mfa = accounts[i].session, accounts[i].mfa && f.prompt != promptLogin
	}
	c.advance(f)
}

func (c *call) accept(f *flow) {
	switch f.page {
	case endpoint.PageMFA:
		f.mfa = true
	case endpoint.PageProfile:
		f.edited = true
		f.user.Change(func(cfg *directory.UserConfig) { cfg.Name = cmp.Or(strings.TrimSpace(c.Form.Get("name")), cfg.Name) })
	case endpoint.PageConsent:
		f.consented = true
		by := f.user
		if f.forTenant || f.at.external {
			by = nil
		}
		for app, granted := range f.asked {
			f.tenant.Record(app, by, granted)
		}
	}
}

func (f *flow) become(u *directory.User, a account) {
	f.user, f.tenant = u, u.Tenant
	f.epoch, f.mfa, f.session, f.authTime = a.epoch, a.mfa, a.session, a.authTime
}
