package simulation

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/http"
)

// An ownerKind has the name that it has in a record's key.
type ownerKind string

const (
	account     ownerKind = "account"
	longRunning ownerKind = "long-obo"
	webSession  ownerKind = "session"
	assertion   ownerKind = "assertion"
	app         ownerKind = "app"
	logoutIndex ownerKind = "sid"
)

// ownersOfKind is how many accounts, browsers and so on a plan uses.
const ownersOfKind = 2

// An owner is whose tokens a record holds, with its part of the history.
type owner struct {
	name string
	kind ownerKind
	key  string // in the Store; empty for a web session whose sign-in failed
	user int
	ends moment // when an assertion expires

	id      string         // an account's ID, an app's tenant, a long-running key or an assertion
	sid     string         // of a web session
	cookies []*http.Cookie // of a web session

	calls     []*call // in the order of their starts
	signIns   []*call
	signOuts  []*call // also those that only may have ended it
	exchanges []*exchange
}

func (o *owner) canSignOut() bool { return o.kind != app && o.kind != assertion }

func objectID(user int) string { return fmt.Sprintf("00000000-0000-4000-8000-%012d", user+1) }

func accountID(user int) string { return objectID(user) + "." + homeTenant }

// keyByID is the key of an owner that has an ID.
func keyByID(kind ownerKind, id string) string { return recordKey(kind, id, [sha256.Size]byte{}) }

// keyBySecret is the key of an owner that has a secret.
func keyBySecret(kind ownerKind, secret string) string {
	return recordKey(kind, "", sha256.Sum256([]byte(secret)))
}

// recordKey follows "A record's key" in the manual.
func recordKey(kind ownerKind, id string, secretHash [sha256.Size]byte) string {
	var parts []byte
	for _, part := range []string{"entra cache", string(kind), serviceURL + "/" + homeTenant, clientID, "", id, string(secretHash[:])} {
		parts = binary.BigEndian.AppendUint32(parts, uint32(len(part)))
		parts = append(parts, part...)
	}
	sum := sha256.Sum256(parts)
	return hex.EncodeToString(sum[:])
}
