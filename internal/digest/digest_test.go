package digest

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra/internal/bounded"
	"github.com/entra/entra/internal/foundation/authority"
	"github.com/entra/entra/internal/foundation/claims"
)

func tokenOf(t *testing.T, user int) *claims.Set {
	encode := base64.RawURLEncoding.EncodeToString
	raw := encode([]byte(`{"alg":"RS256"}`)) + "." + encode(fmt.Appendf(nil, `{"sub":"%09d"}`, user)) + ".c2lnbmF0dXJl"
	set, _, err := claims.Parse(raw, authority.Entra)
	require.NoError(t, err)
	return set
}

func TestOfIsAlwaysTheSHA256(t *testing.T) {
	set, other := tokenOf(t, 1), tokenOf(t, 2)
	Remember(set)
	token := set.Raw()
	for name, secret := range map[string]string{
		"a remembered token":              token,
		"a copy of it":                    strings.Clone(token),
		"its prefix, at the same address": token[:len(token)-1],
		"none of it":                      token[:0],
		"another token of its length":     other.Raw(),
	} {
		assert.Equal(t, sha256.Sum256([]byte(secret)), Of(secret), name)
	}
	runtime.KeepAlive(set)
}

func TestARememberedHashServesOnlyItsOwnToken(t *testing.T) {
	set, other := tokenOf(t, 1), tokenOf(t, 2)
	marked := [sha256.Size]byte{1}
	for name, tt := range map[string]struct {
		claims weak.Pointer[claims.Set]
		want   [sha256.Size]byte
	}{
		"the same token is not hashed again":         {weak.Make(set), marked},
		"the address is known for another token":     {weak.Make(other), sha256.Sum256([]byte(set.Raw()))},
		"the address is that of a token that's gone": {weak.Pointer[claims.Set]{}, sha256.Sum256([]byte(set.Raw()))},
	} {
		remembered.Put(address(set.Raw()), hashed{tt.claims, marked}, bounded.Weight{Cost: 1})
		assert.Equal(t, tt.want, Of(set.Raw()), name)
	}
	runtime.KeepAlive(other)
}

func TestRememberingKeepsNoToken(t *testing.T) {
	set := tokenOf(t, 1)
	Remember(set)
	held := weak.Make(set)
	runtime.GC()
	assert.Nil(t, held.Value())
}

func TestTheHashesHaveABound(t *testing.T) {
	sets := make([]*claims.Set, maxRemembered+100)
	for i := range sets {
		sets[i] = tokenOf(t, i)
		Remember(sets[i])
	}
	assert.Equal(t, maxRemembered, remembered.Usage().Entries)
	assert.Equal(t, sha256.Sum256([]byte(sets[0].Raw())), Of(sets[0].Raw()))
}
