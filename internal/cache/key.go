package cache

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"unique"

	"github.com/entra/entra/internal/foundation/claims"
	"github.com/entra/entra/internal/scope"
)

// Kind is what an owner is. The values are part of stored keys: never change one.
type Kind string

// The kinds of owner.
const (
	Account     Kind = "account"   // a user who signed in
	Session     Kind = "session"   // one browser's, in a web app
	ServiceSID  Kind = "sid"       // the web sessions that came from one session at the service
	Local       Kind = "local"     // whoever is signed in to a desktop or command-line program
	LongRunning Kind = "long-obo"  // a long-running on-behalf-of session, named by the caller's key
	Assertion   Kind = "assertion" // an incoming token that is exchanged on behalf of its user
	App         Kind = "app"       // the app itself, with no user
	Portal      Kind = "portal"    // a portal's session cookies
)

// Space is a namespace for owners: all those of one kind, for one client of one
// authority. It is interned, so that comparing two is cheap.
type Space struct{ name unique.Handle[spaceName] }

// spaceName is what makes two spaces the same.
type spaceName struct {
	kind              Kind
	authority, client string
}

// NewSpace returns a space. Clients that name the same one share its tokens.
func NewSpace(kind Kind, authority, clientID string) Space {
	return Space{unique.Make(spaceName{kind, authority, clientID})}
}

// Owner is whose tokens a record holds, and the record's key in memory. It is named
// either by an ID or by the hash of a secret.
type Owner struct {
	space      Space
	id, policy string
	digest     [sha256.Size]byte
}

// Owner names an owner by an ID and, in B2C, a policy in lower case.
func (s Space) Owner(id, policy string) Owner { return Owner{space: s, id: id, policy: policy} }

// OwnerBySecret names an owner by a secret that it holds, of which only the hash is kept.
func (s Space) OwnerBySecret(secret string) Owner {
	if secret == "" {
		return Owner{space: s}
	}
	return Owner{space: s, digest: claims.Digest(secret)}
}

func (o Owner) empty() bool { return o.id == "" && o.digest == [sha256.Size]byte{} }

// signsIn reports whether the owner's tokens come from a refresh token that the
// cache holds, rather than from a credential, assertion or cookie that the caller
// brings each time.
func (o Owner) signsIn() bool {
	kind := o.space.name.Value().kind
	return kind != Assertion && kind != App && kind != Portal
}

func (o Owner) isWebSession() bool { return o.space.name.Value().kind == Session }

// storeKey is the owner's name in a Store. Each part has its length before it,
// so no two owners encode alike.
func (o Owner) storeKey() string {
	space := o.space.name.Value()
	var encoded []byte
	for _, part := range []string{"entra cache", string(space.kind), space.authority, space.client, o.policy, o.id, string(o.digest[:])} {
		encoded = append(binary.BigEndian.AppendUint32(encoded, uint32(len(part))), part...)
	}
	sum := sha256.Sum256(encoded)
	return hex.EncodeToString(sum[:])
}

// Variant tells one of an owner's tokens from the others.
type Variant struct {
	Type         string // empty for a bearer token
	Capabilities string // as scope.AppendKey gives them
	Scopes       []string
	Tenant       string
}

// append encodes v. Only the last part can hold a line break, so no two
// variants encode alike.
func (v *Variant) append(key []byte) []byte {
	key = append(append(key, v.Type...), '\n')
	key = append(append(key, v.Capabilities...), '\n')
	key = append(scope.AppendKey(key, v.Scopes), '\n')
	return append(key, v.Tenant...)
}

func (v *Variant) key() unique.Handle[string] { return unique.Make(string(v.append(nil))) }
