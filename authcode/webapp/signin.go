package webapp

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"path"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/cache"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/pasted"
)

// SignIn sends the browser to sign in with opts, even if it is signed in, and
// then to returnTo: a path on this site, or else Config.HomePath. It writes the
// reply, so return after it. Set opts.Account to refuse anyone but that user.
//
// A B2C policy that is not the authority's or one of Config.SignInPolicies,
// such as one that edits the profile, starts no session itself. A sign-in
// follows it, which single sign-on makes silent, so the session keeps its
// policy, claims and Account.ID.
//
// If a sign-in with demands fails, such as one with opts.MaxAge or opts.Prompt,
// the error page's link leads back to the page that called SignIn.
//
// Never take opts.Policy from the request. Another opts.Tenant than the
// authority's needs App.AllowTenant.
func (s *Site) SignIn(w http.ResponseWriter, r *http.Request, returnTo string, opts entra.SignInOptions) {
	if !s.madeByNew() {
		refuseUnmade(w)
		return
	}
	s.signIn(w, r, destination{ReturnTo: s.local(returnTo), RetryPage: s.pageOf(r)}, opts)
}

// signIn is SignIn with its addresses checked. Only a sign-in with demands keeps its RetryPage.
func (s *Site) signIn(w http.ResponseWriter, r *http.Request, after destination, opts entra.SignInOptions) {
	session, ownPolicy := s.sessionOf(r), s.users.Wire.Authority.Policy
	planned := plan{opts: opts, destination: destination{ReturnTo: after.ReturnTo}}
	policy := cmp.Or(pasted.Trim(opts.Policy), opts.Account.Policy, ownPolicy)
	if !s.policies.signsIn(policy) {
		planned.followUp = &followUp{Policy: cmp.Or(session.user.Account.Policy, ownPolicy)}
	}
	if s.hasDemands(opts) {
		planned.RetryPage = after.RetryPage
	}
	tenantErr := s.checkTenant(r.Context(), cmp.Or(authority.CleanID(opts.Tenant), opts.Account.TenantID), session.user)
	switch {
	case s.isMisrouted(r):
		s.refuseMisrouted(w, r)
	case tenantErr != nil:
		s.fail(w, r, failure(tenantErr, ""))
	case errors.Is(session.err, entra.ErrUnavailable):
		s.fail(w, r, failure(session.err, s.retrySignedOut(planned.destination)))
	case !navigates(r):
		s.fail(w, r, failure(errSignedOut, ""))
	default:
		s.beginSignIn(w, r, planned)
	}
}

// checkTenant refuses a sign-in to another tenant than the authority's, unless
// App.AllowTenant is there to say which of them may come in.
func (s *Site) checkTenant(ctx context.Context, tenant string, user User) error {
	client := s.users.Wire
	if tenant == "" || client.Authority.Kind != authority.Entra {
		return nil
	}
	if client.AllowTenant != nil { // It is asked when the reply arrives.
		return nil
	}
	if strings.EqualFold(tenant, user.Account.TenantID) {
		return nil
	}
	isAuthorityTenant, err := client.IsAuthorityTenant(ctx, tenant)
	switch {
	case isAuthorityTenant:
		return nil
	case errors.Is(err, entra.ErrUnavailable):
		return err
	}
	return fault.Config("webapp: a sign-in to tenant %.80q would let its users in: set App.AllowTenant, or leave Tenant empty", tenant)
}

// serveSignIn takes nothing from the URL but the return address, and whether to ask for another account.
func (s *Site) serveSignIn(w http.ResponseWriter, r *http.Request) {
	if !s.checkMethod(w, r, http.MethodGet, http.MethodPost) {
		return
	}
	query := r.URL.Query()
	var opts entra.SignInOptions
	if query.Has(otherAccountParameter) {
		opts.Prompt = s.otherAccountPrompt()
	}
	// A visitor who backs out is led to the page that denied them, which makes the offer again.
	page := s.local(query.Get(returnParameter))
	s.signIn(w, r, destination{ReturnTo: page, RetryPage: page}, opts)
}

