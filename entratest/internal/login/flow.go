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

// pageFlow is a person's progress through the pages. Each page that is shown keeps its own copy,
// so a second tab or the back button cannot disturb another.
type pageFlow struct {
	grant
	spec         authority
	purpose      purpose
	claims       claimsRequest
	prompt, hint string
	maxAge       *int64 // in seconds; nil for no limit
	forTenant    bool   // admin consent

	page              string // the one that was shown last
	requested         directory.ConsentForm
	consented, edited bool
}

// purpose is the request that led to the pages: a sign-in, an admin consent or a device's sign-in.
// It sends the result to whoever is waiting for it.
type purpose interface {
	succeed(*call, pageFlow)
	fail(*call, pageFlow, *refusal.Refusal)
}

// advance shows the next page that the flow needs, or ends it.
func (c *call) advance(flow pageFlow) {
	page, refused := c.nextPage(&flow)
	canShowPage := page != "" && flow.prompt != promptNone
	switch {
	case canShowPage:
		c.showPage(flow, page, "")
	case refused != nil:
		flow.purpose.fail(c, flow, refused)
	default:
		flow.began = c.Dir.Now()
		c.addToSession(&flow)
		flow.purpose.succeed(c, flow)
	}
}

// nextPage says what the flow needs next. A page comes with the error that prompt=none gets in
// its place. An error without a page ends the flow. Neither means that the flow is complete.
func (c *call) nextPage(flow *pageFlow) (string, *refusal.Refusal) {
	if flow.user == nil {
		if flow.policy.Is(directory.ResetJourney) {
			return endpoint.PageReset, refusal.NobodySignedIn
		}
		if refused := c.singleSignOn(flow); refused != nil {
			return endpoint.PageSignIn, refused
		}
	}
	if refused := flow.checkAccess(flow.scopes.Resources...); refused != nil {
		return "", refused
	}
	if refused := flow.mfaChallenge(flow.claims, flow.scopes.Resources...); refused != nil {
		return endpoint.PageMFA, refused.As(refusal.InteractionRequired)
	}
	if c.b2c() {
		return flow.nextB2CPage()
	}
	if flow.consented {
		return "", nil
	}
	return flow.consentPage()
}

func (f *pageFlow) nextB2CPage() (string, *refusal.Refusal) {
	for _, res := range f.scopes.Resources {
		if _, refused := f.permitted(res); refused != nil {
			return "", refused
		}
	}
	if f.policy.Is(directory.ProfileJourney) && !f.edited {
		return endpoint.PageProfile, refusal.NobodySignedIn
	}
	return "", nil
}

// consentPage is the last step of nextPage outside B2C, and has the same results.
func (f *pageFlow) consentPage() (string, *refusal.Refusal) {
	form, refused := f.consentForm()
	if form == nil {
		return "", refused
	}
	f.requested = form
	needsAdmin := f.forTenant || f.spec.external || form.NeedsAdmin()
	if needsAdmin && !f.user.Config().Admin {
		return "", refusal.AdminOnly
	}
	return endpoint.PageConsent, refusal.NoConsent.About(f.app.ClientID()).As(refusal.ConsentRequired)
}

// consentForm returns what the consent page would list, or nil if it is not shown.
func (f *pageFlow) consentForm() (directory.ConsentForm, *refusal.Refusal) {
	if !f.forTenant {
		return f.user.ConsentNeeded(f.app, f.scopes, f.prompt == promptConsent)
	}
	form := directory.ConsentForm{f.app: nil}
	for _, res := range f.scopes.Resources {
		form.Add(f.app, res, true)
	}
	return form, nil
}

