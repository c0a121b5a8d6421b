// Package digest gives the SHA-256 of a secret. A middle tier would hash each
// caller's token on every request, so the hashes of verified tokens are remembered.
package digest

import (
	"crypto/sha256"
	"unsafe"
	"weak"

	"github.com/entra/entra/internal/bounded"
	"github.com/entra/entra/internal/foundation/claims"
)

// maxRemembered is four times the tokens that a verifier holds by default.
const maxRemembered = 40_000

// remembered is shared by the whole process, as nothing but the string from
// Identity.Raw passes from a verifier to a flow. It is keyed by that string's
// address, which is found without reading the token.
var remembered = bounded.New[uintptr, hashed](maxRemembered)

// hashed is the hash of a token. The pointer is weak, so that a token leaves
// memory when its verifier drops it.
type hashed struct {
	claims weak.Pointer[claims.Set]
	sum    [sha256.Size]byte
}

// Remember saves Of the hashing of set.Raw(), for as long as set is in use.
func Remember(set *claims.Set) {
	token := set.Raw()
	remembered.Put(address(token), hashed{weak.Make(set), hash(token)}, bounded.Weight{Cost: 1, Until: set.Expiry})
}

// Of returns the SHA-256 of secret.
func Of(secret string) [sha256.Size]byte {
	known, ok := remembered.Get(address(secret))
	if !ok {
		return hash(secret)
	}
	// An address proves nothing: a token's prefix has the same one, and memory is
	// used again. Comparing does, and is quick for two strings at one address.
	set := known.claims.Value()
	if set == nil || set.Raw() != secret {
		return hash(secret)
	}
	return known.sum
}

// address is only ever a key. It is never turned back into a pointer.
func address(s string) uintptr { return uintptr(unsafe.Pointer(unsafe.StringData(s))) }

func hash(s string) [sha256.Size]byte {
	// A conversion would copy each assertion to the heap. Sum256 only reads.
	return sha256.Sum256(unsafe.Slice(unsafe.StringData(s), len(s)))
}
