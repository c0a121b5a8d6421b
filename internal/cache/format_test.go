package cache

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unique"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
	"github.com/entra/entra/internal/foundation/authheader"
	"github.com/entra/entra/internal/seal"
)

// These tests pin what users have stored. When one fails, the code has broken
// a promise: never change a golden file or a key here, only add new ones.

var goldenOwner = NewSpace(Session, "https://login.example/tenant", "client").Owner("id", "b2c_1_signin")

func goldenKeys(t testing.TB) *seal.Keys {
	keys, err := seal.New(SealPurpose, [][]byte{bytes.Repeat([]byte{7}, seal.KeySize)})
	require.NoError(t, err)
	return keys
}

func goldenRecords() map[string]record {
	variant := Variant{Capabilities: "cp1", Scopes: []string{"api://b/Write", "api://b/read", "openid"}, Tenant: "tenant"}
	return map[string]record{
		"signed-in": {
			epoch: 1, ends: 2,
			signIn: &signInState{
				SignIn: SignIn{
					Account: entra.Account{ID: "user.home", TenantID: "tenant", Username: "zoë@example.com", Name: "Zoë", Policy: "B2C_1_signin"},
					Person:  "user.tenant", HasHomeAccountID: true, LogoutHint: "hint", IDToken: "id-token", Sessions: []string{"s1", "s2"},
				},
				refreshToken: "refresh-token", rotatedAt: 3, until: 4,
			},
			tokens: []cachedToken{{
				variant: variant.key(), scope: unique.Make("read write"), tenantID: unique.Make("tenant"), header: authheader.Of("access-token"),
				issued: 5, refreshAt: 6, expiry: instant(1_800_000_000_123_456_789).time(),
			}},
			leases: []lease{{"name", "holder", 7}},
		},
		"successor": {epoch: 10, signIn: &signInState{rotatedAt: 10, until: 11, replacedUntil: 12}},
		"tombstone": {epoch: 8, ends: 9, signedOut: true},
	}
}

func TestVersion1RecordsOpenWhole(t *testing.T) {
	key := goldenOwner.storeKey()
	for name, want := range goldenRecords() {
		for form, keys := range map[string]*seal.Keys{"sealed": goldenKeys(t), "plain": nil} {
			t.Run(name+" "+form, func(t *testing.T) {
				value, err := os.ReadFile(filepath.Join("testdata", "v1-"+name+"-"+form+".golden"))
				require.NoError(t, err)
				plain, _, err := unwrap(keys, key, value)
				require.NoError(t, err)
				got, err := unmarshal(key, plain)
				require.NoError(t, err)
				assert.Equal(t, want, got)

				written, err := marshal(key, &want)
				require.NoError(t, err)
				assert.Equal(t, string(plain), string(written), "a change to what is written needs a new version")
			})
		}
	}
}

func TestSealingBindsARecordToItsKey(t *testing.T) {
	value, err := wrap(goldenKeys(t), "mine", []byte("{}"))
	require.NoError(t, err)
	_, _, err = unwrap(goldenKeys(t), "yours", value)
	assert.Error(t, err)
}

func TestEachRecordIsSealedWithAKeyOfItsOwn(t *testing.T) {
	const saltSize = 16
	salts := map[string]bool{}
	for range 2 {
		value, err := wrap(goldenKeys(t), "key", []byte("{}"))
		require.NoError(t, err)
		salts[string(value[len(header(nil)):][:saltSize])] = true
	}
	assert.Len(t, salts, 2)
}

func TestWhatNoReleaseWritesIsNotRead(t *testing.T) {
	const token = `{"access_token":"a"}`
	for name, members := range map[string]string{
		"an empty token":  `"tokens":[{}]`,
		"too many tokens": `"tokens":[` + strings.Repeat(token+",", maxTokens) + token + `]`,
	} {
		_, err := unmarshal("k", []byte(`{"key":"k",`+members+`}`))
		assert.ErrorIs(t, err, errDamaged, name)
	}
	r, err := unmarshal("k", []byte(`{"key":"k","signed_out":true,"grant":{},"tokens":[`+token+`]}`))
	require.NoError(t, err)
	assert.Equal(t, record{signedOut: true}, r, "a tombstone holds nothing")
}

func TestStoreKeysNeverChange(t *testing.T) {
	var got bytes.Buffer
	for _, kind := range []Kind{Account, Session, ServiceSID, Local, LongRunning, Assertion, App, Portal} {
		space := NewSpace(kind, "https://login.example/tenant", "client")
		got.WriteString(space.Owner("id", "policy").storeKey() + " " + space.OwnerBySecret("secret").storeKey() + "\n")
	}
	want, err := os.ReadFile(filepath.Join("testdata", "v1-keys.golden"))
	require.NoError(t, err)
	assert.Equal(t, string(want), got.String())
}

func TestNoTwoOwnersOrVariantsEncodeAlike(t *testing.T) {
	parts := []string{"", "a", "aa", "\n", "a\n", "\x00\x00\x00\x01a"}
	owners, variants := map[string]bool{}, map[unique.Handle[string]]bool{}
	for _, a := range parts {
		for _, b := range parts {
			for _, c := range parts {
				for _, d := range parts {
					owners[NewSpace(Account, a, b).Owner(c, d).storeKey()] = true
				}
			}
		}
	}
	assert.Len(t, owners, 6*6*6*6)
	clean := parts[:3]
	for _, kind := range clean {
		for _, capabilities := range clean {
			for _, scopes := range []string{"", "a", "aa", "a aa"} {
				for _, tenant := range parts {
					variants[(&Variant{kind, capabilities, []string{scopes}, tenant}).key()] = true
				}
			}
		}
	}
	assert.Len(t, variants, 3*3*4*6)
}

func FuzzRecord(f *testing.F) {
	key := goldenOwner.storeKey()
	for _, r := range goldenRecords() {
		plain, err := marshal(key, &r)
		require.NoError(f, err)
		f.Add(append(header(nil), plain...))
	}
	f.Add([]byte("entra\x01S0123456789abcdef0123"))
	keys, mine := goldenKeys(f), goldenRecords()["signed-in"]
	f.Fuzz(func(t *testing.T, value []byte) {
		_, _, err := unwrap(keys, key, value)
		require.Error(t, err, "nothing opens that the key did not seal")
		plain, _, err := unwrap(nil, key, value)
		if err != nil {
			return
		}
		r, err := unmarshal(key, plain)
		if err != nil {
			return
		}
		r.leases, mine.leases = nil, nil
		one, other := merge(mine, r), merge(r, mine)
		require.Equal(t, one.epoch, other.epoch)
		require.Equal(t, one.signedOut, other.signedOut)
		one.prune(time.Now())
		require.GreaterOrEqual(t, one.heapSize(), 0)

		again, err := marshal(key, &r)
		require.NoError(t, err)
		reread, err := unmarshal(key, again)
		require.NoError(t, err)
		twice, err := marshal(key, &reread)
		require.NoError(t, err)
		require.Equal(t, string(again), string(twice))
	})
}
