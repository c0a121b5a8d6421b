package claims

import (
	"crypto/sha256"
	"sync"
	"unsafe"
)

// A middle tier passes Identity.Raw to obo, which finds its tokens by the SHA-256
// of that string. Hashing it on each request would cost more than all the checks,
// so a token keeps its hash. Only the string passes from one to the other, so
// HandOut notes the token that it came from, and Digest looks at that note.

// rawToken is a token as it was sent, and its hash once that has been asked for.
type rawToken struct {
	text     string
	hashOnce sync.Once
	hash     [sha256.Size]byte
}

// note names the token that was last handed out, or none.
type note struct{ token *rawToken }

// notes is a Pool because that tends to give a goroutine back the note that it
// has just put, needs no lock, and lets go of a note that lies unused. Getting
// another goroutine's note costs only the hashing.
var notes = sync.Pool{New: func() any { return new(note) }}

// HandOut is Raw for a token that may be passed to Digest next.
func (s *Set) HandOut() string {
	last := notes.Get().(*note)
	last.token = s.raw
	notes.Put(last)
	return s.Raw()
}

// Digest returns the SHA-256 of secret.
func Digest(secret string) [sha256.Size]byte {
	last := notes.Get().(*note)
	token := last.token
	notes.Put(last)
	if token == nil || !sameMemory(token.text, secret) {
		return hash(secret)
	}
	token.hashOnce.Do(func() { token.hash = hash(token.text) })
	return token.hash
}

// sameMemory reports whether a and b are the very same bytes, and so are equal.
// It only compares their addresses. Unlike ==, its time does not tell how much
// of one caller's token another has guessed.
func sameMemory(a, b string) bool {
	return len(a) == len(b) && unsafe.StringData(a) == unsafe.StringData(b)
}

func hash(s string) [sha256.Size]byte {
	// A conversion would copy each assertion to the heap. Sum256 only reads.
	return sha256.Sum256(unsafe.Slice(unsafe.StringData(s), len(s)))
}
