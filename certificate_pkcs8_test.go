package entra_test

import (
	"crypto/x509/pkix"
	"encoding/asn1"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
)

// kdfParameters are those of PBKDF2 or scrypt: a salt, numbers and perhaps a hash.
type kdfParameters = []asn1.RawValue

func certASN1[T int | pkix.AlgorithmIdentifier](t *testing.T, value T) asn1.RawValue {
	der, err := asn1.Marshal(value)
	require.NoError(t, err)
	return asn1.RawValue{FullBytes: der}
}

// certEditedKey returns a fixture's encrypted key with other parameters of key derivation.
func certEditedKey(t *testing.T, name string, edit func(kdfParameters) kdfParameters) string {
	var info struct {
		Scheme struct {
			OID   asn1.ObjectIdentifier
			PBES2 struct {
				KDF struct {
					OID        asn1.ObjectIdentifier
					Parameters kdfParameters
				}
				Cipher asn1.RawValue
			}
		}
		Ciphertext []byte
	}
	_, err := asn1.Unmarshal(certDER(t, name), &info)
	require.NoError(t, err)
	kdf := &info.Scheme.PBES2.KDF
	kdf.Parameters = edit(kdf.Parameters)
	der, err := asn1.Marshal(info)
	require.NoError(t, err)
	return certPEM("ENCRYPTED PRIVATE KEY", der)
}

// certKeyWithLength adds the keyLength that OpenSSL leaves out. It is the last of the numbers.
func certKeyWithLength(t *testing.T, name string, length int) string {
	return certEditedKey(t, name, func(params kdfParameters) kdfParameters {
		index := len(params)
		if params[index-1].Tag != asn1.TagInteger {
			index--
		}
		return slices.Insert(params, index, certASN1(t, length))
	})
}

func certParseKey(t *testing.T, key, password string) (*entra.Certificate, error) {
	return entra.ParseCertificate([]byte(certFiles(t, "leaf.pem")+key), password)
}

func assertKeyOpens(t *testing.T, key string) {
	t.Helper()
	cert, err := certParseKey(t, key, certPassword)
	require.NoError(t, err)
	assert.Equal(t, certLoad(t).Key.Public(), cert.Key.Public())
	_, err = certParseKey(t, key, "battery staple")
	assert.ErrorContains(t, err, "password is wrong")
}

func TestAnEncryptedKeyFromJavaOpens(t *testing.T) {
	assertKeyOpens(t, certFiles(t, "key-java.pem"))
}

func TestAnEncryptedKeyThatNamesTheDefaultHashOpens(t *testing.T) {
	sha1 := pkix.AlgorithmIdentifier{Algorithm: asn1.ObjectIdentifier{1, 2, 840, 113549, 2, 7}, Parameters: asn1.NullRawValue}
	assertKeyOpens(t, certEditedKey(t, "key-3des.pem", func(params kdfParameters) kdfParameters {
		return append(params, certASN1(t, 24), certASN1(t, sha1))
	}))
}

func TestAnEncryptedKeyMayStateItsLength(t *testing.T) {
	for _, tt := range []struct {
		name, file string
		length     int
	}{
		{"3DES with no hash named", "key-3des.pem", 24},
		{"AES-128 with SHA-224", "key-sha224.pem", 16},
		{"AES-256 with SHA-256", "key-aes.pem", 32},
		{"AES-192 with SHA-384", "key-sha384.pem", 24},
		{"AES-256 with SHA-512", "key-sha512.pem", 32},
		{"AES-256 with SHA-512/224", "key-sha512-224.pem", 32},
		{"AES-128 with SHA-512/256", "key-sha512-256.pem", 16},
		{"AES-256 with scrypt", "key-scrypt.pem", 32},
	} {
		t.Run(tt.name+" opens with no keyLength", func(t *testing.T) {
			assertKeyOpens(t, certFiles(t, tt.file))
		})
		t.Run(tt.name+" opens with the cipher's keyLength", func(t *testing.T) {
			assertKeyOpens(t, certKeyWithLength(t, tt.file, tt.length))
		})
		t.Run(tt.name+" is refused with another keyLength", func(t *testing.T) {
			_, err := certParseKey(t, certKeyWithLength(t, tt.file, tt.length+8), certPassword)
			require.ErrorIs(t, err, entra.ErrConfig)
			assert.ErrorContains(t, err, "keyLength")
		})
	}
}

func TestAnEncryptedKeyIsRefusedForItsRealCause(t *testing.T) {
	const costly = "5 million rounds"
	setNumbers := func(name string, numbers ...int) string {
		return certEditedKey(t, name, func(params kdfParameters) kdfParameters {
			edited := kdfParameters{params[0]}
			for _, n := range numbers {
				edited = append(edited, certASN1(t, n))
			}
			return edited
		})
	}
	for _, tt := range []struct{ name, key, want string }{
		{"a keyLength does not hide too many rounds", certKeyWithLength(t, "key-costly.pem", 32), costly},
		{"a short keyLength does not discount the rounds", setNumbers("key-sha224.pem", 5_000_001, 16), costly},
		{"a keyLength does not hide scrypt's memory", setNumbers("key-scrypt.pem", 1<<20, 8, 1, 32), costly},
		{"a huge keyLength is not derived", certKeyWithLength(t, "key-aes.pem", 1<<30), costly},
		{"a huge keyLength is not derived by scrypt", certKeyWithLength(t, "key-scrypt.pem", 1<<30), "keyLength"},
		{"a negative keyLength is wrong", certKeyWithLength(t, "key-aes.pem", -32), "keyLength"},
		{"scrypt with a zero among its numbers is damaged", setNumbers("key-scrypt.pem", 1<<14, 8, 0), "damaged"},
		{"a salt with no rounds is damaged", setNumbers("key-aes.pem"), "parameters cannot be read"},
		{"an unsupported hash gets a remedy", certFiles(t, "key-md5.pem"), "its hash is .*openssl pkcs8"},
		{"a keyLength does not hide an unsupported hash", certKeyWithLength(t, "key-md5.pem", 32), "its hash is .*openssl pkcs8"},
		{"an unsupported cipher gets a remedy", certFiles(t, "key-camellia.pem"), "its cipher is .*openssl pkcs8"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			_, err := certParseKey(t, tt.key, certPassword)
			require.ErrorIs(t, err, entra.ErrConfig)
			assert.Regexp(t, tt.want, err.Error())
		})
	}
}