// Challenge answers a request whose token, or whose call through
// [entra.HTTPClient], failed with err. It writes the reply, so return after it.
// A nil error writes nothing.
//
// For [entra.ErrInteractionRequired], the same user is sent to sign in with the
// error's claims and scopes, and comes back to the page. If that brings the same
// error again, the result is [ErrLoop]. A script's call gets 401, and a posted
// form 401 with a link to that sign-in. Any other error gets the error page,
// with 503 for [entra.ErrUnavailable] and 403 for [entra.ErrDenied].
//
// The sign-in route asks for no claims, so after such a 401 a script should send
// the tab to a page that needs the same token.
//
// When another tenant wants the sign-in, one to the session's own follows it, so
// the user's identity and roles never become that other tenant's.
func (s *Site) Challenge(w http.ResponseWriter, r *http.Request, err error) {
	if err == nil {
		return
	}
	if !s.madeByNew() {
		refuseUnmade(w)
		return
	}
	s.challenge(w, r, err, failure)
}

// challenge starts the sign-in that err asks for, or else answers with the Failure that failureOf makes of it.
func (s *Site) challenge(w http.ResponseWriter, r *http.Request, err error, failureOf func(err error, retryURL string) Failure) {
	session, page := s.sessionOf(r), s.pageOf(r)
	if session.err != nil && !errors.Is(session.err, entra.ErrInteractionRequired) {
		err = session.err
	}
	if !errors.Is(err, entra.ErrInteractionRequired) || !navigates(r) {
		s.fail(w, r, failureOf(err, page))
		return
	}
	if s.isMisrouted(r) {
		s.refuseMisrouted(w, r)
		return
	}
	planned := s.stepUp(r.Context(), session.user, err)
	planned.ReturnTo = page
	if wantsPage(r) {
		s.beginSignIn(w, r, planned)
		return
	}
	// A posted form gets a link to the sign-in, so that the user learns that it was not taken.
	if address, ok := s.startAttempt(w, r, planned); ok {
		s.fail(w, r, failureOf(err, address))
	}
}

// stepUp returns the sign-in that err asks of user, who may be zero.
func (s *Site) stepUp(ctx context.Context, user User, err error) plan {
	planned := plan{stepUp: true}
	if !errors.Is(err, cache.ErrNoSignIn) {
		planned.opts.Account = user.Account
	}
	refusal, ok := errors.AsType[*entra.Error](err)
	if !ok || refusal == nil {
		return planned
	}
	planned.opts.Claims = refusal.Claims
	if errors.Is(err, fault.ErrAuthContext) { // A site's rules read the ID token.
		planned.opts.Claims = forIDToken(refusal.Claims)
	}
	planned.opts.Scopes, planned.opts.ConsentScopes = splitByResource(refusal.Scopes)
	if planned.opts.Account.ID == "" {
		return planned
	}
	signedInTo := planned.opts.Account.TenantID
	if s.isOtherTenant(ctx, refusal.Tenant, signedInTo) {
		planned.opts.Tenant, planned.followUp = refusal.Tenant, &followUp{Tenant: signedInTo}
		return planned
	}
	planned.addsScopes = lacksOnlyScopes(refusal)
	return planned
}

// isOtherTenant reports whether tenant, a GUID or a domain name, is not the one with tenantID.
func (s *Site) isOtherTenant(ctx context.Context, tenant, tenantID string) bool {
	if tenant == "" || tenantID == "" || strings.EqualFold(tenant, tenantID) {
		return false
	}
	spec, err := s.users.Wire.AuthorityFor(tenant, "")
	if err != nil {
		return true // The sign-in will report it.
	}
	found, err := s.users.Wire.TenantID(ctx, spec)
	return err != nil || !strings.EqualFold(found, tenantID)
}

// lacksOnlyScopes reports whether an error asks for more scopes and casts no doubt on the
// tokens that the session has. Any refusal but one for consent may be a revocation.
func lacksOnlyScopes(refusal *entra.Error) bool {
	if len(refusal.Scopes) == 0 || refusal.Claims != "" {
		return false
	}
	// B2C refuses nothing for a second API. It only leaves the access token out.
	wasRefused := refusal.Code != "" || refusal.ServiceCode != "" || refusal.StatusCode != 0
	return !wasRefused || errors.Is(refusal, entra.ErrConsentRequired)
}

// splitByResource returns the scopes of the first resource, and the rest. An
// API may ask for consent to several, but a code is redeemed for one.
func splitByResource(scopes []string) (first, rest []string) {
	for _, scope := range scopes {
		if strings.EqualFold(path.Dir(scope), path.Dir(scopes[0])) {
			first = append(first, scope)
		} else {
			rest = append(rest, scope)
		}
	}
	return first, rest
}
