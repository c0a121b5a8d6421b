package entratest

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"strconv"
	"strings"
	"time"
)

const (
	maxGroups         = 200
	maxImplicitGroups = 5
	sentenceSubject   = "Not supported currently. Use oid claim."
)

// grant is what a sign-in established, which codes and refresh tokens carry forward.
type grant struct {
	app    *Registration
	user   *User // nil for the app as itself
	tenant *Tenant
	policy *Policy
	scopes scopeSet
	proof  proof

	epoch        int64
	mfa          bool
	contexts     authContexts
	capabilities []string
	session      string
	nonce        string
	authTime     time.Time
	showAuthTime bool      // the app asked for auth_time, by name or with max_age
	began        time.Time // when the app was granted this, which may be long after authTime
	spa          bool
	implicit     bool
}

func stamp(claims object, from time.Time, life time.Duration) {
	claims["iat"], claims["nbf"], claims["exp"] = from.Unix(), from.Unix(), from.Unix()+seconds(life)
}

func (g *grant) capable() bool { return containsFold(g.capabilities, "cp1") }

func (g *grant) accessLifetime() time.Duration {
	usual := time.Hour
	if g.capable() {
		usual = 24 * time.Hour
	}
	return cmp.Or(g.tenant.s.lifetimes.Load().AccessToken, usual)
}

// principal is the object ID of the app's service principal in the tenant.
func (g *grant) principal() string { return guidOf(g.tenant.ID() + g.app.ClientID()) }

// accessToken drafts a token for res with the given scopes or, if it has no user, app roles.
func (at site) accessToken(g *grant, res resource, permissions []string, v1 bool, life time.Duration) draft {
	d := at.draft(g, res.api, v1, life)
	claims := d.claims
	switch {
	case at.b2c():
		claims["azp"] = g.app.ClientID()
		setIf(claims, "nonce", g.nonce)
	case v1:
		claims["aud"] = cmp.Or(res.prefix, res.api.resourceNames()[0])
		claims["appid"], claims["appidacr"] = g.app.ClientID(), g.proof
	default:
		claims["azp"], claims["azpacr"] = g.app.ClientID(), g.proof
	}
	if g.capable() {
		claims["xms_cc"] = []string{"cp1"}
	}
	if g.user != nil || at.b2c() { // B2C puts even an app's roles in scp
		setIf(claims, "scp", strings.Join(permissions, " "))
	} else {
		claims["idtyp"] = "app"
		setIf(claims, "roles", permissions)
	}
	if g.user == nil {
		claims["sub"], claims["oid"] = g.principal(), g.principal()
	} else {
		at.describeUser(claims, g, res.api, v1, true)
		setIf(claims, "acrs", g.contexts.access)
	}
	g.customize(claims, res.api.config().AccessTokenClaims)
	if res.api.isGraph() {
		d.header, d.forged = object{"nonce": rand.Text()}, true
	}
	return d
}

func (at site) idToken(g *grant, v1 bool, life time.Duration) draft {
	d := at.draft(g, g.app, v1, life)
	at.describeUser(d.claims, g, g.app, v1, g.scopes.has(profileScope))
	setIf(d.claims, "nonce", g.nonce)
	setIf(d.claims, "acrs", g.contexts.id)
	if at.b2c() || g.showAuthTime || !g.tenant.s.cfg.Realistic {
		d.claims["auth_time"] = g.authTime.Unix()
	}
	if !at.b2c() {
		d.claims["login_hint"] = g.user.loginHint()
		if g.scopes.has(emailScope) {
			d.claims["email"] = g.user.config().Email
		}
	}
	g.customize(d.claims, g.app.config().IDTokenClaims)
	return d
}

// customize applies the test's changes to a token: those of its audience, then those of its user.
func (g *grant) customize(claims, ofAudience object) {
	overlay(claims, ofAudience)
	if g.user != nil {
		overlay(claims, g.user.config().Claims)
	}
}

// draft starts a token with the claims that all have.
func (at site) draft(g *grant, audience *Registration, v1 bool, life time.Duration) draft {
	claims := object{"aud": audience.ClientID(), "iss": at.issuer(g.tenant.ID(), v1), "ver": "2.0", "uti": rand.Text()}
	stamp(claims, g.tenant.s.now(), life)
	if v1 || at.b2c() {
		claims["ver"] = "1.0"
	}
	switch {
	case !at.b2c():
		// The real aio is opaque too. Ours lets an assertion be told from one issued after a revocation.
		claims["tid"], claims["aio"] = g.tenant.ID(), strconv.FormatInt(g.epoch, 10)
	case at.policy.Claim == TFPClaim:
		claims["tfp"] = at.policy.Name
	case at.policy.Claim == ACRClaim:
		claims["acr"] = at.policy.lower()
	}
	return draft{signer: at.signer(g.tenant, audience), claims: claims, header: object{}, thumbprint: v1 && !at.b2c()}
}

func (at site) describeUser(claims object, g *grant, audience *Registration, v1, profile bool) {
	u := g.user.config()
	setIf(claims, "sid", g.session)
	if at.b2c() {
		overlay(claims, object{"sub": u.ID, "oid": u.ID, "name": u.Name, "emails": []string{u.Email}})
		if at.policy.SentenceSubject {
			claims["sub"] = sentenceSubject
		}
		return
	}
	claims["sub"] = encode(digest(u.ID + audience.ClientID()))
	claims["amr"] = []string{"pwd"}
	if g.mfa {
		claims["amr"] = []string{"pwd", "mfa"}
	}
	switch {
	case v1:
		overlay(claims, object{"oid": u.ID, "name": u.Name, "upn": u.Username, "unique_name": u.Username})
	case profile:
		overlay(claims, object{"oid": u.ID, "name": u.Name, "preferred_username": u.Username})
	}
	if g.user.home != g.user {
		claims["idp"] = at.issuer(g.user.home.tenant.ID(), true)
	}
	setIf(claims, "roles", u.Roles)
	switch {
	case g.implicit && len(u.Groups) > maxImplicitGroups:
		claims["hasgroups"] = true
	case len(u.Groups) > maxGroups:
		claims["_claim_names"] = object{"groups": "src1"}
		claims["_claim_sources"] = object{"src1": object{
			"endpoint": "https://graph.windows.net/" + g.tenant.ID() + "/users/" + u.ID + "/getMemberObjects",
		}}
	default:
		setIf(claims, "groups", u.Groups)
	}
}

// clientInfo names the user's home account, which in B2C is one for each policy.
func (g *grant) clientInfo() string {
	uid := g.user.home.ID()
	if g.policy != nil {
		uid += "-" + g.policy.lower()
	}
	return encode(fmt.Appendf(nil, `{"uid":%q,"utid":%q}`, uid, g.user.home.tenant.ID()))
}

// halfHash is c_hash or at_hash: OpenID Connect Core, section 3.3.2.11.
func halfHash(s string) string { return encode(digest(s)[:16]) }
