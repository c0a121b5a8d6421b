package claims

import (
	"crypto/sha256"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"
	"weak"

	"github.com/stretchr/testify/assert"
)

func setOfCaller(n int) *Set {
	set, _ := newSet(fmt.Sprintf("the token of caller %09d", n))
	return set
}

func TestDigestIsAlwaysTheSHA256(t *testing.T) {
	set, other := setOfCaller(1), setOfCaller(2)
	token := set.Raw()
	for name, secret := range map[string]string{
		"the token that was handed out":   token,
		"a copy of it":                    strings.Clone(token),
		"its prefix, at the same address": token[:len(token)-1],
		"none of it":                      token[:0],
		"another token of its length":     other.Raw(),
	} {
		for _, last := range []*Set{set, set, other, &none} {
			last.HandOut()
			assert.Equal(t, sha256.Sum256([]byte(secret)), Digest(secret), name)
		}
	}
}

func TestATokenThatIsHandedOutIsHashedOnce(t *testing.T) {
	set, marked := setOfCaller(1), [sha256.Size]byte{1}
	set.raw.hashOnce.Do(func() { set.raw.hash = marked })
	var digests [][sha256.Size]byte
	for range 100 { // a Pool may lose a note
		digests = append(digests, Digest(set.HandOut()))
	}
	assert.Contains(t, digests, marked)
}

func TestCallersWhoTakeTurnsGetTheirOwnDigests(t *testing.T) {
	sets := []*Set{setOfCaller(1), setOfCaller(2), setOfCaller(3)}
	var callers sync.WaitGroup
	for n := range 12 {
		callers.Go(func() {
			for range 200 {
				token := sets[n%len(sets)].HandOut()
				runtime.Gosched()
				assert.Equal(t, sha256.Sum256([]byte(token)), Digest(token))
			}
		})
	}
	callers.Wait()
}

func TestAnUnusedNoteLetsGoOfItsToken(t *testing.T) {
	set := setOfCaller(1)
	set.HandOut()
	held := weak.Make(set)
	runtime.GC() // a Pool keeps what it has for one collection
	runtime.GC()
	assert.Nil(t, held.Value())
}
