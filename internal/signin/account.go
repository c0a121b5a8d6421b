package signin

import (
	"encoding/base64"
	"errors"
	"strings"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/fault"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/claims"
	"github.com/entra/entra/internal/wire"
)

// ErrOtherUser is the cause when someone else completes a renewal or a step-up.
var ErrOtherUser = errors.New("another user signed in than the one asked for")

// Person names the user of an ID token within its tenant, or returns "" if the
// token cannot tell one user from another.
func Person(id entra.Identity) string {
	kind := claims.Of(id).Kind
	switch {
	case kind != authority.OIDC && id.ObjectID != "" && id.TenantID != "":
		return id.ObjectID + "." + id.TenantID
	case kind != authority.OIDC && claims.NamesNobody(id.Subject):
		return ""
	}
	return bySubject(id)
}

func bySubject(id entra.Identity) string {
	return id.Issuer + "#" + id.Subject // an issuer has no fragment
}

// names reports whether an ID token is that of person, which [Person] gave for
// an earlier one. A B2C policy may have gained or lost the oid claim since.
func names(id entra.Identity, person string) bool {
	if person == "" {
		return false
	}
	if person == Person(id) {
		return true
	}
	if claims.Of(id).Kind != authority.B2C || claims.NamesNobody(id.Subject) {
		return false
	}
	if id.ObjectID != "" {
		return person == bySubject(id)
	}
	return person == id.Subject+"."+id.TenantID // B2C's subject is the object ID, unless a custom policy says otherwise
}

// homeAccount reads the token endpoint's client_info, or returns "".
func homeAccount(spec authority.Spec, clientInfo string) string {
	data, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(clientInfo, "="))
	if err != nil || spec.Kind == authority.OIDC {
		return ""
	}
	fields, _ := wire.JSON(data)
	user, tenant := fields("uid"), fields("utid")
	// B2C's uid is "{subject}-{policy}", even when there is no subject.
	if claims.NamesNobody(user) || user[0] == '-' || tenant == "" || strings.Contains(tenant, ".") {
		return ""
	}
	return user + "." + tenant
}

// expect refuses a sign-in by anyone but want, unless want is zero. It returns
// got, with want's ID if that differs only because the token gained or lost oid.
func (u *Users) expect(want, got entra.Account, id entra.Identity) (entra.Account, error) {
	if want.ID == "" || withoutPolicy(want) == withoutPolicy(got) {
		return got, nil
	}
	if claims.Of(id).Kind != authority.B2C || !names(id, withoutPolicy(want)) {
		return entra.Account{}, fault.New(entra.ErrInvalidResponse, "%s: %w: sign in as the same user, or sign out first", u.Wire.Package, ErrOtherUser)
	}
	neitherHasClientInfo := got.ID == Person(id) && want.ID == withoutPolicy(want)
	if neitherHasClientInfo {
		got.ID = want.ID
	}
	return got, nil
}

// withoutPolicy gives one B2C user the same ID under every policy.
func withoutPolicy(a entra.Account) string {
	// An ID that is made of issuer and subject has no policy, whatever the subject looks like.
	if a.Policy == "" || strings.Contains(a.ID, "://") {
		return a.ID
	}
	dot := strings.LastIndexByte(a.ID, '.')
	cut := dot - len(a.Policy) - 1
	if cut > 0 && strings.EqualFold(a.ID[cut:dot], "-"+a.Policy) {
		return a.ID[:cut] + a.ID[dot:]
	}
	return a.ID
}

// homeUser returns the user's part of an account ID that came from client_info.
func homeUser(a entra.Account) string {
	id := withoutPolicy(a)
	return id[:max(strings.LastIndexByte(id, '.'), 0)]
}
