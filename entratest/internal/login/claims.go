package login

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/entra/entra/entratest/internal/directory"
	"github.com/entra/entra/entratest/internal/fold"
	"github.com/entra/entra/entratest/internal/ids"
	"github.com/entra/entra/entratest/internal/jwt"
)

const (
	maxGroups         = 200
	maxImplicitGroups = 5
	sentenceSubject   = "Not supported currently. Use oid claim."
)

// grant is what a sign-in established, which codes and refresh tokens carry forward.
type grant struct {
	app    *directory.Registration
	user   *directory.User // nil for the app as itself
	tenant *directory.Tenant
	policy *directory.Policy
	scopes directory.ScopeSet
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

func (g *grant) capable() bool { return fold.Contains(g.capabilities, "cp1") }

func (g *grant) accessLifetime() time.Duration {
	usual := time.Hour
	if g.capable() {
		usual = 24 * time.Hour
	}
	return cmp.Or(g.tenant.Dir.Lifetimes.Load().AccessToken, usual)
}

// principal is the object ID of the app's service principal in the tenant.
func (g *grant) principal() string { return ids.GUIDOf(g.tenant.ID() + g.app.ClientID()) }

// accessToken drafts a token for res with the given scopes or, if it has no user, app roles.
func (at site) accessToken(g *grant, res directory.Resource, permissions []string, v1 bool, life time.Duration) jwt.Draft {
	d := at.draft(g, res.API, v1, life)
	claims := d.Claims
	switch {
	case at.b2c():
		claims["azp"] = g.app.ClientID()
		jwt.SetIf(claims, "nonce", g.nonce)
	case v1:
		claims["aud"] = cmp.Or(res.Prefix, res.API.ResourceNames()[0])
		claims["appid"], claims["appidacr"] = g.app.ClientID(), g.proof
	default:
		claims["azp"], claims["azpacr"] = g.app.ClientID(), g.proof
	}
	if g.capable() {
		claims["xms_cc"] = []string{"cp1"}
	}
	if g.user != nil || at.b2c() { // B2C puts even an app's roles in scp
		jwt.SetIf(claims, "scp", strings.Join(permissions, " "))
	} else {
		claims["idtyp"] = "app"
		jwt.SetIf(claims, "roles", permissions)
	}
	if g.user == nil {
		claims["sub"], claims["oid"] = g.principal(), g.principal()
	} else {
		at.describeUser(claims, g, res.API, v1, true)
		jwt.SetIf(claims, "acrs", g.contexts.access)
	}
	g.customize(claims, res.API.Config().AccessTokenClaims)
	if res.API.IsGraph() {
		d.Header, d.Forged = jwt.Object{"nonce": rand.Text()}, true
	}
	return d
}

func (at site) idToken(g *grant, v1 bool, life time.Duration) jwt.Draft {
	d := at.draft(g, g.app, v1, life)
	at.describeUser(d.Claims, g, g.app, v1, g.scopes.Has(directory.ProfileScope))
	jwt.SetIf(d.Claims, "nonce", g.nonce)
	jwt.SetIf(d.Claims, "acrs", g.contexts.id)
	if at.b2c() || g.showAuthTime || !g.tenant.Dir.Config.Realistic {
		d.Claims["auth_time"] = g.authTime.Unix()
	}
	if !at.b2c() {
		d.Claims["login_hint"] = g.user.LoginHint()
		if g.scopes.Has(directory.EmailScope) {
			d.Claims["email"] = g.user.Config().Email
		}
	}
	g.customize(d.Claims, g.app.Config().IDTokenClaims)
	return d
}

// customize applies the test's changes to a token: those of its audience, then those of its user.
func (g *grant) customize(claims, ofAudience jwt.Object) {
	jwt.Overlay(claims, ofAudience)
	if g.user != nil {
		jwt.Overlay(claims, g.user.Config().Claims)
	}
}

// draft starts a token with the claims that all have.
func (at site) draft(g *grant, audience *directory.Registration, v1 bool, life time.Duration) jwt.Draft {
	claims := jwt.Object{"aud": audience.ClientID(), "iss": at.issuer(g.tenant.ID(), v1), "ver": "2.0", "uti": rand.Text()}
	jwt.Stamp(claims, g.tenant.Dir.Now(), life)
	if v1 || at.b2c() {
		claims["ver"] = "1.0"
	}
	switch {
	case !at.b2c():
		// The real aio is opaque too. Ours lets an assertion be told from one issued after a revocation.
		claims["tid"], claims["aio"] = g.tenant.ID(), strconv.FormatInt(g.epoch, 10)
	case at.policy.Claim == directory.TFPClaim:
		claims["tfp"] = at.policy.Name
	case at.policy.Claim == directory.ACRClaim:
		claims["acr"] = at.policy.Lower()
	}
	return jwt.Draft{Signer: at.signer(g.tenant, audience), Claims: claims, Header: jwt.Object{}, Thumbprint: v1 && !at.b2c()}
}

func (at site) describeUser(claims jwt.Object, g *grant, audience *directory.Registration, v1, profile bool) {
	u := g.user.Config()
	jwt.SetIf(claims, "sid", g.session)
	if at.b2c() {
		jwt.Overlay(claims, jwt.Object{"sub": u.ID, "oid": u.ID, "name": u.Name, "emails": []string{u.Email}})
		if at.policy.SentenceSubject {
			claims["sub"] = sentenceSubject
		}
		return
	}
	claims["sub"] = ids.Encode(ids.Digest(u.ID + audience.ClientID()))
	claims["amr"] = []string{"pwd"}
	if g.mfa {
		claims["amr"] = []string{"pwd", "mfa"}
	}
	switch {
	case v1:
		jwt.Overlay(claims, jwt.Object{"oid": u.ID, "name": u.Name, "upn": u.Username, "unique_name": u.Username})
	case profile:
		jwt.Overlay(claims, jwt.Object{"oid": u.ID, "name": u.Name, "preferred_username": u.Username})
	}
	if g.user.Home != g.user {
		claims["idp"] = at.issuer(g.user.Home.Tenant.ID(), true)
	}
	jwt.SetIf(claims, "roles", u.Roles)
	switch {
	case g.implicit && len(u.Groups) > maxImplicitGroups:
		claims["hasgroups"] = true
	case len(u.Groups) > maxGroups:
		claims["_claim_names"] = jwt.Object{"groups": "src1"}
		claims["_claim_sources"] = jwt.Object{"src1": jwt.Object{
			"endpoint": "https://graph.windows.net/" + g.tenant.ID() + "/users/" + u.ID + "/getMemberObjects",
		}}
	default:
		jwt.SetIf(claims, "groups", u.Groups)
	}
}

// clientInfo names the user's home account, which in B2C is one for each policy.
func (g *grant) clientInfo() string {
	uid := g.user.Home.ID()
	if g.policy != nil {
		uid += "-" + g.policy.Lower()
	}
	return ids.Encode(fmt.Appendf(nil, `{"uid":%q,"utid":%q}`, uid, g.user.Home.Tenant.ID()))
}

// halfHash is c_hash or at_hash: OpenID Connect Core, section 3.3.2.11.
func halfHash(s string) string { return ids.Encode(ids.Digest(s)[:16]) }
