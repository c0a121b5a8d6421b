package entra_test

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"encoding/pem"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"software.sslmate.com/src/go-pkcs12"

	"github.com/entra/entra"
)

const (
	certDir      = "testdata/certificates"
	certPassword = "correct horse"
)

// certFiles returns fixtures one after the other.
func certFiles(t testing.TB, names ...string) string {
	t.Helper()
	var all []byte
	for _, name := range names {
		data, err := os.ReadFile(filepath.Join(certDir, name))
		require.NoError(t, err)
		all = append(all, data...)
	}
	return string(all)
}

func certDER(t testing.TB, name string) []byte {
	t.Helper()
	block, _ := pem.Decode([]byte(certFiles(t, name)))
	require.NotNil(t, block)
	return block.Bytes
}

func certLoad(t testing.TB) *entra.Certificate {
	t.Helper()
	cert, err := entra.ParseCertificate([]byte(certFiles(t, "bag-attributes.pem")), "")
	require.NoError(t, err)
	return cert
}

func certPEM(label string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der}))
}

// certUntil returns another certificate for the fixtures' key.
func certUntil(t testing.TB, notAfter time.Time) *x509.Certificate {
	t.Helper()
	key := certLoad(t).Key
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: notAfter}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	require.NoError(t, err)
	cert, err := x509.ParseCertificate(der)
	require.NoError(t, err)
	return cert
}

func certUTF16(order binary.AppendByteOrder, text string) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func certBase64(data string) string { return base64.StdEncoding.EncodeToString([]byte(data)) }

func TestParseCertificateReadsEveryForm(t *testing.T) {
	file := func(names ...string) string { return certFiles(t, names...) }
	plain, vault := file("key-pkcs8.pem", "leaf.pem"), certBase64(file("no-password.pfx"))
	vaultJSON := func(value string) string {
		data, err := json.Marshal(map[string]string{"contentType": "application/x-pkcs12", "value": value})
		require.NoError(t, err)
		return string(data)
	}
	whole := certLoad(t)
	leafLast, err := pkcs12.Modern2023.Encode(whole.Key, whole.Chain[2], []*x509.Certificate{whole.Chain[1], whole.Chain[0]}, certPassword)
	require.NoError(t, err)

	for _, tt := range []struct {
		name, data, password string
		chain                int
	}{
		{"a PFX with AES and SHA-256", file("modern.pfx"), certPassword, 1},
		{"a legacy PFX with RC2", file("legacy.pfx"), certPassword, 1},
		{"a PFX with 3DES and Windows attributes", file("windows.pfx"), certPassword, 1},
		{"a PFX from Java", file("java.pfx"), certPassword, 3},
		{"a PFX with a chain", file("chain.pfx"), certPassword, 3},
		{"a PFX with its leaf last", string(leafLast), certPassword, 3},
		{"a PFX with no password", file("no-password.pfx"), "", 1},
		{"a PFX that has lost the password given", file("no-password.pfx"), certPassword, 1},
		{"a PFX with no encryption", file("unencrypted.pfx"), "", 1},
		{"a PFX with no encryption and a needless password", file("unencrypted.pfx"), certPassword, 1},
		{"a PFX whose password has accents and outer spaces", file("accents.pfx"), " pässwörd ", 1},
		{"a PFX with a newline after it", file("modern.pfx") + "\r\n", certPassword, 1},
		{"a PFX in base64", vault, "", 1},
		{"a PFX in quoted base64", `"` + vault + "\"\n", "", 1},
		{"a PFX in wrapped base64", vault[:76] + "\r\n" + vault[76:], "", 1},
		{"a PFX in base64 saved by PowerShell", certUTF16(binary.LittleEndian, "\ufeff"+vault+"\r\n"), "", 1},
		{"a PFX in a Key Vault secret", vaultJSON(vault), "", 1},
		{"a PFX encoded by certutil", certPEM("CERTIFICATE", []byte(file("modern.pfx"))), certPassword, 1},
		{"PEM with PKCS #8", plain, "", 1},
		{"PEM with PKCS #1", file("leaf.pem", "key-pkcs1.pem"), "", 1},
		{"PEM with PKCS #1 under the other label", file("leaf.pem") + certPEM("PRIVATE KEY", certDER(t, "key-pkcs1.pem")), "", 1},
		{"PEM with a needless password", plain, certPassword, 1},
		{"PEM with a key under AES", file("leaf.pem", "key-aes.pem"), certPassword, 1},
		{"PEM with a key under 3DES", file("leaf.pem", "key-3des.pem"), certPassword, 1},
		{"PEM with a key under scrypt", file("leaf.pem", "key-scrypt.pem"), certPassword, 1},
		{"PEM with a key under the empty password", file("leaf.pem", "key-empty-password.pem"), "", 1},
		{"PEM with OpenSSL's traditional encryption", file("leaf.pem", "key-pkcs1-aes.pem"), certPassword, 1},
		{"PEM with bag attributes", file("bag-attributes.pem"), "", 3},
		{"PEM with everything twice", file("bag-attributes.pem", "bag-attributes.pem"), "", 3},
		{"PEM with a certificate outside the chain", plain + certPEM("CERTIFICATE", certDER(t, "ec.pem")), "", 1},
		{"PEM that still has the certificate it renewed", certPEM("CERTIFICATE", certUntil(t, time.Now().Add(-time.Hour)).Raw) + plain, "", 1},
		{"PEM with CRLF", strings.ReplaceAll(file("leaf.pem", "key-pkcs1-aes.pem"), "\n", "\r\n"), certPassword, 1},
		{"PEM with a byte-order mark on each part", "\ufeff" + file("leaf.pem") + "\ufeff" + file("key-pkcs8.pem"), "", 1},
		{"PEM in little-endian UTF-16", certUTF16(binary.LittleEndian, "\ufefffriendlyName: 証明書\n"+plain), "", 1},
		{"PEM in big-endian UTF-16 with no mark", certUTF16(binary.BigEndian, plain), "", 1},
		{"PEM joined with no newline", strings.TrimSpace(file("leaf.pem")) + file("key-pkcs8.pem"), "", 1},
		{"PEM indented as in YAML", strings.ReplaceAll(plain, "\n", "\n    "), "", 1},
		{"PEM on one line", strings.ReplaceAll(plain, "\n", " "), "", 1},
		{"PEM with escaped newlines", strings.ReplaceAll(plain, "\n", `\n`), "", 1},
		{"PEM in base64", certBase64(plain), "", 1},
		{"PEM in a Key Vault secret", vaultJSON(plain), "", 1},
	} {
		t.Run(tt.name+" signs an assertion", func(t *testing.T) {
			data := []byte(tt.data)
			cert, err := entra.ParseCertificate(data, tt.password)
			require.NoError(t, err)
			assert.Equal(t, tt.data, string(data), "the caller's bytes are unchanged")
			clear(data)
			assert.Len(t, cert.Chain, tt.chain)
			header, _ := certAssertion(t, cert)
			assert.Equal(t, certThumbprint(t), header.SHA256)
		})
	}
}

