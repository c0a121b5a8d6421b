// Package claims reads a token's claims, and holds the private parts of
// entra.Identity. Reading proves nothing: package trust does the checking.
package claims

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"
	"unique"

	"github.com/tidwall/gjson"

	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/jose"
)

// Portal is the Kind of a Power Pages portal's claims, which come from no authority.
const Portal authority.Kind = 0

// Set is the claims that the library acts on. It does not change once it is shared.
type Set struct {
	// Each request of a remembered token reads these. They lie together so that
	// the processor fetches them from memory at once.
	raw                         *rawToken // a pointer, so that fmt prints an address and not the token
	Scopes, Roles               []string
	Expiry, NotBefore, IssuedAt time.Time

	Kind   authority.Kind // of the authority whose conventions apply
	Header jose.Header

	Issuer, Subject    string
	TenantID, ObjectID string
	Audience           []string
	Version            string

	CallingApp    string // azp, appid or client_id
	HasClientAuth bool   // has azpacr or appidacr, which only access tokens have
	IDType        string
	HasScopes     bool // has scp, even an empty one
	HasEvents     bool // reports an event, as a logout token does

	// What a standard provider's token shows of its kind.
	HasOAuthClaims bool   // scope or client_id
	Use            string // Cognito's token_use
	Type           string // Keycloak's typ, which is a claim

	Agent Agent

	Groups       []string
	GroupOverage bool
	AuthContexts []string

	Name, Username, Email string
	Policy                string
	SessionID, LoginHint  string

	Nonce, CodeHash, AccessTokenHash string

	// scopeText is what Parse cut Scopes from. Most callers have the same scopes, and
	// one shared copy stays in the processor's cache.
	scopeText unique.Handle[string]
}

// newSet returns an empty Set for a token. What a request reads through the Set's
// pointers is allocated right before it, which spares the request two waits for memory.
func newSet(raw string) (set *Set, roomForScopes []string) {
	together := &struct {
		scopes [3]string
		raw    rawToken
		set    Set
	}{raw: rawToken{text: raw}}
	together.set.raw = &together.raw
	return &together.set, together.scopes[:0]
}

// Parse splits a token and reads its claims. Names are matched exactly, unlike
// in encoding/json, so that a custom claim "Roles" cannot pass for "roles".
func Parse(raw string, kind authority.Kind) (*Set, jose.Token, error) {
	token, err := jose.Split(raw)
	if err != nil {
		return nil, token, err
	}
	s, roomForScopes := newSet(raw)
	s.Kind, s.Header = kind, token.Header
	var r reader
	var fallback struct{ appID, clientID, policy, upn, uniqueName, email string }
	// Other issuers may give the names of Microsoft's claims to anything.
	standard := kind == authority.OIDC
	microsoft := !standard && kind != Portal
	var scope []string
	for name, value := range gjson.Parse(token.Payload).ForEach {
		r.name, r.value = name.Str, value
		switch name.Str {
		case "iss":
			r.text(&s.Issuer)
		case "sub":
			r.text(&s.Subject)
		case "tid":
			r.textOf(microsoft && kind != authority.B2C, &s.TenantID)
		case "oid":
			r.textOf(microsoft, &s.ObjectID)
		case "aud":
			r.list(&s.Audience)
		case "exp":
			r.time(&s.Expiry)
		case "nbf":
			r.time(&s.NotBefore)
		case "iat":
			r.latest(&s.IssuedAt)
		case "azp":
			r.text(&s.CallingApp)
		case "appid":
			r.textOf(!standard, &fallback.appID)
		case "client_id":
			if standard {
				s.HasOAuthClaims = true
				r.text(&fallback.clientID)
			}
		case "azpacr", "appidacr":
			s.HasClientAuth = true
		case "idtyp":
			r.textOf(microsoft, &s.IDType)
		case "scp":
			s.HasScopes = true
			r.list(&s.Scopes)
		case "scope":
			if standard {
				s.HasOAuthClaims = true
				r.list(&scope)
			}
		case "nonce":
			r.text(&s.Nonce)
		case "c_hash":
			r.text(&s.CodeHash)
		case "at_hash":
			r.text(&s.AccessTokenHash)
		case "tfp":
			r.textOf(kind == authority.B2C, &s.Policy)

		// Providers and custom policies shape the rest as they like. A value
		// of an unexpected type reads as absent, and Identity.Decode still has it.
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
		case "events":
			s.HasEvents = s.HasEvents || namesEvent(value)
		case "xms_act_fct", "xms_sub_fct", "xms_par_app_azp":
			if kind == authority.Entra {
				s.Agent.read(name.Str, value)
			}
		case "token_use":
			s.Use = cmp.Or(s.Use, value.Str)
		case "typ":
			s.Type = cmp.Or(s.Type, value.Str)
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
			s.Email = first(value)
		case "emails":
			fallback.email = first(value)
		case "sid":
			s.SessionID = value.Str
		case "login_hint":
			s.LoginHint = value.Str
		}
	}
	if r.err != nil {
		return nil, token, r.err
	}
	if err := s.settleCallingApp(fallback.appID, fallback.clientID); err != nil {
		return nil, token, err
	}
	s.scopeText = unique.Make(strings.Join(append(s.Scopes, scope...), " "))
	s.Scopes = slices.Clip(slices.AppendSeq(roomForScopes, strings.FieldsSeq(s.scopeText.Value())))
	if microsoft { // an agent's own token may have "/" for no scope
		s.Scopes = slices.DeleteFunc(s.Scopes, func(scope string) bool { return scope == "/" })
	}
	s.Email = cmp.Or(s.Email, fallback.email)
	s.Username = cmp.Or(s.Username, fallback.upn, fallback.uniqueName)
	if kind == authority.B2C {
		s.Policy = cmp.Or(s.Policy, fallback.policy)
		s.Username = cmp.Or(s.Username, s.Email)
	} else {
		s.Policy = ""
	}
	if kind == Portal { // its tokens grant nothing, and their scp is a GUID of no documented meaning
		s.Scopes, s.Roles, s.Groups, s.AuthContexts = nil, nil, nil, nil
		s.GroupOverage = false
	}
	return s, token, nil
}

