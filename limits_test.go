package entra_test

import (
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/entra/entra"
)

func TestATenantOrPolicyHas253BytesAtMost(t *testing.T) {
	for size, want := range map[int]string{253: "^https://", 254: "^invalid authority"} {
		name := strings.Repeat("a", size)
		assert.Regexp(t, want, entra.Tenant(name).String())
		assert.Regexp(t, want, entra.B2C("contoso", name).String())
	}
}

func TestChallengeHeadersShare64KiB(t *testing.T) {
	const challenge = `Bearer claims="e30="`
	for extra, want := range []bool{true, false} {
		half := strings.Repeat("a", 32<<10)
		_, got := entra.ParseChallenge(challengeHeader(half, half[len(challenge)-extra:], challenge))
		assert.Equal(t, want, got)
	}
}

func TestARedirectURLHas1MiBAtMost(t *testing.T) {
	url := "?state=" + strings.Repeat("a", 1<<20-len("?state="))
	_, err := entra.RedirectValues(url)
	require.NoError(t, err)
	_, err = entra.RedirectValues(url + "a")
	assert.ErrorIs(t, err, entra.ErrInvalidResponse)
}

func TestATokenFileMayHave256KiB(t *testing.T) {
	path := filepath.Join(t.TempDir(), "token")
	require.NoError(t, os.WriteFile(path, []byte(strings.Repeat("a", 256<<10)), 0o600))
	r := credRequest()
	require.NoError(t, entra.AssertionFile(path).Authenticate(t.Context(), r))
	assert.Len(t, r.Form.Get("client_assertion"), 256<<10)
}

func TestAnAssertionHas256KiBAtMost(t *testing.T) {
	longest := strings.Repeat("a", 256<<10)
	require.NoError(t, credReturning(longest, nil).Authenticate(t.Context(), credRequest()))
	assert.ErrorIs(t, credReturning(longest+"a", nil).Authenticate(t.Context(), credRequest()), entra.ErrConfig)
}

func TestCertificateFileLimits(t *testing.T) {
	marshal := func(v any) []byte {
		der, err := asn1.Marshal(v)
		require.NoError(t, err)
		return der
	}
	leaf, plain := certFiles(t, "leaf.pem"), certFiles(t, "leaf.pem", "key-pkcs8.pem")
	paddedKey := func(size int) []byte { // the decoder ignores what follows a key
		der := certDER(t, "key-pkcs8.pem")
		return append(der, make([]byte, size-len(der))...)
	}
	// costly is a salt and a count that are no real key, so no work is ever done.
	costly := func(rounds, depth int) string {
		der := slices.Concat(marshal([]byte("salt")), marshal(rounds))
		for range depth {
			der = marshal(asn1.RawValue{Tag: asn1.TagSequence, IsCompound: true, Bytes: der})
		}
		return leaf + certPEM("ENCRYPTED PRIVATE KEY", der)
	}
	for _, tt := range []struct{ name, data, refusal string }{
		{"a file may have 1 MiB", plain + strings.Repeat("\n", 1<<20-len(plain)), ""},
		{"a key may have 16 KiB", leaf + certPEM("PRIVATE KEY", paddedKey(16<<10)), ""},
		{"a longer key is refused", leaf + certPEM("PRIVATE KEY", paddedKey(16<<10+1)), "over 16 KiB"},
		{"a longer key in DER is not read", string(paddedKey(16<<10 + 1)), "not a PFX or PEM"},
		{"two wrappings are taken off", certBase64(certBase64(plain)), ""},
		{"a third is not", certBase64(certBase64(certBase64(plain))), "not a PFX or PEM"},
		{"5 million rounds reach the decoder", costly(5_000_000, 1), "damaged"},
		{"one more does not", costly(5_000_001, 1), "key derivation"},
		{"rounds are found 24 levels down", costly(5_000_001, 24), "key derivation"},
		{"deeper nesting is not followed", costly(5_000_001, 25), "damaged"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			_, err := entra.ParseCertificate([]byte(tt.data), certPassword)
			if tt.refusal == "" {
				assert.NoError(t, err)
			} else {
				assert.ErrorContains(t, err, tt.refusal)
			}
		})
	}
}

func TestAChainHas16CertificatesAtMost(t *testing.T) {
	key, file := certLoad(t).Key, certFiles(t, "key-pkcs8.pem")
	named := func(n int) *x509.Certificate { // the latest to expire is the leaf
		return &x509.Certificate{SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: strconv.Itoa(n)}, NotAfter: time.Now().AddDate(1, 0, -n)}
	}
	for n := range 17 {
		der, err := x509.CreateCertificate(rand.Reader, named(n), named(n+1), key.Public(), key)
		require.NoError(t, err)
		file += certPEM("CERTIFICATE", der)
	}
	cert, err := entra.ParseCertificate([]byte(file), "")
	require.NoError(t, err)
	assert.Len(t, cert.Chain, 16)
}