// showPage shows a page of the flow.
func (c *call) showPage(flow pageFlow, page, problem string) {
	flow.page = page
	flowID := c.service.flows.Add(flow)
	view := endpoint.View{
		Name:    page,
		Problem: problem,
		Action:  c.base + continuePath,
		Hidden:  url.Values{"flow": {flowID}},
		Cancel:  true,
	}
	app := flow.app.Config().Name
	switch page {
	case endpoint.PageSignIn, endpoint.PageReset:
		view.Title, view.Text = "Sign in", "to continue to "+app
		if page == endpoint.PageReset {
			view.Title, view.Text = "Reset your password", "Choose the account. No new password is needed here."
		}
		view.Users = cmp.Or(c.tenant, c.Dir.Home).OfferedUsers()
		view.Forgot = c.b2c() && page == endpoint.PageSignIn
		view.Username = view.Users[0].Username
		if strings.Contains(flow.hint, "@") {
			view.Username = flow.hint
		}
		if problem != "" { // The message is about the name that was entered, so show that one again.
			view.Username = c.ChosenName()
		}
	case endpoint.PageMFA:
		view.Title, view.Text = "Verify your identity", app+" needs a second factor from "+flow.user.Username()+". Continue to pass it."
	case endpoint.PageConsent:
		view.Title, view.Text, view.Lines = "Permissions requested", app+" would like to:", flow.requested.Lines()
		if flow.forTenant {
			view.Text = app + " would like to, for everyone in " + flow.tenant.Domain() + ":"
		}
	case endpoint.PageProfile:
		view.Title, view.Text, view.DisplayName = "Edit your profile", flow.user.Username(), flow.user.Config().Name
	}
	c.Show(http.StatusOK, view)
}

// resume takes the person's answer to a page.
func (c *call) resume() {
	flow, ok := c.service.flows.Get(c.Form.Get("flow"))
	if !ok || c.Request.Method != http.MethodPost {
		c.ShowError(refusal.FlowLost)
		return
	}
	c.setAuthority(flow.spec)
	switch action := c.Form.Get("action"); {
	case action == endpoint.ActionCancel && flow.page == endpoint.PageConsent:
		flow.purpose.fail(c, flow, refusal.ConsentDeclined)
	case action == endpoint.ActionCancel:
		flow.purpose.fail(c, flow, refusal.Canceled)
	case action == endpoint.ActionForgot && c.b2c():
		flow.purpose.fail(c, flow, refusal.ForgotPassword)
	case flow.page == endpoint.PageSignIn || flow.page == endpoint.PageReset:
		c.signIn(flow)
	default:
		c.accept(&flow)
		c.advance(flow)
	}
}

// chosenUser reads the sign-in page's form.
func (c *call) chosenUser() (*directory.User, *refusal.Refusal) {
	u, refused := c.findUser(c.ChosenName())
	if refused != nil {
		return nil, refused
	}
	return u, u.CheckEnabled()
}

// choseOutsideAccount reports whether the person entered a work or personal account at B2C. That
// stands for a sign-in at another identity provider. B2C's page is gone by then, so the app gets
// the error.
func (c *call) choseOutsideAccount() bool {
	name := strings.ToLower(strings.TrimSpace(c.ChosenName()))
	return c.Dir.Config.Realistic && c.b2c() && c.Dir.Accounts.Has(name)
}

func (c *call) signIn(flow pageFlow) {
	user, refused := c.chosenUser()
	if refused == refusal.UserNotFound && c.choseOutsideAccount() {
		flow.purpose.fail(c, flow, refusal.NotSignedUp)
		return
	}
	if refused != nil { // The service keeps the person on the page, and the app gets no reply.
		c.showPage(flow, flow.page, refused.Summary(c.b2c()))
		return
	}
	user.Home.Change(func(cfg *directory.UserConfig) { cfg.PasswordExpired = false })
	flow.signInAs(user, account{epoch: user.Home.Epoch.Load(), session: ids.NewGUID(), authTime: c.Dir.Now()})
	// A user who is signed in already keeps the sid, and keeps MFA unless prompt is login.
	accounts := c.accounts()
	if i := slices.IndexFunc(accounts, func(a account) bool { return a.user == user.Home }); i >= 0 {
		flow.session = accounts[i].session
		flow.mfa = accounts[i].mfa && flow.prompt != promptLogin
	}
	c.advance(flow)
}

func (c *call) accept(flow *pageFlow) {
	switch flow.page {
	case endpoint.PageMFA:
		flow.mfa = true
	case endpoint.PageProfile:
		flow.edited = true
		flow.user.Change(func(cfg *directory.UserConfig) { cfg.Name = cmp.Or(strings.TrimSpace(c.Form.Get("name")), cfg.Name) })
	case endpoint.PageConsent:
		flow.consented = true
		grantedBy := flow.user
		if flow.forTenant || flow.spec.external {
			grantedBy = nil // The consent is for the whole tenant.
		}
		for app, granted := range flow.requested {
			flow.tenant.AddConsent(app, grantedBy, granted)
		}
	}
}

func (f *pageFlow) signInAs(u *directory.User, a account) {
	f.user, f.tenant = u, u.Tenant
	f.epoch, f.mfa, f.session, f.authTime = a.epoch, a.mfa, a.session, a.authTime
}