// settleCallingApp fills in CallingApp from the claim that the issuer uses beside
// azp: client_id for a standard provider, and appid for the others.
func (s *Set) settleCallingApp(appID, clientID string) error {
	other := appID
	if s.Kind == authority.OIDC {
		other = clientID
	}
	hasBoth := s.CallingApp != "" && other != ""
	if hasBoth && s.CallingApp != other {
		return errors.New("it names two calling apps")
	}
	s.CallingApp = cmp.Or(s.CallingApp, other)
	// A standard provider's appid counts only in an access token. In its ID token, appid may mean anything.
	if s.MediaType() == AccessTokenType {
		s.CallingApp = cmp.Or(s.CallingApp, appID)
	}
	return nil
}

// AccessTokenType is the media type of RFC 9068's access tokens.
const AccessTokenType = "at+jwt"

// MediaType returns the header's typ in its short form (RFC 7515, section 4.1.9).
func (s *Set) MediaType() string {
	if s.Header.Type == "JWT" { // the usual value, for which ToLower would allocate
		return "jwt"
	}
	return strings.TrimPrefix(strings.ToLower(s.Header.Type), "application/")
}

// IsApp reports whether the token is an app's own.
func (s *Set) IsApp() bool {
	switch {
	case s.Kind == Portal:
		return false
	case s.IDType == "app":
		return true
	case s.CallingApp == "":
		return false
	case s.Kind == authority.B2C: // its users too have oid == sub, so the last test cannot tell
		return false
	case s.Kind == authority.OIDC:
		return s.Subject == s.CallingApp // RFC 9068, section 2.2
	case s.IDType != "", s.Agent.IsUser:
		return false
	case s.Agent.IsSubject:
		return true
	}
	// Without idtyp, an app's token is one with no scopes whose subject is its own object ID.
	return len(s.Scopes) == 0 && s.ObjectID != "" && s.ObjectID == s.Subject
}

// Raw returns the token.
func (s *Set) Raw() string {
	if s.raw == nil {
		return ""
	}
	return s.raw.text
}

// Payload returns the claims as JSON, or nil if there is no token.
func (s *Set) Payload() []byte {
	token, err := jose.Split(s.Raw())
	if err != nil {
		return nil
	}
	return []byte(token.Payload)
}