func TestPEMInEveryOrderGivesTheSameChain(t *testing.T) {
	want := [][]byte{certDER(t, "leaf.pem"), certDER(t, "intermediate.pem"), certDER(t, "root.pem")}
	for n := range 24 {
		var order []string
		for left := []string{"key-pkcs8.pem", "leaf.pem", "intermediate.pem", "root.pem"}; len(left) > 0; {
			i := n % len(left)
			n /= len(left)
			order = append(order, left[i])
			left = slices.Delete(left, i, i+1)
		}
		cert, err := entra.ParseCertificate([]byte(certFiles(t, order...)), "")
		require.NoError(t, err, order)
		cert.SendChain = true
		header, _ := certAssertion(t, cert)
		assert.Equal(t, want, header.Chain, order)
		assert.Equal(t, certThumbprint(t), header.SHA256, order)
	}
}

func TestParseCertificateNamesWhatIsWrong(t *testing.T) {
	const wrong = "battery staple"
	file := func(names ...string) string { return certFiles(t, names...) }
	expired := certPEM("CERTIFICATE", certUntil(t, time.Date(2020, 2, 3, 0, 0, 0, 0, time.UTC)).Raw)
	encrypted := func(der []byte) string { return file("leaf.pem") + certPEM("ENCRYPTED PRIVATE KEY", der) }

	var ragged struct {
		Algorithm asn1.RawValue
		Data      []byte
	}
	_, err := asn1.Unmarshal(certDER(t, "key-aes.pem"), &ragged)
	require.NoError(t, err)
	ragged.Data = ragged.Data[1:]
	raggedDER, err := asn1.Marshal(ragged)
	require.NoError(t, err)

	// N = 16384, r = 8, p = 1 becomes r = 127.
	greedy := bytes.Replace(certDER(t, "key-scrypt.pem"), []byte{2, 2, 0x40, 0, 2, 1, 8}, []byte{2, 2, 0x40, 0, 2, 1, 127}, 1)

	for _, tt := range []struct{ name, data, password, want string }{
		{"a wrong password for a modern PFX", file("modern.pfx"), wrong, "password is wrong"},
		{"a wrong password for a legacy PFX", file("legacy.pfx"), wrong, "password is wrong"},
		{"a wrong password for PKCS #8", file("leaf.pem", "key-aes.pem"), wrong, "password is wrong"},
		{"a wrong password for traditional encryption", file("leaf.pem", "key-pkcs1-aes.pem"), wrong, "password is wrong"},
		{"a password with a newline is not trimmed", file("modern.pfx"), certPassword + "\n", "white space"},
		{"no password for a PFX", file("modern.pfx"), "", "needs a password"},
		{"no password for PKCS #8", file("leaf.pem", "key-aes.pem"), "", "needs a password"},
		{"no password for traditional encryption", file("leaf.pem", "key-pkcs1-aes.pem"), "", "needs a password"},
		{"a PFX with no key", file("no-key.pfx"), certPassword, "no private key"},
		{"PEM with no key", file("leaf.pem", "root.pem"), "", "no private key"},
		{"a .cer file", string(certDER(t, "leaf.pem")), "", "no private key"},
		{"a PFX with no certificate", file("no-certificate.pfx"), certPassword, "no certificate"},
		{"PEM with no certificate", file("key-pkcs8.pem"), "", "no certificate"},
		{"a key in DER", string(certDER(t, "key-pkcs8.pem")), "", "no certificate"},
		{"another certificate's key", file("leaf.pem", "key-other.pem"), "", "does not match"},
		{"two keys", file("leaf.pem", "key-pkcs8.pem", "key-other.pem"), "", "more than one private key"},
		{"an expired certificate", expired + file("key-pkcs8.pem"), "", "expired on 2020-02-03"},
		{"an elliptic-curve key", file("ec.pem"), "", "not RSA"},
		{"a short key", file("weak.pem"), "", "1024 bits"},
		{"an SSH key", file("leaf.pem") + certPEM("OPENSSH PRIVATE KEY", []byte("key")), "", "ssh-keygen"},
		{"an unsupported key cipher gets a remedy", file("leaf.pem", "key-pbes1.pem"), certPassword, "openssl pkcs8"},
		{"an unsupported PFX cipher gets a remedy", file("camellia.pfx"), certPassword, "openssl pkcs12"},
		{"a PFX with too many rounds", file("costly.pfx"), certPassword, "key derivation"},
		{"a key with too many rounds", file("leaf.pem", "key-costly.pem"), certPassword, "key derivation"},
		{"a key that asks scrypt for too much memory", encrypted(greedy), certPassword, "key derivation"},
		{"a ciphertext of a ragged length", encrypted(raggedDER), certPassword, "damaged"},
		{"half a PFX", file("modern.pfx")[:1000], certPassword, "cut short"},
		{"half a PEM block", file("leaf.pem", "key-pkcs8.pem")[:2000], "", "cut short"},
		{"a damaged certificate", certPEM("CERTIFICATE", []byte("x")) + file("key-pkcs8.pem"), "", "certificate 1"},
		{"a damaged key", file("leaf.pem") + certPEM("PRIVATE KEY", []byte("x")), "", "key is damaged"},
		{"nothing", "", "", "empty"},
		{"a path", "/etc/ssl/app.pfx", "", "not its path"},
		{"a web page", "<html>Not found</html>", "", "not a PFX or PEM"},
		{"a huge file", strings.Repeat("A", 1<<20+1), "", "over 1 MiB"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			cert, err := entra.ParseCertificate([]byte(tt.data), tt.password)
			require.ErrorIs(t, err, entra.ErrConfig)
			assert.Nil(t, cert)
			assert.ErrorContains(t, err, tt.want)
			assert.NotRegexp(t, "\n|"+wrong+"|"+certPassword, err.Error())
		})
	}
}

func FuzzParseCertificate(f *testing.F) {
	for _, name := range []string{"modern.pfx", "legacy.pfx", "unencrypted.pfx"} {
		f.Add([]byte(certFiles(f, name)), certPassword)
	}
	for _, name := range []string{"key-pkcs1.pem", "key-aes.pem", "key-java.pem", "key-pkcs1-aes.pem"} {
		f.Add([]byte(certFiles(f, "leaf.pem", name)), certPassword)
	}
	f.Add([]byte(`{"value":"`+certBase64(certFiles(f, "no-password.pfx"))+`"}`), "")
	f.Fuzz(func(t *testing.T, data []byte, password string) {
		cert, err := entra.ParseCertificate(data, password)
		if err != nil {
			require.ErrorIs(t, err, entra.ErrConfig)
			require.NotContains(t, err.Error(), "\n")
			return
		}
		require.NoError(t, cert.Validate())
		require.NoError(t, cert.Key.(*rsa.PrivateKey).Validate())
	})
}
