// Package claims reads a token's claims, and holds the private parts of
// entra.Identity. Reading proves nothing: package trust does the checking.
package claims

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/entra/entra/internal/authority"
	"github.com/entra/entra/internal/jose"
)

// Portal is the Kind of a Power Pages portal's claims, which come from no authority.
const Portal authority.Kind = 0

// Set is the claims that the library acts on. It does not change once it is shared.
type Set struct {
	Kind   authority.Kind // of the authority whose conventions apply
	Header jose.Header

	Issuer, Subject    string
	TenantID, ObjectID string
	Audience           []string
	Expiry, NotBefore  time.Time
	Version            string

	CallingApp string // azp, appid or client_id
	AppProof   bool   // says how the calling app authenticated, as only access tokens do
	IDType     string
	HasScopes  bool // even an empty list

	Scopes, Roles, Groups []string
	GroupOverage          bool
	AuthContexts          []string

	Name, Username, Email string
	Policy                string
	SessionID, LoginHint  string

	Nonce, CodeHash, AccessTokenHash string

	raw *string // a pointer, which fmt does not follow
}

// Parse splits a token and reads its claims. Names are matched exactly, unlike
// in encoding/json, so that a custom claim "Roles" cannot pass for "roles".
func Parse(raw string, kind authority.Kind) (*Set, jose.Token, error) {
	token, err := jose.Split(raw)
	if err != nil {
		return nil, token, err
	}
	s := &Set{Kind: kind, Header: token.Header, raw: &raw}
	var r reader
	var fallback struct{ app, policy, upn, uniqueName, email string }
	var scope []string
	for name, value := range gjson.Parse(token.Payload).ForEach {
		r.name, r.value = name.Str, value
		switch name.Str {
		case "iss":
			r.text(&s.Issuer)
		case "sub":
			r.text(&s.Subject)
		case "tid":
			r.text(&s.TenantID)
		case "oid":
			r.text(&s.ObjectID)
		case "aud":
			r.list(&s.Audience)
		case "exp":
			r.time(&s.Expiry)
		case "nbf":
			r.time(&s.NotBefore)
		case "azp":
			r.text(&s.CallingApp)
		case "appid":
			r.text(&fallback.app)
		case "client_id":
			if kind == authority.OIDC {
				r.text(&fallback.app)
			}
		case "azpacr", "appidacr":
			s.AppProof = true
		case "idtyp":
			r.text(&s.IDType)
		case "scp":
			s.HasScopes = true
			r.list(&s.Scopes)
		case "scope":
			if kind == authority.OIDC {
				r.list(&scope)
			}
		case "nonce":
			r.text(&s.Nonce)
		case "c_hash":
			r.text(&s.CodeHash)
		case "at_hash":
			r.text(&s.AccessTokenHash)
		case "tfp":
			r.text(&s.Policy)

		// Providers and custom policies shape the rest as they like. A shape
		// that is not ours reads as absent, and Decode still has it.
		case "roles":
			s.Roles, _ = stringsOf(value)
		case "groups":
			s.Groups, _ = stringsOf(value)
		case "acrs":
			s.AuthContexts, _ = stringsOf(value)
		case "hasgroups":
			s.GroupOverage = s.GroupOverage || value.Bool()
		case "_claim_names":
			s.GroupOverage = s.GroupOverage || value.Get("groups").Exists()
		case "ver":
			s.Version = value.Str
		case "acr":
			fallback.policy = value.Str
		case "name":
			s.Name = value.Str
		case "preferred_username":
			s.Username = value.Str
		case "upn":
			fallback.upn = value.Str
		case "unique_name":
			fallback.uniqueName = value.Str
		case "email":
			s.Email = value.Str
		case "emails":
			fallback.email = value.Get("0").Str
		case "sid":
			s.SessionID = value.Str
		case "login_hint":
			s.LoginHint = value.Str
		}
	}
	if r.err != nil {
		return nil, token, r.err
	}
	if s.CallingApp != "" && fallback.app != "" && s.CallingApp != fallback.app {
		return nil, token, errors.New("it names two calling apps")
	}
	s.CallingApp = cmp.Or(s.CallingApp, fallback.app)
	s.Scopes = strings.Fields(strings.Join(append(s.Scopes, scope...), " "))
	s.Email = cmp.Or(s.Email, fallback.email)
	s.Username = cmp.Or(s.Username, fallback.upn, fallback.uniqueName)
	if kind == authority.B2C {
		s.Policy, s.Username = cmp.Or(s.Policy, fallback.policy), cmp.Or(s.Username, s.Email)
	} else {
		s.Policy = ""
	}
	return s, token, nil
}

// reader reads the claims that decide whether a token passes, each of which
// must have the right type and stand once.
type reader struct {
	name  string
	value gjson.Result
	err   error
}

func (r *reader) check(wellFormed, repeated bool) {
	if repeated || !wellFormed && r.value.Type != gjson.Null {
		r.err = fmt.Errorf("its %q claim is malformed or repeated", r.name)
	}
}

func (r *reader) text(into *string) {
	r.check(r.value.Type == gjson.String, *into != "" && *into != r.value.Str)
	*into = r.value.Str
}

func (r *reader) list(into *[]string) {
	list, ok := stringsOf(r.value)
	r.check(ok, *into != nil)
	*into = list
}

func (r *reader) time(into *time.Time) {
	const year9999 = 253402300799
	ok := r.value.Type == gjson.Number && math.Abs(r.value.Num) <= year9999
	r.check(ok, !into.IsZero())
	if ok {
		*into = time.Unix(int64(r.value.Num), 0)
	}
}

// stringsOf reads a string, or an array of nothing but strings.
func stringsOf(value gjson.Result) ([]string, bool) {
	if value.Type == gjson.String {
		return []string{value.Str}, true
	}
	if !value.IsArray() {
		return nil, false
	}
	var list []string
	for _, item := range value.ForEach {
		if item.Type != gjson.String {
			return nil, false
		}
		list = append(list, item.Str)
	}
	return list, true
}

// IsApp reports whether the token is an app's own.
func (s *Set) IsApp() bool {
	switch {
	case s.IDType != "":
		return s.IDType == "app"
	case s.CallingApp == "" || s.Kind == authority.B2C: // B2C users too have oid == sub
		return false
	case s.Kind == authority.OIDC:
		return s.Subject == s.CallingApp // RFC 9068, section 2.2
	}
	return !s.HasScopes && s.ObjectID != "" && s.ObjectID == s.Subject
}

// Raw returns the token.
func (s *Set) Raw() string {
	if s.raw == nil {
		return ""
	}
	return *s.raw
}

// Payload returns the claims as JSON, or nil if there is no token.
func (s *Set) Payload() []byte {
	token, err := jose.Split(s.Raw())
	if err != nil {
		return nil
	}
	return []byte(token.Payload)
}
