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
	if claims.Of(id).Kind == authority.OIDC {
		return bySubject(id)
	}
	if id.ObjectID != "" && id.TenantID != "" {
		return id.ObjectID + "." + id.TenantID
	}
	if claims.NamesNobody(id.Subject) {
		return ""
	}
	return bySubject(id)
}

func bySubject(id entra.Identity) string {
	return id.Issuer + "#" + id.Subject // an issuer has no fragment
}

// isPerson reports whether an ID token is that of person, which [Person] gave for
// an earlier one. A B2C policy may have gained or lost the oid claim since.
func isPerson(id entra.Identity, person string) bool {
	if person == "" {
		return false
	}
	if person == Person(id) {
		return true
	}
	if claims.Of(id).Kind != authority.B2C {
		return false
	}
	if claims.NamesNobody(id.Subject) {
		return false
	}
	if id.ObjectID != "" { // The earlier token may have had none.
		return person == bySubject(id)
	}
	return person == id.Subject+"."+id.TenantID // B2C's subject is the object ID, unless a custom policy says otherwise
}

// homeAccount returns the ID that a user has in their home tenant, and keeps as a
// guest in others. It reads the token endpoint's client_info, and returns "" if that names nobody.
func homeAccount(spec authority.Spec, clientInfo string) string {
	if spec.Kind == authority.OIDC { // Only Microsoft's services define client_info.
		return ""
	}
	data, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(clientInfo, "="))
	if err != nil {
		return ""
	}
	fields, _ := wire.JSON(data)
	user, tenant := fields("uid"), fields("utid")
	// B2C's uid is "{subject}-{policy}", even when there is no subject.
	if claims.NamesNobody(user) || user[0] == '-' {
		return ""
	}
	// The ID is later split at its last dot.
	if tenant == "" || strings.Contains(tenant, ".") {
		return ""
	}
	return user + "." + tenant
}

// checkAccount refuses a sign-in by anyone but want, unless want is zero. It returns
// got, with want's ID if that differs only because the token gained or lost oid.
func (u *Users) checkAccount(want, got entra.Account, id entra.Identity) (entra.Account, error) {
	if want.ID == "" || withoutPolicy(want) == withoutPolicy(got) {
		return got, nil
	}
	sameB2CUser := claims.Of(id).Kind == authority.B2C && isPerson(id, withoutPolicy(want))
	if !sameB2CUser {
		return entra.Account{}, fault.New(entra.ErrInvalidResponse, "%s: %w: sign in as the same user, or sign out first", u.Wire.Package, ErrOtherUser)
	}
	neitherHasClientInfo := got.ID == Person(id) && want.ID == withoutPolicy(want)
	if neitherHasClientInfo {
		got.ID = want.ID
	}
	return got, nil
}

// withoutPolicy gives one B2C user the same ID under every policy.
func withoutPolicy(account entra.Account) string {
	// An ID that is made of issuer and subject has no policy, whatever the subject looks like.
	if account.Policy == "" || strings.Contains(account.ID, "://") {
		return account.ID
	}
	dot := strings.LastIndexByte(account.ID, '.')
	cut := dot - len(account.Policy) - 1
	if cut > 0 && strings.EqualFold(account.ID[cut:dot], "-"+account.Policy) {
		return account.ID[:cut] + account.ID[dot:]
	}
	return account.ID
}

// homeUser returns the user's part of an account ID that came from client_info.
func homeUser(account entra.Account) string {
	id := withoutPolicy(account)
	return id[:max(strings.LastIndexByte(id, '.'), 0)]
}
